"""New Zealand's River Environment Classification, REC2."""

from tabasco.inputs.layouts.layout import Layout

REC2 = Layout(
    "REC2",
    columns={"reach_id": ["HydroID"], "downstream_id": ["NextDownID"], "catchment_m2": ["CUM_AREA"]},
    recognise=lambda table: table.has_column("HydroID", "NextDownID"),
)

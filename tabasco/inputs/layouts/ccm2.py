"""The Joint Research Centre's Catchment Characterisation and Modelling database of Europe, CCM2."""

from tabasco.inputs.layouts.layout import Layout

CCM2 = Layout(
    "CCM2",
    columns={
        "reach_id": ["wso1_id"],
        "downstream_id": ["nextdownid"],
        "length_m": ["length"],
        "catchment_km2": ["drain_km2"],
    },
    recognise=lambda table: table.has_column("wso1_id"),
)

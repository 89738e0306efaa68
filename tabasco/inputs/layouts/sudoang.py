"""The SUDOANG project's rivers of France, Spain and Portugal: its tables `rn` and `rna`."""

from tabasco.inputs.layouts.layout import Layout

SUDOANG = Layout(
    "SUDOANG",
    columns={"reaches_sea": ["issea"]},
    names_in_any_table={
        "reach_id": ["idsegment"],
        "downstream_id": ["nextdownidsegment"],
        "length_m": ["lengthm"],
        "width_m": ["riverwidthm"],
        "catchment_m2": ["surfacebvm2"],
        "at_border": ["isfrontier"],
        "inland": ["isendoreic"],
    },
    recognise=lambda table: table.has_column("idsegment"),
)

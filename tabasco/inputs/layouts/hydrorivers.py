"""HydroSHEDS's HydroRIVERS, which covers the world and has no widths."""

from tabasco.inputs.layouts.layout import Layout

HYDRORIVERS = Layout(
    "HydroRIVERS",
    columns={},
    names_in_any_table={
        "reach_id": ["hyriv_id"],
        "downstream_id": ["next_down"],
        "catchment_km2": ["upland_skm"],
        "inland": ["endorheic"],
    },
    recognise=lambda table: table.has_column("hyriv_id"),
)

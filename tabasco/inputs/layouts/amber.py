"""The AMBER project's atlas of barriers in Europe."""

from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts.classes import class_middles
from tabasco.inputs.layouts.layout import Conversion, Layout, Request


def _convert(table: Table, request: Request) -> Conversion:
    height = table.numbers("height_m")
    return Conversion({"height_m": height.where(height >= 0).fillna(class_middles(table.text("height_class")))})


AMBER = Layout(
    "AMBER",
    columns={
        "obstacle_id": ["GUID"],
        "lon": ["Longitude_WGS84"],
        "lat": ["Latitude_WGS84"],
        "type": ["LabelAtlas"],
        "height_m": ["Height"],
        "height_class": ["HClass"],
    },
    recognise=lambda table: (
        table.has_column("GUID") and (table.has_column("Longitude_WGS84") or "height_class" in table)
    ),
    convert=_convert,
)

"""A made-up register of obstacles, whose heights are in centimetres. It is the example of docs/adding-a-layout.md."""

from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts.layout import Conversion, Layout, Request


def _convert(table: Table, request: Request) -> Conversion:
    return Conversion(
        columns={"height_m": table.numbers("fall_cm") / 100},
        left_out={"it is demolished": table.flags("demolished")},
    )


TOY = Layout(
    "Toy register",
    columns={"obstacle_id": ["WEIR_NO"], "x": ["EAST"], "y": ["NORTH"], "fall_cm": [], "demolished": ["GONE"]},
    recognise=lambda table: table.has_column("WEIR_NO", "FALL_CM"),
    convert=_convert,
)

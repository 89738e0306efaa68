"""Ordnance Survey's Open Rivers of Great Britain, as a GeoPackage or as a Shapefile."""

import numpy as np
import pandas as pd

from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts.layout import Conversion, Layout, Request


def _convert(table: Table, request: Request) -> Conversion:
    direction = table.words("direction")
    as_drawn = np.select([direction.str.contains("opposite"), direction == "indirection"], [0.0, 1.0], np.nan)
    return Conversion(
        {"flows_as_drawn": pd.Series(as_drawn, direction.index), "man_made": table.words("form") == "canal"}
    )


OS_OPEN_RIVERS = Layout(
    "OS Open Rivers",
    columns={
        "reach_id": ["id", "identifier"],
        "river_name": ["watercourse_name", "name1"],
        "direction": ["flow_direction", "flow"],
        "form": [],
    },
    recognise=lambda table: bool(table.words("direction").str.fullmatch("in(opposite)?direction|opposite.*").any()),
    convert=_convert,
)

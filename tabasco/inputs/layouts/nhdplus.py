"""The flowlines of the United States' NHDPlus, at medium or at high resolution."""

import numpy as np
import pandas as pd

from tabasco.common.ids import as_text, find
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts.layout import Conversion, Layout, Request

_COASTLINE = ("coastline", "566")
_MAN_MADE = ("canalditch", "336", "pipeline", "428")


def _convert(table: Table, request: Request) -> Conversion:
    kind = table.words("ftype")
    columns = {"is_coastline": kind.isin(_COASTLINE), "man_made": kind.isin(_MAN_MADE)}
    if "divergence" in table:
        columns["main_channel"] = table.numbers("divergence").map({1: 1.0, 2: 0.0})
    if "catchment_km2" in table:
        catchment = table.numbers("catchment_km2")
        columns["catchment_km2"] = catchment.where(catchment >= 0)  # −9999 is unknown
    if "hydroseq" in table and "dnhydroseq" in table:
        is_routed = table.numbers("hydroseq") > 0  # ditches and strays may be outside the network
        columns["downstream_id"] = _downstream_ids(table.take(table.frame.index[is_routed])).reindex(kind.index)
        columns["inland"] = ~is_routed
    elif "flowdir" in table:
        columns["flows_as_drawn"] = table.words("flowdir").map({"withdigitized": 1.0, "1": 1.0}).astype(float)
    return Conversion(columns)


def _downstream_ids(table: Table) -> pd.Series:
    """`DnHydroseq` names the main channel below. From a river's last line it runs on along the coast."""
    below = table.text("dnhydroseq")
    row = find(below, table.ids("hydroseq", unique=True))
    ids = np.where(row >= 0, as_text(table.ids("reach_id")).to_numpy()[row], "Hydroseq " + below)
    is_end = (table.numbers("terminalfl") == 1) | ~(table.numbers("dnhydroseq") > 0)
    return pd.Series(ids, below.index, "str").mask(is_end)


def _recognise(table: Table) -> bool:
    is_typed = table.words("ftype").isin(["streamriver", "artificialpath", "460", "558", *_COASTLINE]).any()
    return bool(is_typed) or "dnhydroseq" in table


NHDPLUS = Layout(
    "NHDPlus",
    columns={
        "reach_id": ["COMID", "NHDPlusID", "Hydroseq"],
        "catchment_km2": ["TotDASqKM"],
        "river_name": ["GNIS_NAME"],
        **dict.fromkeys(("hydroseq", "dnhydroseq", "terminalfl", "ftype", "divergence", "flowdir"), ()),
    },
    recognise=_recognise,
    convert=_convert,
)

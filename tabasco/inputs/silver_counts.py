"""Read counts of the silver eels that came down a river in a year."""

import re

import numpy as np
import pandas as pd

from tabasco.common.ids import find
from tabasco.gis_io.tables import Table
from tabasco.inputs.record import left_out
from tabasco.inputs.sources import Source
from tabasco.network import Network

_COLUMNS = {
    "reach_id": [],
    "year": ["season", "annee", "saison"],
    "silver_eels": ["count", "abundance", "estimate"],
    "lower": [],
    "upper": [],
}


class CountSource(Source):
    reach_id: int | str | None = None
    """For a table of one river that does not name its reach."""
    calibrate: bool = False


def _of_a_trap(table: Table) -> Table:
    """The parameters.csv of `tabasco trap` has its years within the names, as in abundance[2019]."""
    years = table.frame["name"].astype("str").str.extract(re.compile(r"^abundance\[(\d{4})\]$"))[0]
    table.frame = table.frame.assign(year=years)
    return table.view(_COLUMNS).take(years.dropna().index)


def read_counts(source: CountSource, network: Network, years: tuple[int, ...]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of the model's years, and the account of the others. A season is named by its first year."""
    table = Table(source.source, "counts", _COLUMNS, source.columns, source.layer, source.query)
    if "year" not in table and {"name", "estimate"} <= set(table.frame):
        table = _of_a_trap(table)
    table.require("year", "silver_eels", *source.columns, *(["reach_id"] if source.reach_id is None else []))
    table.refuse_total()
    reach_id = table.text("reach_id").fillna(str(source.reach_id))
    row = find(reach_id, network.reaches.reach_id)
    fault = "is no reach that leads to the sea" if "reach_id" in table else f"{source.reach_id} is no such reach"
    table.refuse(
        ~np.isin(row, network.pieces.reach), "reach_id", f"{fault}. Give the reach at whose foot eels are counted."
    )
    year = table.years("year")
    table.refuse(year.isna(), "year", "is not known. Give every row its year.")
    twice = pd.DataFrame({"row": row, "year": year}).duplicated()
    table.refuse(twice, "year", "comes twice for one reach. Give one count for each year.")
    count, lower, upper = (table.numbers(name) for name in ("silver_eels", "lower", "upper"))
    table.refuse(count < 0, "silver_eels", "is negative. Correct it, or leave it empty.")
    table.refuse((lower > count) | (lower < 0), "lower", "is not from 0 up to the count. Correct it.")
    table.refuse(upper < count, "upper", "is below the count. Correct it.")

    reasons = np.select([count.isna(), ~year.isin(years)], ["it has no count", "the model does not have its year"], "")
    excluded = left_out("counts", year.index.to_series(), reasons)[reasons != ""]
    rows = {"reach_id": network.reaches.reach_id.array[row], "year": year.astype(int).to_numpy()}
    rows |= {"counted": count.to_numpy(), "counted_lower": lower.to_numpy(), "counted_upper": upper.to_numpy()}
    return pd.DataFrame(rows)[reasons == ""].sort_values(["reach_id", "year"], ignore_index=True), excluded

"""Extracts of the OFB's BDOE, which adds to the ROE, with French labels under plain column names."""

import pandas as pd

from tabasco.common.ids import plain
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts import roe_terms
from tabasco.inputs.layouts.layout import Conversion, Layout, Request


def _convert(table: Table, request: Request) -> Conversion:
    state = roe_terms.states(table, "state")
    year_removed = table.years("year_removed")
    is_gone = (state == roe_terms.DESTROYED) | table.flags("removed")
    columns = {
        "type": roe_terms.types(table, "type").fillna(table.text("type")),
        "river_name": roe_terms.river_names(table, ["river_name"]),
    }
    if "height_m" in table:  # a removed work is measured at 0, which says nothing of the years when it stood
        height = table.numbers("height_m")
        columns["height_m"] = height.mask(year_removed.notna() & (height == 0))
    if not table.words("fish_pass").str.fullmatch("[01tfyn]?|true|false|yes|no|vrai|faux").all():
        columns |= roe_terms.pass_columns(roe_terms.pass_kinds(roe_terms.pass_codes(table, "fish_pass")))
    left_out: dict[str, pd.Series] = {
        "it is only planned": state == roe_terms.PLANNED,
        "it is destroyed": is_gone & year_removed.isna(),  # one with a date still counts for the years before it
        "its type is in exclude_types": table.words("type").isin([plain(name) for name in request.exclude_types]),
    }
    return Conversion(columns, left_out)


def _recognise(table: Table) -> bool:
    has_states = table.words("state").str.fullmatch("existant|detruit(entierement|partiellement)?").any()
    return bool(has_states or table.words("fish_pass").str.match("absencedepasse|passea").any())


BDOE = Layout(
    "BDOE",
    columns={
        "type": [],
        "height_m": [],
        "state": ["etat"],
        "fish_pass": [],
        "turbine": ["hydropower"],
        "removed": [],
        "year_removed": ["removed_date"],
        "river_name": ["river"],
    },
    recognise=_recognise,
    convert=_convert,
)

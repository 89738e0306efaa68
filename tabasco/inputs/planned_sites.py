"""Read sites that are not yet fished: the candidates for a design, or a design itself."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find, list_a_few, plain
from tabasco.common.input_problems import InputProblems
from tabasco.gis_io.places import PLACE_COLUMNS, read_points
from tabasco.gis_io.tables import Table
from tabasco.inputs.record import left_out, tally
from tabasco.inputs.sources import PointSource
from tabasco.inputs.unused_columns import lookalikes
from tabasco.network.snap import choose_reaches, put_on

_PROTOCOLS = ("protocol", "second_protocol")
_AMOUNTS = ("area_m2", "second_area_m2", "cost")
_LIKE = {"cost": r".*(cost|cout|price|prix)", "area_m2": r"(fished)?(area|surf)"}
"""Patterns for the start of a column's plain name in other tables."""


class Sites(NamedTuple):
    table: pd.DataFrame
    excluded: pd.DataFrame
    warnings: list[str]


def every_reach(reaches: gpd.GeoDataFrame) -> Sites:
    """The middle of each reach that eels can reach from the sea, as `read_sites` would give it."""
    ids = reaches.reach_id[reaches.reaches_sea & (reaches.length_km > 0)].reset_index(drop=True)
    sites = pd.DataFrame({"site_id": ids, "reach_id": ids, "position": 0.5})
    unsaid = dict.fromkeys(_PROTOCOLS, pd.Series(None, sites.index, "str")) | dict.fromkeys(_AMOUNTS, np.nan)
    return Sites(sites.assign(**unsaid), left_out("candidates", ids[:0], ""), [])


def _protocols(table: Table, name: str, known: Callable[[pd.Series], pd.Series]) -> pd.Series:
    given = table.text(name).str.lower()
    found = known(given.dropna()).reindex(given.index).astype("str")
    table.refuse(given.notna() & found.isna(), name, "is that of no survey. Give one that the fit knows.")
    return found


def _unused_columns(table: Table) -> list[str]:
    patterns = _LIKE | {name: lookalikes("surveys")[name][1] for name in ("site_id", "protocol")}
    return [
        f"{table.name}: the column {column} was not used. If it gives each site's {name}, rename it to that."
        for column in table.unused_columns()
        for name, pattern in patterns.items()
        if name not in table.found and re.match(pattern, plain(column))
    ]


def read_sites(source: Any, what: str, reaches: gpd.GeoDataFrame, known: Callable[[pd.Series], pd.Series]) -> Sites:
    """The sites that land on the rivers, and the account of the others. `known` spells protocols as the model does."""
    settings = PointSource.of(source, what)
    columns = dict.fromkeys(["site_id", *_PROTOCOLS, *_AMOUNTS], ()) | PLACE_COLUMNS
    table = Table(settings.source, what, columns, settings.columns, settings.layer, settings.query)
    table.require(*settings.columns)
    table.refuse_total()
    points = read_points(table, settings.crs, reaches.geometry)
    if points is None:
        table.require("reach_id")
        points = gpd.GeoSeries([None] * len(table.frame), table.frame.index, reaches.crs)
    if "site_id" not in table:
        table.number_rows("site_id")
    values = {"site_id": table.ids("site_id", unique=True), "reach_id": table.ids("reach_id")}
    values |= {name: table.numbers(name) for name in ("position", *_AMOUNTS)}
    values |= {name: _protocols(table, name, known) for name in _PROTOCOLS}
    frame = gpd.GeoDataFrame(values, geometry=points).reset_index(drop=True)

    is_unknown = frame.reach_id.notna() & (find(frame.reach_id, reaches.reach_id) < 0)
    table.refuse(is_unknown, "reach_id", "is unknown: no reach has that id. Correct it.")
    is_outside = (frame.position < 0) | (frame.position > 1)
    table.refuse(is_outside, "position", "is not from 0 to 1. Give a share of the reach's length.")
    for name in _AMOUNTS:
        table.refuse((frame[name] <= 0) | np.isinf(frame[name]), name, "is not a number above 0. Correct it.")
    if frame.cost.notna().any():
        table.refuse(frame.cost.isna(), "cost", "is empty. Give every site a cost, or none.")

    problems = InputProblems()
    row = choose_reaches(reaches, frame, settings.max_snap_m, False, what, problems)
    doubts = [
        f"Check the reach of {list_a_few(places.id)} in the {what}: {kind}. A reach_id settles it."
        for kind, places in problems.places(reaches.crs).groupby("kind")
    ]
    faults = {
        "it has no place": (row < 0) & frame.geometry.isna().to_numpy(),
        "it is farther than max_snap_m from any reach": row < 0,
        "its reach does not lead to the sea": ~reaches.reaches_sea.to_numpy()[row],
    }
    fault = np.select(list(faults.values()), list(faults), "")
    excluded = left_out(what, frame.site_id[fault != ""], fault[fault != ""])
    if (fault != "").all():
        raise InputError(f"{table.name}: no sites are left. Left out: {tally(excluded) or 'it has no rows'}.")
    placed = put_on(reaches, frame[fault == ""], row[fault == ""])
    sites = pd.DataFrame(placed.drop(columns=["geometry", "snap_distance_m"]))
    return Sites(sites, excluded, table.warnings + _unused_columns(table) + doubts)

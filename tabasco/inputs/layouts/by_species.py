"""Any table with a row for each survey and species, and England's National Fish Populations Database, which is one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tabasco.common.passes import PASS_COLUMNS
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts import species
from tabasco.inputs.layouts.layout import Conversion, Layout, Request

_OF_THE_SURVEY = ("date", "year", "area_m2", "site_id", "protocol", "reach_id", "x", "y", "lon", "lat")
_COLUMNS: dict[str, list[str]] = {
    name: [] for name in ("operation_id", "species", "count", "efficiency", *_OF_THE_SURVEY, *PASS_COLUMNS)
}
_NATIONAL_GRID_M = 1_300_000


def _refuse_ids_of_rows(table: Table) -> None:
    """If each species of a visit had an id of its own, every other species would count as a survey with no eel."""
    if not table.ids("operation_id").is_unique:
        return
    visits = pd.DataFrame({name: table.text(name) for name in _OF_THE_SURVEY})
    if table.geometry is not None:
        visits["place"] = table.geometry.to_wkb()
    species_of_visit = table.text("species").groupby([visits[name] for name in visits], dropna=False)
    is_shared = species_of_visit.transform("nunique") > 1
    if species_of_visit.ngroups > 1 and is_shared.mean() > 0.5:
        fault = "numbers a row, since another species has the same date, place and area under another id."
        table.refuse(is_shared, "operation_id", f"{fault} Give all the rows of a survey one id.")


def _one_row_each(table: Table, request: Request) -> Conversion:
    """A survey is a zero if it has other species and not the one that is counted, or says that it caught nothing."""
    table.require("operation_id", "species")
    ids = table.ids("operation_id")
    table.refuse(ids.isna(), "operation_id", "is empty. Give every row the id of its survey.")
    survey = pd.factorize(ids)[0]
    for name in _OF_THE_SURVEY:
        cells = table.text(name)
        differs = cells.notna() & (cells != cells.groupby(survey).transform("first"))
        table.refuse(differs, name, "is not that of an earlier row of the same survey. Give each survey its own id.")
    _refuse_ids_of_rows(table)
    names = table.text("species")
    is_wanted = species.is_wanted(names, request.species)
    if request.needs_counts:
        species.require_some(names, request.species, table.name)

    def in_any_row(rows: pd.Series) -> pd.Series:
        return rows.groupby(survey).transform("any")

    def of_the_species(values: pd.Series) -> pd.Series:
        return values.where(is_wanted, 0).groupby(survey).transform("sum")

    last_pass = max((k for k, name in enumerate(PASS_COLUMNS, 1) if name in table), default=0)
    passes = pd.DataFrame({name: table.numbers(name) for name in PASS_COLUMNS[:last_pass]}, ids.index)
    count = table.numbers("count").fillna(passes.sum(axis=1, min_count=1))
    is_uncounted = in_any_row(is_wanted & ~(count >= 0))
    columns = {"count": of_the_species(count).mask(is_uncounted)}
    if "efficiency" in table:
        columns["efficiency"] = table.numbers("efficiency").where(is_wanted).groupby(survey).transform("mean")
    # A pass was made if any species has a number for it or for a later one, unless the table says how many were.
    passes_made = (passes.notna() * np.arange(1, last_pass + 1)).max(axis=1).groupby(survey).transform("max")
    has_no_passes = is_uncounted | in_any_row(is_wanted & (count > 0) & passes.isna().all(axis=1))
    for number, name in enumerate(passes, 1):
        catch = of_the_species(passes[name])
        was_made = (number <= table.numbers("passes_made").fillna(passes_made)) | (catch > 0)
        columns[name] = catch.where(was_made & ~has_no_passes)

    has_wanted = in_any_row(is_wanted)
    caught_nothing = table.flags("no_fish") | (names.isna() & (count == 0))
    has_unnamed = in_any_row(names.isna() & ~caught_nothing)
    is_near_miss, warnings = species.near_misses(names, request.species, table.name)
    left_out = {
        "it targeted another species": in_any_row(table.flags("selective")) & ~has_wanted,
        species.UNNAMED: has_unnamed & ~has_wanted & request.needs_counts,
        species.LIKE_AN_EEL: in_any_row(is_near_miss) & request.needs_counts,
    }
    if is_wanted.sum() == names.count() > 1 and (count[is_wanted] > 0).all():
        warnings.append(
            f"{table.name} has no other species and no zero. If it was filtered, the surveys that caught none are "
            "missing, and the stock will be too high. Give the rows of every species."
        )
    cells_filled = pd.DataFrame({name: table.text(name) for name in _OF_THE_SURVEY}).count(axis=1)
    fullest_rows = pd.Index(cells_filled.groupby(survey).idxmax())
    return Conversion(columns, left_out, rows=fullest_rows, warnings=warnings)


def _has_a_row_for_each_species(table: Table) -> bool:
    """A table of one row for each survey may also have a column `species`. If it has one value, it changes nothing."""
    if "species" not in table or "operation_id" not in table:
        return False
    names = table.text("species").dropna()
    has_several = names.nunique() > 1 and not species.looks_like_an_eel(names).all()
    return "species" in table.mapped or bool(table.ids("operation_id").duplicated().any()) or has_several


def _has_a_row_for_each_fish(table: Table) -> bool:
    """Or for each lot, or each pass. Two of its rows may then be alike without being a repeat."""
    distinct = table.take(table.frame.index[~table.repeated_rows()])
    keys = pd.DataFrame({name: distinct.text(name) for name in ("operation_id", "species")})
    return bool(keys.duplicated().any() or (table.numbers("count") == 1).all())


def _from_nfpd(table: Table, request: Request) -> Conversion:
    conversion = _one_row_each(table, request)
    method = table.words("method")
    columns = dict(conversion.columns)
    if "strategy" in table:
        is_whole = table.words("strategy").isin(["catchdepletionsample", "singlecatchsample"])
        columns["protocol"] = (
            table.text("strategy").mask(is_whole, "complete").str.replace(r"(?i)catch depletion", "partial", regex=True)
        )
    left_out = {"it is not electrofishing": (method != "") & ~method.str.contains("electr"), **conversion.left_out}
    is_on_grid = table.geometry is None and table.numbers("y").median() < _NATIONAL_GRID_M
    return replace(conversion, columns=columns, left_out=left_out, crs=27700 if is_on_grid else None)


NFPD = Layout(
    "NFPD",
    columns=_COLUMNS
    | {
        "operation_id": ["SURVEY_ID"],
        "date": ["EVENT_DATE"],
        "x": ["SURVEY_RANKED_EASTING"],
        "y": ["SURVEY_RANKED_NORTHING"],
        "area_m2": ["FISHED_AREA"],
        "species": ["LATIN_NAME", "SPECIES_NAME"],
        "count": ["ALL_RUNS"],
        **{f"pass_{k}": [f"RUN{k}"] for k in range(1, 7)},
        "passes_made": ["NO_OF_RUNS"],
        "no_fish": ["ZERO_CATCH"],
        "selective": ["IS_SPECIES_SELECTIVE"],
        "method": ["SURVEY_METHOD"],
        "strategy": ["SURVEY_STRATEGY"],
    },
    recognise=lambda table: table.has_column("SURVEY_ID", "ALL_RUNS") and "species" in table,
    convert=_from_nfpd,
)
BY_SPECIES = Layout(
    "by species", _COLUMNS, _has_a_row_for_each_species, _one_row_each, may_have_twins=_has_a_row_for_each_fish
)

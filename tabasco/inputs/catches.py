"""Read counts of fish: by pass, by length, and at traps."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import plain
from tabasco.common.passes import PASS_COLUMNS, pass_columns
from tabasco.gis_io.postgis import is_database
from tabasco.gis_io.several_files import table_in, table_names
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts import SURVEY_LAYOUTS
from tabasco.inputs.layouts.layout import Request, read_as

INDEX_SAMPLES = {"timed": ("timed_count", "minutes"), "point": ("point_count", "points")}
"""For each kind of sample that is no removal, the columns of its catch and of its effort."""

_TRAP = ("caught", "marked", "recaptured")
_FISHERY = (
    *("trapped", "angled_marked", "angled_unmarked", "angled_registered", "recaptured_marked", "recaptured_unmarked"),
)
_LONGEST_MM = 2000


def _open(source: Any, what: str, names: Sequence[str]) -> Table:
    table = Table(source, what, dict.fromkeys(names, ()))
    if table.frame.empty:
        raise InputError(f"{table.name} has no rows. Check that it is the right file.")
    return table


def main_table(source: Any) -> Any | None:
    """For a folder or a zip of a layout's tables, the source of the one that has the surveys."""
    if not isinstance(source, str | os.PathLike) or is_database(source):
        return None
    names = table_names(Path(source))
    main = next((layout.main_table for layout in SURVEY_LAYOUTS if layout.main_table in names), None)
    return None if main is None else table_in(Path(source), main)


def fish(table: Table, name: str) -> pd.Series:
    counts = table.numbers(name)
    table.refuse((counts < 0) | (counts % 1 > 0), name, "is not a count of fish. Give a whole number, 0 or more.")
    return counts


def read_passes(table: Table) -> dict[str, pd.Series]:
    """An empty cell is a pass that was not made."""
    last = max((k for k, name in enumerate(PASS_COLUMNS, 1) if name in table), default=0)
    table.require(*PASS_COLUMNS[:last])
    passes = {name: fish(table, name) for name in PASS_COLUMNS[:last]}
    for earlier, later in zip(passes, list(passes)[1:], strict=False):
        table.refuse(passes[earlier].isna() & passes[later].notna(), earlier, f"is empty, but {later} is not. Write 0.")
    return passes


def read_removals(source: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows as the user gave them, and the numbers that estimates need."""
    if main := main_table(source):
        conversion = read_as(SURVEY_LAYOUTS, Table(main, "removal", {}), Request(source=source))[2]
        source = pd.DataFrame(conversion.columns)
        source.loc[pd.DataFrame(conversion.left_out, source.index).any(axis=1), pass_columns(source)] = (
            None  # eels went uncounted
        )
    table = _open(source, "removal", [*PASS_COLUMNS, "area_m2", *(n for pair in INDEX_SAMPLES.values() for n in pair)])
    table.require("pass_1")
    if table.frame.iloc[-1].astype("str").str.fullmatch(r"(totals?|totaux|sum|somme) ?:?", case=False).any():
        raise InputError(f"{table.name}, row {table.frame.index[-1]}: this is a total, and no operation. Take it out.")
    values = read_passes(table)
    if "area_m2" in table:
        values["area_m2"] = table.numbers("area_m2")
        table.refuse(values["area_m2"] < 0, "area_m2", "is negative. Correct it, or leave it empty.")
    for catch, effort in INDEX_SAMPLES.values():
        if catch in table:
            table.require(effort)
            values[catch] = fish(table, catch)
            values[effort] = table.numbers(effort)
            table.refuse(values[catch].notna() & ~(values[effort] > 0), effort, "is not above 0. Give the effort.")
    given = table.with_others(values)
    own_name = {column: name for name, column in table.found.items()}
    order = [own_name.get(column, column) for column in table.frame]
    numbers = given.select_dtypes(float)
    whole = numbers.columns[((numbers % 1 == 0) & (numbers.abs() < 2**53) | numbers.isna()).all()]
    return given[order].astype(dict.fromkeys(whole, "Int64")), pd.DataFrame(values)


def read_lengths(source: Any) -> tuple[Table, pd.DataFrame]:
    table = _open(source, "lengths", ("operation_id", "length_mm", "weight_g"))
    table.require("operation_id", "length_mm")
    length = table.numbers("length_mm")
    table.refuse(~length.between(30, _LONGEST_MM), "length_mm", "is not an eel's length in millimetres. Correct it.")
    columns = {"operation_id": table.ids("operation_id"), "length_mm": length, "weight_g": table.numbers("weight_g")}
    return table, pd.DataFrame(columns).reset_index(drop=True)


def read_trap(source: Any, covariates: Sequence[str] | None) -> tuple[pd.DataFrame, list[str]]:
    """A row for each year, in order, and the names of the covariates. A run with a fishery has the column `trapped`."""
    table = _open(source, "trap", ["year", *_TRAP, *_FISHERY, *(["flow"] if covariates is None else covariates)])
    # A name cut to 10 letters is taken for the whole, but `recaptured` is a column of its own.
    table.found = {name: c for name, c in table.found.items() if name == "recaptured" or plain(c) != "recaptured"}
    has_fishery = any(name in table for name in _FISHERY)
    if has_fishery and covariates:
        raise InputError(f"{table.name} is a run with a fishery, and that model takes no covariate. Name none.")
    if covariates is None:
        covariates = ["flow"] if "flow" in table and not has_fishery else []
    counted = _FISHERY if has_fishery else _TRAP
    table.require("year", *counted, *covariates)
    rows = pd.DataFrame({"year": table.years("year")} | {name: fish(table, name) for name in counted})
    table.refuse(rows.year.isna(), "year", "is empty. Give every row a year.")
    table.refuse(rows.year.duplicated(), "year", "is a duplicate. Give one row for each year.")
    for name in covariates:
        rows[name] = table.numbers(name)
    for name in [*(_FISHERY if has_fishery else ["caught"]), *covariates]:
        table.refuse(rows[name].isna(), name, "is empty. Fill it in, or take the year out.")
    if has_fishery:
        seen = rows.angled_marked + rows.recaptured_marked
        table.refuse(seen > rows.trapped, "trapped", "is less than angled_marked + recaptured_marked. Correct them.")
        shown = rows.angled_marked + rows.angled_unmarked
        fault = "is less than angled_marked + angled_unmarked, which it includes. Correct them."
        table.refuse(shown > rows.angled_registered, "angled_registered", fault)
    else:
        table.refuse(rows.recaptured > rows.marked.fillna(0), "recaptured", "is more than marked. Correct them.")
    return rows.astype({"year": int}).sort_values("year"), list(covariates)

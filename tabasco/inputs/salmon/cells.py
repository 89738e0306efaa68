"""Cells that several tables on salmon share: years, zones, classes, counts, and estimates with their errors."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few, plain
from tabasco.gis_io.tables import Table
from tabasco.inputs.catches import fish

Years = tuple[float, float]
ALL_YEARS = (-np.inf, np.inf)
ERROR_COLUMNS = {"sd": ("se",), "lower": (), "upper": ()}
ESTIMATE_COLUMNS = ERROR_COLUMNS | {"median": ()}

_SEXES = dict.fromkeys(("f", "female", "females", "femelle", "femelles"), "F")
_SEXES |= dict.fromkeys(("m", "male", "males"), "M")
_SEA_AGES = {"grilse": "1SW", "castillon": "1SW", "msw": "MSW", "phm": "MSW"}
_WIDTH_OF_95 = 3.92  # in standard deviations
_LONGEST_GAP_YEARS = 30
_MISSPELT = 0.85  # the least likeness of two names, from 0 to 1


def open_table(source: Any, what: str, known: Mapping[str, Sequence[str]], *required: str) -> Table:
    table = Table(source, what, known)
    if table.frame.empty:
        raise InputError(f"{table.name} has no rows. Check that it is the right file.")
    table.require(*required)
    table.refuse_total()
    _refuse_misspelt_columns(table, known)
    return table


def _refuse_misspelt_columns(table: Table, known: Collection[str]) -> None:
    """An optional column that is not found would count as empty."""
    absent = {plain(name): name for name in known if name not in table}
    for column in table.unused_columns():
        for near in difflib.get_close_matches(plain(column), absent, 1, _MISSPELT):
            raise InputError(
                f"{table.name} has the unknown column '{column}'. Did you mean '{absent[near]}'? Rename it, or take "
                "it out."
            )


def years_of(table: Table, name: str = "year") -> pd.Series:
    years = table.years(name)
    table.refuse(years.isna(), name, "is empty. Give every row a year.")
    distinct = np.unique(years)
    for gap in np.flatnonzero(np.diff(distinct) > _LONGEST_GAP_YEARS):
        is_early = years <= distinct[gap]
        strays = is_early if is_early.mean() < 0.5 else ~is_early
        table.refuse(strays, name, "lies decades from the other years. Correct it, or take the row out.")
    return years.astype(int)


def within(table: Table, rows: pd.DataFrame, years: Years, notes: list[str]) -> pd.DataFrame:
    """The rows of the years that were asked for. The others are named in `notes`."""
    wanted = rows.year.between(*years)
    if not wanted.any():
        raise InputError(f"{table.name} has no row in those years. It has {rows.year.min()} to {rows.year.max()}.")
    if not wanted.all():
        notes.append(f"{table.name}: left out, as asked: {list_a_few(np.unique(rows.year[~wanted]))}.")
    return rows[wanted]


def note_rows(table: Table, rows: pd.Index, what: str, notes: list[str]) -> None:
    if len(rows):
        notes.append(f"{table.name}, {'row' if len(rows) == 1 else 'rows'} {list_a_few(rows)}: {what}")


def zone_key(zone: str) -> str:
    """Names that differ only in letter case, or in how their accents and spaces are stored, are one zone."""
    return unicodedata.normalize("NFKC", zone).casefold()


def zones_of(table: Table, name: str = "zone", spelt_as: Sequence[str] = ()) -> pd.Series:
    """A zone keeps the spelling that comes first."""
    zones = table.text(name).str.removeprefix("'")  # our own tables put one before a name such as =A
    spellings: dict[str, str] = {}
    for zone in [*spelt_as, *zones.dropna()]:
        spellings.setdefault(zone_key(zone), zone)
    return zones.map({zone: spellings[zone_key(zone)] for zone in zones.dropna().unique()}).astype("str")


def choice_of(table: Table, name: str, choices: Mapping[str, str], optional: bool = False) -> pd.Series:
    """`choices` gives what each plain spelling stands for."""
    chosen = table.words(name).map(choices)
    unknown = chosen.isna() & table.text(name).notna() if optional else chosen.isna()
    *others, last = dict.fromkeys(choices.values())
    table.refuse(unknown, name, f"is not {', '.join(others)} or {last}. Write one of those.")
    return chosen


def sexes_of(table: Table) -> pd.Series:
    return choice_of(table, "sex", _SEXES)


def sea_age(word: str) -> str | None:
    """The product's label for a plainly spelt sea age, such as `1sw`, `2`, `2hm` or `grilse`."""
    numbered = re.fullmatch(r"([1-5])(sw|hm)?", word)
    return f"{numbered[1]}SW" if numbered else _SEA_AGES.get(word)


def sea_ages_of(table: Table) -> pd.Series:
    ages = table.words("sea_age").map(sea_age)
    table.refuse(ages.isna(), "sea_age", "is not a sea age. Write 1SW, 2SW, 3SW and so on, or MSW.")
    if not ages.isin(["1SW", "MSW"]).all():
        fault = "overlaps the numbered sea ages of other rows. Write MSW for all the older fish, or for none."
        table.refuse(ages == "MSW", "sea_age", fault)
    return ages


def winters(age: str) -> int:
    """Most fish of several winters have spent two at sea."""
    return 2 if age == "MSW" else int(age[0])


def counts_of(table: Table, name: str) -> pd.Series:
    """Whole numbers with no empty cell. A column that is absent is all 0."""
    if name not in table:
        return pd.Series(0.0, table.frame.index)
    counts = fish(table, name)
    table.refuse(counts.isna(), name, "is empty. Fill it in, with 0 if there were none.")
    return counts


def amounts_of(table: Table, name: str) -> pd.Series:
    amounts = table.numbers(name)
    table.refuse(amounts < 0, name, "is negative. Correct it, or leave it empty.")
    return amounts


def estimates_of(table: Table, name: str, for_zero: float = 0.5) -> tuple[pd.Series, pd.Series]:
    """Each estimate, and its standard deviation: its `sd`, or else what its 95% interval implies, or else NaN.

    A posterior with a long tail owes its mean and its sd to a few draws. So a row that has a `median` and an interval
    is read by those. Its sd is then the one for which `log_sd` gives

        ln(upper / lower) / 3.92,     or ln(upper / median) / 1.96 if lower is 0

    A median of 0 has no logarithm. It is read as `for_zero`, which is half a fish, if the interval reaches above that.
    """
    value, lower, median, upper = (amounts_of(table, each) for each in (name, "lower", "median", "upper"))
    table.refuse(upper < lower, "upper", "is less than lower. Correct them.")
    table.refuse((median < lower) | (median > upper), "median", "is not between lower and upper. Correct them.")
    sd = amounts_of(table, "sd").fillna((upper - lower) / _WIDTH_OF_95)

    by_median = value.notna() & median.notna() & (upper >= lower)
    median = median.mask((median == 0) & (upper > for_zero), for_zero).where(by_median)
    ratio = (upper / lower.where(lower > 0)).fillna((upper / median) ** 2)
    of_logs = np.log(ratio.where(by_median)) / _WIDTH_OF_95
    return median.fillna(value), (median * np.sqrt(np.expm1(of_logs**2))).fillna(sd)


def refuse_repeats(table: Table, keys: pd.DataFrame) -> None:
    """`keys` has some of the table's rows."""
    repeated = keys.duplicated().reindex(table.frame.index, fill_value=False)
    name = next(iter(keys))
    table.refuse(repeated, name, f"repeats the {', '.join(keys)} of an earlier row. Keep one row for each.")


def require_every_class(table: Table, rows: pd.DataFrame, remedy: str) -> None:
    """A row that is left out could mean no fish, or no count."""
    present = pd.crosstab(rows.year, (rows.sea_age + " " + rows.sex).str.strip()).stack()
    if (present == 0).any():
        year, name = present.idxmin()
        raise InputError(f"{table.name} has no row for {name} in {year}. Add one, {remedy}.")


def log_sd(mean: Any, sd: Any) -> Any:
    """The spread of the logarithm of a lognormal estimate, √ln(1 + sd²/mean²). It is 0 for one that is exact."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(np.sqrt(np.log1p((sd / mean) ** 2)), nan=0.0, posinf=0.0)

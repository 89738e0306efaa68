"""Whether a column's values suit the meaning that its name suggests.

A cell that is no number is left for the reader, which names its row.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.gis_io.tables import Table

Check = Callable[[Table, str], bool]
_OF_A_VISIT = ("date", "year", "area_m2", "protocol", "site_id", "reach_id", "position", "x", "y", "lon", "lat")


def numbers(table: Table, name: str) -> pd.Series:
    text = table.text(name).str.replace(",", ".").str.replace(r"\s", "", regex=True)
    return pd.to_numeric(text.str.extract(r"(-?[0-9]*\.?[0-9]+)")[0])  # also from "1.5 m"


def anything(table: Table, name: str) -> bool:
    return True


def typically(least: float, most: float) -> Check:
    """The median betrays another unit."""
    return lambda table, name: bool(least <= numbers(table, name).median() <= most)


def metres(least: float, most: float, greatest: float = np.inf) -> Check:
    """Zeros and negatives are alike in every unit. Many rows with a few small whole numbers hold codes of classes."""

    def check(table: Table, name: str) -> bool:
        sizes = numbers(table, name)
        sizes = sizes[sizes > 0]
        are_classes = len(sizes) >= 30 and sizes.isin(range(1, 8)).all()
        return bool(least <= sizes.median() <= most and sizes.max() <= greatest and not are_classes)

    return check


def counts(table: Table, name: str) -> bool:
    """Many rows of only 0 and 1 say whether there were eels, and not how many. 9999 is a code for "unknown"."""
    caught = numbers(table, name).dropna()
    is_presence = len(caught) >= 10 and set(caught[caught >= 0]) == {0, 1}
    return not is_presence and caught.max() not in (999, 9999, 99999)


def _visits(table: Table) -> pd.Series:
    """A number for each date, place, area and protocol. It is NaN for a row with no place."""
    visits = pd.DataFrame({name: table.text(name) for name in _OF_A_VISIT})
    if table.geometry is not None:
        visits["shape"] = table.geometry.to_wkb()
    has_place = visits.drop(columns=["date", "year", "area_m2", "protocol"]).notna().any(axis=1)
    return visits.groupby(list(visits), dropna=False, sort=False).ngroup().where(has_place)


def repeats_visits(table: Table) -> bool:
    """Whether most rows share their date, place, area and protocol with another, as the parts of one survey do."""
    visits = _visits(table)
    return bool((visits.duplicated(keep=False) & visits.notna()).mean() > 0.5)


def varies_within_visits(table: Table, column: str) -> bool:
    """Whether most rows share all of those with a row that has another value in this column."""
    kinds = table.frame[column].groupby(_visits(table)).transform("nunique")
    return bool((kinds > 1).mean() > 0.5)


def unique(table: Table, name: str) -> bool:
    return bool(table.text(name).notna().all() and table.text(name).is_unique)


def true_or_false(table: Table, name: str) -> bool:
    try:
        table.flags(name)
    except InputError:
        return False
    return True


def words(table: Table, name: str) -> bool:
    """Codes such as 1.2 would not say which obstacles are bridges."""
    return bool(table.text(name).str.contains("[A-Za-z]{3}").any())

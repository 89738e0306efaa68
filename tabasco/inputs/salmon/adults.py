"""Read the adults counted at a trap and a fish pass, and the redds counted in each zone."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few, plain
from tabasco.gis_io.tables import Table
from tabasco.inputs.catches import fish
from tabasco.inputs.salmon import cells

PLACES = ("below", "between", "above")
"""Below the trap, between it and the fish pass, and above the pass."""
BELOW, BETWEEN, ABOVE = range(3)

_REQUIRED = ("caught", "marked", "recaptured_marked", "recaptured_unmarked")
_COUNTS = (*_REQUIRED, "released_unmarked", "lost_below", "lost_between")
_OTHERS = ("year", "sea_age", "sex", "recapture", "spawners_above", "share_trapped")
_METHODS = {name: name for name in ("fishing", "pass", "partial")}


@dataclass(frozen=True)
class AdultCounts:
    years: list[int]
    classes: pd.DataFrame
    """The `sea_age` and `sex` of each class."""
    fish: dict[str, np.ndarray]
    """Each column of counts, by year and class. `spawners_above` is NaN in a year that was trapped in part."""
    method: np.ndarray
    """By year: `fishing`, `pass` or `partial`."""
    share_trapped: np.ndarray
    """By year: the share of the fish at the pass that were counted, or NaN if it is unknown."""
    zones: list[str]
    place: np.ndarray
    """By zone: `BELOW`, `BETWEEN` or `ABOVE`."""
    redds: np.ndarray
    """By year and zone; NaN where they were not counted."""
    flow: np.ndarray | None
    notes: list[str]

    @property
    def is_female(self) -> np.ndarray:
        return (self.classes.sex == "F").to_numpy()


def read_adult_counts(adults: Any, redds: Any, years: cells.Years) -> AdultCounts:
    notes: list[str] = []
    adult_table, adult_rows = _read_adults(adults)
    adult_rows = cells.within(adult_table, adult_rows, years, notes)
    cells.require_every_class(adult_table, adult_rows, "with 0 if none were caught")
    if not (adult_rows.sex == "F").any():
        raise InputError(f"{adult_table.name} has no females, and redds tell only of those. Add their rows.")
    if not adult_rows.recaptured_marked.sum():
        raise InputError(f"{adult_table.name} has no marked fish recaptured, so nothing tells the trap's efficiency.")

    redd_table, redd_rows = _read_redds(redds, notes)
    surveyed_below = (redd_rows.place == BELOW).any()
    redd_rows = cells.within(redd_table, redd_rows, years, notes)
    has_adults = redd_rows.year.isin(adult_rows.year)
    cells.note_rows(redd_table, redd_rows.index[~has_adults], "left out, as no adults are given for the year.", notes)
    redd_rows = redd_rows[has_adults]
    _check_places(adult_table.take(adult_rows.index), adult_rows, redd_table, redd_rows, surveyed_below)
    _note_absent_redds(redd_table, redd_rows, adult_rows, notes)

    by_year = adult_rows.groupby("year").first()
    by_class = adult_rows.pivot(index="year", columns=["sea_age", "sex"], values=[*_COUNTS, "spawners_above"])
    classes = by_class["caught"].columns.sort_values()
    place = redd_rows.groupby("zone", sort=False).place.first().sort_values(kind="stable")
    by_zone = redd_rows.pivot(index="year", columns="zone", values="redds").reindex(by_year.index)
    flow = redd_rows.groupby("year").flow.first().reindex(by_year.index)
    return AdultCounts(
        years=by_year.index.tolist(),
        classes=classes.to_frame(index=False),
        fish={name: by_class[name][classes].to_numpy(float) for name in [*_COUNTS, "spawners_above"]},
        method=by_year.recapture.to_numpy(str),
        share_trapped=by_year.share_trapped.to_numpy(),
        zones=place.index.tolist(),
        place=place.to_numpy(int),
        redds=by_zone[place.index].to_numpy(float),
        flow=flow.fillna(flow.mean()).to_numpy() if flow.nunique() > 1 else None,
        notes=notes,
    )


def _read_adults(source: Any) -> tuple[Table, pd.DataFrame]:
    known = dict.fromkeys([*_OTHERS, *_COUNTS], ())
    table = cells.open_table(source, "adults", known, "year", "sea_age", "sex", "recapture", *_REQUIRED)
    rows = pd.DataFrame({"year": cells.years_of(table), "sea_age": cells.sea_ages_of(table)})
    rows["sex"] = cells.sexes_of(table)
    cells.refuse_repeats(table, rows)
    for name in _COUNTS:
        rows[name] = cells.counts_of(table, name)
    let_go = rows.marked + rows.released_unmarked
    table.refuse(let_go > rows.caught, "caught", "is less than marked + released_unmarked. Correct them.")
    table.refuse(rows.recaptured_marked > rows.marked, "recaptured_marked", "is more than marked. Correct them.")

    rows["recapture"] = cells.choice_of(table, "recapture", _METHODS)
    _refuse_differences_within_year(table, rows, "recapture")
    rows["spawners_above"] = _spawners_above(table, rows)
    rows["share_trapped"] = _share_trapped(table, rows)
    return table, rows


def _refuse_differences_within_year(table: Table, rows: pd.DataFrame, name: str) -> None:
    first = rows.groupby("year")[name].transform("first")
    differs = rows[name].notna() & (rows[name] != first)
    table.refuse(differs, name, "differs from an earlier row of that year. Give one value for each year.")


def _spawners_above(table: Table, rows: pd.DataFrame) -> pd.Series:
    """By default, all the fish counted at the pass spawn above it, and none do in a year of fishing."""
    above = fish(table, "spawners_above")
    fault = "cannot be known in a year when the pass was trapped in part. Leave it empty, or write pass for recapture."
    table.refuse(above.notna() & (rows.recapture == "partial"), "spawners_above", fault)
    counted = rows.recaptured_marked + rows.recaptured_unmarked
    kept_at_trap = rows.caught - rows.marked - rows.released_unmarked
    handled = kept_at_trap + counted + rows.lost_between + rows.lost_below
    # Fish are sexed anew at the pass, so only the year's total can be checked.
    too_many = above.groupby(rows.year).transform("sum") > handled.groupby(rows.year).transform("sum")
    is_largest = above == above.groupby(rows.year).transform("max")
    fault = "puts more fish above the pass in that year than were counted there or taken from the river. Correct it."
    table.refuse(too_many & is_largest, "spawners_above", fault)
    above = above.fillna(counted.where(rows.recapture == "pass", 0))
    return above.mask(rows.recapture == "partial")


def _share_trapped(table: Table, rows: pd.DataFrame) -> pd.Series:
    share = table.numbers("share_trapped")
    is_partial = rows.recapture == "partial"
    table.refuse((share < 0) | (share > 1), "share_trapped", "is not a share. Give a number from 0 to 1.")
    table.refuse((share < 1) & ~is_partial, "share_trapped", "is below 1, so recapture must be partial. Correct them.")
    _refuse_differences_within_year(table, rows.assign(share_trapped=share), "share_trapped")
    share = share.groupby(rows.year).transform("first")
    counted = rows.recaptured_marked + rows.recaptured_unmarked
    table.refuse((share == 0) & (counted > 0), "share_trapped", "is 0, but fish were recaptured. Correct them.")
    return share.where(is_partial, 1.0)


def _read_redds(source: Any, notes: list[str]) -> tuple[Table, pd.DataFrame]:
    known = dict.fromkeys(["year", "zone", "redds", "flow", "place"], ())
    table = cells.open_table(source, "redds", known, "year", "zone", "redds")
    rows = pd.DataFrame({"year": cells.years_of(table), "zone": cells.zones_of(table)})
    table.refuse(rows.zone.isna(), "zone", "is empty. Give every row a zone.")
    table.refuse(table.words("zone").isin(["all", "total"]), "zone", "is a sum of other zones. Take the row out.")
    cells.refuse_repeats(table, rows)
    rows["redds"] = table.numbers("redds")
    table.refuse((rows.redds < 0) | (rows.redds % 1 > 0), "redds", "is not a count. Give a whole number, 0 or more.")
    rows["flow"] = cells.amounts_of(table, "flow")
    _refuse_differences_within_year(table, rows, "flow")
    if rows.flow.notna().any():
        unknown = rows.groupby("year").flow.transform("count") == 0
        table.refuse(unknown & rows.redds.notna(), "flow", "is empty. Fill it in, or take out the whole column.")
    rows["place"] = _places_given(table, rows) if "place" in table else _places_by_order(table, rows, notes)
    return table, rows


def _places_given(table: Table, rows: pd.DataFrame) -> pd.Series:
    given = cells.choice_of(table, "place", {name: name for name in PLACES}, optional=True)
    place = given.groupby(rows.zone).transform("first")
    table.refuse(place.isna(), "place", "is empty in every row of that zone. Write below, between or above.")
    table.refuse(given.notna() & (given != place), "place", "differs from an earlier row of that zone. Correct it.")
    return place.map(PLACES.index)


def _places_by_order(table: Table, rows: pd.DataFrame, notes: list[str]) -> pd.Series:
    """Each year lists its zones going upstream: one below the trap, one up to the pass, and the others above it."""
    remedy = "Add a column place, with below, between or above."
    fullest_year = rows.year == rows.year.value_counts(sort=False).idxmax()
    zones = list(dict.fromkeys([*rows.zone[fullest_year], *rows.zone]))
    if len(zones) < 2:
        raise InputError(f"{table.name} has one zone, and does not say where it lies. {remedy}")
    if _are_sorted_by_name(zones):
        raise InputError(f"{table.name} has its zones sorted by name, which may not be the river's order. {remedy}")
    place = rows.zone.map(zones.index).clip(upper=ABOVE)
    goes_back = place.groupby(rows.year).diff() < 0
    table.refuse(goes_back, "zone", f"breaks the order of the zones, which is taken to go upstream. {remedy}")
    above = f", and {', '.join(zones[ABOVE:])} above the pass" if zones[ABOVE:] else ""
    notes.append(
        f"From the order of the redds' rows, {zones[BELOW]} is taken to lie below the trap, {zones[BETWEEN]} just "
        f"above it{above}. If that is wrong, so is every result. {remedy}"
    )
    return place


def _are_sorted_by_name(zones: list[str]) -> bool:
    """Names that count upwards, such as A and B or Z1 and Z2, are taken to do so along the river."""
    names = [plain(zone) for zone in zones]
    below, between = (re.sub(r"\d+$|^.$", "", name) for name in names[:ABOVE])
    return names == sorted(names, reverse=True) or (names == sorted(names) and below != between)


def _females_above(adults: pd.DataFrame) -> pd.Series:
    """By year; NaN where it is unknown."""
    return adults[adults.sex == "F"].groupby("year").spawners_above.sum(min_count=1)


def _note_absent_redds(table: Table, redds: pd.DataFrame, adults: pd.DataFrame, notes: list[str]) -> None:
    females_above = _females_above(adults)
    absent = []
    for zone, own in redds.groupby("zone", sort=False):
        is_open = (females_above != 0) | (own.place.iloc[0] != ABOVE)
        absent += [f"{zone} in {year}" for year in females_above.index[is_open].difference(own.year)]
    if absent:
        notes.append(
            f"{table.name} has no row for {list_a_few(absent)}. Those are taken as not surveyed. If no redd was found "
            "there, add rows of 0."
        )


def _check_places(
    adult_table: Table, adults: pd.DataFrame, redd_table: Table, redds: pd.DataFrame, surveyed_below: bool
) -> None:
    """Every place that can hold fish needs a zone, and redds need females."""
    counted_in = set(redds.place[redds.redds.notna()])
    if not redds.redds[redds.place == BETWEEN].sum():
        raise InputError(f"{redd_table.name} has no redd between the trap and the pass in these years. Add that zone.")
    if surveyed_below and BELOW not in counted_in:
        raise InputError(f"{redd_table.name} has no count below the trap in these years, so nothing tells who stays.")
    if not surveyed_below:
        fault = "is above 0, but no zone lies below the trap. Add that zone's redds, or write 0."
        adult_table.refuse(adults.lost_below > 0, "lost_below", fault)
    if not (redds.place == ABOVE).any():
        fault = "puts fish above the pass, where there is no zone. Add one to the redds, with empty counts if need be."
        adult_table.refuse(adults.recapture != "fishing", "recapture", fault)
        adult_table.refuse(adults.spawners_above > 0, "spawners_above", fault)
    unexplained = (redds.place == ABOVE) & (redds.redds > 0) & (redds.year.map(_females_above(adults)) == 0)
    fault = "lie above the pass in a year with no female there. Correct spawners_above, or the zone's place."
    redd_table.take(redds.index).refuse(unexplained, "redds", fault)

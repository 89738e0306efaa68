"""Read the series of a life cycle, and lay them out by year and zone."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.gis_io.tables import Table
from tabasco.inputs.salmon import cells
from tabasco.inputs.salmon.juveniles import read_juveniles, read_stocking
from tabasco.inputs.salmon.zones import WHOLE_RIVER, known_zones, read_zones, with_parts_found

ORIGINS = ("compensation", "stocked")
"""Fish from a hatchery count as wild ones, or as stocked ones."""
_FEWEST_YEARS = 5
_ZERO_LOG_SD = 1.0


class Estimates(NamedTuple):
    value: np.ndarray
    """NaN where it is unknown."""
    log_sd: np.ndarray
    """0 where it is exact."""


@dataclass(frozen=True)
class CycleSeries:
    all_zones: pd.DataFrame
    """As `read_zones` gives them."""
    zones: list[str]
    """Those where salmon spawn. The first is the reference for capacity."""
    years: np.ndarray
    """Of the juveniles, with no gap. They start early enough to explain the first returns."""
    eggs: Estimates
    """Per m², by year of the juveniles and zone. They were laid in the year before."""
    density: Estimates
    """Wild juveniles per m², by year and zone."""
    hatchery_juveniles: Estimates
    """Those that were surveyed, by year and origin."""
    releases: pd.DataFrame
    """The others: `year`, `stage`, `released`, `per_m2`, `stocking_effect`, `among_wild` and `origin`."""
    return_years: np.ndarray
    classes: pd.DataFrame
    """The `sea_age` and `sex` of each class. The sex is empty text if the returns do not give it."""
    returns: Estimates
    """By year and class; or in one column, if only the total is known."""
    eggs_per_adult: float
    """Over the years that have all their eggs and returns; NaN if none has."""
    from_unmixed_chains: list[str]
    """The tables that come from a fit which did not converge."""
    notes: list[str]

    @property
    def area_m2(self) -> np.ndarray:
        return self.all_zones.area_m2[self.zones].to_numpy()

    @property
    def winters(self) -> np.ndarray:
        return np.array([cells.winters(age) for age in self.classes.sea_age])

    @property
    def class_names(self) -> list[str]:
        return (self.classes.sea_age + "," + self.classes.sex).str.rstrip(",").tolist()

    @property
    def only_totals(self) -> bool:
        return self.returns.value.shape[1] < len(self.classes)


def read_cycle(zones: Any, eggs: Any, juveniles: Any, returns: Any, stocking: Any, years: cells.Years) -> CycleSeries:
    """`years` are those of the adults. Juveniles and releases run one year longer, to follow the last eggs."""
    notes: list[str] = []
    young_years = (years[0], years[1] + 1)
    all_zones = read_zones(zones)
    egg_table, egg_rows = _read_eggs(eggs, all_zones)
    egg_rows = cells.within(egg_table, egg_rows, years, notes)
    young_table, young = read_juveniles(juveniles, all_zones, notes)
    if not (young.origin == "wild").any():
        raise InputError(f"{young_table.name} has no estimate of wild juveniles in any zone. Add some.")
    young = cells.within(young_table, young, young_years, notes)
    wild = young[young.origin == "wild"]
    return_table, return_rows = _read_returns(returns, notes)
    return_rows = cells.within(return_table, return_rows, years, notes)
    cells.require_every_class(return_table, return_rows, "with 0 if none came back, or empty if that is unknown")

    all_zones = with_parts_found(all_zones, egg_rows, set(wild.zone), notes)
    egg_rows = _in_whole_zones(egg_table, egg_rows, all_zones, notes)
    spawning = _spawning_zones(young_table, wild, egg_rows, all_zones, notes)
    classes, return_years, by_class = _returns_by_class(return_rows)
    longest_life = 2 + max(map(cells.winters, classes.sea_age))
    first = min(return_years[0] - longest_life, egg_rows.year.min() + 1, young.year.min())
    last = max(return_years[-1] + 1, egg_rows.year.max() + 1, young.year.max())
    grid = np.arange(first, last + 1)

    laid, laid_sd = _eggs_by_year(egg_rows, grid, spawning, notes)
    eggs_per_adult = _eggs_per_adult(laid, return_years, by_class)
    surveyed = young[young.origin != "wild"]
    planted, releases = _releases(stocking, all_zones, laid, surveyed, notes)
    laid += planted
    at = wild.year.to_numpy() - first, laid.columns.get_indexer(wild.zone)
    no_eggs = laid.to_numpy()[at] == 0
    _refuse_juveniles_without_eggs(young_table.take(wild.index), wild, laid.to_numpy()[at], laid_sd.to_numpy()[at])

    area_m2 = all_zones.area_m2[spawning].to_numpy()
    series = CycleSeries(
        all_zones=all_zones,
        zones=spawning,
        years=grid,
        eggs=Estimates(laid.to_numpy() / area_m2, cells.log_sd(laid.to_numpy(), laid_sd.to_numpy())),
        density=_densities(young_table, wild[~no_eggs], grid, spawning, area_m2, notes),
        hatchery_juveniles=_hatchery_juveniles(young_table, surveyed, grid),
        releases=releases,
        return_years=return_years,
        classes=classes,
        returns=by_class,
        eggs_per_adult=eggs_per_adult,
        from_unmixed_chains=[table.name for table in (egg_table, return_table) if _lacks_its_intervals(table)],
        notes=notes,
    )
    _require_enough(series)
    return series


def _lacks_its_intervals(table: Table) -> bool:
    """A fit that did not converge writes the columns `lower` and `upper`, and leaves them empty."""
    return "lower" in table and all(table.cells(name).isna().all() for name in cells.ERROR_COLUMNS)


def _read_eggs(source: Any, zones: pd.DataFrame) -> tuple[Table, pd.DataFrame]:
    known = {"year": (), "zone": (), "eggs": ("mean",), "sea_age": ()} | cells.ESTIMATE_COLUMNS
    table = cells.open_table(source, "eggs", known, "year", "eggs")
    if "sea_age" in table:
        raise InputError(
            f"{table.name} is by class. Give the eggs of each year and zone, as the spawners' eggs.csv has."
        )
    rows = pd.DataFrame({"year": cells.years_of(table), "zone": known_zones(table, zones)})
    cells.refuse_repeats(table, rows)
    rows["eggs"], rows["sd"] = cells.estimates_of(table, "eggs")
    return table, rows


def _in_whole_zones(table: Table, eggs: pd.DataFrame, zones: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The parts of a zone are added up, unless the whole has a row of its own in that year."""
    whole = eggs.zone.map(zones.part_of)
    is_part = whole != eggs.zone
    counted_twice = is_part & ~is_part.groupby([eggs.year, whole]).transform("all")
    cells.note_rows(table, eggs.index[counted_twice], "left out, as parts of a zone that has its own row.", notes)
    rows = eggs.assign(zone=whole, variance=eggs.sd**2, parts=is_part)[~counted_twice]
    sums = rows.groupby(["year", "zone"], as_index=False)[["eggs", "variance", "parts"]].sum()
    has_empty_cell = rows.eggs.isna().groupby([rows.year, rows.zone]).any().to_numpy()

    # A part is due in every year from that of its first row.
    first_years = eggs[is_part].groupby("zone").year.min()
    belongs = sums.zone.to_numpy()[:, None] == zones.part_of[first_years.index].to_numpy()
    due = (belongs & (sums.year.to_numpy()[:, None] >= first_years.to_numpy())).sum(axis=1)
    lacks_a_part = (sums.parts > 0) & (sums.parts < due)
    return sums[["year", "zone"]].assign(eggs=sums.eggs.mask(has_empty_cell | lacks_a_part), sd=np.sqrt(sums.variance))


def _spawning_zones(
    table: Table, wild: pd.DataFrame, eggs: pd.DataFrame, zones: pd.DataFrame, notes: list[str]
) -> list[str]:
    fault = "is a part of another zone. Give the juveniles of the whole, or take out its part_of."
    table.take(wild.index).refuse(wild.zone.map(zones.part_of) != wild.zone, "zone", fault)
    fault = "has wild juveniles, and no eggs in any year. Add them, or name it as part_of the zones that make it up."
    table.take(wild.index).refuse(~wild.zone.isin(eggs.zone), "zone", fault)
    spawning = [zone for zone in zones.index if zone in set(eggs.zone)]
    unsurveyed = [zone for zone in spawning if zone not in set(wild.zone)]
    if unsurveyed:
        notes.append(f"No juveniles are given for {list_a_few(unsurveyed)}, so there they follow from the eggs alone.")
    return [zone for zone in spawning if zone not in unsurveyed] + unsurveyed


def _eggs_by_year(
    eggs: pd.DataFrame, grid: np.ndarray, zones: list[str], notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The eggs and their sd, by the year of their juveniles.

    A zone had none before its first eggs, unless it has some from the table's first year. Other gaps are unknown.
    """
    laid = eggs.pivot(index="year", columns="zone", values="eggs").reindex(index=grid - 1, columns=zones)
    sd = eggs.pivot(index="year", columns="zone", values="sd").reindex(index=grid - 1, columns=zones)
    opened = eggs[eggs.eggs != 0].groupby("zone").year.min().reindex(zones).fillna(np.inf)
    closed = (grid[:, None] - 1 < opened.to_numpy()) & (opened > eggs.year.min()).to_numpy()
    first_rows = eggs.groupby("zone").year.min()
    for zone, year in first_rows[first_rows > eggs.year.min()].items():
        notes.append(
            f"The eggs of {zone} begin in {year}, so no salmon is taken to have spawned there before. If some did, "
            f"give {zone} a row for {eggs.year.min()} with its eggs left empty."
        )
    return laid.mask(closed, 0).set_axis(grid), sd.set_axis(grid)


def _eggs_per_adult(laid: pd.DataFrame, return_years: np.ndarray, returns: Estimates) -> float:
    eggs = laid.loc[return_years + 1].to_numpy().sum(axis=1)
    adults = returns.value.sum(axis=1)
    known = np.isfinite(eggs + adults)
    return float(eggs[known].sum() / adults[known].sum()) if adults[known].any() else np.nan


def _refuse_juveniles_without_eggs(table: Table, wild: pd.DataFrame, eggs: np.ndarray, sd: np.ndarray) -> None:
    """`eggs` and their `sd` go with the rows. A vague estimate of them may fall short by chance, but not most do."""
    too_many = wild.juveniles > eggs
    fault = "has wild juveniles, but no eggs in the year before. Add the eggs, or an origin for these fish."
    table.refuse(too_many & (eggs == 0), "year", fault)
    impossible = too_many & (~(sd > 0) | (too_many.sum() > (eggs > 0).sum() / 2))
    table.refuse(impossible, "year", "has more wild juveniles than there were eggs. Check the units of both.")


def _releases(
    source: Any, zones: pd.DataFrame, laid: pd.DataFrame, surveyed: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The eggs that were planted, laid out as `laid` is; and the young fish that no survey has counted."""
    planted = pd.DataFrame(0.0, laid.index, laid.columns)
    columns = ["year", "stage", "released", "per_m2", "stocking_effect", "among_wild", "origin"]
    if source is None:
        return planted, pd.DataFrame(columns=columns)
    table, rows = read_stocking(source, zones)
    rows["whole"] = rows.zone.map(zones.part_of)
    is_egg = rows.stage == "egg"
    in_series = (rows.year + is_egg).isin(laid.index)
    cells.note_rows(table, rows.index[~in_series], "left out, as they lie outside the years fitted.", notes)
    fault = "has planted eggs, and is not among the zones with eggs. Give it a row of 0 eggs there."
    table.refuse(is_egg & in_series & ~rows.whole.isin(laid.columns), "zone", fault)
    for row in rows[is_egg & in_series].itertuples():
        planted.loc[row.year + 1, row.whole] += row.released

    rows = rows[~is_egg & in_series]
    rows["among_wild"] = np.array(
        [zone in laid and laid.at[year, zone] != 0 for year, zone in zip(rows.year, rows.whole, strict=True)], bool
    )
    rows["said"] = rows.origin.notna()
    rows["origin"] = rows.origin.fillna(rows.among_wild.map({True: "compensation", False: "stocked"}))
    was_surveyed = _were_surveyed(rows, surveyed, zones)
    what = (
        "these fish were put among wild ones, and count as wild. Write stocked in a column origin if they should not. "
        "They are added to the wild juveniles, so those must not include them."
    )
    cells.note_rows(table, rows.index[rows.among_wild & ~rows.said & ~was_surveyed], what, notes)
    cells.note_rows(table, rows.index[was_surveyed], "not needed, as the juveniles give their survivors.", notes)
    rows["per_m2"] = rows.released / rows.zone.map(zones.area_m2)
    rows["stocking_effect"] = rows.zone.map(zones.stocking_effect)
    return planted, rows.loc[~was_surveyed, columns]


def _were_surveyed(releases: pd.DataFrame, surveyed: pd.DataFrame, zones: pd.DataFrame) -> np.ndarray:
    """By release: whether a survey of that year and place counted its survivors.

    A survey counts the releases of its origin. If there is none, it counts those whose origin was not `said`.
    """
    found = pd.Series(False, releases.index)
    for survey in surveyed.itertuples():
        overlaps = (releases.zone == survey.zone) | (releases.whole == survey.zone)
        overlaps |= releases.zone == zones.part_of.get(survey.zone, "")
        there = (releases.year == survey.year) & (overlaps | (survey.zone == WHOLE_RIVER))
        alike = there & (releases.origin == survey.origin)
        found |= alike if alike.any() else there & ~releases.said
    return found.to_numpy()


def _densities(
    table: Table, wild: pd.DataFrame, grid: np.ndarray, zones: list[str], area_m2: np.ndarray, notes: list[str]
) -> Estimates:
    by_zone = wild.pivot(index="year", columns="zone", values=["juveniles", "sd"]).reindex(grid)
    density = by_zone["juveniles"].reindex(columns=zones).to_numpy(float) / area_m2
    sd = by_zone["sd"].reindex(columns=zones).to_numpy(float) / area_m2
    what = "no juveniles where there were eggs. That is read as a vague estimate of half the least density found."
    cells.note_rows(table, wild.index[wild.juveniles == 0], what, notes)
    least = density[density > 0].min(initial=np.inf)
    is_zero = density == 0
    return Estimates(np.where(is_zero, least / 2, density), np.where(is_zero, _ZERO_LOG_SD, cells.log_sd(density, sd)))


def _hatchery_juveniles(table: Table, rows: pd.DataFrame, grid: np.ndarray) -> Estimates:
    is_total = rows.zone == WHOLE_RIVER
    has_parts = ~is_total.groupby([rows.year, rows.origin]).transform("all").astype(bool)
    table.take(rows.index).refuse(
        is_total & has_parts, "zone", "repeats the fish of single zones. Keep one or the other."
    )
    sums = rows.assign(variance=rows.sd**2).groupby(["year", "origin"])[["juveniles", "variance"]].sum()
    sums = sums.reindex(pd.MultiIndex.from_product([grid, ORIGINS]), fill_value=0.0)
    juveniles = sums.juveniles.to_numpy(float).reshape(len(grid), -1)
    sd = np.sqrt(sums.variance.to_numpy(float)).reshape(len(grid), -1)
    return Estimates(juveniles, cells.log_sd(juveniles, sd))


def _read_returns(source: Any, notes: list[str]) -> tuple[Table, pd.DataFrame]:
    known = {"year": (), "sea_age": (), "sex": (), "returns": ("abundance", "mean", "count")} | cells.ESTIMATE_COLUMNS
    table = cells.open_table(source, "returns", known, "year", "returns")
    rows = pd.DataFrame({"year": cells.years_of(table)})
    if "sea_age" in table:
        rows["sea_age"] = cells.sea_ages_of(table)
    else:
        notes.append(
            f"{table.name} has no sea_age. It is taken to count returning adults, and their split between 1SW and MSW "
            "rests on the prior of class_effect."
        )
    if "sex" in table:
        table.require("sea_age")
        rows["sex"] = cells.sexes_of(table)
    cells.refuse_repeats(table, rows)
    rows = rows.reindex(columns=["year", "sea_age", "sex"], fill_value="")
    rows["returns"], rows["sd"] = cells.estimates_of(table, "returns")
    return table, rows


def _returns_by_class(rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, Estimates]:
    """The classes run from young to old, with males first."""
    years = np.arange(rows.year.min(), rows.year.max() + 1)
    rows = rows.sort_values(["sea_age", "sex"], ascending=[True, False])
    classes = rows[["sea_age", "sex"]].drop_duplicates()
    at = rows.year - years[0], rows.groupby(["sea_age", "sex"], sort=False).ngroup()
    returns, log_sd = np.full((len(years), len(classes)), np.nan), np.zeros((len(years), len(classes)))
    returns[at] = rows.returns
    log_sd[at] = cells.log_sd(rows.returns, rows.sd)
    if (classes.sea_age == "").all():
        classes = pd.DataFrame({"sea_age": ["1SW", "MSW"], "sex": ""})
    return classes.reset_index(drop=True), years, Estimates(returns, log_sd)


def _require_enough(series: CycleSeries) -> None:
    surveyed = np.isfinite(series.density.value)
    after_eggs = (surveyed & (series.eggs.value > 0)).any(axis=1).sum()
    with_returns = series.return_years[np.isfinite(series.returns.value).any(axis=1)]
    before_returns = np.isin(series.years[surveyed.any(axis=1)] + 2, with_returns).sum()
    if min(after_eggs, before_returns) < _FEWEST_YEARS:
        raise InputError(
            f"A life cycle needs {_FEWEST_YEARS} years of juveniles that follow known eggs, and as many that have "
            f"returns two years later. These tables have {after_eggs} and {before_returns}. Check their years."
        )

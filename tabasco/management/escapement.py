"""Escapement by year and unit or basin, as eel management plans report it.

The rates are of wild eels. With `wild` their Bcurrent, and `unfished` what it would be with no fishery:

    ΣF = ln(unfished / wild)     ΣH = ln(Bbest / unfished)     ΣA = ΣF + ΣH
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text
from tabasco.management.drawn import Drawn
from tabasco.management.draws import Assessor, Draw
from tabasco.management.silver_eels import Ledger, SilverAccount
from tabasco.numerics.arrays import membership_and_total
from tabasco.results.sources_of_doubt import doubt_rows
from tabasco.results.totals import Groups

TARGET = 0.4
"""The share of B0 that the EU asks for."""
_DRAWS_FOR_SOURCES = 50


def basin_groups(assessor: Assessor, by: str) -> Groups:
    """A basin is in the unit of its outlet."""
    if by not in ("unit", "basin"):
        raise InputError("Escapement is by 'unit' or by 'basin'.")
    segments = assessor.segments
    group, names = pd.factorize(segments.basin_units if by == "unit" else segments.basin_ids, sort=True)
    return Groups(
        "unit" if by == "unit" else "basin_id", [*as_text(names), "all"], membership_and_total(group, len(names))
    )


def _given_b0(draw: Draw, names: list[str]) -> np.ndarray:
    """As the user gave it. The total is the plain `b0_kg`, or else the sum if every group has one."""
    own = np.array([draw.values.get(f"b0_kg[{name}]", np.nan) for name in names[:-1]])
    units = np.array([draw.values.get(f"b0_kg[{name}]", np.nan) for name in draw.population.model.basins.units])
    total = draw.values.get("b0_kg", np.fmax(own.sum(), units.sum()))
    return np.append(np.nan_to_num(own, nan=total) if len(own) == 1 else own, total)


def _accounts(draw: Draw, groups: Groups, years: Sequence[int], b0_years: Sequence[int]) -> dict[str, np.ndarray]:
    """By year and group: each line of the account in eels, the same with `_kg`, and B0."""
    female_shares = draw.river.model.sizes.female_shares

    def by_group(ledger: Ledger) -> np.ndarray:
        by_class = ledger.account_by_class(in_kg=False)
        females = female_shares @ by_class.escaped if len(female_shares) else by_class.escaped[0]
        impossible = ledger.rates.fishing.is_impossible
        lines = np.vstack([np.sum(by_class, axis=1), ledger.account(in_kg=True), females, impossible])
        return (groups.weights @ lines.T).T

    names = [*SilverAccount._fields, *(f"{name}_kg" for name in SilverAccount._fields), "females", "impossible"]
    lines = dict(zip(names, draw.each_year([*years, *b0_years], by_group).swapaxes(0, 1), strict=True))
    b0 = lines["best_kg"][len(years) :].mean(axis=0) if b0_years else _given_b0(draw, groups.names)
    lines["impossible"] = np.sign(lines["impossible"])
    of_b0 = {"b0_kg": np.tile(b0, (len(years), 1)), "b0_impossible": lines["impossible"][len(years) :].sum(axis=0)}
    return {name: values[: len(years)] for name, values in lines.items()} | of_b0


def _any_in_group(assessor: Assessor, groups: Groups, by_unit: ArrayLike) -> np.ndarray:
    """From a last axis of units to one of groups."""
    unit = pd.Index(assessor.fisheries.units).get_indexer(assessor.segments.basin_units)
    return (groups.weights @ np.atleast_2d(by_unit)[:, unit].T.astype(float)).T > 0


def _gaps(assessor: Assessor, year: int) -> dict[str, np.ndarray]:
    """By unit: the causes of death, and the stocking, of which nothing was said. A unit with no obstacle or no turbine
    in the inputs is such a gap, unless the user has said that they kill no eel, or that it has no turbine."""
    obstacles = assessor.network.obstacles
    units = assessor.segments.basin_units[assessor.segments.obstacle_basin]
    present = {
        "obstacles": units[: len(assessor.fit.network.obstacles)],
        "turbines": units[obstacles.turbine.to_numpy(bool)],
    }
    found = assessor.fisheries.gaps(year)
    for name, family in (("obstacles", "blocked_mortality"), ("turbines", "turbine_mortality")):
        is_harmless = family in assessor.assumptions.given and assessor.assumptions.rates[family].ends[1] == 0
        found[name] = ~assessor.fisheries.units.isin(present[name]).to_numpy() & (not is_harmless)
    no_turbines = assessor.assumptions.no_turbines
    if wrong := sorted(set(no_turbines).intersection(present["turbines"])):
        raise InputError(f"[assumptions] no_turbines: the unit {wrong[0]} has a turbine. Take it out of that list.")
    found["turbines"] &= ~assessor.fisheries.units.isin(no_turbines).to_numpy()
    return found


def _in_words(gaps: dict[str, np.ndarray]) -> Any:
    flags = np.column_stack([values.ravel() for values in gaps.values()])
    return pd.array(["; ".join(np.array(list(gaps))[row]) for row in flags], "str")


def escapement_table(assessor: Assessor, by: str, years: Sequence[int]) -> pd.DataFrame:
    groups = basin_groups(assessor, by)
    fisheries = assessor.fisheries
    b0_years = assessor.assumptions.b0_years
    drawn = assessor.over_draws(lambda draw: _accounts(draw, groups, years, b0_years))
    unknown, unknown_b0 = np.split(assessor.unknown([*years, *b0_years], groups.weights), [len(years)])
    by_year = {year: _gaps(assessor, year) for year in {*years, *b0_years}}
    gaps = {name: _any_in_group(assessor, groups, [by_year[y][name] for y in years]) for name in by_year[years[0]]}
    in_tables = _any_in_group(assessor, groups, [fisheries.gaps_in_tables(by_year[y]) for y in [*years, *b0_years]])
    impossible = drawn["impossible"].estimate >= 0.5
    no_landings = in_tables[: len(years)] | impossible
    no_b0 = in_tables[len(years) :].any(axis=0) | (drawn["b0_impossible"].estimate >= 0.5)
    no_fishing = np.any([gap for name, gap in gaps.items() if name.endswith("fishing")], axis=0) | impossible

    def blanked(figures: Drawn, blank: np.ndarray | np.bool) -> Drawn:
        return figures.map(lambda values: np.where(blank, np.nan, values))

    def rate(before: str, after: str, blank: np.ndarray | np.bool) -> Drawn:
        return blanked(drawn[f"{before}_kg"].map(lambda a, b: np.log(a / b), drawn[f"{after}_kg"]), blank)

    def of_fishery(name: str) -> np.ndarray:
        return no_fishing | _any_in_group(assessor, groups, ~fisheries.tells_apart(name))

    b0 = blanked(drawn["b0_kg"], no_b0)
    share = blanked(drawn["escaped_kg"].map(np.divide, b0), impossible)
    columns = {"produced": drawn["produced"].estimate, "fished": blanked(drawn["fished"], impossible).estimate}
    columns |= drawn["turbine_deaths"].columns("turbine_deaths", unknown)
    columns |= drawn["blocked_deaths"].columns("blocked_deaths", unknown)
    columns |= blanked(drawn["escaped"], impossible).columns("escaped", unknown)
    columns |= blanked(drawn["escaped_kg"], impossible).columns("bcurrent_kg", unknown)
    columns |= blanked(drawn["best_kg"], no_landings).columns("bbest_kg", unknown)
    columns["sum_f"] = rate("unfished", "wild", no_landings).estimate
    columns["sum_h"] = rate("best", "unfished", np.False_).estimate
    columns |= rate("best", "wild", no_landings).columns("sum_a", unknown)
    columns["b0_kg"] = b0.estimate
    columns |= share.columns("share_of_b0", unknown | unknown_b0.any(axis=0))
    chance = (share.draws >= TARGET).sum(axis=0) / max(len(share.draws), 1)
    columns["chance_of_target"] = np.where(np.isnan(columns["share_of_b0_lower"]), np.nan, chance)
    columns |= blanked(drawn["wild_kg"], gaps["stocking"] | impossible).columns("bcurrent_without_stocking_kg", unknown)
    columns["sum_f_commercial"] = rate("unfished", "without_recreation", of_fishery("commercial")).estimate
    columns["sum_f_recreational"] = rate("without_recreation", "wild", of_fishery("recreational")).estimate
    columns["sum_h_turbines"] = rate("without_turbines", "unfished", gaps["turbines"]).estimate
    columns["sum_h_obstacles"] = rate("best", "without_turbines", gaps["obstacles"]).estimate
    if assessor.fit.model.sizes.columns:
        columns["escaped_females"] = blanked(drawn["females"], impossible).estimate
        columns["escaped_males"] = np.maximum(columns["escaped"] - columns["escaped_females"], 0)
    table = groups.table("year", years, columns)
    judged = {
        "bcurrent_kg": drawn["escaped_kg"],
        "bbest_kg": drawn["best_kg"],
        "sum_a": rate("best", "wild", np.False_),
    }
    is_open = {name: unknown | figures.undetermined() for name, figures in judged.items()}
    return table.assign(not_given=_in_words(gaps), undetermined=_in_words(is_open), contradicted=impossible.ravel())


def size_table(assessor: Assessor, by: str, year: int) -> pd.DataFrame:
    sizes = assessor.fit.model.sizes
    sizes.require()
    groups = basin_groups(assessor, by)

    def by_class(draw: Draw) -> dict[str, np.ndarray]:
        ledger = draw.ledger(year)
        eels = ledger.account_by_class(in_kg=False)
        lines = {"produced": eels.produced, "turbine_deaths": eels.turbine_deaths, "fished": eels.fished}
        lines |= {"escaped": eels.escaped, "escaped_kg": ledger.account_by_class(in_kg=True).escaped}
        return {name: (groups.weights @ values.T).T for name, values in lines.items()}

    drawn = assessor.over_draws(by_class)
    everywhere = np.ones(len(groups.names))
    columns = {"length_mm": np.outer(sizes.grown_lengths_mm, everywhere)}
    columns["female_share"] = np.outer(sizes.female_shares, everywhere)
    columns |= {name: figures.estimate for name, figures in drawn.items()}
    columns |= drawn["escaped"].columns("escaped", assessor.unknown([year], groups.weights))
    table = groups.table("size_class", sizes.labels, columns)
    return table[np.repeat(assessor.lead.central.rates.silvering.any(axis=1), len(everywhere))].reset_index(drop=True)


def doubt_table(assessor: Assessor, year: int) -> pd.DataFrame:
    """Of Bcurrent: by unit, and for the basins whose figure is most in doubt."""
    if not assessor.fit.estimate.converged or assessor.draws < 2:
        raise InputError("The sources of doubt need a fit that converged, and draws.")
    units = basin_groups(assessor, "unit")
    basins = basin_groups(assessor, "basin")

    def bcurrent(draw: Draw) -> np.ndarray:
        escaped = draw.ledger(year).escaped(in_kg=True)
        return np.append(units.weights @ escaped, basins.weights[:-1] @ escaped)

    count = min(assessor.draws, _DRAWS_FOR_SOURCES)
    estimates = np.array([bcurrent(member.central) for member in assessor.members])
    of_surveys, of_assumptions = np.swapaxes(
        [member.log_variances(bcurrent, count) for member in assessor.members], 0, 1
    )
    labels = [("unit", name) for name in units.names] + [("basin", name) for name in basins.names[:-1]]
    return doubt_rows(labels, "bcurrent_kg", assessor.weights, estimates, of_surveys, of_assumptions)

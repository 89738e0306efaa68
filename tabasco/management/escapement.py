"""Escapement by year and unit or basin, as eel management plans report it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text
from tabasco.management.draws import Assessor, Draw, centred, with_interval
from tabasco.management.silver_eels import Ledger
from tabasco.numerics.arrays import membership

TARGET = 0.4


def basin_groups(assessor: Assessor, by: str) -> tuple[str, list[str], sparse.csr_array]:
    """The column's name, the groups and then `all`, and their basins. A basin is in the unit of its outlet."""
    if by not in ("unit", "basin"):
        raise InputError("Escapement is by 'unit' or by 'basin'.")
    segments = assessor.segments
    group, names = pd.factorize(segments.basin_units if by == "unit" else segments.basin_ids, sort=True)
    weights = sparse.vstack([membership(group, len(names)), membership(0 * group, 1)], format="csr")
    return "unit" if by == "unit" else "basin_id", [*as_text(names), "all"], weights


def each_year(draw: Draw, years: Sequence[int], measure: Any) -> np.ndarray:
    """`measure(ledger)`, in eels or kilograms, for each year. Years that differ only in recruitment share a ledger."""
    return draw.population.by_year(lambda year: measure(draw.ledger(year)), years)


def _b0(assessor: Assessor, draw: Draw, names: list[str]) -> np.ndarray:
    """As the user gave it. The total is the plain `b0_kg`, or else the sum if every group has one."""
    own = np.array([draw.values.get(f"b0_kg[{name}]", np.nan) for name in names[:-1]])
    units = np.array([draw.values.get(f"b0_kg[{name}]", np.nan) for name in assessor.fit._model.basin.units])
    total = draw.values.get("b0_kg", np.fmax(own.sum(), units.sum()))
    return np.append(np.nan_to_num(own, nan=total) if len(own) == 1 else own, total)


def escapement_table(assessor: Assessor, by: str, years: Sequence[int]) -> pd.DataFrame:
    (column, names, groups), period = basin_groups(assessor, by), assessor.assumptions.b0_years
    fields = list(assessor.central.ledger(years[0]).account(False))

    def grouped(ledger: Ledger) -> list[np.ndarray]:
        return [(groups @ np.array(list(ledger.account(in_kg).values())).T).T for in_kg in (False, True)]

    def measure(draw: Draw) -> dict[str, np.ndarray]:
        found = each_year(draw, [*years, *period], grouped)
        numbers, kg = (dict(zip(fields, found[:, k].swapaxes(0, 1), strict=True)) for k in (0, 1))
        b0 = kg["best"][len(years) :].mean(axis=0) if period else _b0(assessor, draw, names)
        numbers |= {"bcurrent_kg": kg["escaped"], "bbest_kg": kg["best"], "unfished_kg": kg["unfished"]}
        return {name: values[: len(years)] for name, values in numbers.items()} | {
            "b0_kg": np.tile(b0, (len(years), 1))
        }

    drawn, unknown = assessor.over_draws(measure), assessor.unknown(groups, years)
    unknown_b0 = unknown | (assessor.unknown(groups, period).any(axis=0) if period else False)
    columns = {"produced": drawn["produced"][0].ravel(), "fished": drawn["fished"][0].ravel()}
    for name in ("turbine_deaths", "blocked_deaths", "escaped", "bcurrent_kg", "bbest_kg"):
        columns |= with_interval(name, drawn[name], unknown)
    with np.errstate(divide="ignore", invalid="ignore"):
        current, best, unfished = drawn["bcurrent_kg"], drawn["bbest_kg"], drawn["unfished_kg"]
        columns |= {"sum_f": np.log(unfished / current)[0].ravel(), "sum_h": np.log(best / unfished)[0].ravel()}
        columns |= with_interval("sum_a", np.log(best / current), unknown) | {"b0_kg": drawn["b0_kg"][0].ravel()}
    ratio = current / drawn["b0_kg"]
    columns |= with_interval("share_of_b0", ratio, unknown_b0)
    chance = (centred(ratio) >= TARGET).mean(axis=0).ravel() if len(ratio) > 2 else np.nan
    columns["chance_of_target"] = chance + 0 * columns["share_of_b0_lower"]
    return pd.DataFrame(columns, pd.MultiIndex.from_product([years, names], names=["year", column])).reset_index()

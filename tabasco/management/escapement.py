"""Escapement by year and unit or basin, as eel management plans report it.

ΣF = ln(unfished / Bcurrent)     ΣH = ln(Bbest / unfished)     ΣA = ΣF + ΣH
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text
from tabasco.management.draws import Assessor, Draw, each_year
from tabasco.management.silver_eels import Ledger, SilverAccount
from tabasco.numerics.arrays import membership_and_total
from tabasco.results.totals import Groups

TARGET = 0.4
"""The share of B0 that the EU asks for."""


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


def _figures(draw: Draw, groups: Groups, years: Sequence[int], b0_years: Sequence[int]) -> dict[str, np.ndarray]:
    """By year and group."""

    def by_group(ledger: Ledger) -> list[np.ndarray]:
        return [(groups.weights @ np.transpose(ledger.account(in_kg))).T for in_kg in (False, True)]

    accounts = each_year(draw, [*years, *b0_years], by_group).transpose(1, 2, 0, 3)
    numbers, kg = (SilverAccount(*fields[:, : len(years)]) for fields in accounts)
    b0 = SilverAccount(*accounts[1]).best[len(years) :].mean(axis=0) if b0_years else _given_b0(draw, groups.names)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "produced": numbers.produced,
            "fished": numbers.fished,
            "turbine_deaths": numbers.turbine_deaths,
            "blocked_deaths": numbers.blocked_deaths,
            "escaped": numbers.escaped,
            "bcurrent_kg": kg.escaped,
            "bbest_kg": kg.best,
            "sum_f": np.log(kg.unfished / kg.escaped),
            "sum_h": np.log(kg.best / kg.unfished),
            "sum_a": np.log(kg.best / kg.escaped),
            "b0_kg": np.tile(b0, (len(years), 1)),
            "share_of_b0": kg.escaped / b0,
        }


def escapement_table(assessor: Assessor, by: str, years: Sequence[int]) -> pd.DataFrame:
    groups = basin_groups(assessor, by)
    b0_years = assessor.assumptions.b0_years
    drawn = assessor.over_draws(lambda draw: _figures(draw, groups, years, b0_years))
    unknown, unknown_b0 = np.split(assessor.unknown([*years, *b0_years], groups.weights), [len(years)])
    share = drawn.pop("share_of_b0")
    columns: dict[str, np.ndarray] = {}
    for name, figures in drawn.items():
        plain = name in ("produced", "fished", "sum_f", "sum_h", "b0_kg")
        columns |= {name: figures.estimate} if plain else figures.columns(name, unknown)
    columns |= share.columns("share_of_b0", unknown | unknown_b0.any(axis=0))
    chance = (share.draws >= TARGET).sum(axis=0) / max(len(share.draws), 1)
    columns["chance_of_target"] = np.where(np.isnan(columns["share_of_b0_lower"]), np.nan, chance)
    return groups.table("year", years, columns)

"""Trends within a unit: each basin may have its own, and a unit's coast may differ from its uplands."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.common.settings import Section
from tabasco.model.terms.term import Context, LinearTerm, Role, Stored
from tabasco.numerics.arrays import membership
from tabasco.numerics.parameters import Parameter, RandomEffect, sd_parameter

_OWN_EFFECTS = 60
_SHARED_EFFECTS = 10


class _Keys(Section):
    local_trends: bool | None = None


def _effect_of_basins(study: Context) -> np.ndarray:
    """The basins with most surveys have an effect each. So that a country needs few, the others share some in turn.

    Those with no survey share only with each other, so that each keeps the whole spread.
    """
    pieces = study.network.pieces
    surveys = np.bincount(pieces.basin[study.surveyed], minlength=len(pieces.outlets))
    order = np.lexsort((-pieces.catchment_km2[pieces.outlets], -surveys))
    place = np.argsort(order)
    shared = _OWN_EFFECTS + place % _SHARED_EFFECTS + _SHARED_EFFECTS * (surveys == 0)
    return np.unique(np.where(place < _OWN_EFFECTS, place, shared), return_inverse=True)[1]


class LocalTrendTerm(LinearTerm):
    """ln density gains (basin_trend[basin] + inland_trend[unit] × inland) × decades from the middle year.

    `inland` is √(distance from the sea), less its mean over the unit's surveys, in standard deviations. The two kinds
    of effect are Normal(0, basin_trend_sd) and Normal(0, inland_trend_sd).
    """

    name = "local_trends"
    keys = _Keys
    off: ClassVar = {"local_trends": False}
    families = ("basin_trend_sd", "inland_trend_sd")
    role = Role.HABITAT
    by_year = True

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        return {"local_trends": study.years_surveyed >= 3}

    def __init__(self, study: Context, stored: Stored) -> None:
        if not study.settings.local_trends or len(study.years) < 2:
            return
        reaches = study.network.reaches
        pieces = study.network.pieces
        surveyed = study.surveyed_reaches
        unit, units = pd.factorize(reaches.unit.where(reaches.reaches_sea), sort=True)
        parts = {}
        if len(pieces.outlets) > len(units):
            effect = np.full(len(reaches), -1)
            effect[pieces.reach] = _effect_of_basins(study)[pieces.basin]
            parts["basin_trend"] = membership(effect, effect.max() + 1).T
        distance = np.sqrt(reaches.sea_distance_km.fillna(0).to_numpy())
        if len(units) > 1 and np.ptp(distance[surveyed]) > 0:
            distance = np.minimum(distance, distance[surveyed].max())
            by_unit = pd.Series(distance[surveyed]).groupby(unit[surveyed]).mean()
            usual = by_unit.reindex(unit, fill_value=distance[surveyed].mean()).to_numpy()
            inland = (distance - usual) / distance[surveyed].std()
            parts["inland_trend"] = sparse.diags_array(inland) @ membership(unit, len(units)).T
        if not parts:
            return
        self._design = sparse.hstack(list(parts.values()), format="csr")
        self._middle_year = (study.years[0] + study.years[-1]) / 2
        self.parameters = []
        self.random_effects = []
        for family, columns in parts.items():
            names = [f"{family}[{k}]" for k in range(columns.shape[1])]
            self.parameters += [Parameter(name, 0, -20, 20, listed=False) for name in names]
            spread = sd_parameter(f"{family}_sd", 0.2)
            self.random_effects.append(RandomEffect(spread, names, np.eye(len(names))))

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> sparse.csr_array:
        rows = self._design[reaches]
        rows.data = rows.data * np.repeat((years - self._middle_year) / 10, np.diff(rows.indptr))
        return rows

    def values(self, x: np.ndarray, reach_count: int, year: int) -> np.ndarray:
        return self._design @ (x * (year - self._middle_year) / 10)

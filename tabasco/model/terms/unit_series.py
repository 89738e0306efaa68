"""A history for each management unit, shrunk towards the national one."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.common.settings import Section
from tabasco.model.terms.term import Context, LinearTerm, Role, Stored
from tabasco.model.terms.years import series_kernels
from tabasco.numerics.parameters import Parameter, RandomEffect, sd_parameter

_MOST_EFFECTS = 1200


class _Keys(Section):
    unit_series: bool | None = None


class UnitSeriesTerm(LinearTerm):
    """ln density gains a trend, a random walk and good and bad years of the reach's own unit, about its mean:

        unit_year[unit, year] = unit_trend_sd·z × years + walk with steps of unit_walk_sd + unit_year_sd·z(year)

    Each z is standard normal. With very many units and years, the effects stand a few years apart, and are joined by
    straight lines.
    """

    name = "unit_series"
    keys = _Keys
    off: ClassVar = {"unit_series": False}
    families = ("unit_trend_sd", "unit_walk_sd", "unit_year_sd")
    role = Role.HABITAT
    by_year = True

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        return {"unit_series": True}

    def __init__(self, study: Context, stored: Stored) -> None:
        reaches = study.network.reaches
        years = study.years
        if not study.settings.unit_series or len(years) < 2:
            return
        unit, units = pd.factorize(reaches.unit.where(reaches.reaches_sea), sort=True)
        if len(units) < 2:
            return
        self._unit = np.maximum(unit, 0)
        count = max(2, _MOST_EFFECTS // len(units))
        self._knots = np.array(years, float) if count >= len(years) else np.linspace(years[0], years[-1], count)
        if count < len(years):
            self.caveats = [
                f"With {len(units)} units, each one's series is fitted only every {np.diff(self._knots)[0]:.1f} years. "
                "The intervals of a unit's yearly stocks are too narrow if its years differ much. Fit fewer units."
            ]
        names = [f"unit_year[{name},{year:g}]" for name in units for year in self._knots]
        self.parameters = [Parameter(name, 0, -20, 20, listed=False) for name in names]
        trend, walk, noise = series_kernels(self._knots)
        centring = np.eye(len(self._knots)) - 1 / len(self._knots)
        parts = {
            sd_parameter("unit_trend_sd", 0.03, lower=0.001, upper=1.0): centring @ trend @ centring,
            sd_parameter("unit_walk_sd", 0.05, lower=0.002): centring @ walk @ centring,
            sd_parameter("unit_year_sd", 0.1, lower=0.002): noise,
        }
        self.random_effects = [
            RandomEffect(sd, names, np.eye(len(names)), np.kron(np.eye(len(units)), kernel))
            for sd, kernel in parts.items()
        ]

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> sparse.csr_array:
        place = np.interp(years, self._knots, np.arange(len(self._knots)))
        before = np.minimum(place.astype(int), len(self._knots) - 2)
        first = self._unit[reaches] * len(self._knots) + before
        weights = np.column_stack([1 - (place - before), place - before])
        entries = weights.ravel(), np.column_stack([first, first + 1]).ravel(), np.arange(0, 2 * len(reaches) + 1, 2)
        rows = sparse.csr_array(entries, shape=(len(reaches), len(self.parameters)))
        rows.eliminate_zeros()
        return rows

    def values(self, x: np.ndarray, reach_count: int, year: int) -> np.ndarray:
        by_unit = [np.interp(year, self._knots, series) for series in x.reshape(-1, len(self._knots))]
        return np.array(by_unit)[self._unit]

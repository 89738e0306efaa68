"""A yearly trend that changes from place to place: eels fade first from the edge of their range."""

from typing import Any, ClassVar

import numpy as np

from tabasco.common.settings import Names, Section
from tabasco.model.covariates import covariate_columns, surveyed_ranges
from tabasco.model.terms.term import MANY_SITES, Context, LinearTerm, Role, Stored
from tabasco.numerics.parameters import Parameter


class _Keys(Section):
    trend_by: Names | None = None


class TrendTerm(LinearTerm):
    """ln density gains Σ trend[c] × (c − its mean) × (year − middle year), over the covariates c."""

    name = "trend"
    keys = _Keys
    off: ClassVar = {"trend_by": ()}
    role = Role.HABITAT
    by_year = True

    @classmethod
    def in_2026(cls, study: Context) -> dict[str, Any]:
        goes_inland = study.network.reaches.sea_distance_km.max() > 0
        if study.sites >= MANY_SITES and study.years_surveyed >= 10 and goes_inland:
            return {"trend_by": ("sqrt(sea_distance_km)",)}
        return {}

    @classmethod
    def in_simulation(cls, study: Context) -> dict[str, Any]:
        return {"trend_by": study.given("trend")}

    @classmethod
    def choose(cls, study: Context) -> Stored:
        terms = () if study.simulating else study.settings.trend_by
        return {"limits": surveyed_ranges(study.network, terms, "trend_by", study.surveyed_reaches)}

    def __init__(self, study: Context, stored: Stored) -> None:
        terms = study.settings.trend_by
        self._covariates, sds = covariate_columns(study.network, terms, "trend_by", stored.get("limits", {}))
        self._middle_year = (study.years[0] + study.years[-1]) / 2
        self.parameters = [
            Parameter(f"trend[{term}]", 0, -0.5 / sd, 0.5 / sd, scale=10 * sd, prior_sd=0.5)
            for term, sd in zip(terms, sds, strict=True)
        ]

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> np.ndarray:
        decades = (years - self._middle_year) / 10
        return self._covariates[reaches] * decades[:, None]

    def values(self, x: np.ndarray, reach_count: int, year: int) -> np.ndarray:
        return self._covariates @ (x * (year - self._middle_year) / 10)

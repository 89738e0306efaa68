"""Curves about the straight lines of the habitat covariates."""

from typing import Any, ClassVar

import numpy as np

from tabasco.common.settings import Section
from tabasco.model.covariates import covariate_columns, surveyed_ranges
from tabasco.model.terms.term import MANY_SITES, Context, LinearTerm, Role, Stored
from tabasco.numerics.parameters import Parameter, RandomEffect, sd_parameter

_WAVES = 6


class _Keys(Section):
    habitat_curves: bool | None = None


class CurveTerm(LinearTerm):
    """With t a covariate's place in its surveyed range, from 0 to 1, ln density gains

        Σ curve[covariate, k] × sin(k·π·t) / k²,     curve[covariate, k] ~ Normal(0, curve_sd)

    That is a smoothing spline, less its straight line. Where the surveys show no curve, it shrinks to nothing.
    The distance from the sea has a curve too, for which the engine plays the part of the line.
    """

    name = "curves"
    keys = _Keys
    off: ClassVar = {"habitat_curves": False}
    families = ("curve_sd",)
    role = Role.HABITAT

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        return {"habitat_curves": study.sites >= MANY_SITES}

    @classmethod
    def choose(cls, study: Context) -> Stored:
        terms = list(study.settings.habitat) if study.settings.habitat_curves else []
        if terms and not any("sea_distance_km" in term for term in terms):
            terms.append("sqrt(sea_distance_km)")
        return {"limits": surveyed_ranges(study.network, terms, "habitat", study.surveyed_reaches)}

    def __init__(self, study: Context, stored: Stored) -> None:
        limits = stored.get("limits", {})
        if not limits:
            return
        columns = covariate_columns(study.network, list(limits), "habitat", limits)[0]
        place = (columns - columns.min(axis=0)) / np.ptp(columns, axis=0)
        wave = np.arange(1, _WAVES + 1)
        self._waves = (np.sin(np.pi * place[:, :, None] * wave) / wave**2).reshape(len(place), -1)
        self._waves -= self._waves.mean(axis=0)
        names = [f"curve[{term},{k}]" for term in limits for k in wave]
        self.parameters = [Parameter(name, 0, -50, 50, listed=False) for name in names]
        self.random_effects = [RandomEffect(sd_parameter("curve_sd", 0.3), names, np.eye(len(names)))]

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> np.ndarray:
        return self._waves[reaches]

    def values(self, x: np.ndarray, reach_count: int, year: int) -> np.ndarray:
        return self._waves @ x

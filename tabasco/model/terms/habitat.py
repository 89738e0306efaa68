"""Covariates of the reach that raise or lower its density."""

from typing import Any, ClassVar

import numpy as np

from tabasco.common.settings import Names, Section
from tabasco.model.covariates import covariate_columns, surveyed_ranges
from tabasco.model.terms.term import Context, LinearTerm, Role, Stored
from tabasco.numerics.parameters import Parameter


class _Keys(Section):
    habitat: Names | None = None


class HabitatTerm(LinearTerm):
    """ln density gains Σ habitat[c] × (c − its mean), with each covariate c held level beyond its surveyed range."""

    name = "habitat"
    keys = _Keys
    off: ClassVar = {"habitat": ()}
    role = Role.HABITAT

    @classmethod
    def in_2026(cls, study: Context) -> dict[str, Any]:
        varied = np.ptp(study.network.pieces.catchment_km2) > 0
        return {"habitat": ("log(catchment_km2)",)} if study.sites >= 50 and varied else {}

    @classmethod
    def in_simulation(cls, study: Context) -> dict[str, Any]:
        return {"habitat": study.given("habitat")}

    @classmethod
    def choose(cls, study: Context) -> Stored:
        terms = () if study.simulating else study.settings.habitat
        return {"limits": surveyed_ranges(study.network, terms, "habitat", study.surveyed_reaches)}

    def __init__(self, study: Context, stored: Stored) -> None:
        terms = study.settings.habitat
        self._covariates, sds = covariate_columns(study.network, terms, "habitat", stored.get("limits", {}))
        self.parameters = [
            Parameter(f"habitat[{term}]", 0, -10 / sd, 10 / sd, scale=sd, prior_sd=2.0)
            for term, sd in zip(terms, sds, strict=True)
        ]

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> np.ndarray:
        return self._covariates[reaches]

    def values(self, x: np.ndarray, reach_count: int, year: int) -> np.ndarray:
        return self._covariates @ x

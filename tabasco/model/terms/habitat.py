"""Covariates of the reach that raise or lower its density."""

from typing import Any, ClassVar

import numpy as np

from tabasco.common.settings import Names, Section
from tabasco.model.covariates import TERRAIN, covariate_columns, covariate_values, parsed, surveyed_ranges, terrain_gaps
from tabasco.model.terms.term import Context, LinearTerm, Role, Stored
from tabasco.numerics.parameters import Parameter

_MOST_GAPS = 0.5


class _Keys(Section):
    habitat: Names | None = None


def _gap_share(study: Context, term: str) -> float:
    """Of the reaches that lead to the sea."""
    return float(terrain_gaps(study.network, parsed(term)[0])[study.network.reaches.reaches_sea].mean())


def _is_usable(study: Context, term: str) -> bool:
    if _gap_share(study, term) > _MOST_GAPS:
        return False
    return bool(np.ptp(covariate_values(study.network, term, "habitat")[study.surveyed_reaches]) > 0)


def _terrain_caveats(study: Context) -> list[str]:
    found = []
    for term in TERRAIN:
        column = parsed(term)[0]
        share = _gap_share(study, term)
        missing = f"{column} is missing, or is not a plausible number, for {100 * share:.2g}% of the reaches"
        if share and term in study.settings.habitat:
            found.append(f"{missing}. Each takes the value of the nearest reach below it.")
        elif share > _MOST_GAPS and study.settings.field and column in study.network.reaches:
            found.append(f"{missing}, so the model does not use it.")
    return found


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
    def recommended(cls, study: Context) -> dict[str, Any]:
        terrain = tuple(term for term in TERRAIN if _is_usable(study, term))
        return {"habitat": cls.in_2026(study).get("habitat", ()) + terrain}

    @classmethod
    def in_simulation(cls, study: Context) -> dict[str, Any]:
        return {"habitat": study.given("habitat")}

    @classmethod
    def choose(cls, study: Context) -> Stored:
        terms = () if study.simulating else study.settings.habitat
        return {"limits": surveyed_ranges(study.network, terms, "habitat", study.surveyed_reaches)}

    def __init__(self, study: Context, stored: Stored) -> None:
        terms = study.settings.habitat
        self.caveats = _terrain_caveats(study)
        self._covariates, sds = covariate_columns(study.network, terms, "habitat", stored.get("limits", {}))
        self.parameters = [
            Parameter(f"habitat[{term}]", 0, -10 / sd, 10 / sd, scale=sd, prior_sd=2.0)
            for term, sd in zip(terms, sds, strict=True)
        ]

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> np.ndarray:
        return self._covariates[reaches]

    def values(self, x: np.ndarray, reach_count: int, year: int) -> np.ndarray:
        return self._covariates @ x

"""Crowding: the richest reaches hold fewer eels than the rest of the model alone would give them."""

from typing import Any, ClassVar

import numpy as np

from tabasco.common.errors import InputError
from tabasco.common.settings import Section
from tabasco.model.terms.term import MANY_SITES, Context, Stored, Term
from tabasco.numerics.parameters import Parameter

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_MOST_VARIANCE = 3.0
_MOST_BEND = 0.75
"""Left free, the bend goes higher, takes the richest sites for chance, and predicts too few eels at new ones."""


class _Keys(Section):
    crowding: bool | None = None


def mean_factor(log_density: np.ndarray, variance: np.ndarray | None, bend: float, log_ceiling: float) -> np.ndarray:
    """ln of the mean of exp(ε) × (1 + exp(log_density + ε) / ceiling)^−bend, over ε ~ Normal(0, variance).

    That is variance / 2, plus ln of the mean of the second factor over ε ~ Normal(variance, variance).

    Where next to nothing is known, such a mean would rest on a tail far above anything surveyed. So the variance that
    is left after the bend counts only up to a limit, at which a mean is 4.5 times its median.
    """
    if variance is None:
        return -bend * np.logaddexp(0, log_density - log_ceiling)
    variance = np.minimum(variance, _MOST_VARIANCE / max(1 - bend, 0.25) ** 2)
    if not bend:
        return variance / 2
    centre = log_density + variance - log_ceiling
    spread = np.sqrt(variance)
    mean = np.zeros(len(centre))
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        mean += weight * (1 + np.exp(np.minimum(centre + node * spread, 700))) ** -bend
    return variance / 2 + np.log(mean)


class CrowdingTerm(Term):
    """density is multiplied by (1 + free density / crowding_ceiling)^−crowding_bend

    The free density is what the rest of the model would have surveys count on a square metre of the reach, if the river
    had no obstacle. So crowding is a trait of the reach, like its habitat, and passability stays the ratio of the
    densities across an obstacle. Without crowding, the upper tail of the field would predict far too many eels.
    """

    name = "crowding"
    keys = _Keys
    off: ClassVar = {"crowding": False}
    families = ("crowding_bend", "crowding_ceiling")

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        return {"crowding": study.sites >= MANY_SITES}

    @classmethod
    def choose(cls, study: Context) -> Stored:
        if not study.settings.crowding:
            return {}
        if not study.settings.field:
            raise InputError("[model] crowding is fitted only with the field. Add field = true, or take the key out.")
        return {"mean_density": float(study.surveys["count"].sum() / study.surveys.area_m2.sum())}

    def __init__(self, study: Context, stored: Stored) -> None:
        if study.settings.crowding:
            usual = stored["mean_density"]
            self.parameters = [
                Parameter("crowding_bend", 0.3, 0, _MOST_BEND, prior_sd=0.3, prior_centre=0, harmless_bound="either"),
                Parameter(
                    "crowding_ceiling", usual, usual / 10, usual * 1000, "log", prior_sd=1.0, harmless_bound="either"
                ),
            ]

    def shape(self, x: np.ndarray) -> np.ndarray:
        """The bend, and ln of the ceiling, from all the model's parameters."""
        return x[..., self.at] if self.parameters else np.zeros((*x.shape[:-1], 2))

"""Crowding: the richest reaches hold fewer eels than the rest of the model alone would give them."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from tabasco.common.errors import InputError
from tabasco.common.settings import Section
from tabasco.model.terms.term import MANY_SITES, Context, Stored, Term
from tabasco.numerics.parameters import Parameter

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_MOST_SHARED = 3.0  # at which a mean is 4.5 times its median
_MOST_OWN = 6.0  # and 20 times
_MOST_BEND = 0.75
"""Left free, the bend goes higher, takes the richest sites for chance, and predicts too few eels at new ones."""


class _Keys(Section):
    crowding: bool | None = None


class Variances(NamedTuple):
    """Of ε, the error in ln of the free density, and of η, that in what acts outside crowding: the catchability."""

    free: np.ndarray
    own: np.ndarray
    """The part of that which the field has by itself."""
    outside: np.ndarray | float = 0.0
    both: np.ndarray | float = 0.0
    """The covariance of ε and η."""


def log_crowding(log_density: np.ndarray, bend: float, log_ceiling: float) -> np.ndarray:
    return -bend * np.logaddexp(0, log_density - log_ceiling)


def mean_factor(log_density: np.ndarray, variances: Variances, bend: float, log_ceiling: float) -> np.ndarray:
    """ln of the mean of exp(ε + η) × (1 + exp(log_density + ε) / ceiling)^−bend.

    That is var(ε + η) / 2, plus ln of the mean of the second factor once ε is moved up by cov(ε, ε + η).

    Where next to nothing is known, such a mean would rest on a tail far above anything surveyed. So what is left of
    each variance after the bend counts only up to a limit. That of the field is high, because a stock adds up many
    stretches and so does meet its tail. That of what the reaches share, such as a unit's level, is lower.
    """
    slope = max(1 - bend, 0.25)
    shared = np.maximum(variances.free - variances.own, 0)
    left = slope**2 * shared + 2 * slope * variances.both + variances.outside
    kept = _MOST_SHARED / np.maximum(left, _MOST_SHARED)
    free = np.minimum(np.minimum(variances.own, variances.free), _MOST_OWN / slope**2) + kept * shared
    log_mean = free / 2 + kept * (variances.both + variances.outside / 2)
    if not bend:
        return log_mean
    over_ceiling = log_density + free + kept * variances.both - log_ceiling
    # Single precision is ample here, and is several times as quick.
    centre = np.minimum(over_ceiling, 40).astype(np.float32)
    beyond = np.maximum(over_ceiling - 40, 0)
    spread = np.sqrt(free).astype(np.float32)
    mean = np.zeros(len(centre), np.float32)
    for node, weight in zip(_NODES.tolist(), (_WEIGHTS / _WEIGHTS.sum()).tolist(), strict=True):
        mean += weight * np.exp(-float(bend) * np.log(1 + np.exp(np.minimum(centre + node * spread, 85))))
    return log_mean + np.log(mean) - bend * beyond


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

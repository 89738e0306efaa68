"""Which figures rest on a parameter that the surveys do not determine.

Each such parameter is pushed both ways as far as the surveys allow, while the others make up for it. These sets of
parameters are the extremes. A figure rests on the parameter if an extreme halves or doubles it, or moves it by over 70%
of the half-width of its interval. That one doubt is then at least half of all the variance that the interval shows.
"""

from collections.abc import Callable

import numpy as np

from tabasco.common.threads import in_threads
from tabasco.fitting.estimate import Estimate
from tabasco.fitting.methods import AnyObjective
from tabasco.fitting.profile import push
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.model.model import Model
from tabasco.numerics.normal import Z95

_SHARE_OF_HALF_WIDTH = 0.7
_LEAST_SHIFT = 0.01
_MOST_SHIFT = np.log(2)
_ROUGHLY = 0.4  # in the root of the likelihood ratio
_PAST_THE_BOUND = 2.0  # in the logit


def _undetermined(model: Model, uncertainty: Uncertainty) -> np.ndarray:
    """The places of the parameters to push.

    Spreads and noise move no expected count. Years and units at a bound, or along a flat direction, are left to
    `Uncertainty.standard_errors`, which needs no refit for them. Of those that are confounded, one stands for its
    group.
    """
    items = model.parameters.items
    wanted = np.isin(uncertainty.status, ["at_bound", "unidentified"]) & [parameter.listed for parameter in items]
    wanted &= ~model.held_in_refits
    wanted[model.noise.at] = False
    levels = np.array([parameter.is_level for parameter in items])
    wanted &= ~(levels & (uncertainty.stuck_levels | (np.linalg.norm(uncertainty.flat, axis=1) > 0.01)))
    for group in np.unique(uncertainty.confounded[uncertainty.confounded >= 0]):
        wanted[np.flatnonzero(wanted & levels & (uncertainty.confounded == group))[1:]] = False
    return np.flatnonzero(wanted)


def find_extremes(
    model: Model, estimate: Estimate, uncertainty: Uncertainty, objective_of: Callable[[], AnyObjective]
) -> np.ndarray:
    """Two states for each parameter to push. Most fits have none, and their objective is then not asked for."""
    x = estimate.state
    places = _undetermined(model, uncertainty)
    if not (estimate.converged and len(places)):
        return np.empty((0, len(x)))
    objective = objective_of()
    parameters = model.parameters
    reach = Z95 * np.sqrt(np.diag(uncertainty.covariance))
    strides = np.clip(reach, parameters.default_range() / 10, parameters.default_range() / 4)

    def extreme(task: tuple[int, int]) -> np.ndarray:
        at, way = task
        with np.errstate(all="ignore"):
            found = push(objective, x, at, way * strides[at], close=_ROUGHLY).x.copy()
        if found[at] == x[at] and parameters.items[at].link == "logit":  # a share at a bound may be nearer 0 or 1
            found[at] += way * _PAST_THE_BOUND
        return found

    return np.array(in_threads(extreme, [(at, way) for at in places for way in (-1, 1)]))


def rests_on_extremes(estimate: np.ndarray, ends: np.ndarray, at_extremes: np.ndarray) -> np.ndarray:
    """`ends` holds the lower and the upper end of each figure, and `at_extremes` has a first axis of extremes.

    Figures that keep their sign are compared by their logarithms, and others by their differences.
    """
    if not len(at_extremes):
        return np.zeros(np.shape(estimate), bool)
    with np.errstate(all="ignore"):
        shift = np.abs(np.log(at_extremes / estimate)).max(axis=0)
        half_width = np.abs(np.log(ends[1] / ends[0])) / 2
        by_ratio = shift > np.clip(_SHARE_OF_HALF_WIDTH * half_width, _LEAST_SHIFT, _MOST_SHIFT)
        gap = np.abs(at_extremes - estimate).max(axis=0)
        by_gap = gap > np.maximum(_SHARE_OF_HALF_WIDTH * (ends[1] - ends[0]) / 2, _LEAST_SHIFT * np.abs(estimate))
    return np.where(np.isfinite(shift + half_width), by_ratio, by_gap)

"""Get the search for spreads out of a narrow pit.

Above the ceiling the counts' likelihood is not concave, so the mode of a few reaches can shift abruptly as the shape of
crowding changes. The Laplace approximation then has narrow pits, about 2 deep in −ln L, in which a search seems to have
converged. Around a true optimum the slope leads back from every side. Beyond a pit's rim it leads on.
"""

import numpy as np

from tabasco.fitting.field.marginal import Laplace
from tabasco.fitting.field.spreads import STRIDE, Found, guessed_hessian, moved, search_spreads

_BEYOND_THE_RIM = 4  # standard errors of the ceiling
_CLEARLY_LOWER = 0.2  # in −ln L
_MOST_PITS = 3


def out_of_pits(found: Found, searched: np.ndarray, free: np.ndarray, enough: float) -> Found:
    """The same result, or that of a search from further on, if it ends clearly lower."""
    for _ in range(_MOST_PITS):
        beyond = _downhill_beyond(found.laplace, searched, free)
        if beyond is None:
            break
        again = search_spreads(beyond, searched, free, None, enough)
        if not (again.laplace.value < found.laplace.value - _CLEARLY_LOWER and again.remaining < 3 * enough):
            break
        found = again._replace(iterations=found.iterations + again.iterations)
    return found


def _downhill_beyond(laplace: Laplace, searched: np.ndarray, free: np.ndarray) -> Laplace | None:
    """A point with a higher or a lower ceiling, and the other spreads following it, that is lower or from which the
    slope leads on."""
    parameters = laplace.point.objective.model.parameters
    ceiling = parameters.index.get("crowding_ceiling")
    if ceiling is None or not searched[ceiling] or not np.isfinite(laplace.value):
        return None
    x = laplace.point.x
    is_ceiling = np.arange(len(x)) == ceiling
    covariance = np.zeros(len(x))
    hessian = guessed_hessian(laplace, searched)[np.ix_(searched, searched)]
    covariance[searched] = np.linalg.solve(hessian, is_ceiling[searched])
    distance = min(_BEYOND_THE_RIM * np.sqrt(covariance[ceiling]), STRIDE)
    for way in (distance, -distance):
        there = np.clip(x + way * covariance / covariance[ceiling], parameters.lower, parameters.upper)
        change = np.where(searched, there - x, 0.0)
        beyond = moved(laplace, change, free, tolerance=0.02)
        leads_on = np.where(searched, beyond.gradient, 0.0) @ change < 0
        if leads_on or beyond.value < laplace.value - _CLEARLY_LOWER:
            return beyond
    return None

"""Profile-likelihood limits: how far one parameter can be pushed while the others make up for it."""

import numpy as np

from tabasco.fitting.jobs import Result
from tabasco.fitting.objective import Objective
from tabasco.fitting.optimise import optimise, spreads_mask
from tabasco.numerics.normal import Z95

_CLOSE = 0.004  # in the root of the likelihood ratio


def limit(
    objective: Objective, x: np.ndarray, number: int, places: np.ndarray, strides: np.ndarray, inflation: np.ndarray
) -> Result:
    """The lower limit of parameter `places[number // 2]` for an even number, and the upper for an odd one.

    NaN if the likelihood does not fall far enough before the bound. The ratio is divided by `inflation`.
    """
    k, side = divmod(number, 2)
    at, parameters, best = places[k], objective.model.parameters, objective.value(x)
    bound, held = (parameters.lower, parameters.upper)[side][at], spreads_mask(objective.model)
    held[at] = True
    inside, outside, start = (x[at], 0.0), None, x
    stride, lowest, settled, value = strides[k], best, True, x[at]
    for _ in range(60):
        if outside is None:
            if inside[0] == bound:
                return {"limit": np.nan, "settled": settled, "fall": best - lowest}
            value = min(inside[0] + stride, bound) if side else max(inside[0] - stride, bound)
            stride *= 1.5
        else:
            share = np.clip((Z95 - inside[1]) / (outside[1] - inside[1]), 0.05, 0.95)
            value = inside[0] + share * (outside[0] - inside[0])
        optimum = optimise(objective, np.where(np.arange(len(x)) == at, value, start), held)
        reached = np.nan_to_num(objective.value(optimum.x), nan=np.inf)
        root, lowest = min(np.sqrt(2 * max(reached - best, 0) / inflation[k]), 50.0), min(lowest, reached)
        settled = optimum.converged
        if abs(root - Z95) < _CLOSE:
            return {"limit": value, "settled": settled, "fall": best - lowest}
        if root < Z95:
            inside, start = (value, root), optimum.x
        else:
            outside = (value, root)
    return {"limit": value, "settled": False, "fall": best - lowest}

"""A global search: fits from many starts, and the distinct optima that they reach."""

import numpy as np

from tabasco.fitting.jobs import Result
from tabasco.fitting.objective import Objective
from tabasco.fitting.optimise import optimise, spreads_mask

SAME_VALUE = 0.02
_SAME_COUNTS = 0.02  # the largest change in ln(1 + expected count)


def descend(objective: Objective, x: np.ndarray, number: int, starts: int, seed: int) -> Result:
    """Start 0 is `x`. The others form a Latin hypercube within the bounds, with random effects at rest."""
    model, start = objective.model, x.copy()
    parameters, held = model.parameters, spreads_mask(model)
    if number:
        rng = np.random.default_rng(seed)
        cube = (rng.permuted(np.tile(np.arange(starts), (len(x), 1)), axis=1) + rng.random((len(x), starts))) / starts
        resting = parameters.fixed | [p.is_assumed for p in parameters.items]
        resting[np.concatenate([np.empty(0, int), *objective.penalty.members])] = True
        drawn = parameters.lower + cube[:, number - 1] * (parameters.upper - parameters.lower)
        start = np.where(held, x, np.where(resting, parameters.start, drawn))
    optimum = optimise(objective, start, held)
    expected = np.logaddexp(0, objective.predict(optimum.x)[0])
    return {"x": optimum.x, "converged": optimum.converged, "value": objective.value(optimum.x), "counts": expected}


def distinct(results: list[Result]) -> list[list[Result]]:
    """Those that converged, in groups, the best first. Points along one flat ridge are one optimum."""
    groups: list[list[Result]] = []
    for result in sorted((each for each in results if each["converged"]), key=lambda each: each["value"]):
        for group in groups:
            near = result["value"] - group[0]["value"] < SAME_VALUE
            if near and np.abs(result["counts"] - group[0]["counts"]).max() < _SAME_COUNTS:
                group.append(result)
                break
        else:
            groups.append([result])
    return groups

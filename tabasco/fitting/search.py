"""A global search: fits from many starts, and the distinct optima that they reach."""

import numpy as np

from tabasco.fitting.jobs import Result
from tabasco.fitting.methods import AnyObjective, refit

SAME_VALUE = 0.02
_SAME_COUNTS = 0.02  # the largest change in ln(1 + expected count)


def descend(objective: AnyObjective, x: np.ndarray, number: int, starts: int, seed: int) -> Result:
    """Start 0 is `x`. The others form a Latin hypercube within the bounds, with random effects at rest.

    Size classes that lean on each other all start at one distance.
    """
    model = objective.model
    start = x.copy()
    parameters = model.parameters
    count = len(model.parameters)
    if number:
        rng = np.random.default_rng(seed)
        cube = (rng.permuted(np.tile(np.arange(starts), (count, 1)), axis=1) + rng.random((count, starts))) / starts
        resting = parameters.fixed | [p.is_assumed for p in parameters.items]
        resting[objective.penalty.members] = True
        drawn = parameters.lower + cube[:, number - 1] * (parameters.upper - parameters.lower)
        for effect in model.sizes.random_effects:
            tied = [parameters.index[name] for name in effect.members]
            drawn[tied] = np.clip(drawn[tied[0]], parameters.lower[tied], parameters.upper[tied])
            resting[tied] = parameters.fixed[tied]
        start[:count] = np.where(model.held_in_refits, x[:count], np.where(resting, parameters.start, drawn))
        start[count:] = 0
    optimum = refit(objective, start)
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

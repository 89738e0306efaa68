"""Find a model's estimates, whichever optimiser it asks for."""

from dataclasses import replace

import numpy as np

from tabasco.fitting.laplace import Marginal
from tabasco.fitting.newton import newton
from tabasco.fitting.objective import Objective
from tabasco.fitting.optimum import Optimiser, Optimum

_ROUNDS = 30
_STRIDE = 1.5  # the most that a ln spread may move on the word of one quadratic approximation


def _optimiser(name: str) -> Optimiser:
    if name == "lbfgsb":
        from tabasco.fitting.lbfgsb import lbfgsb

        return lbfgsb
    return newton


def optimise(objective: Objective, start: np.ndarray | None = None, held: np.ndarray | None = None) -> Optimum:
    """Estimate every parameter that neither the model nor the mask `held` keeps at its start."""
    model = objective.model
    parameters = model.parameters
    sd_at = model.sd_at
    x = parameters.start.copy() if start is None else np.array(start, float)
    free = ~parameters.fixed if held is None else ~parameters.fixed & ~held
    free_sd = free[sd_at].copy()
    free[sd_at] = False
    optimum = _minimise(objective, x, free)
    if not free_sd.any():
        return optimum

    lower = parameters.lower[sd_at]
    upper = parameters.upper[sd_at]
    iterations = optimum.iterations
    for _ in range(_ROUNDS):
        if not optimum.converged:
            return replace(optimum, iterations=iterations)
        marginal = Marginal(objective, optimum, free)
        now = optimum.x[sd_at]
        stride = _STRIDE * free_sd
        x, gain = marginal.best(
            np.where(free_sd, np.maximum(lower, now - stride), now),
            np.where(free_sd, np.minimum(upper, now + stride), now),
        )
        if gain < 1e-3:
            inside = free_sd & (now > lower + 1e-6) & (now < upper - 1e-6)
            return replace(optimum, iterations=iterations, sd_covariance=marginal.covariance(inside))
        x = np.where(free, np.clip(x, parameters.lower, parameters.upper), x)
        unmoved = np.where(free, optimum.x, x)
        optimum = _minimise(objective, x if objective.value(x) < objective.value(unmoved) else unmoved, free)
        iterations += optimum.iterations
    message = "the spreads of the random effects did not settle. Fix one of the *_sd parameters in [parameters]."
    return replace(optimum, iterations=iterations, converged=False, message=message)


def _minimise(objective: Objective, start: np.ndarray, free: np.ndarray) -> Optimum:
    settings = objective.model.settings
    parameters = objective.model.parameters
    minimise = _optimiser(settings.optimiser)
    optimum = minimise(objective, start, free, settings.max_iterations)
    kinked = free & [parameter.has_kinks for parameter in parameters.items]
    if optimum.converged or not kinked.any():
        return optimum

    # An optimum on a kink has no zero gradient. So hold the parameter there, and see whether both sides are higher.
    x = optimum.x.copy()
    nudges = []
    for k in np.flatnonzero(kinked):
        parameter = parameters.items[k]
        x[k] = parameter.to_optimiser(np.round(parameter.to_natural(x[k])))
        nudge = 1e-4 / parameter.slope(x[k]) * (np.arange(len(x)) == k)
        nudges += [nudge, -nudge]
    on_kink = minimise(objective, x, free & ~kinked, settings.max_iterations)
    lowest = objective.value(on_kink.x) <= min(objective.value(on_kink.x + nudge) for nudge in nudges)
    return on_kink if on_kink.converged and lowest else optimum

"""Refits to resampled sites, or to simulated surveys."""

import numpy as np

from tabasco.fitting.jobs import Result
from tabasco.fitting.objective import Objective
from tabasco.fitting.optimise import optimise, spreads_mask
from tabasco.model.sizes import draw_classes


def refit(objective: Objective, x: np.ndarray, number: int, by_site: bool, seed: int) -> Result:
    """The spreads of the random effects stay as they were estimated."""
    model, rng = objective.model, np.random.default_rng([seed, number])
    if by_site:
        sites = model.site.max() + 1
        changes = {"weight": model.weights * np.bincount(rng.integers(sites, size=sites), minlength=sites)[model.site]}
    else:
        log_expected, log_shares = objective.predict(x)
        count = model.noise.draw_counts(x[model.noise.at], log_expected, model.site, rng)
        measured = np.minimum(objective.measured.sum(axis=0), count).astype(int)
        changes = {"count": count, "measured": draw_classes(measured, log_shares, rng)}
    optimum = optimise(objective.changed(penalty=objective.penalty.redrawn(x, rng), **changes), x, spreads_mask(model))
    return {"x": optimum.x, "converged": optimum.converged}

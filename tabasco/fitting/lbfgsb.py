"""L-BFGS-B from jaxopt. That library is no longer maintained, so no other module knows of it."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np

from tabasco.fitting.objective import Objective
from tabasco.fitting.optimum import Optimum, Quadratic
from tabasco.numerics.arrays import Array

# Refits run in threads, where `catch_warnings` would put back another thread's filters. So this one filter stays.
warnings.filterwarnings("ignore", "JAXopt is no longer maintained", DeprecationWarning)
from jaxopt import LBFGSB  # noqa: E402

_BURST = 60  # iterations between rescalings


def lbfgsb(objective: Objective, start: np.ndarray, free: np.ndarray, max_iterations: int) -> Optimum:
    """Each parameter is scaled by its curvature, which is measured anew after each burst of iterations."""
    at = np.flatnonzero(free)
    parameters = objective.model.parameters
    lower = parameters.lower[at]
    upper = parameters.upper[at]

    def value(scaled: Array, scale: Array) -> Array:
        return objective.traced(jnp.asarray(start).at[at].set(scaled / scale))

    here = Quadratic(objective, start, free)
    iterations = 0
    with jax.enable_x64(True):
        solver = LBFGSB(value, maxiter=min(_BURST, max_iterations), tol=1e-6, history_size=20, implicit_diff=False)
        run = jax.jit(solver.run)
        while here.finite and here.remaining > 1e-8 and iterations < 10 * max_iterations:
            scale = np.sqrt(np.maximum(np.abs(np.diag(here.hessian)[at]), 1e-4))
            found, state = run(here.x[at] * scale, (lower * scale, upper * scale), scale)
            x = here.x.copy()
            found = np.asarray(found) / scale
            x[at] = np.where(found < lower + 1e-10, lower, np.where(found > upper - 1e-10, upper, found))
            iterations += max(1, int(state.iter_num))
            there = Quadratic(objective, x, free)
            if not there.value < here.value:
                break
            here = there
    return here.optimum(iterations, 10 * max_iterations)

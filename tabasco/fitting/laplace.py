"""The spreads of the random effects, from the likelihood with the effects integrated out (Laplace)."""

import numpy as np
from scipy import linalg

from tabasco.fitting.objective import Objective
from tabasco.fitting.optimum import Optimum


class Marginal:
    """−ln of that likelihood as a function of the ln spreads, with −ln L taken as quadratic about an optimum.

    It costs one small factorisation and no pass through the network. Fitting and updating the spreads take turns.
    """

    def __init__(self, objective: Objective, optimum: Optimum, free: np.ndarray) -> None:
        parameters = objective.model.parameters
        self._penalty = objective.penalty
        self._sd_at = objective.model.sd_at
        self._x = optimum.x
        self._at = np.flatnonzero(free & (optimum.x > parameters.lower) & (optimum.x < parameters.upper))
        curvature, axes = np.linalg.eigh(optimum.expansion.hessian[np.ix_(self._at, self._at)])
        self._hessian = (axes * np.maximum(curvature, 1e-6)) @ axes.T
        self._gradient = optimum.expansion.gradient[self._at]

    def solve(self, log_sd: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, its gradient, and the parameters that are best at these spreads."""
        penalty = self._penalty
        at = self._at
        x = self._x.copy()
        x[self._sd_at] = log_sd
        matrix = penalty.matrix(x)
        factor = linalg.cho_factor(self._hessian + matrix[np.ix_(at, at)])
        step = -linalg.cho_solve(factor, self._gradient + (matrix @ (x - penalty.centre))[at])
        x[at] += step
        fit = self._gradient @ step + step @ self._hessian @ step / 2 + penalty.value(x)
        covariance = np.zeros_like(matrix)
        covariance[np.ix_(at, at)] = linalg.cho_solve(factor, np.eye(len(at)))
        value = fit + np.log(np.diag(factor[0])).sum() + penalty.normaliser(x)
        gradient = penalty.spread_gradient(x, np.outer(x, x) + covariance)
        gradient += penalty.prior_precision * (x - penalty.centre)
        return value, gradient[self._sd_at], x

    def best(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, float]:
        """The parameters at the best spreads between these limits, and how much better those are than the present."""
        from scipy import optimize

        now = self._x[self._sd_at]
        found = optimize.minimize(
            lambda log_sd: self.solve(log_sd)[:2],
            now,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(lower, upper),
        )
        return self.solve(found.x)[2], self.solve(now)[0] - found.fun

    def covariance(self, free: np.ndarray) -> np.ndarray:
        """Of the ln spreads that the mask `free` marks."""
        now = self._x[self._sd_at]
        shifts = 1e-3 * np.eye(len(now))
        hessian = np.array([self.solve(now + shift)[1] - self.solve(now - shift)[1] for shift in shifts]) / 2e-3
        curvature, axes = np.linalg.eigh((hessian + hessian.T)[np.ix_(free, free)] / 2)
        covariance = np.zeros_like(hessian)
        covariance[np.ix_(free, free)] = (axes / np.maximum(curvature, 1e-6)) @ axes.T
        return covariance

"""How sure the estimates are: which parameters the data determine, and the covariance of those."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tabasco.fitting.objective import Objective
from tabasco.fitting.optimum import Optimum

Z95 = 1.959963984540054

_FLAT = 1e-7  # an eigenvalue of the Hessian in correlation form, where the scales of parameters play no part
_INVOLVED = 0.01  # of a unit step along flat directions


@dataclass(frozen=True)
class Uncertainty:
    """Matrices cover every parameter, on the optimiser's scale, with zeros for those that are held."""

    status: np.ndarray
    hessian: np.ndarray
    """Of the objective, penalty included."""
    in_hessian: np.ndarray
    """Marks what was estimated, but for the spreads of random effects, which the Laplace approximation gives."""
    covariance: np.ndarray
    flat: np.ndarray
    """Orthonormal columns: the directions along which the objective does not rise."""
    stuck_levels: np.ndarray
    """Marks the years and units at a bound. A total that rests on one is as made up as the bound is."""
    effective_parameters: float

    @classmethod
    def of_fixed(cls, count: int) -> Self:
        nothing, none = np.zeros((count, count)), np.zeros(count, bool)
        return cls(np.full(count, "fixed", "U12"), nothing, none, nothing, np.zeros((count, 0)), none, 0.0)

    @classmethod
    def at(cls, objective: Objective, optimum: Optimum) -> Self:
        """A parameter at a bound is held there, and flat directions are set aside, so neither spoils the rest."""
        model, x = objective.model, optimum.x
        parameters, estimated = model.parameters, ~model.parameters.fixed
        at_bound = estimated & ((x <= parameters.lower + 1e-6) | (x >= parameters.upper - 1e-6))
        inner = estimated.copy()
        inner[model.sd_at] = False
        # The Markov engine's curvature in `steps` lies in kinks at whole numbers, which no exact Hessian sees.
        expansion = objective.expand(x, bent=False) if model.settings.engine == "markov" else optimum.expansion
        hessian = np.where(np.outer(inner, inner), np.nan_to_num(objective.penalised(x, expansion)[2]), 0.0)
        covariance, flat = _invert(hessian, inner & ~at_bound)
        shrinkage = float((covariance * objective.penalty.matrix(x)).sum())
        if optimum.sd_covariance is not None:
            covariance[model.sd_at, model.sd_at] = optimum.sd_covariance

        variance = np.diag(covariance)
        undetermined = (
            (np.linalg.norm(flat, axis=1) > _INVOLVED)
            | (2 * Z95 * np.sqrt(variance) > parameters.default_range())  # wider than all that is plausible
            | (variance * objective.penalty.prior_precision > 0.8)  # hardly narrower than its weak prior
            | (variance == 0)
            | (not optimum.converged)  # away from an optimum the Hessian says nothing of precision
        )
        status = np.select([~estimated, at_bound, undetermined], ["fixed", "at_bound", "unidentified"], "ok")
        levels = np.array([parameter.is_level for parameter in parameters.items])
        return cls(status, hessian, inner, covariance, flat, at_bound & levels, float(estimated.sum()) - shrinkage)

    def standard_errors(self, gradients: np.ndarray) -> np.ndarray:
        """By the delta method, for quantities on a log scale with these gradients along the last axis.

        NaN for one that the data do not determine, and for all when no parameter is.
        """
        error = np.sqrt(np.maximum(((gradients @ self.covariance) * gradients).sum(axis=-1), 0))
        unknown = np.linalg.norm(gradients @ self.flat, axis=-1) > _INVOLVED / 10
        unknown |= np.abs(gradients[..., self.stuck_levels]).max(axis=-1, initial=0) > 0.25
        return np.where(unknown | (error > 5) | ~(self.status == "ok").any(), np.nan, error)

    def interval(self, values: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The 95% interval of positive `values`, from the gradients of their logarithms."""
        factor = np.exp(Z95 * self.standard_errors(gradients))
        return values / factor, values * factor

    @property
    def singular_values(self) -> np.ndarray:
        return np.linalg.svd(self.hessian[np.ix_(self.in_hessian, self.in_hessian)], compute_uv=False)

    @property
    def rank_threshold(self) -> float:
        return int(self.in_hessian.sum()) * float(self.singular_values.max(initial=0)) * 1e-9

    @property
    def rank(self) -> int:
        return int((self.singular_values > self.rank_threshold).sum())


def _invert(hessian: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A generalised inverse over the `free` parameters, and the directions in which there is nothing to invert."""
    curved = free & (np.diag(hessian) > 1e-6)
    scale = np.diag(hessian)[curved] ** -0.5
    curvature, axes = np.linalg.eigh(hessian[np.ix_(curved, curved)] * np.outer(scale, scale))
    axes, firm = axes * scale[:, None], curvature > _FLAT
    covariance, flat = np.zeros_like(hessian), np.zeros((len(free), (~firm).sum()))
    covariance[np.ix_(curved, curved)] = (axes[:, firm] / curvature[firm]) @ axes[:, firm].T
    flat[curved] = axes[:, ~firm]
    return covariance, np.linalg.qr(np.hstack([flat, np.eye(len(free))[:, free & ~curved]]))[0]

"""How sure the estimates are: which parameters the data determine, and the covariance of those."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import linalg

from tabasco.fitting.confounding import confounded_groups
from tabasco.fitting.objective import Expansion, Objective
from tabasco.fitting.optimum import Optimum
from tabasco.fitting.penalty import Penalty
from tabasco.model.model import Model
from tabasco.numerics.normal import Z95
from tabasco.numerics.rank import rank_threshold

METHODS = {
    "none": "none",
    "wald": "Wald",
    "clustered": "clustered by site",
    "joint": "from joint draws of the field and the parameters",
    "site bootstrap": "from a bootstrap by site",
    "simulation bootstrap": "from a bootstrap by simulation",
    "posterior": "credible intervals",
    "ensemble": "over all the members of the ensemble",
}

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
    confounded: np.ndarray
    """Parameters that the surveys cannot tell apart share a number here. The others have −1."""
    method: str
    draws: np.ndarray
    """Rows of parameters from a bootstrap or a posterior. If there are any, intervals are their quantiles."""

    @classmethod
    def of_fixed(cls, count: int) -> Self:
        nothing = np.zeros((count, count))
        none = np.zeros(count, bool)
        status = np.full(count, "fixed", "U12")
        return cls(status, nothing, none, nothing, nothing[:, :0], none, 0.0, np.full(count, -1), "none", nothing[:0])

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Self:
        """As NumPy's files give them back."""
        plain: dict[str, Any] = {
            "effective_parameters": float(arrays["effective_parameters"]),
            "method": str(arrays["method"]),
        }
        return cls(**arrays | plain)

    @classmethod
    def at(cls, objective: Objective, optimum: Optimum, method: str = "wald") -> Self:
        model = objective.model
        expansion = _expansion_at(objective, optimum)
        of_spreads = np.zeros_like(expansion.hessian)
        if optimum.sd_covariance is not None:
            of_spreads[model.sd_at, model.sd_at] = optimum.sd_covariance
        hessian = objective.penalised(optimum.x, expansion)[2]
        jacobian = np.nan_to_num(expansion.jacobian[objective.weight > 0])
        overlaps = jacobian.T @ jacobian
        widen = partial(_sandwich, objective, expansion) if method == "clustered" else None
        return cls.from_curvature(
            model, objective.penalty, optimum.x, hessian, overlaps, optimum.converged, method, of_spreads, widen
        )

    @classmethod
    def from_curvature(
        cls,
        model: Model,
        penalty: Penalty,
        x: np.ndarray,
        hessian: np.ndarray,
        overlaps: np.ndarray,
        converged: bool,
        method: str,
        of_spreads: np.ndarray | None = None,
        widen: Callable[[np.ndarray, np.ndarray, float], np.ndarray] | None = None,
    ) -> Self:
        """A parameter at a bound is held there, and flat directions are set aside, so neither spoils the rest.

        `of_spreads` is the covariance that the doubt in the spreads adds, and `widen` allows for repeat visits.
        """
        parameters = model.parameters
        estimated = ~parameters.fixed
        at_bound = estimated & ((x <= parameters.lower + 1e-6) | (x >= parameters.upper - 1e-6))
        inner = model.free_in_refits
        hessian = np.where(np.outer(inner, inner), np.nan_to_num(hessian), 0.0)
        root, flat = _invert(hessian, inner & ~at_bound)
        covariance = root @ root.T
        shrinkage = float((covariance * penalty.matrix(x)).sum())
        unclustered = np.diag(covariance)
        if widen:
            covariance = widen(root, penalty.matrix(x), root.shape[1] - shrinkage)
        if of_spreads is not None:
            covariance = covariance + of_spreads

        variance = np.diag(covariance)
        confounded = confounded_groups(model, overlaps)
        levels = np.array([parameter.is_level for parameter in parameters.items])
        assumed = np.array([parameter.is_assumed for parameter in parameters.items])
        undetermined = (
            (np.linalg.norm(flat, axis=1) > _INVOLVED)
            | (confounded >= 0)
            | (2 * Z95 * np.sqrt(variance) > parameters.default_range())  # wider than all that is plausible
            | (unclustered * penalty.marginal_precision(x) > 0.8) & ~assumed  # hardly narrower than its prior
            | (variance == 0)
            | (not converged)  # away from an optimum the Hessian says nothing of precision
        )
        rests_on = [parameters.index[parameter.rests_on or parameter.name] for parameter in parameters.items]
        undetermined |= (undetermined & estimated)[rests_on]
        status = np.select([~estimated, at_bound, undetermined], ["fixed", "at_bound", "unidentified"], "ok")
        effective = float(estimated.sum()) - shrinkage
        no_draws = np.empty((0, len(x)))
        return cls(status, hessian, inner, covariance, flat, at_bound & levels, effective, confounded, method, no_draws)

    def sample(self, x: np.ndarray, count: int, rng: np.random.Generator | None = None) -> np.ndarray:
        """Up to `count` of the draws. If there are none and `rng` is given, normal ones about `x`."""
        if len(self.draws) or rng is None:
            return self.draws[np.linspace(0, len(self.draws) - 1, min(count, len(self.draws))).round().astype(int)]
        variance, axes = np.linalg.eigh(self.covariance)
        return x + rng.normal(size=(count, len(x))) @ (axes * np.sqrt(np.maximum(variance, 0))) @ axes.T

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
    def rank(self) -> int:
        values = self.singular_values
        return int((values > rank_threshold(values)).sum())

    def withdrawn(self) -> Self:
        """For a fit that did not converge, where nothing has an interval."""
        return replace(self, status=np.where(self.status == "ok", "unidentified", self.status))


def _expansion_at(objective: Objective, optimum: Optimum) -> Expansion:
    """Curvature that lies in kinks is seen by no exact Hessian, so there the Gauss–Newton form stands in."""
    if any(parameter.has_kinks for parameter in objective.model.parameters.items):
        return objective.expand(optimum.x, engine_curvature=False)
    return optimum.expansion


def unseen_by_resampling(objective: Objective, optimum: Optimum) -> np.ndarray:
    """R, where R·Rᵀ is the covariance that a bootstrap by site lacks beside what independent visits give.

    A year that rests on one site is fitted to that site in every resample, and would look exact.
    """
    parameters = objective.model.parameters
    expansion = _expansion_at(objective, optimum)
    inside = (optimum.x > parameters.lower + 1e-6) & (optimum.x < parameters.upper - 1e-6)
    free = inside & objective.model.free_in_refits
    root = _invert(np.nan_to_num(objective.penalised(optimum.x, expansion)[2]), free)[0]
    if not root.size:
        return root
    axes, ratios = _against_independence(objective, expansion, root, objective.penalty.matrix(optimum.x), 0)
    return axes * np.sqrt(np.maximum(1 - ratios, 0))


def _invert(hessian: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R, where R·Rᵀ is a generalised inverse over the `free` parameters; and the directions with nothing to invert."""
    curved = free & (np.diag(hessian) > 1e-6)
    scale = np.diag(hessian)[curved] ** -0.5
    curvature, axes = np.linalg.eigh(hessian[np.ix_(curved, curved)] * np.outer(scale, scale))
    axes = axes * scale[:, None]
    firm = curvature > _FLAT
    root = np.zeros((len(free), firm.sum()))
    flat = np.zeros((len(free), (~firm).sum()))
    root[curved] = axes[:, firm] / np.sqrt(curvature[firm])
    flat[curved] = axes[:, ~firm]
    return root, np.linalg.qr(np.hstack([flat, np.eye(len(free))[:, free & ~curved]]))[0]


def _sandwich(
    objective: Objective, expansion: Expansion, root: np.ndarray, penalty: np.ndarray, fitted: float
) -> np.ndarray:
    """H⁻¹·(Σ ssᵀ + penalty)·H⁻¹, over the sites' scores s, and in no direction narrower than independent visits give.

    A parameter that rests on one site has a score of 0 there, so the bare sandwich would call it exact.
    """
    if not root.size:
        return root @ root.T
    axes, ratios = _against_independence(objective, expansion, root, penalty, fitted)
    half = axes * np.sqrt(np.maximum(ratios, 1))
    return half @ half.T


def _against_independence(
    objective: Objective, expansion: Expansion, root: np.ndarray, penalty: np.ndarray, fitted: float
) -> tuple[np.ndarray, np.ndarray]:
    """Axes A and ratios r: independent visits give the covariance A·Aᵀ, and the sites' scatter gives A·diag(r)·Aᵀ."""
    scores = expansion.site_scores @ root
    scores -= scores.mean(axis=0)
    prior = root.T @ penalty @ root
    sites = len(scores)
    scatter = scores.T @ scores * sites / max(sites - fitted, sites / 2) + prior
    mean_weight = objective.weight @ objective.weight / objective.weight.sum()
    independent = mean_weight * np.eye(len(prior)) + (1 - mean_weight) * prior
    ratios, axes = linalg.eigh(scatter, independent)
    return root @ independent @ axes, ratios

"""What a fit minimises: −ln L of the surveys plus the penalty, with its exact gradient and Hessian."""

import copy
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import special

from tabasco.fitting.penalty import Penalty
from tabasco.fitting.site_likelihood import SiteLikelihood
from tabasco.fitting.surveyed_engine import SurveyedEngine
from tabasco.model.model import Model
from tabasco.model.sizes import effective
from tabasco.numerics.arrays import Array, membership


class Expansion(NamedTuple):
    """−ln L about a point, without the penalty. Entries for parameters that the model fixes are not to be used."""

    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    site_scores: np.ndarray
    """Each site's share of the gradient."""
    jacobian: np.ndarray
    """Of each survey's ln(expected count)."""


class Objective:
    """The network is evaluated only where a survey depends on it.

    With size classes, a count is of all classes together, and the measured eels fall into classes multinomially.
    """

    def __init__(self, model: Model) -> None:
        surveys = model.surveys
        self.model = model
        self.penalty = Penalty(model)
        self.count = surveys["count"].to_numpy(float)
        self.weight = model.weights
        self.measured = model.measured
        self._engine = SurveyedEngine(model, model.network, model.surveyed)
        self._offset, self._design = model.linear_part(surveys, model.network.pieces.reach[model.surveyed])
        self._by_site = membership(model.site, model.site.max() + 1)
        self._last = b"", (np.empty(0), np.empty(0))
        self._prepare()

    def _prepare(self) -> None:
        model = self.model
        noise = self.model.noise
        area_m2 = model.surveys.area_m2.to_numpy(float)
        self._counts = SiteLikelihood(
            noise.likelihood, noise.site_effects, self.count, area_m2, model.site, self.weight
        )
        self._sized = effective(self.measured) * self.weight

    def changed(self, **changes: np.ndarray | Penalty) -> "Objective":
        """The same surveys with another `count`, `measured`, `weight` or `penalty`. Nothing is compiled again.

        A weight of 0 leaves a survey out. Twice the weight on all of a site's surveys counts the site twice.
        """
        other = copy.copy(self)
        vars(other).update(changes)
        other._prepare()
        return other

    def compile(self) -> None:
        """Ahead of a fit, so that the two can be timed apart."""
        self.expand(self.model.parameters.start)

    def predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln of the count expected at each survey, averaged over the site effect; and ln of each class's share."""
        at, found = self._last  # an optimiser tries a point, then expands about it
        if at != x.tobytes():
            self._last = _, found = x.tobytes(), self._predict(x)
        return found

    def _predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_class = self._engine.log_density(x[self.model.movement.at])
        total = special.logsumexp(by_class, axis=0) if len(by_class) > 1 else by_class[0]
        return self._offset + self._design @ x + total, by_class - total

    def log_likelihood_by_site(self, x: np.ndarray) -> np.ndarray:
        log_expected, log_shares = self.predict(x)
        of_lengths = self._by_site @ (self._sized * log_shares).sum(axis=0)
        return self._counts.log_likelihood_by_site(log_expected, x[self.model.noise.at]) + of_lengths

    def value(self, x: np.ndarray) -> float:
        """−ln L plus the penalty."""
        return self.penalty.value(x) - float(self.log_likelihood_by_site(x).sum())

    def expand(self, x: np.ndarray, engine_curvature: bool = True) -> Expansion:
        """By the chain rule: only the few movement parameters need passes through the network.

        Unless `engine_curvature`, the Hessian leaves out the engine's own curvature, whose expected share of it is 0.
        """
        model = self.model
        count = len(self.count)
        moving = model.movement.at
        log_expected, log_shares = self.predict(x)
        local = self._counts.derivatives(log_expected, x[model.noise.at])
        shares = np.exp(log_shares)
        pull = local.by_site.sum(axis=0)[:count] + self._sized.sum(axis=0)
        slopes, curvature = self._engine.derivatives(x[moving], pull * shares - self._sized)
        jacobian = np.vstack([self._design, np.eye(len(x))[model.noise.at]])
        jacobian[:count, moving] = mean = (shares[:, :, None] * slopes).sum(axis=0)
        hessian = jacobian.T @ (local.hessian @ jacobian)
        scores = local.by_site @ jacobian
        if engine_curvature:
            hessian[moving, moving] += curvature
        if model.sizes.columns:
            away = slopes - mean
            hessian[moving, moving] += np.tensordot(away * (pull * shares)[:, :, None], away, ([0, 1], [0, 1]))
            scores[:, moving] -= self._by_site @ (self._sized[:, :, None] * away).sum(axis=0)
        value = local.value - float((self._sized * log_shares).sum())
        return Expansion(value, scores.sum(axis=0), (hessian + hessian.T) / 2, scores, jacobian[:count])

    def penalised(self, x: np.ndarray, expansion: Expansion) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, gradient and Hessian of the objective, with the random effects' spreads held."""
        matrix = self.penalty.matrix(x)
        away = x - self.penalty.centre
        return (
            expansion.value + away @ matrix @ away / 2,
            expansion.gradient + matrix @ away,
            expansion.hessian + matrix,
        )

    def traced(self, x: Array, normalised: bool = False) -> Array:
        """`value` as a JAX expression, for methods that differentiate it themselves. It needs float64 switched on."""
        by_class = self._engine.traced(x[self.model.movement.at])
        total = jax.nn.logsumexp(by_class, axis=0)
        of_counts = self._counts.traced(jnp.dot(self._design, x) + self._offset + total, x[self.model.noise.at])
        return of_counts - (self._sized * (by_class - total)).sum() + self.penalty.traced(x, normalised)


def log_likelihood_by_survey(
    model: Model, x: np.ndarray, surveys: pd.DataFrame, log_expected: np.ndarray
) -> np.ndarray:
    """Each survey scored alone, as if at a new site."""
    count, area_m2 = (surveys[name].to_numpy(float) for name in ("count", "area_m2"))
    alone = np.arange(len(surveys))
    counts = SiteLikelihood(
        model.noise.likelihood, bool(model.settings.site_effects), count, area_m2, alone, np.ones(len(alone))
    )
    return counts.log_likelihood_by_site(log_expected, x[model.noise.at])

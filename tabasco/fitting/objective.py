"""What a fit minimises: −ln L of the surveys plus the penalty, with its exact gradient and Hessian."""

import copy
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from tabasco.colonisation.arrays import Array
from tabasco.fitting.counts import Counts
from tabasco.fitting.penalty import Penalty
from tabasco.model.model import Model
from tabasco.model.rivers import Rivers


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
    """The network is evaluated only where a survey depends on it."""

    def __init__(self, model: Model) -> None:
        self.model, self.penalty, surveys = model, Penalty(model), model.surveys
        wanted, self._place = np.unique(model.surveyed, return_inverse=True)
        self._rivers = Rivers(model.movement, model.network, wanted)
        epochs = self._rivers.epochs(surveys.year.to_numpy())
        self._epochs = [(int(epoch), np.flatnonzero(epochs == epoch)) for epoch in np.unique(epochs)]
        self._offset, self._design = model.linear_part(surveys, model.surveyed)
        self.site = pd.factorize(surveys.site_id)[0]
        self._set_data(surveys["count"].to_numpy(float), np.ones(len(surveys)))

    def _set_data(self, count: np.ndarray, weight: np.ndarray) -> None:
        model, self.count, self.weight = self.model, count, weight
        area_m2 = model.surveys.area_m2.to_numpy(float)
        self._counts = Counts(model.likelihood, bool(model.settings.site_effects), count, area_m2, self.site, weight)

    def with_data(self, *, count: np.ndarray | None = None, weight: np.ndarray | None = None) -> "Objective":
        """The same surveys with other counts or weights. Nothing is prepared or compiled again.

        A weight of 0 leaves a survey out. A weight of 2 on all of a site's surveys counts the site twice.
        """
        other = copy.copy(self)
        other._set_data(
            *(
                np.asarray(old if new is None else new, float)
                for old, new in ((self.count, count), (self.weight, weight))
            )
        )
        return other

    def log_expected(self, x: np.ndarray) -> np.ndarray:
        """ln of the count expected at each survey, averaged over the site effect."""
        found = self._offset + self._design @ x
        for year, rows in self._epochs:
            found[rows] += self._rivers.log_density(x[self.model.movement_at], year)[self._place[rows]]
        return found

    def log_likelihood_by_site(self, x: np.ndarray) -> np.ndarray:
        return self._counts.log_likelihood_by_site(self.log_expected(x), x[self.model.noise_at])

    def value(self, x: np.ndarray) -> float:
        """−ln L plus the penalty."""
        return self.penalty.value(x) - float(self.log_likelihood_by_site(x).sum())

    def expand(self, x: np.ndarray, bent: bool = True) -> Expansion:
        """By the chain rule: only the few movement parameters need passes through the network.

        Unless `bent`, the Hessian leaves out the engine's own curvature, whose expected share of it is 0.
        """
        model, count = self.model, len(self.site)
        moving, noise = model.movement_at, x[model.noise_at]
        local = self._counts.derivatives(self.log_expected(x), noise)
        pull = local.by_site.sum(axis=0)
        jacobian, hessian = np.vstack([self._design, np.eye(len(x))[model.noise_at]]), np.zeros((len(x), len(x)))
        for year, rows in self._epochs:
            weights = np.bincount(self._place[rows], pull[rows], self._rivers.count)
            slopes, bend = self._rivers.curvature(x[moving], year, model.free_movement, weights)
            jacobian[rows, moving] = slopes[self._place[rows]]
            hessian[moving, moving] += bent * bend
        hessian += jacobian.T @ (local.hessian @ jacobian)
        scores = local.by_site @ jacobian
        return Expansion(local.value, scores.sum(axis=0), (hessian + hessian.T) / 2, scores, jacobian[:count])

    def penalised(self, x: np.ndarray, expansion: Expansion) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, gradient and Hessian of the objective, with the random effects' spreads held."""
        matrix, away = self.penalty.matrix(x), x - self.penalty.centre
        return (
            expansion.value + away @ matrix @ away / 2,
            expansion.gradient + matrix @ away,
            expansion.hessian + matrix,
        )

    def traced(self, x: Array) -> Array:
        """`value` as a JAX expression, for methods that differentiate it themselves. It needs float64 switched on."""
        found = jnp.dot(self._design, x) + self._offset
        for year, rows in self._epochs:
            found = found.at[rows].add(self._rivers.traced(x[self.model.movement_at], year)[self._place[rows]])
        return self._counts.traced(found, x[self.model.noise_at]) + self.penalty.traced(x)


def log_likelihood_by_survey(
    model: Model, x: np.ndarray, surveys: pd.DataFrame, log_expected: np.ndarray
) -> np.ndarray:
    """Each survey scored alone, as if at a new site."""
    count, area_m2 = (surveys[name].to_numpy(float) for name in ("count", "area_m2"))
    alone = np.arange(len(surveys))
    counts = Counts(model.likelihood, bool(model.settings.site_effects), count, area_m2, alone, np.ones(len(alone)))
    return counts.log_likelihood_by_site(log_expected, x[model.noise_at])

"""The intervals of sums of eels: from draws where a fit has them, and else by the delta method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tabasco.fitting.uncertainty import Uncertainty
from tabasco.fitting.undetermined import rests_on_extremes
from tabasco.model.gradients import log_gradients
from tabasco.model.population import Population

MOST_DRAWS = 1000


class Summed(NamedTuple):
    """Figures above 0, and all that their intervals need."""

    values: np.ndarray
    gradients: np.ndarray
    """Of their logarithms, with a last axis of parameters."""
    drawn: np.ndarray
    """With a first axis of draws."""
    at_extremes: np.ndarray
    """With a first axis of extremes."""


class Doubt(NamedTuple):
    uncertainty: Uncertainty
    extremes: np.ndarray
    """Rows of parameters, as far as the surveys let the undetermined ones go."""

    def draws(self, population: Population, most: int = MOST_DRAWS) -> np.ndarray:
        return self.uncertainty.sample(population.x, most)

    def summed(
        self, population: Population, weights: sparse.csr_array, years: Sequence[int], classes: np.ndarray | None = None
    ) -> Summed:
        """By year and row of `weights`."""
        values = population.sums(weights, years, classes)

        def at(rows: np.ndarray) -> np.ndarray:
            return np.reshape(
                [population.at(x).sums(weights, years, classes) for x in rows], (len(rows), *values.shape)
            )

        if self.uncertainty.method == "none":
            gradients = np.zeros((*values.shape, len(population.x)))
        else:
            gradients = log_gradients(population, weights, years, classes)
        return Summed(values, gradients, at(self.draws(population)), at(self.extremes))

    def limits(self, found: Summed) -> np.ndarray:
        """The lower and upper ends. A figure that the surveys do not determine has none, even with draws."""
        ends = np.array(self.uncertainty.interval(found.values, found.gradients))
        unknown = np.isnan(ends[0])
        if len(found.drawn):
            ends = np.quantile(found.drawn, [0.025, 0.975], axis=0)
        return np.where(unknown | rests_on_extremes(found.values, ends, found.at_extremes), np.nan, ends)

"""The intervals of sums of eels: from draws where a fit has them, and else by the delta method."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.common.threads import in_threads
from tabasco.fitting.estimate import FieldEstimate
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.fitting.undetermined import rests_on_extremes
from tabasco.model.gradients import log_gradients
from tabasco.model.joint_draws import JointDraws
from tabasco.model.population import NO_EELS, Population
from tabasco.model.terms.basins import outlet_units
from tabasco.numerics.arrays import membership_and_total

MOST_DRAWS = 1000
_NORMAL_DRAWS = 400
_MOST_DRAWN = 100_000_000  # figures × draws


class Summed(NamedTuple):
    """Figures above 0, and all that their intervals need."""

    values: np.ndarray
    gradients: np.ndarray
    """Of their logarithms, with a last axis of parameters."""
    drawn: np.ndarray
    """With a first axis of draws."""
    at_extremes: np.ndarray
    """With a first axis of extremes."""


def _as_the_stock_is_drawn(population: Population, rows: np.ndarray) -> np.ndarray:
    """Move the unit effects of normal draws, so that the stock varies as the delta method says it does.

    A sum of many exponentials lies above its estimate in most draws, and would make a target look too likely. So first
    each unit, and then the total, is given ln stock = ln estimate + gradient · (draw − estimate), in the last year.
    """
    model = population.model
    years = model.years[-1:]
    unit = pd.Index(model.basins.units).get_indexer(outlet_units(population.network))
    weights = membership_and_total(unit, len(model.basins.units))
    estimate = population.sums(weights, years)[0]
    gradients = np.nan_to_num(log_gradients(population, weights, years)[0])
    wanted = estimate * np.exp(np.clip((rows - population.x) @ gradients.T, -20, 20))
    drawn = np.array(in_threads(lambda x: population.at(x).sums(weights, years)[0], list(rows)))
    of_units = wanted[:, :-1] * wanted[:, -1:] / np.maximum(wanted[:, :-1].sum(axis=1, keepdims=True), NO_EELS)
    factors = np.divide(of_units, drawn[:, :-1], out=np.ones_like(of_units), where=drawn[:, :-1] * of_units > NO_EELS)
    moved = rows.copy()
    moved[:, model.basins.at][:, : len(model.basins.units)] += np.log(factors)
    return moved


class Doubt:
    """`extremes` holds states, as far as the surveys let the undetermined parameters go."""

    def __init__(self, uncertainty: Uncertainty, extremes: np.ndarray) -> None:
        self.uncertainty = uncertainty
        self.extremes = extremes

    @property
    def draw_count(self) -> int:
        return min(MOST_DRAWS, len(self.uncertainty.draws))

    @property
    def needs_gradients(self) -> bool:
        return self.uncertainty.method != "none"

    def at_state(self, population: Population, state: np.ndarray) -> Population:
        """With the estimates of a refit."""
        return population.at(state)

    def drawer(self, population: Population, count: int, seed: int) -> Callable[[int], Population]:
        """Gives `population` at each of `count` draws. A bootstrap with too few refits uses them again."""
        x = population.x
        parameters = population.model.parameters
        rows = self.uncertainty.sample(x, count, np.random.default_rng(seed))
        rows = np.where(parameters.fixed, x, np.clip(rows, parameters.lower, parameters.upper))
        if not self.draw_count and self.uncertainty.covariance.any():
            rows = _as_the_stock_is_drawn(population.fitted or population, rows)
        return lambda number: population.at(rows[number % len(rows)])

    def drawn_sums(
        self, population: Population, weights: sparse.csr_array, years: Sequence[int], classes: np.ndarray | None = None
    ) -> np.ndarray:
        """By draw, year and row. There are none unless the intervals come from draws."""
        most = min(MOST_DRAWS, _MOST_DRAWN // (len(years) * weights.shape[0]))
        rows = self.uncertainty.sample(population.x, most)
        found = np.empty((len(rows), len(years), weights.shape[0]), np.float32 if most < MOST_DRAWS else float)
        for k, x in enumerate(rows):
            found[k] = population.at(x).sums(weights, years, classes)
        return found

    def extreme_sums(
        self, population: Population, weights: sparse.csr_array, years: Sequence[int], classes: np.ndarray | None = None
    ) -> np.ndarray:
        found = [self.at_state(population, state).sums(weights, years, classes) for state in self.extremes]
        return np.reshape(found, (len(found), len(years), weights.shape[0]))

    def gradients(
        self, population: Population, weights: sparse.csr_array, years: Sequence[int], classes: np.ndarray | None = None
    ) -> np.ndarray:
        """By year, row and parameter. Where they are not needed, the last axis is empty."""
        if self.needs_gradients:
            return log_gradients(population, weights, years, classes)
        return np.zeros((len(years), weights.shape[0], 0))

    def summed(self, *what: Any) -> Summed:
        """By year and row. It takes a population, and the arguments of its `sums`."""
        population, *arguments = what
        return Summed(
            population.sums(*arguments), self.gradients(*what), self.drawn_sums(*what), self.extreme_sums(*what)
        )

    def is_open(self, gradients: np.ndarray) -> np.ndarray:
        """Whether each figure changes along a flat direction, or rests on a year or a unit at a bound."""
        if not gradients.shape[-1]:
            return np.full(gradients.shape[:-1], not self.draw_count)
        return np.isnan(self.uncertainty.standard_errors(gradients))

    def samples(self, found: Summed) -> np.ndarray:
        """Draws of each figure, along a first axis. They are NaN for one above 0 that has no interval."""
        samples = found.drawn
        if not len(samples):
            rows = self.uncertainty.sample(
                np.zeros(len(self.uncertainty.status)), _NORMAL_DRAWS, np.random.default_rng(0)
            )
            change = np.moveaxis(found.gradients @ rows.T[: found.gradients.shape[-1]], -1, 0)
            samples = found.values * np.exp(np.minimum(change, 100))
        return np.where(np.isnan(self.limits(found)[0]) & (found.values > 0), np.nan, samples)

    def limits(self, found: Summed) -> np.ndarray:
        """The lower and upper ends. A figure that the surveys do not determine has none, even with draws."""
        ends = np.full((2, *found.values.shape), np.nan)
        if len(found.drawn):
            ends = np.quantile(found.drawn, [0.025, 0.975], axis=0).astype(float)
        elif found.gradients.shape[-1]:
            ends = np.array(self.uncertainty.interval(found.values, found.gradients))
        unknown = self.is_open(found.gradients) | rests_on_extremes(found.values, ends, found.at_extremes)
        return np.where(unknown, np.nan, ends)


class FieldDoubt(Doubt):
    """For a model with a field, whose intervals always come from joint draws."""

    def __init__(
        self, uncertainty: Uncertainty, extremes: np.ndarray, fitted: Population, field: FieldEstimate
    ) -> None:
        super().__init__(uncertainty, extremes)
        self._field = field
        self._joint = JointDraws(fitted, field.draws)

    @property
    def draw_count(self) -> int:
        return len(self._joint)

    @property
    def needs_gradients(self) -> bool:
        return bool(self.uncertainty.flat.size or self.uncertainty.stuck_levels.any())

    def at_state(self, population: Population, state: np.ndarray) -> Population:
        """The means move as far as the mode does, and keep their variance."""
        model = population.model
        mean = self._field.mean
        of_parameters, of_effects = np.split(state - self._field.mode, [len(population.x)])
        bridge = model.field.tree.bridge(model.field_shape(population.x)).weights
        moved = mean._replace(values=mean.values + bridge @ of_effects[: bridge.shape[1]])
        return population.at(population.x + of_parameters, moved)

    def drawer(self, population: Population, count: int, seed: int) -> Callable[[int], Population]:
        """Draws that share their spreads stand together, so these are taken evenly from all."""
        stored = self.draw_count
        offset = np.random.default_rng(seed).integers(stored) if seed else 0
        numbers = offset + np.arange(count) * max(stored, count) // count
        return lambda number: self._joint.population(population, int(numbers[number]))

    def drawn_sums(
        self, population: Population, weights: sparse.csr_array, years: Sequence[int], classes: np.ndarray | None = None
    ) -> np.ndarray:
        if not self.draw_count:
            return np.empty((0, len(years), weights.shape[0]))
        return self._joint.sums(population, weights, years, classes)

"""Figures at a fit's estimates, and at draws of its parameters and of the assumed rates."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.common.ids import as_text
from tabasco.common.threads import in_threads
from tabasco.fitting.undetermined import rests_on_extremes
from tabasco.management.assumptions import Assumptions, Values, spread_over
from tabasco.management.silver_eels import FreeRiver, Ledger, Rates
from tabasco.model.gradients import log_gradients
from tabasco.model.passability import standing
from tabasco.model.population import Alteration, Population
from tabasco.model.segments import Segments
from tabasco.network import Network
from tabasco.numerics.arrays import membership
from tabasco.results.fitted import FittedModel

_DRAWS_OF_FIT_ALONE = 50


class Drawn(NamedTuple):
    """One array of figures, worked out many times."""

    estimate: np.ndarray
    draws: np.ndarray
    """With a first axis of draws."""
    at_extremes: np.ndarray
    """With a first axis of the fit's extremes, and with the assumed rates at their stated values."""
    of_fit_alone: np.ndarray
    """Draws with those same rates, beside which the extremes are judged. There are none if there is no extreme."""

    def map(self, function: Callable[..., np.ndarray], *others: "Drawn") -> "Drawn":
        """Apply a function to all four, with the same parts of any `others`. It must work along the last axes."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return Drawn(*(function(*parts) for parts in zip(self, *others, strict=True)))

    @property
    def varies(self) -> bool:
        return len(self.draws) > 1 and bool((self.draws != self.estimate).any())

    def _quantiles(self, draws: np.ndarray) -> np.ndarray:
        if len(draws) < 2:
            return np.array([self.estimate, self.estimate])
        with np.errstate(invalid="ignore"):
            return np.quantile(draws, [0.025, 0.975], axis=0, method="hazen")

    def undetermined(self) -> np.ndarray:
        """Which figures rest on a parameter that the surveys do not determine. A wide assumption cannot hide that."""
        return rests_on_extremes(self.estimate, self._quantiles(self.of_fit_alone), self.at_extremes)

    def interval(self, unknown: Any = False) -> np.ndarray:
        """The quantiles of the draws, as they fell. There are none where `unknown`, or if no draw differs."""
        return np.where(unknown | self.undetermined() | (not self.varies), np.nan, self._quantiles(self.draws))

    def columns(self, name: str, unknown: Any = False, prefix: str | None = None) -> dict[str, np.ndarray]:
        lower, upper = self.interval(unknown)
        prefix = f"{name}_" if prefix is None else prefix
        return {name: self.estimate, f"{prefix}lower": lower, f"{prefix}upper": upper}


class Draw:
    """One set of parameters and of assumed values."""

    def __init__(self, assessor: "Assessor", population: Population, values: Values) -> None:
        self._assessor = assessor
        self.population = population
        self.values = values

    def by_obstacle(self, family: str) -> np.ndarray:
        return spread_over(self.values, family, *self._assessor.labels)

    @cached_property
    def rates(self) -> Rates:
        assessor = self._assessor
        values = self.values
        sizes = self.population.model.sizes
        units = pd.Series(assessor.segments.basin_units)
        if assessor.assumptions.weighs_classes:
            weight_kg = np.outer(sizes.grown_weights_g / 1000, np.ones(len(units)))
        else:
            weight_kg = np.outer(np.ones(len(sizes.labels)), spread_over(values, "silver_weight_kg", units))
        glass, yellow, silver = (
            spread_over(values, f"{stage}_fishing", units) for stage in ("glass", "yellow", "silver")
        )
        silvering = assessor.assumptions.silvering(values, assessor.eels_by_class)
        return Rates(silvering, weight_kg, values["blocked_mortality"], (1 - glass) * (1 - yellow), silver)

    def turbine_deaths(self, year: int) -> np.ndarray:
        """By obstacle: the share of the silver eels that come down to it."""
        obstacles = self._assessor.network.obstacles
        turning = obstacles.turbine.to_numpy(bool) & standing(obstacles, year)
        return turning * self.by_obstacle("turbine_share") * self.by_obstacle("turbine_mortality")

    def ledger(self, year: int) -> Ledger:
        """Of the river as it is."""
        segments = self._assessor.segments
        survival = np.where(self._assessor.planned, 1.0, 1 - self.turbine_deaths(year))
        free = FreeRiver(self.population, segments, year)
        return Ledger(free, self.rates, self.population.passability(year), survival, np.ones(segments.basins))


class Assessor:
    """`network` is the fit's, with any plants, and last of all `planned` obstacles that do not stand yet."""

    def __init__(
        self, fit: FittedModel, network: Network, assumptions: Assumptions, draws: int, seed: int, planned: int = 0
    ) -> None:
        self.fit = fit
        self.network = network
        self.assumptions = assumptions
        self.draws = draws
        self.seed = seed
        obstacles = network.obstacles
        self.planned = np.arange(len(obstacles)) >= len(obstacles) - planned
        population = fit.population
        if len(obstacles) != len(fit.network.obstacles):
            not_yet_built = Alteration(network, np.where(self.planned, 1.0, np.nan), np.ones(len(network.reaches)))
            population = population.altered(not_yet_built)
        self.segments = Segments(population.network)
        self.pieces = population.network.pieces
        self.labels = [obstacles["type"], obstacles.plant_type, obstacles.plant_id, as_text(obstacles.obstacle_id)]
        """By obstacle: the names that an assumption may use for it, the most particular last."""
        self.central = Draw(self, population, assumptions.central())

    @cached_property
    def eels_by_class(self) -> np.ndarray:
        if not self.fit.model.sizes.columns:
            return np.ones(1)
        return self.fit.population.eels_by_class(self.fit.model.years[-1]).sum(axis=1)

    def over_draws(self, measure: Callable[[Draw], Mapping[str, Any]]) -> dict[str, Drawn]:
        """Each array that `measure` gives. A fit that did not converge has no draws."""
        central = self.central
        doubt = self.fit.doubt
        count = self.draws if self.fit.estimate.converged else 0
        estimates = measure(central)
        parts: list[list[Mapping[str, Any]]] = [[], [], []]
        if count:
            values = self.assumptions.drawn(self.seed, count)
            at_draw = self._drawer
            parts[0] = in_threads(lambda k: measure(Draw(self, at_draw(k), values[k])), range(count))
        if count and len(doubt.extremes):
            extremes = [doubt.at_state(central.population, state) for state in doubt.extremes]
            parts[1] = [measure(Draw(self, population, central.values)) for population in extremes]
            numbers = range(0, count, max(1, count // _DRAWS_OF_FIT_ALONE))
            parts[2] = in_threads(lambda k: measure(Draw(self, at_draw(k), central.values)), numbers)
        drawn = {}
        for name, estimate in estimates.items():
            stacked = [np.reshape([each[name] for each in part], (len(part), *np.shape(estimate))) for part in parts]
            drawn[name] = Drawn(np.asarray(estimate), *stacked)
        return drawn

    @cached_property
    def _drawer(self) -> Callable[[int], Population]:
        return self.fit.doubt.drawer(self.central.population, self.draws, self.seed)

    def unknown(self, years: Sequence[int], basins: sparse.csr_array | None = None) -> np.ndarray:
        """By year and by basin, or group of `basins`: whether the surveys leave the number of its eels open."""
        uncertainty = self.fit.uncertainty
        by_piece = membership(self.pieces.basin, self.segments.basins)
        weights = by_piece if basins is None else basins @ by_piece
        if self.fit.estimate.converged and (uncertainty.flat.size or uncertainty.stuck_levels.any()):
            return np.isnan(uncertainty.standard_errors(log_gradients(self.central.population, weights, years)))
        return np.full((len(years), weights.shape[0]), not self.fit.estimate.converged)


def each_year(draw: Draw, years: Sequence[int], measure: Callable[[Ledger], Any]) -> np.ndarray:
    """`measure(ledger)`, in eels or kilograms, for each year. Years that differ only in recruitment share a ledger."""
    return draw.population.by_year(lambda year: measure(draw.ledger(year)), years)

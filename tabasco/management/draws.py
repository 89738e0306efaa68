"""Ledgers for a fit: at its estimates, and at draws of its parameters and of the assumed rates."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.api.fit import Fit
from tabasco.common.ids import as_text
from tabasco.common.threads import in_threads
from tabasco.management.assumptions import Assumptions, Values, spread_over
from tabasco.management.segments import Segments
from tabasco.management.silver_eels import SHUT, Ledger, Rates, Setting
from tabasco.model.passability import standing
from tabasco.model.population import Alteration, Population
from tabasco.network import Network
from tabasco.numerics.arrays import membership


class Draw:
    """One set of parameters and of assumed values."""

    def __init__(self, assessor: "Assessor", population: Population, values: Values) -> None:
        self._assessor, self.population, self.values = assessor, population, values

    def by_obstacle(self, family: str) -> np.ndarray:
        return spread_over(self.values, family, *self._assessor.labels)

    @cached_property
    def _rates(self) -> Rates:
        assessor, values, model = self._assessor, self.values, self.population.model
        units = pd.Series(assessor.segments.basin_units)
        weight_kg = np.tile(spread_over(values, "silver_weight_kg", units), (len(model.sizes.labels), 1))
        if assessor.weighs_classes:
            weight_kg = np.outer(model.specification.class_weights_g, np.full(len(units), 1e-3))
        glass, yellow, silver = (
            spread_over(values, f"{stage}_fishing", units) for stage in ("glass", "yellow", "silver")
        )
        silvering = assessor.assumptions.silvering(values, assessor.eels_by_class)
        return Rates(silvering, weight_kg, values["blocked_mortality"], (1 - glass) * (1 - yellow), silver)

    def turbine_deaths(self, year: int) -> np.ndarray:
        obstacles = self.population.network.obstacles
        turning = obstacles.turbine.to_numpy(bool) & standing(obstacles, year)
        return turning * self.by_obstacle("turbine_share") * self.by_obstacle("turbine_mortality")

    def ledger(self, year: int) -> Ledger:
        """Of the river as it is."""
        segments, planned = self._assessor.segments, self._assessor.planned
        passability = np.where(planned, 1.0, np.maximum(self.population.passability(year), SHUT))
        survival = np.where(planned, 1.0, 1 - self.turbine_deaths(year))
        setting = Setting(self.population, segments, year)
        return Ledger(setting, self._rates, passability, survival, np.ones(segments.basins))


class Assessor:
    """`network` is the fit's, with any plants, and last of all `planned` obstacles that do not stand yet."""

    def __init__(
        self, fit: Fit, network: Network, assumptions: Assumptions, draws: int, seed: int, planned: int = 0
    ) -> None:
        self.fit, self.assumptions, self.network, self._count, self._seed = fit, assumptions, network, draws, seed
        obstacles, self._population = network.obstacles, fit._population
        if len(obstacles) != len(fit.network.obstacles):
            unchanged = Alteration(network, np.full(len(obstacles), np.nan), np.ones(len(network.reaches)))
            self._population = Population(fit._model, fit._estimate.x, unchanged)
        else:
            vars(network)["pieces"] = fit.network.pieces
            self._population = fit._population.on(network)
        self.segments, self.planned = Segments(network), np.arange(len(obstacles)) >= len(obstacles) - planned
        self.labels = [obstacles["type"], obstacles.plant_type, obstacles.plant_id, as_text(obstacles.obstacle_id)]
        weighed = any(key.startswith("silver_weight_kg") for key in assumptions.given)
        self.weighs_classes = bool(fit._model.sizes.columns) and not weighed
        self.central = Draw(self, self._population, assumptions.central())

    @cached_property
    def eels_by_class(self) -> np.ndarray:
        population, classes = self.fit._population, range(len(self.fit._model.sizes.labels))
        if len(classes) == 1:
            return np.ones(1)
        return np.array([population.of_class(k).eels(self.fit.years[-1]).sum() for k in classes])

    @cached_property
    def _parameters(self) -> np.ndarray:
        fit, parameters = self.fit, self.fit._model.parameters
        drawn = fit._uncertainty.sample(fit._estimate.x, self._count, np.random.default_rng(self._seed))
        return np.where(parameters.fixed, fit._estimate.x, np.clip(drawn, parameters.lower, parameters.upper))

    def over_draws(self, measure: Callable[[Draw], Mapping[str, Any]]) -> dict[str, np.ndarray]:
        """Each array that `measure` gives, with a first axis: the estimate, then every draw."""

        def one(number: int) -> Mapping[str, Any]:
            values = self.assumptions.drawn(self._seed, number)
            return measure(Draw(self, self._population.at(self._parameters[number]), values))

        found = [measure(self.central), *in_threads(one, range(len(self._parameters) if self._count else 0))]
        return {name: np.array([each[name] for each in found]) for name in found[0]}

    def unknown(self, basins: sparse.csr_array, years: Sequence[int]) -> np.ndarray:
        """By year and group of `basins`, whether its eels rest on parameters that the data do not determine."""
        uncertainty, found = self.fit._uncertainty, np.zeros((len(years), basins.shape[0]), bool)
        if not self.fit.converged or uncertainty.flat.size or uncertainty.stuck_levels.any():
            pieces = basins @ membership(self.segments.basin[self.segments.of_piece], self.segments.basins)
            found = np.isnan(uncertainty.standard_errors(self._population.gradients(pieces, years)))
        return found | (not self.fit.converged)

    def unknown_nodes(self, year: int) -> np.ndarray:
        each = sparse.eye_array(self.segments.basins, format="csr")
        return self.unknown(each, [year])[0][self.segments.basin]


def centred(values: np.ndarray) -> np.ndarray:
    """The draws in `values[1:]`, moved so that their median is the estimate, `values[0]`.

    Sums of exponentials of normal draws, and skewed ranges, would otherwise sit above it. Draws of one sign are scaled.
    """
    estimate, draws = values[0], values[1:]
    with np.errstate(invalid="ignore", divide="ignore"):
        middle = np.median(draws, axis=0)
        one_sign = (draws * np.sign(estimate) >= 0).all(axis=0) & (middle * estimate > 0)
        return np.where(one_sign, draws * (estimate / middle), draws + (estimate - middle))


def with_interval(
    name: str, values: np.ndarray, unknown: Any = False, prefix: str | None = None
) -> dict[str, np.ndarray]:
    """Columns for an estimate and its 95% interval. There is none where `unknown`, or where no draw differs."""
    prefix, ends = f"{name}_" if prefix is None else prefix, np.full((2, *values.shape[1:]), np.nan)
    if len(values) > 2 and (values != values[0]).any():
        with np.errstate(invalid="ignore"):
            ends = np.where(unknown, np.nan, np.quantile(centred(values), [0.025, 0.975], axis=0))
    return {name: values[0].ravel(), f"{prefix}lower": ends[0].ravel(), f"{prefix}upper": ends[1].ravel()}

"""Figures at a fit's estimates, and at draws of its parameters and of the assumed rates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.common.threads import computed_once, in_threads
from tabasco.management.assumptions import Assumptions, Values, spread_over
from tabasco.management.counts import Counts
from tabasco.management.drawn import Drawn, pooled
from tabasco.management.evidence import Evidence
from tabasco.management.fisheries import Fisheries
from tabasco.management.silver_eels import FreeRiver, Ledger, Rates
from tabasco.management.turbines import Turbines
from tabasco.model.gradients import log_gradients
from tabasco.model.passability import standing
from tabasco.model.population import Alteration, Population
from tabasco.model.segments import Segments
from tabasco.network import Network
from tabasco.numerics.arrays import membership
from tabasco.results.fitted import FittedModel

_DRAWS_OF_FIT_ALONE = 50

Measure = Callable[["Draw"], Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Draw:
    """One set of parameters and of assumed values."""

    member: "Member"
    river: Population
    values: Values
    level: np.ndarray | float = 1.0
    """By basin: what counts of silver eels make of the rate of silvering."""

    @computed_once
    def population(self) -> Population:
        """With the eels of any still water."""
        term = self.river.model.still_water
        return self.river.with_still_water(term.densities(self.values)) if term.is_given else self.river

    def by_obstacle(self, family: str) -> np.ndarray:
        return self.member.turbines.by_obstacle(self.values, family)

    @computed_once
    def rates(self) -> Rates:
        member = self.member
        values = self.values
        sizes = self.river.model.sizes
        units = member.assessor.segments.basin_units
        if member.assumptions.weighs_classes:
            weight_kg = np.outer(sizes.grown_weights_g / 1000, np.ones(len(units)))
        else:
            weight_kg = np.outer(np.ones(len(sizes.labels)), spread_over(values, "silver_weight_kg", units))
        silvering = np.outer(
            member.assumptions.silvering(values, member.eels_by_class), self.level * np.ones(len(units))
        )
        return Rates(silvering, weight_kg, values["blocked_mortality"], member.assessor.fisheries.stated_shares(values))

    @computed_once
    def _deaths_if_turning(self) -> np.ndarray:
        return self.member.turbines.deaths(self.values)

    def turbine_deaths(self, year: int) -> np.ndarray:
        """By size class and obstacle: the share of the silver eels that come down to it."""
        return self._deaths_if_turning * self.member.turbines.turning(year)

    def ledger(self, year: int) -> Ledger:
        """Of the river as it is."""
        assessor = self.member.assessor
        segments = assessor.segments
        survival = np.where(assessor.planned, 1.0, 1 - self.turbine_deaths(year))
        free = FreeRiver(self.population, segments, year)
        ledger = Ledger(free, self.rates, self.population.passability(year), survival, np.ones(segments.basins))
        if assessor.fisheries.has_tables:
            return replace(ledger, rates=self.rates._replace(fishing=assessor.fisheries.shares(ledger, self.values)))
        return ledger

    def each_year(self, years: Sequence[int], measure: Callable[[Ledger], Any]) -> np.ndarray:
        """`measure(ledger)`, in eels or kilograms. Years that differ only in recruitment share a ledger."""
        if self.member.assessor.fisheries.has_tables or self.member.turbines.have_own_years:
            return np.array([measure(self.ledger(year)) for year in years])
        return self.population.by_year(lambda year: measure(self.ledger(year)), years)


class Member:
    """One fitted model, with the draws that fall to it. A single fit has them all."""

    def __init__(self, assessor: "Assessor", fit: FittedModel, assumptions: Assumptions, numbers: range) -> None:
        self.assessor = assessor
        self.fit = fit
        self.assumptions = assumptions
        self._numbers = numbers if fit.estimate.converged else range(0)
        network = assessor.network
        self.turbines = Turbines(network.obstacles, assumptions, fit.model.sizes.grown_lengths_mm)
        self.river = fit.population
        if len(network.obstacles) != len(fit.network.obstacles):
            not_yet_built = Alteration(network, np.where(assessor.planned, 1.0, np.nan), np.ones(len(network.reaches)))
            self.river = self.river.altered(not_yet_built)
        self._levels: dict[int, np.ndarray | float] = {}

    @computed_once
    def eels_by_class(self) -> np.ndarray:
        if not self.fit.model.sizes.columns:
            return np.ones(1)
        return self.fit.population.eels_by_class(self.fit.model.years[-1]).sum(axis=1)

    def _calibrated(self, river: Population, values: Values, number: int | None = None) -> Draw:
        """With a `number`, the level is drawn too."""
        assessor = self.assessor
        draw = Draw(self, river, values)
        if not (assessor.counts and assessor.evidence.calibrate):
            return draw
        rng = None if number is None else np.random.default_rng([assessor.seed, number])
        level = assessor.counts.levels(assessor.counts.predicted(draw.ledger), values["silvering_spread"], rng)
        return replace(draw, level=level)

    @computed_once
    def central(self) -> Draw:
        return self._calibrated(self.river, self.assumptions.central())

    @computed_once
    def _drawn_river(self) -> Callable[[int], Population]:
        return self.fit.doubt.drawer(self.river, len(self._numbers), self.assessor.seed)

    def over_draws(self, measure: Measure) -> dict[str, Drawn]:
        central = self.central
        doubt = self.fit.doubt
        count = len(self._numbers)
        estimates = measure(central)
        parts: list[list[Mapping[str, Any]]] = [[], [], []]
        if count:
            values = self.assumptions.drawn(self.assessor.seed, self.assessor.draws)
            drawn_river = self._drawn_river

            def at_draw(k: int) -> Mapping[str, Any]:
                number = self._numbers[k]
                if k in self._levels:
                    return measure(Draw(self, drawn_river(k), values[number], self._levels[k]))
                draw = self._calibrated(drawn_river(k), values[number], number)
                self._levels[k] = draw.level
                return measure(draw)

            parts[0] = in_threads(at_draw, range(count))
        if count and len(doubt.extremes):
            extremes = [doubt.at_state(self.river, state) for state in doubt.extremes]
            parts[1] = [measure(self._calibrated(river, central.values)) for river in extremes]
            parts[2] = self._at_draws_of_the_fit(measure, self._drawn_river, count)
        drawn = {}
        for name, estimate in estimates.items():
            stacked = [np.reshape([each[name] for each in part], (len(part), *np.shape(estimate))) for part in parts]
            drawn[name] = Drawn(np.asarray(estimate), *stacked)
        return drawn

    def _at_draws_of_the_fit(
        self, measure: Callable[[Draw], Any], river: Callable[[int], Population], count: int
    ) -> Any:
        numbers = range(0, count, max(1, count // _DRAWS_OF_FIT_ALONE))
        return in_threads(lambda k: measure(self._calibrated(river(k), self.central.values)), numbers)

    def log_variances(self, measure: Callable[[Draw], np.ndarray], count: int) -> list[np.ndarray]:
        """Of ln `measure`: when only the fit is drawn, and when only the assumptions are."""
        seed = self.assessor.seed
        values = self.assumptions.drawn(seed, count)
        of_fit = self._at_draws_of_the_fit(measure, self.fit.doubt.drawer(self.river, count, seed), count)
        of_assumptions = in_threads(lambda k: measure(self._calibrated(self.river, values[k], k)), range(count))
        return [np.log(np.maximum(each, 1e-300)).var(axis=0, ddof=1) for each in (of_fit, of_assumptions)]

    def unknown(self, years: Sequence[int], weights: sparse.csr_array) -> np.ndarray:
        uncertainty = self.fit.uncertainty
        if self.fit.estimate.converged and (uncertainty.flat.size or uncertainty.stuck_levels.any()):
            return np.isnan(uncertainty.standard_errors(log_gradients(self.river, weights, years)))
        return np.full((len(years), weights.shape[0]), not self.fit.estimate.converged)


class Assessor:
    """`network` is the fit's, with any plants, and last of all `planned` obstacles that do not stand yet.

    There are `assumptions` for each of the fit's members, because an engine may have a default of its own.
    """

    def __init__(
        self,
        fit: FittedModel,
        network: Network,
        assumptions: Sequence[Assumptions],
        evidence: Evidence,
        draws: int,
        seed: int,
        planned: int = 0,
    ) -> None:
        self.fit = fit
        self.network = network
        self.evidence = evidence
        self.draws = draws
        self.seed = seed
        self.planned = np.arange(len(network.obstacles)) >= len(network.obstacles) - planned
        self.weights = fit.weights
        ends = np.append(0, np.round(draws * np.cumsum(self.weights))).astype(int)
        self.members = [
            Member(self, member, own, range(ends[k], ends[k + 1]))
            for k, (member, own) in enumerate(zip(fit.members, assumptions, strict=True))
        ]
        self.lead = self.members[0]
        """It stands for all where they do not differ."""
        self.assumptions = self.lead.assumptions
        cut = self.lead.river.network
        self.segments = Segments(cut)
        self.pieces = cut.pieces
        self.fisheries = Fisheries(evidence.landings, evidence.releases, self.segments.basin_units, self.assumptions)
        self.counts = None if evidence.counts is None else Counts(evidence.counts, cut, self.segments)

    def with_planned(self, obstacles: pd.DataFrame, planned: int) -> "Assessor":
        assumptions = [member.assumptions for member in self.members]
        network = Network(self.network.reaches, obstacles)
        return Assessor(self.fit, network, assumptions, self.evidence, self.draws, self.seed, planned)

    @property
    def lone_plants(self) -> np.ndarray:
        """By obstacle: whether it was added to the fit's, as a plant that stands at no obstacle is."""
        return np.arange(self.segments.obstacles) >= len(self.fit.network.obstacles)

    def barriers(self, year: int) -> np.ndarray:
        """By obstacle: whether it stands in the way of an eel going up."""
        return standing(self.network.obstacles, year) & ~self.lone_plants

    def mean(self, measure: Callable[[Draw], Any]) -> np.ndarray:
        """At the estimates, over the members."""
        return np.tensordot(self.weights, [measure(member.central) for member in self.members], 1)

    def over_draws(self, measure: Measure) -> dict[str, Drawn]:
        """Each array that `measure` gives. A fit that did not converge has no draws.

        An ensemble's estimate is the mean of its members', so ratios are to be taken afterwards.
        """
        found = [member.over_draws(measure) for member in self.members]
        return {name: pooled([each[name] for each in found], self.weights) for name in found[0]}

    def unknown(self, years: Sequence[int], basins: sparse.csr_array | None = None) -> np.ndarray:
        """By year and by basin, or group of `basins`: whether the surveys leave the number of its eels open."""
        by_piece = membership(self.pieces.basin, self.segments.basins)
        weights = by_piece if basins is None else basins @ by_piece
        return np.any([member.unknown(years, weights) for member in self.members], axis=0)

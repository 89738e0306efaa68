"""−ln of the joint density of the counts, the parameters and the effects, in a model with a field.

A state is one vector: all the parameters, then the field at its nodes, then the site effects. Each site hangs from the
node of its reach, so the effects form a tree.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import special

from tabasco.common.threads import computed_once
from tabasco.fitting.field.counts import FieldCounts, Local
from tabasco.fitting.field.design import Design
from tabasco.fitting.field.priors import EffectPriors, Slope
from tabasco.fitting.penalty import Penalty
from tabasco.fitting.surveyed_engine import StraightEngine, SurveyedEngine
from tabasco.model.model import LOG_BASE, Model
from tabasco.model.sizes import effective
from tabasco.model.terms.crowding import log_crowding
from tabasco.model.terms.term import Role


class EngineValues(NamedTuple):
    """By survey: ln density, and by class ln of its share of that."""

    total: np.ndarray
    log_shares: np.ndarray

    @classmethod
    def of(cls, by_class: np.ndarray) -> "EngineValues":
        total = special.logsumexp(by_class, axis=0) if len(by_class) > 1 else by_class[0]
        return cls(total, by_class - total)


class FieldObjective:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.penalty = Penalty(model)
        self.design = design = Design(model)
        self.start = np.concatenate([model.parameters.start, np.zeros(len(design.parent))])
        self.count = model.surveys["count"].to_numpy(float)
        self.measured = model.measured
        self.weight = model.weights
        self.site_weight = np.ones(len(design.first_visit))
        self.field_centre = np.zeros(design.nodes)
        self.engine: SurveyedEngine | StraightEngine = SurveyedEngine(model, model.network, model.surveyed)
        self.free_engine: SurveyedEngine | StraightEngine = self.engine
        feet = model.free_feet[design.reaches]
        if model.crowding.parameters and (len(model.network.obstacles) or (feet != model.surveyed).any()):
            self.free_engine = SurveyedEngine(model, model.free_network, feet)
        self._prepare()

    def _prepare(self) -> None:
        area_m2 = self.model.surveys.area_m2.to_numpy(float)
        self.counts = FieldCounts(self.model.noise.likelihood, self.count, area_m2, self.weight)
        # Overdispersed counts add less than their sum to the shape of a site's gamma.
        self.site_shape = self.design.by_site @ (self.weight * self.count / (1 + self.count / 2))
        self.sized = effective(self.measured) * self.weight

    @computed_once
    def plain_count(self) -> int:
        """How many parameters of the free density are estimated, and are not held together by an estimated spread."""
        model = self.model
        estimated = ~model.parameters.fixed
        linear = sum(estimated[term.at].sum() for term in model.acting_on(Role.RECRUITS, Role.HABITAT))
        shrunk = {tuple(effect.members): len(effect.contrasts) for effect in model.random_effects}
        return max(0, int(linear) - sum(shrunk.values())) + len(model.free_movement_in(model.free_network))

    def changed(self, **changes: np.ndarray | Penalty) -> "FieldObjective":
        """With another `count`, `measured`, `weight`, `site_weight`, `field_centre` or `penalty`."""
        other = copy.copy(self)
        vars(other).update(changes)
        other._prepare()
        return other

    def straightened(self, movement: np.ndarray) -> "FieldObjective":
        """With the engine replaced by its slopes at `movement`."""
        other = copy.copy(self)
        straight = {engine: StraightEngine(engine, movement) for engine in {self.engine, self.free_engine}}
        other.engine = straight[self.engine]
        other.free_engine = straight[self.free_engine]
        return other

    def at(self, state: np.ndarray, near: "Point | None" = None) -> "Point":
        """If a `near` point has the same movement, the engine is not run again."""
        return Point(self, state, near)

    def compile(self) -> None:
        """Most of what a fit needs, so that the two can be timed apart."""
        movement = self.start[self.model.movement.at]
        self.value(self.start)
        self.engine.derivatives(movement, None)
        self.engine.derivatives(movement, np.zeros_like(self.sized))

    def value(self, state: np.ndarray) -> float:
        return self.at(state).value

    def predict(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln of the count expected at each survey, averaged over the site effect; and ln of each class's share."""
        point = self.at(state)
        crowding = log_crowding(point.free, *point.shape[:2])
        return point.free + crowding + point.rest - point.site_effect, point.actual.log_shares


class Point:
    """The objective at one state."""

    movement: np.ndarray
    actual: EngineValues
    unhindered: EngineValues

    def __init__(self, objective: FieldObjective, state: np.ndarray, near: "Point | None") -> None:
        model = objective.model
        design = objective.design
        self.objective = objective
        self.state = state
        self.x = x = state[: len(model.parameters)]
        self.effects = state[len(x) :]
        self.movement = x[model.movement.at]
        if near and (near.movement == self.movement).all():
            self.actual, self.unhindered = near.actual, near.unhindered
        else:
            engines = list(dict.fromkeys([objective.engine, objective.free_engine]))
            values = [EngineValues.of(engine.log_density(self.movement)) for engine in engines]
            self.actual, self.unhindered = values[0], values[-1]
        steady = (design.steady @ x[design.steady_at])[design.site]
        self.free = LOG_BASE + self.unhindered.total + steady + design.of_free @ x + self.effects[design.node]
        self.site_effect = self.effects[design.nodes + design.site]
        self.rest = design.offset + self.actual.total - self.unhindered.total + design.of_rest @ x + self.site_effect
        self.shape_at = np.arange(len(x))[model.noise.at][: -1 if model.noise.site_effects else None]
        self.shape = np.concatenate([model.crowding.shape(x), x[self.shape_at]])
        self.priors = EffectPriors(model, x, objective.field_centre, objective.site_weight, objective.site_shape)

    @computed_once
    def local(self) -> Local:
        return self.objective.counts.local(self.free, self.rest, self.shape)

    @computed_once
    def prior(self) -> Slope:
        return self.priors.about(self.effects)

    @computed_once
    def value(self) -> float:
        """Without the priors' normalisers, which change only with the spreads."""
        of_lengths = -float((self.objective.sized * self.actual.log_shares).sum())
        return float(self.local.loss.sum()) + of_lengths + self.prior.value + self.objective.penalty.value(self.x)

"""−ln of the joint density of the counts, the parameters and the effects, in a model with a field.

A state is one vector: all the parameters, then the field at its nodes, then the site effects. Each site hangs from the
node of its reach, so the effects form a tree.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from tabasco.common.threads import computed_once
from tabasco.fitting.field.counts import FieldCounts, Local
from tabasco.fitting.field.design import Design
from tabasco.fitting.field.priors import EffectPriors, Slope
from tabasco.fitting.field.stand_ins import AtSurveys, ShiftedEngine, StraightEngine
from tabasco.fitting.penalty import Penalty
from tabasco.fitting.surveyed_engine import SurveyedEngine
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
        self._own_engines: list[AtSurveys] = [SurveyedEngine(model, model.network, model.surveyed)]
        feet = model.free_feet[design.reaches]
        if model.crowding.parameters and (len(model.network.obstacles) or (feet != model.surveyed).any()):
            self._own_engines.append(SurveyedEngine(model, model.free_network, feet))
        self.engines = self._own_engines
        """That of the river as it is; then, if crowding needs it, that of the river with no obstacle."""
        self.centre = self.start[design.moving]
        """The movement at which straight engines touch the curved ones."""
        self.mode_and_mean = np.zeros((2, len(self.centre)))
        """Of movement in the fit that a `shifted` objective is for."""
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
        for effect in model.sizes.random_effects:  # movement is counted for one class only
            del shrunk[tuple(effect.members)]
        return max(0, int(linear) - sum(shrunk.values())) + len(model.free_movement_in(model.free_network))

    def changed(self, **changes: np.ndarray | Penalty) -> "FieldObjective":
        """With another `count`, `measured`, `weight`, `site_weight`, `field_centre` or `penalty`."""
        other = copy.copy(self)
        vars(other).update(changes)
        other._prepare()
        return other

    def _with(self, engines: list[AtSurveys], stand_in: Callable[[AtSurveys], AtSurveys]) -> "FieldObjective":
        other = copy.copy(self)
        other.engines = [stand_in(engine) for engine in engines]
        return other

    def straightened(self, centre: np.ndarray) -> "FieldObjective":
        """With each engine replaced by the straight line that touches it at `centre`."""
        other = self._with(self.engines, lambda engine: StraightEngine(engine, centre))
        other.centre = centre
        return other

    def shifted(self, mode_and_mean: np.ndarray) -> "FieldObjective":
        """For the refits of a fit in which movement has that mode and that mean."""
        other = self._with(self._own_engines, lambda engine: ShiftedEngine(engine, *mode_and_mean))
        other.mode_and_mean = mode_and_mean
        return other

    def curved(self) -> "FieldObjective":
        """With the model's own engines."""
        return self._with(self._own_engines, lambda engine: engine)

    def at(self, state: np.ndarray) -> "Point":
        return Point(self, state)

    def compile(self) -> None:
        """Most of what a fit needs, so that the two can be timed apart."""
        self.straightened(self.centre).value(self.start)

    def value(self, state: np.ndarray) -> float:
        return self.at(state).value

    def predict(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln of the count expected at each survey, averaged over the site effect; and ln of each class's share."""
        point = self.at(state)
        crowding = log_crowding(point.free, *point.shape[:2])
        return point.free + crowding + point.rest - point.site_effect, point.actual.log_shares


class Point:
    """The objective at one state."""

    def __init__(self, objective: FieldObjective, state: np.ndarray) -> None:
        model = objective.model
        design = objective.design
        self.objective = objective
        self.state = state
        self.x = x = state[: len(model.parameters)]
        self.effects = state[len(x) :]
        self.movement = x[model.movement.at]
        values = [EngineValues.of(engine.log_density(self.movement)) for engine in objective.engines]
        self.actual = values[0]
        self.unhindered = values[-1]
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

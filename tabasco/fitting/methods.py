"""A model with a field is fitted in one way, and a model without one in another. This file chooses for every fit."""

from typing import TypeAlias

import numpy as np

from tabasco.common.threads import plain_algebra
from tabasco.fitting.estimate import Estimate
from tabasco.fitting.field import fit as with_field
from tabasco.fitting.field.objective import FieldObjective
from tabasco.fitting.objective import Objective
from tabasco.fitting.optimise import optimise
from tabasco.fitting.optimum import MOVES_A_COUNT, PartialFit, Refit
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.model.model import Model
from tabasco.model.population import Population

AnyObjective: TypeAlias = Objective | FieldObjective


def objective_for(model: Model) -> AnyObjective:
    return FieldObjective(model) if model.has_field else Objective(model)


def for_refits(objective: AnyObjective, estimate: Estimate) -> AnyObjective:
    """The objective of which that estimate's state is the mode."""
    if not isinstance(objective, FieldObjective):
        return objective
    return objective.shifted(np.array([estimate.state[objective.design.moving], estimate.x[objective.design.moving]]))


@plain_algebra()
def fit(
    objective: AnyObjective, start: np.ndarray | None = None, spread_hessian: np.ndarray | None = None
) -> tuple[Estimate, Uncertainty]:
    """`spread_hessian` is that of a like problem with a field, if there is one."""
    if isinstance(objective, FieldObjective):
        return with_field.fit_field(objective, objective.start if start is None else start, spread_hessian)
    optimum = optimise(objective, start)
    return Estimate.at(optimum), Uncertainty.at(objective, optimum, objective.model.settings.intervals)


def refit(objective: AnyObjective, start: np.ndarray, also_held: int | None = None) -> Refit:
    """With the spreads held at their starts, and perhaps the parameter at one more place."""
    held = objective.model.held_in_refits | (np.arange(len(objective.model.parameters)) == also_held)
    if isinstance(objective, FieldObjective):
        return with_field.refit(objective, start, held)
    optimum = optimise(objective, start, held)
    return Refit(optimum.x, optimum.converged)


def fit_without(
    objective: AnyObjective,
    left_out: np.ndarray,
    start: np.ndarray,
    spread_hessian: np.ndarray,
    only_surveyed: bool = False,
) -> PartialFit:
    """With no weight on the surveys that are `left_out`. `only_surveyed` gives right eels only at the surveys."""
    reduced = objective.changed(weight=objective.weight * ~left_out)
    if isinstance(reduced, FieldObjective):
        return with_field.fit_without_some(reduced, start, spread_hessian, only_surveyed)
    optimum = optimise(reduced, start)
    along_flat = optimum.expansion.jacobian @ Uncertainty.at(reduced, optimum).flat
    is_open = np.abs(along_flat).max(axis=1, initial=0) > MOVES_A_COUNT
    return PartialFit(Population.of(objective.model, optimum.x), optimum.converged, is_open)

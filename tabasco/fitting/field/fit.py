"""A whole fit of a model with a field, and the refits that start from one."""

import logging
from dataclasses import replace

import numpy as np

from tabasco.common.progress import progress
from tabasco.fitting.estimate import Estimate, FieldEstimate
from tabasco.fitting.field import spreads
from tabasco.fitting.field.centring import find_curved_mode, mean_state, off_centre
from tabasco.fitting.field.gauss_newton import overlaps
from tabasco.fitting.field.marginal import Laplace
from tabasco.fitting.field.mode import find_mode
from tabasco.fitting.field.objective import FieldObjective
from tabasco.fitting.field.pits import out_of_pits
from tabasco.fitting.field.posterior import field_in_reaches, joint_draws
from tabasco.fitting.optimum import MOVES_A_COUNT, NEAR_ENOUGH, PartialFit, Refit
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.model.joint_draws import Draws
from tabasco.model.model import Model
from tabasco.model.population import Population

_log = logging.getLogger(__name__)
_MOST_MEASURES = 3
_OFF_CENTRE = 0.125  # at which movement is half a standard deviation from its mean
_BEFORE_MEASURING = 0.1
"""How far −ln L may still be able to fall when the doubt in the spreads is measured. That guides the last steps."""
_FOR_PREDICTION = 0.1
"""The same for a fold, whose predictions hardly change in those last steps."""


def _masks(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """What the search for spreads moves, and what each mode does."""
    return ~model.parameters.fixed & model.held_in_refits, model.free_in_refits


def refit(objective: FieldObjective, state: np.ndarray, held: np.ndarray) -> Refit:
    """With the spreads held, and whatever else `held` marks."""
    mode = find_curved_mode(objective, state, objective.model.free_in_refits & ~held, tolerance=NEAR_ENOUGH / 10)
    return Refit(mode.point.state, mode.remaining < NEAR_ENOUGH)


def search(objective: FieldObjective, state: np.ndarray, hessian: np.ndarray | None, enough: float) -> spreads.Found:
    searched, free = _masks(objective.model)
    mode, mean = objective.mode_and_mean
    straight = objective.curved().straightened(state[objective.design.moving] + mean - mode)
    first = find_mode(straight, state, free, tolerance=0.05)
    return spreads.search_spreads(Laplace(first), searched, free, hessian, enough)


def failure(found: spreads.Found, enough: float = spreads.NEAR_ENOUGH) -> str:
    """Why the search did not converge, and what to try; empty if it did."""
    if not np.isfinite(found.laplace.value):
        return "the likelihood is not finite at the start. Give starts nearer the data in [parameters]."
    if not found.laplace.mode.remaining < 10 * NEAR_ENOUGH:
        return (
            "the field did not settle. Raise max_iterations in [model], or fix the parameters that are not determined."
        )
    if not found.remaining < 3 * enough:
        return "the spreads did not settle. Raise max_iterations in [model], or fix one of the *_sd parameters."
    if not off_centre(found.laplace) < _OFF_CENTRE:
        return "movement did not settle. Raise max_iterations in [model], or fix sigma_km or passability."
    return ""


def uncertainty_of(laplace: Laplace, converged: bool, of_spreads: np.ndarray | None = None) -> Uncertainty:
    objective = laplace.point.objective
    return Uncertainty.from_curvature(
        objective.model,
        objective.penalty,
        mean_state(laplace)[: len(laplace.point.x)],
        laplace.matrix.schur,
        overlaps(laplace.mode.curvature),
        converged,
        "joint",
        of_spreads,
    )


def fit_field(
    objective: FieldObjective, state: np.ndarray, hessian: np.ndarray | None = None
) -> tuple[Estimate, Uncertainty]:
    searched, free = _masks(objective.model)
    count = len(free)
    nodes = objective.design.nodes
    found = search(objective, state, hessian, _BEFORE_MEASURING)
    found = out_of_pits(found, searched, free, _BEFORE_MEASURING)
    laplace = found.laplace
    iterations = found.iterations
    doubts = spreads.Doubts(np.zeros((count, count)), np.zeros((len(state), 0)))
    if laplace.mode.remaining < 10 * NEAR_ENOUGH:
        _log.info("Measuring the doubt in the spreads")
        for _ in range(_MOST_MEASURES):
            measured_at = spreads.moved(laplace, np.zeros(count), free, tolerance=1e-5)
            doubts = spreads.measure_doubts(measured_at, searched, free, found.hessian)
            found = spreads.search_spreads(measured_at, searched, free, doubts.hessian)  # it may have stopped short
            laplace = found.laplace
            iterations += found.iterations
            way = laplace.point.x - measured_at.point.x
            if way @ doubts.hessian @ way < (1 if doubts.is_sound else 1e-6):
                break

    message = failure(found)
    progress(_log, "Working out the doubt in every reach")
    draws = (
        Draws(np.empty((0, count)), np.empty((0, nodes), np.float32)) if message else joint_draws(laplace, doubts, free)
    )
    field = FieldEstimate(laplace.point.state, mean_state(laplace), doubts.hessian, field_in_reaches(laplace), draws)
    estimate = Estimate(field.mean_state[:count], not message, iterations, message, laplace.neg_log_likelihood)
    return replace(estimate, field=field), uncertainty_of(
        laplace, not message, doubts.root[:count] @ doubts.root[:count].T
    )


def fit_without_some(
    objective: FieldObjective, state: np.ndarray, hessian: np.ndarray, only_surveyed: bool
) -> PartialFit:
    found = search(objective, state, hessian, _FOR_PREDICTION)
    laplace = found.laplace
    converged = not failure(found, _FOR_PREDICTION)
    model = objective.model
    is_open = np.zeros(len(model.surveys), bool)
    for direction in uncertainty_of(laplace, converged).flat.T:
        change = np.pad(direction, (0, len(state) - len(direction)))
        is_open |= np.abs(np.add(*laplace.mode.curvature.along(change))) > MOVES_A_COUNT
    field = field_in_reaches(laplace, only_surveyed)
    population = Population.of(model, mean_state(laplace)[: len(model.parameters)], field)
    return PartialFit(population, converged, is_open)

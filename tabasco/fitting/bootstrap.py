"""Refits to resampled sites, or to simulated surveys."""

import numpy as np

from tabasco.fitting.estimate import FieldEstimate
from tabasco.fitting.field import posterior
from tabasco.fitting.field.marginal import Laplace
from tabasco.fitting.field.mode import find_mode, known_mode
from tabasco.fitting.field.objective import FieldObjective
from tabasco.fitting.field.onto_the_engine import Refits, onto_the_engine
from tabasco.fitting.jobs import Result
from tabasco.fitting.methods import AnyObjective, refit
from tabasco.fitting.optimise import optimise
from tabasco.fitting.uncertainty import unseen_by_resampling
from tabasco.model.joint_draws import Draws
from tabasco.model.sizes import draw_classes, shares_among_kin


def resampled_fit(
    objective: AnyObjective, x: np.ndarray, number: int, by_site: bool, seed: int, mean: np.ndarray
) -> Result:
    """`x` is the state that the fit ended at, and `mean` is the state of its estimates.

    The spreads of the random effects stay as they were estimated. The centres of all priors are drawn anew.
    """
    model = objective.model
    rng = np.random.default_rng([seed, number])
    if isinstance(objective, FieldObjective):
        objective = objective.straightened(x[model.movement.at])  # `joint_refits` moves them onto the engine
    times = np.ones(len(model.site))
    if by_site:
        sites = model.site.max() + 1
        times = np.bincount(rng.integers(sites, size=sites), minlength=sites)[model.site]
        changes = {"weight": model.weights * times}
    else:
        log_expected, log_shares = objective.predict(mean)
        count = model.noise.draw_counts(x[model.noise.at], log_expected, model.site, rng)
        measured = np.minimum(objective.measured.sum(axis=0), count).astype(int)
        changes = {"count": count, "measured": draw_classes(measured, shares_among_kin(log_shares, rng), rng)}
    parameters, effects = np.split(mean, [len(model.parameters)])
    penalty = objective.penalty.redrawn(x, rng)
    if not by_site:  # the estimates that were simulated from are shrunk already, and must not be shrunk twice
        penalty.centre += parameters - objective.penalty.centre
    if isinstance(objective, FieldObjective):
        changes["field_centre"] = model.field.tree.draw(model.field_shape(parameters), [rng])[1][:, 0]
        changes["site_weight"] = np.maximum(times[objective.design.first_visit], 1)
        if not by_site:
            changes["field_centre"] = changes["field_centre"] + effects[: objective.design.nodes]
    found = refit(objective.changed(penalty=penalty, **changes), x)
    return {"x": found.x, "converged": found.converged}


def with_thin_parts(objective: AnyObjective, x: np.ndarray, draws: np.ndarray, seed: int) -> np.ndarray:
    """Add normal noise for the doubt that resampling cannot see, where a parameter rests on very few sites."""
    model = objective.model
    rng = np.random.default_rng([seed, 0, 1])
    parameters = model.parameters
    if isinstance(objective, FieldObjective):
        laplace = Laplace(find_mode(objective, x, model.free_in_refits))
        return draws + posterior.unseen_by_resampling(laplace, len(draws), rng)
    root = unseen_by_resampling(objective, optimise(objective, x, model.held_in_refits))
    noise = rng.normal(size=(len(draws), len(root)))
    # Through the symmetric root, the noise does not depend on how the axes happened to be turned.
    axes, spreads, _ = np.linalg.svd(root, full_matrices=False)
    moved = np.clip(draws + noise @ (axes * spreads) @ axes.T, parameters.lower, parameters.upper)
    return np.where(root.any(axis=1), moved, draws)


def joint_refits(
    objective: AnyObjective, field: FieldEstimate, refitted: np.ndarray, draws: np.ndarray, by_site: bool
) -> Draws:
    """For a model with a field. `draws` are the `refitted` states, with any noise added.

    Refits give modes. By site, those lie as far from the means as the fit's own mode does. Simulated surveys come from
    the means themselves, so how far their refits lie from those is measured.
    """
    assert isinstance(objective, FieldObjective)
    centre = field.mean_state[objective.model.movement.at]
    usual = field.mode[None] if by_site else refitted
    states = draws + field.mean_state - usual.mean(axis=0)
    return onto_the_engine(known_mode(objective, field.mode), centre, states, Refits(refitted, usual))

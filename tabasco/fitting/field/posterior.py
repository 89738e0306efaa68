"""From the Laplace approximation to what results keep: the mean and the variance in every reach, and joint draws."""

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.common.threads import in_threads
from tabasco.fitting.field.centring import mean_state
from tabasco.fitting.field.curvature import Curvature
from tabasco.fitting.field.gauss_newton import factored, variances
from tabasco.fitting.field.marginal import Laplace
from tabasco.fitting.field.mode import find_mode
from tabasco.fitting.field.onto_the_engine import onto_the_engine
from tabasco.fitting.field.spreads import Doubts, steep_side_shares
from tabasco.model.joint_draws import Draws, steady_terms
from tabasco.model.population import Field
from tabasco.numerics.arrays import dense, dot_rows

_AT_ONCE = 12_000  # reaches
_MANY_REACHES = 20_000
_MANY_SURVEYS = 3000
_LOOSE = 0.3  # the standard error of ln of a spread, above which its doubt may be lopsided
_VERY_LOOSE = 1.0


def field_in_reaches(laplace: Laplace, only_surveyed: bool = False) -> Field:
    """ln density in a reach is steady + yearly. The first is the steady terms and the field; the second, the rest.

    Its variance is that of the field there once its nodes are known, plus that of those nodes and of the parameters.
    That is most of the work, and `only_surveyed` leaves it at 0 in the reaches that have no survey.

    Movement is held at its estimate. A normal variance would let its doubt raise the mean far beyond the last survey,
    where the engine itself can raise density only a little.
    """
    model = laplace.point.objective.model
    state = mean_state(laplace)
    tree = model.field.tree
    count = len(model.parameters)
    nodes = slice(len(tree.parent))
    shape = model.field_shape(state[:count])
    bridge = tree.bridge(shape)
    matrix = laplace.mode.given_movement()
    doubt = variances(laplace.mode.curvature, matrix)
    covariance = doubt.parameters

    child = np.flatnonzero(tree.parent >= 0)

    def of_field(variance: np.ndarray, with_parent: np.ndarray) -> np.ndarray:
        pairs = sparse.diags_array(variance[nodes]).tocsr()
        pairs += sparse.csr_array((2 * with_parent[child], (child, tree.parent[child])), pairs.shape)
        return shape.sd**2 * bridge.share + (bridge.weights @ pairs * bridge.weights).sum(axis=1)

    terms = steady_terms(model)
    places = np.r_[tuple(term.at for term in terms)]
    with_nodes = matrix.following(covariance)[nodes]
    whole_field = of_field(doubt.effects, doubt.with_parent)
    variance = np.zeros((len(model.years), len(whole_field)), np.float32)
    with_catch = np.zeros((len(whole_field), len(model.of_catch)), np.float32)

    def fill(reaches: np.ndarray) -> None:
        years = np.full(len(reaches), model.years[0])
        rows = np.hstack([dense(term.rows(reaches, years)) for term in terms])
        yearly = [model.yearly_rows(reaches, year) for year in model.years]
        met = np.flatnonzero(sum(np.bincount(own.indices, minlength=count) for own in yearly))
        columns = np.concatenate([places, model.of_catch, met])
        weights = bridge.weights[reaches]
        near = np.unique(weights.indices)
        through_field = weights[:, near] @ with_nodes[np.ix_(near, columns)]
        with_parameters = rows @ covariance[np.ix_(places, columns)]
        with_parameters += through_field
        steady = whole_field[reaches] + dot_rows(rows, with_parameters[:, : len(places)])
        steady += dot_rows(rows, through_field[:, : len(places)])
        place = np.zeros(count, int)
        place[met] = np.arange(len(columns) - len(met), len(columns))
        for k, own in enumerate(yearly):
            variance[k, reaches] = np.maximum(steady + _of_yearly(own, with_parameters, place, covariance), 0)
        with_catch[reaches] = with_parameters[:, len(places) : len(columns) - len(met)]

    # Reaches of one unit meet few of the yearly parameters.
    by_unit = np.argsort(pd.factorize(model.network.reaches.unit)[0], kind="stable")
    if only_surveyed:
        by_unit = by_unit[np.isin(by_unit, model.network.pieces.reach[model.surveyed])]
    in_threads(fill, np.array_split(by_unit, -(-len(by_unit) // _AT_ONCE)))
    values = bridge.weights @ state[count:][nodes]
    own_variance = of_field(*matrix.tree.variances())
    return Field(values, variance, own_variance, with_catch, covariance[:, model.of_catch])


def _of_yearly(
    rows: sparse.csr_array, with_steady: np.ndarray, place: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """2 × cov(steady, yearly) + var(yearly). `place` says where each parameter stands in `with_steady`."""
    counts = np.diff(rows.indptr)
    filled = np.arange(counts.max()) < counts[:, None]
    columns = np.zeros(filled.shape, int)
    values = np.zeros(filled.shape)
    columns[filled] = rows.indices
    values[filled] = rows.data
    columns, values = np.ascontiguousarray(columns.T), np.ascontiguousarray(values.T)
    first = np.arange(len(counts)) * with_steady.shape[1]
    found = np.zeros(len(counts))
    for k, (column, value) in enumerate(zip(columns, values, strict=True)):
        start = column * len(covariance)
        shared = with_steady.take(first + place[column]) + (covariance.take(start + columns[:k]) * values[:k]).sum(
            axis=0
        )
        found += value * (2 * shared + value * covariance.take(start + column))
    return found


def joint_draws(laplace: Laplace, doubts: Doubts, free: np.ndarray) -> Draws:
    """Draw the spreads, find the mode at each, and draw the rest about it. Draws come in opposite pairs.

    A large study tells its spreads well and is slow to refit, so it takes fewer sets of them, takes their doubt as
    normal unless it is very wide, and starts each where the mode is expected to go.
    """
    model = laplace.point.objective.model
    parameters = model.parameters
    rng = np.random.default_rng(0)
    count = 200 if len(model.network.reaches) > _MANY_REACHES else 600
    is_large = len(model.surveys) > _MANY_SURVEYS
    sets = 10 if is_large else 50
    x = laplace.point.x
    shift = mean_state(laplace) - laplace.point.state
    normals = _in_pairs(rng, doubts.root.shape[1], sets)
    changes = doubts.root[: len(x)] @ normals
    is_spread = model.held_in_refits & ~parameters.fixed
    # So few sets would by chance give some spreads too little doubt, and others too much.
    changes *= (np.linalg.norm(doubts.root[: len(x)], axis=1) / np.maximum(changes.std(axis=1), 1e-300))[:, None]
    downwards, upwards = steep_side_shares(laplace, doubts, free, _VERY_LOOSE if is_large else _LOOSE)
    changes *= np.where(changes > 0, upwards[:, None], downwards[:, None])

    def draw_set(number: int) -> np.ndarray:
        own = np.random.default_rng([0, 1, number])
        start = laplace.point.state + (doubts.root @ normals[:, number] if is_large else 0)
        start[: len(x)] = np.where(is_spread, x + changes[:, number], np.where(free, start[: len(x)], x))
        start[: len(x)] = np.where(parameters.fixed, x, np.clip(start[: len(x)], parameters.lower, parameters.upper))
        there = find_mode(laplace.point.objective, start, free, laplace.mode, tolerance=1.0 if is_large else 0.02)
        matrix = factored(there.curvature, there.moving)
        of_parameters = matrix.corner_root(_in_pairs(own, int(there.moving.sum()), count // sets))
        of_effects = matrix.tree.root(_in_pairs(own, len(matrix.tree.parent), count // sets))
        of_effects += matrix.following(of_parameters)
        return there.point.state + shift + np.vstack([of_parameters, of_effects]).T

    states = np.concatenate(in_threads(draw_set, range(sets)))
    return onto_the_engine(laplace.mode, laplace.point.objective.centre, states)


def _in_pairs(rng: np.random.Generator, size: int, count: int) -> np.ndarray:
    half = rng.standard_normal((size, count // 2))
    return np.hstack([half, -half])


def unseen_by_resampling(laplace: Laplace, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows of noise in the state, for the doubt that a bootstrap by site cannot see.

    A site with the leverage h pulls the fit towards itself, so its residual shows only 1 − h of its variance. A year or
    a reach that rests on one site would look exact. The missing share is put back as noise in each survey's pull.
    """
    point = laplace.point
    design = laplace.point.objective.design
    weight = point.local.weight
    slope = point.local.slope
    of_site = design.by_site @ weight
    prior = point.prior.diagonal[design.nodes :]
    passed_on = prior / (prior + of_site)  # the share of a site's pull that its own effect does not take up
    leverage = np.minimum((passed_on * of_site)[design.site] * slope**2 * laplace.variances.surveys.free, 1)
    spread = np.sqrt(weight * leverage / passed_on[design.site])
    pulls = spread * rng.standard_normal((count, len(spread)))
    curvature = laplace.mode.curvature
    on_states = np.array([curvature.transposed(slope * pull, pull) for pull in pulls])
    on_states[:, design.moving] += _unseen_in_lengths(curvature, count, rng)
    return np.array([laplace.matrix.solve(on_state) for on_state in on_states])


def _unseen_in_lengths(curvature: Curvature, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows of pulls on the movement parameters, where the sites' lengths scatter less than the fit takes them to.

    That is so of a class that few sites have. With I the information in the lengths, and s the pull of each site's, the
    covariance is the positive part of I − Σ s·sᵀ, along the axes that the two have in common.
    """
    information, axes = np.linalg.eigh(curvature.of_lengths)
    told = information > 1e-9
    axes = axes[:, told]
    scale = np.sqrt(information[told])
    pulls = curvature.pulls_of_lengths() @ axes / scale
    pulls -= pulls.mean(axis=0)
    seen, turned = np.linalg.eigh(pulls.T @ pulls)
    missing = turned * np.sqrt(np.maximum(1 - seen, 0)) @ turned.T
    return rng.standard_normal((count, len(scale))) @ missing @ (axes * scale).T

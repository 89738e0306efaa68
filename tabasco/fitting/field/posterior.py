"""From the Laplace approximation to what results keep: the mean and the variance in every reach, and joint draws."""

import numpy as np
from scipy import sparse

from tabasco.fitting.field.marginal import Laplace
from tabasco.fitting.field.spreads import Doubts, moved
from tabasco.model.joint_draws import Draws, free_slopes, steady_terms
from tabasco.model.population import Field, Population
from tabasco.model.terms.term import BLOCK
from tabasco.numerics.arrays import dense

_MANY_REACHES = 20_000
_MANY_SURVEYS = 3000


def mean_state(laplace: Laplace) -> np.ndarray:
    parameters = laplace.point.objective.model.parameters
    state = laplace.point.state + laplace.shift
    inside = np.clip(state[: len(parameters)], parameters.lower, parameters.upper)
    state[: len(parameters)] = np.where(parameters.fixed, laplace.point.x, inside)
    return state


def field_in_reaches(laplace: Laplace) -> Field:
    """The variance of ln density in a reach has three parts:

    1. that of the field there, once its nodes are known;
    2. that of those nodes, once the parameters are known;
    3. that of the parameters, with the field following them.
    """
    model = laplace.point.objective.model
    matrix = laplace.matrix
    state = mean_state(laplace)
    tree = model.field.tree
    count = len(model.parameters)
    nodes = slice(len(tree.parent))
    shape = model.field_shape(state[:count])
    bridge = tree.bridge(shape)

    own, with_parent = (values[nodes] for values in matrix.tree.variances())
    child = np.flatnonzero(tree.parent >= 0)
    pairs = sparse.csr_array((2 * with_parent[child], (child, tree.parent[child])), shape=(len(own), len(own)))
    of_nodes = (bridge.weights @ (pairs + sparse.diags_array(own)) * bridge.weights).sum(axis=1)

    root = np.vstack([matrix.corner_root, matrix.following(matrix.corner_root)[nodes]])
    of_parameters, with_catch = _through_parameters(
        Population.of(model, state[:count]), bridge.weights, root[:count], root[count:]
    )
    variance = shape.sd**2 * bridge.share + of_nodes + of_parameters
    return Field(
        bridge.weights @ state[count:][nodes],
        np.maximum(variance, 0).astype(np.float32),
        with_catch,
        root[:count] @ root[model.of_catch].T,
    )


def _through_parameters(
    population: Population, bridge: sparse.csr_array, root: np.ndarray, following: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By year and reach: |steady + yearly|², where each is a row of slopes times the root of the covariance.

    Also by reach, the covariance of the steady part with the parameters of the catch.
    """
    model = population.model
    of_engine = free_slopes(population)
    covariance = root @ root.T
    following_covariance = following @ root.T
    found = np.empty((len(model.years), len(of_engine)))
    with_catch = np.empty((len(of_engine), len(model.of_catch)), np.float32)
    for reaches in np.split(np.arange(len(of_engine)), range(BLOCK // 4, len(of_engine), BLOCK // 4)):
        terms = steady_terms(model)
        places = np.r_[(model.movement.at, *(term.at for term in terms))]
        years = np.full(len(reaches), model.years[0])
        rows = np.hstack([of_engine[reaches], *(dense(term.rows(reaches, years)) for term in terms)])
        steady = rows @ root[places] + bridge[reaches] @ following
        with_parameters = rows @ covariance[places] + bridge[reaches] @ following_covariance
        with_catch[reaches] = with_parameters[:, model.of_catch]
        found[:, reaches] = np.einsum("ij,ij->i", steady, steady)
        for k, year in enumerate(model.years):
            columns, values = _side_by_side(model.yearly_rows(reaches, year))
            pulled = 2 * np.take_along_axis(with_parameters, columns, axis=1)
            pulled += np.einsum("rij,rj->ri", covariance[columns[:, :, None], columns[:, None, :]], values)
            found[k, reaches] += np.einsum("ri,ri->r", pulled, values)
    return found, with_catch


def _side_by_side(rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The columns and the values of each row's few entries, padded with zeros."""
    counts = np.diff(rows.indptr)
    filled = np.arange(counts.max()) < counts[:, None]
    columns = np.zeros(filled.shape, int)
    values = np.zeros(filled.shape)
    columns[filled] = rows.indices
    values[filled] = rows.data
    return columns, values


def joint_draws(laplace: Laplace, doubts: Doubts, free: np.ndarray) -> Draws:
    """Draw the spreads, find the mode at each, and draw the rest about it. Draws come in opposite pairs.

    A large study tells its spreads well and is slow to refit, so it takes fewer sets of them.
    """
    model = laplace.point.objective.model
    parameters = model.parameters
    nodes = len(model.field.tree.parent)
    rng = np.random.default_rng(0)
    count = 200 if len(model.network.reaches) > _MANY_REACHES else 600
    sets = 10 if len(model.surveys) > _MANY_SURVEYS else 50
    drawn = []
    for normal in _in_pairs(rng, doubts.root.shape[1], sets).T:
        x = laplace.point.x
        change = np.clip(x + doubts.root[: len(x)] @ normal, parameters.lower, parameters.upper) - x
        there = moved(laplace, np.where(model.held_in_refits & ~parameters.fixed, change, 0.0), free, tolerance=0.02)
        matrix = there.matrix
        of_parameters = matrix.corner_root @ _in_pairs(rng, matrix.corner_root.shape[1], count // sets)
        of_effects = matrix.following(of_parameters) + matrix.tree.root(
            _in_pairs(rng, len(matrix.tree.parent), count // sets)
        )
        drawn.append(there.point.state + laplace.shift + np.vstack([of_parameters, of_effects]).T)
    states = np.concatenate(drawn)
    return Draws(states[:, : len(parameters)], states[:, len(parameters) :][:, :nodes].astype(np.float32))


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
    return np.array([laplace.matrix.solve(laplace.mode.curvature.transposed(slope * pull, pull)) for pull in pulls])

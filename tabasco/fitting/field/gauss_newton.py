"""The Gauss–Newton Hessian of a field model: its factor, and the entries of its inverse that a fit needs.

With j the slope of a survey's ln(expected count) in the state, and w its weight, it is

    H = Σ w·j·jᵀ + the curvature of the priors,     j = slope × (that of `free`) + (that of `rest`)

Above the ceiling the likelihood is not concave, so the exact Hessian may be no covariance at all. H always is.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from tabasco.common.threads import in_threads
from tabasco.fitting.field.counts import Moments
from tabasco.fitting.field.curvature import Curvature
from tabasco.fitting.field.design import Block
from tabasco.numerics.arrays import dot_rows
from tabasco.numerics.tree_matrix import BorderedMatrix, Strip, TreeMatrix


class Variances(NamedTuple):
    """Entries of H⁻¹."""

    parameters: np.ndarray
    """Their whole covariance."""
    effects: np.ndarray
    with_parent: np.ndarray
    surveys: Moments


def _by_site(curvature: Curvature, block: Block, on_free: np.ndarray, on_rest: np.ndarray) -> np.ndarray:
    """By site and column: Σ over the visits of on_free × the slopes of `free` + on_rest × those of `rest`."""
    own = block.surveys
    on_free = on_free[own]
    on_rest = on_rest[own]
    rows = block.of_free.T @ on_free
    if block.of_rest.nnz:
        rows += block.of_rest.T @ on_rest
    rows = rows.reshape(-1, len(block.columns))
    np.multiply((block.by_site @ on_free)[:, None], block.steady, out=rows[:, : block.moving.start])
    moving = on_free[:, None] * curvature.free_moving[own] + on_rest[:, None] * curvature.rest_moving[own]
    rows[:, block.moving] = block.by_site @ moving
    return rows


def _of_visits(curvature: Curvature, weights: Moments) -> np.ndarray:
    """Σ w·j·jᵀ in the parameters, but for the rows and columns of the steady terms."""
    design = curvature.point.objective.design
    count = len(curvature.point.x)
    on_free = weights.free[:, None] * curvature.free_moving + weights.both[:, None] * curvature.rest_moving
    on_rest = weights.both[:, None] * curvature.free_moving + weights.rest[:, None] * curvature.rest_moving
    half = design.free_free.T @ (weights.free / 2)
    half += design.rest_rest.T @ (weights.rest / 2)
    half += design.free_rest.T @ weights.both
    half = half.reshape(count, count)
    half[:, design.moving] += design.free_by_parameter @ on_free + design.rest_by_parameter @ on_rest
    half[design.moving, design.moving] += (curvature.free_moving.T @ on_free + curvature.rest_moving.T @ on_rest) / 2
    return half + half.T


def _of_steady(block: Block, with_nodes: np.ndarray) -> np.ndarray:
    """Those rows and columns, for one block."""
    steady = block.moving.start
    found = np.zeros((len(block.columns), len(block.columns)))
    found[:steady] = block.steady.T @ with_nodes
    found[steady:, :steady] = found[:steady, steady:].T
    return found


def _border(curvature: Curvature, weights: Moments) -> LinearOperator:
    """The part of H between the effects and the parameters. Its visits are summed by site once, for many products."""
    design = curvature.point.objective.design
    count = len(curvature.point.x)
    sites = len(design.site_node)
    # There is a row for what each site adds to its node, and then one for the site itself.
    on_free = design.twice_by_site(weights.free, weights.both)
    on_rest = design.twice_by_site(weights.both, weights.rest)
    of_visits = on_free @ design.of_free + on_rest @ design.of_rest
    to_parameters = of_visits.T
    of_moving = on_free @ curvature.free_moving + on_rest @ curvature.rest_moving
    of_steady = (on_free @ np.ones(len(design.site))).reshape(2, sites)

    def times(x: np.ndarray) -> np.ndarray:
        rows = (of_visits @ x + of_moving @ x[design.moving]).reshape(2, sites)
        rows += of_steady * (design.steady @ x[design.steady_at])
        return np.concatenate([np.bincount(design.site_node, rows[0], design.nodes), rows[1]])

    def transposed_times(effects: np.ndarray) -> np.ndarray:
        rows = np.concatenate([effects[design.site_node], effects[design.nodes :]])
        found = to_parameters @ rows
        found[design.moving] += rows @ of_moving
        found[design.steady_at] += (of_steady * rows.reshape(2, sites)).sum(axis=0) @ design.steady
        return found

    return LinearOperator((len(design.parent), count), times, transposed_times, dtype=float)


def factored(curvature: Curvature, free: np.ndarray) -> BorderedMatrix:
    """H, with the parameters that are not `free` held."""
    design = curvature.point.objective.design
    local = curvature.point.local
    prior = curvature.point.prior
    weight = local.weight
    weights = Moments(free=weight * local.slope**2, rest=weight, both=weight * local.slope)
    of_effects = np.concatenate([np.bincount(design.node, weights.free, design.nodes), design.by_site @ weights.rest])
    links = np.concatenate([np.zeros(design.nodes), design.by_site @ weights.both])
    tree = TreeMatrix(design.pattern, prior.diagonal + of_effects, prior.link + links)

    def eliminated(block: Block) -> tuple[Strip, np.ndarray]:
        with_nodes = _by_site(curvature, block, weights.free, weights.both)
        border = block.to_nodes @ with_nodes
        border[block.site_rows] = _by_site(curvature, block, weights.both, weights.rest)
        left = _of_steady(block, with_nodes) - tree.eliminate(block.effects, block.rounds, border)
        return Strip(block.effects, block.columns, border), left

    found = in_threads(eliminated, design.blocks)
    schur = _of_visits(curvature, weights)
    schur += curvature.penalty
    schur[design.moving, design.moving] += curvature.of_lengths
    for strip, left in found:
        schur[np.ix_(strip.columns, strip.columns)] += left
    return BorderedMatrix(schur, _border(curvature, weights), [strip for strip, _ in found], tree, free)


def overlaps(curvature: Curvature) -> np.ndarray:
    """Σ j·jᵀ in the parameters, as if there were no crowding. It shows what the surveys cannot tell apart."""
    objective = curvature.point.objective
    counted = (objective.weight > 0).astype(float)
    found = _of_visits(curvature, Moments(counted, counted, counted))
    for block in objective.design.blocks:
        found[np.ix_(block.columns, block.columns)] += _of_steady(block, _by_site(curvature, block, counted, counted))
    return found


def variances(curvature: Curvature, matrix: BorderedMatrix) -> Variances:
    """Each is what is left once the parameters are known, plus what follows from their doubt."""
    design = curvature.point.objective.design
    covariance = matrix.corner_covariance
    effects, with_parent = matrix.tree.variances()
    site = design.nodes + design.site
    surveys = _of_visits_alone(curvature, covariance)
    surveys.free[:] += effects[design.node]
    surveys.rest[:] += effects[site]
    surveys.both[:] += with_parent[site]

    def add(task: tuple[Block, Strip]) -> None:
        block, strip = task
        own = block.surveys
        among = covariance[block.columns][:, block.columns]
        pulled = strip.values @ among
        effects[block.effects] += dot_rows(pulled, strip.values)
        with_parent[block.effects] += dot_rows(pulled, strip.values[block.parent_rows])

        # By site: the slopes of `free` and `rest` that its visits share, with the effects following; and those times C.
        free = -strip.values[block.node_rows]
        free[:, : block.moving.start] += block.steady
        free_pulled = block.steady @ among[: block.moving.start]
        free_pulled -= pulled[block.node_rows]
        rest = -strip.values[block.site_rows]
        rest_pulled = -pulled[block.site_rows]

        def with_visits(shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            moving = shared[:, block.moving][block.site]
            return (
                block.of_free @ shared.ravel() + dot_rows(moving, curvature.free_moving[own]),
                block.of_rest @ shared.ravel() + dot_rows(moving, curvature.rest_moving[own]),
            )

        free_with_free, free_with_rest = with_visits(free_pulled)
        rest_with_free, rest_with_rest = with_visits(rest_pulled)
        surveys.free[own] += dot_rows(free_pulled, free)[block.site] + 2 * free_with_free
        surveys.rest[own] += dot_rows(rest_pulled, rest)[block.site] + 2 * rest_with_rest
        surveys.both[own] += dot_rows(free_pulled, rest)[block.site] + free_with_rest + rest_with_free

    in_threads(add, zip(design.blocks, matrix.strips, strict=True))
    return Variances(covariance, effects, with_parent, surveys)


def _of_visits_alone(curvature: Curvature, covariance: np.ndarray) -> Moments:
    """The variances that come from the terms that change between visits, and from movement."""
    design = curvature.point.objective.design
    free = curvature.free_moving
    rest = curvature.rest_moving
    with_moving = np.ascontiguousarray(covariance[:, design.moving])
    free_pulled = design.of_free @ with_moving + free @ with_moving[design.moving] / 2
    rest_pulled = design.of_rest @ with_moving + rest @ with_moving[design.moving] / 2
    flat = covariance.ravel()
    return Moments(
        design.free_free @ flat + 2 * dot_rows(free_pulled, free),
        design.rest_rest @ flat + 2 * dot_rows(rest_pulled, rest),
        design.free_rest @ flat + dot_rows(free_pulled, rest) + dot_rows(rest_pulled, free),
    )

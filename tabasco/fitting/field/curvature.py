"""The gradient and the curvature of a field model's objective about one state.

With j the slope of a survey's ln(expected count) in the state, and w its weight, the Gauss–Newton Hessian is

    H = Σ w·j·jᵀ + the curvature of the priors

Above the ceiling the likelihood is not concave, so the exact Hessian may be no covariance at all. H always is.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tabasco.fitting.field.counts import Moments
from tabasco.fitting.field.objective import Point
from tabasco.numerics.arrays import membership, placed
from tabasco.numerics.tree_matrix import BorderedMatrix, TreeMatrix

_BLOCK = 4000  # surveys at a time


class Variances(NamedTuple):
    """Entries of H⁻¹."""

    parameters: np.ndarray
    """Their whole covariance."""
    effects: np.ndarray
    with_parent: np.ndarray
    surveys: Moments


def _mean_slopes(log_shares: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return (np.exp(log_shares)[:, :, None] * slopes).sum(axis=0)


def _scatter(weights: np.ndarray, away: np.ndarray) -> np.ndarray:
    """Σ weight × away·awayᵀ, over classes and surveys."""
    return np.tensordot(away * weights[:, :, None], away, ([0, 1], [0, 1]))


class Curvature:
    """The engine's own curvature is costly and only guides steps, so it may be taken from an `earlier` state."""

    def __init__(self, point: Point, earlier: "Curvature | None" = None) -> None:
        self.point = point
        objective = point.objective
        local = point.local
        self._design = design = objective.design
        self._moving = moving = objective.model.movement.at
        count = len(point.x)

        # The engine acts through the density, through the shares of the size classes, and through crowding.
        shares = np.exp(point.actual.log_shares)
        measured = objective.sized.sum(axis=0)
        on_crowding = local.pull * (local.slope - 1) * np.exp(point.unhindered.log_shares)
        on_actual = (local.pull + measured) * shares - objective.sized
        is_one_run = objective.free_engine is objective.engine
        if is_one_run:
            on_actual = on_actual + on_crowding
        slopes, bend = objective.engine.derivatives(point.x[moving], None if earlier else on_actual)
        free_slopes = slopes
        if not is_one_run:
            free_slopes, free_bend = objective.free_engine.derivatives(
                point.x[moving], None if earlier else on_crowding
            )
            bend += free_bend
        mean = _mean_slopes(point.actual.log_shares, slopes)
        free_mean = _mean_slopes(point.unhindered.log_shares, free_slopes)
        self._of_free = design.of_free + placed(free_mean, moving, count)
        self._of_rest = design.of_rest + placed(mean - free_mean, moving, count)

        self._of_parameters = objective.penalty.matrix(point.x).copy()
        self._of_parameters[moving, moving] += _scatter(measured * shares, slopes - mean)
        bend += _scatter(local.pull * shares, slopes - mean) + _scatter(on_crowding, free_slopes - free_mean)
        self._engine_bend: np.ndarray = earlier._engine_bend if earlier else bend

        self.gradient = self.transposed(local.pull * local.slope, local.pull)
        self.gradient[:count] += objective.penalty.matrix(point.x) @ (point.x - objective.penalty.centre)
        self.gradient[moving] -= np.tensordot(objective.sized, slopes - mean)
        self.gradient[count:] += point.prior.gradient

    def along(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How `free` and `rest` at each survey move with a change of the state."""
        design = self._design
        x, effects = np.split(change, [len(self.point.x)])
        free = (design.steady @ x[design.steady_at])[design.site] + self._of_free @ x + effects[design.node]
        return free, self._of_rest @ x + effects[design.nodes + design.site]

    def transposed(self, on_free: np.ndarray, on_rest: np.ndarray) -> np.ndarray:
        """The reverse: from slopes in those two to a slope in the state."""
        design = self._design
        of_parameters = self._of_free.T @ on_free + self._of_rest.T @ on_rest
        of_parameters[design.steady_at] += (design.by_site @ on_free) @ design.steady
        return np.concatenate(
            [of_parameters, np.bincount(design.node, on_free, design.nodes), design.by_site @ on_rest]
        )

    def exact_times(self, change: np.ndarray) -> np.ndarray:
        """The exact Hessian times a change of the state."""
        local = self.point.local
        prior = self.point.prior
        parent = self._design.parent
        x, effects = np.split(change, [len(self.point.x)])
        free, rest = self.along(change)
        pulled = local.curvature * (local.slope * free + rest)
        found = self.transposed(local.slope * pulled + local.pull * local.bending * free, pulled)
        found[: len(x)] += self._of_parameters @ x
        found[self._moving] += self._engine_bend @ x[self._moving]
        from_children = np.bincount(np.maximum(parent, 0), prior.link * effects, len(effects))
        found[len(x) :] += prior.diagonal * effects + prior.link * effects[parent] + from_children
        return found

    def _visit_rows(self) -> sparse.csr_array:
        """The slopes of ln(expected count) in the parameters, but for the steady terms."""
        return sparse.diags_array(self.point.local.slope) @ self._of_free + self._of_rest

    def jacobian(self) -> np.ndarray:
        """The same with the steady terms, as if there were no crowding. It shows what the surveys cannot tell apart."""
        rows = (self._of_free + self._of_rest).toarray()
        rows[:, self._design.steady_at] += self._design.steady[self._design.site]
        return rows

    def factored(self, free: np.ndarray) -> BorderedMatrix:
        """H, with the parameters that are not `free` held."""
        design = self._design
        local = self.point.local
        prior = self.point.prior
        at = design.steady_at
        rows = self._visit_rows()
        weight = local.weight
        once = local.weight * local.slope
        twice = local.weight * local.slope**2
        by_node = membership(design.site_node, design.nodes)

        with_sites = (design.by_site @ sparse.diags_array(weight) @ rows).toarray()
        with_sites[:, at] += (design.by_site @ once)[:, None] * design.steady
        of_visits = design.by_site @ sparse.diags_array(once) @ rows
        of_steady = (design.by_site @ twice)[:, None] * design.steady
        with_nodes = (by_node @ of_visits).toarray()
        with_nodes[:, at] += by_node @ of_steady

        corner = self._of_parameters + (rows.T @ sparse.diags_array(weight) @ rows).toarray()
        across = of_visits.T @ design.steady
        corner[:, at] += across
        corner[at, :] += across.T
        corner[np.ix_(at, at)] += design.steady.T @ of_steady

        diagonal = prior.diagonal + np.concatenate([by_node @ (design.by_site @ twice), design.by_site @ weight])
        link = prior.link + np.concatenate([np.zeros(design.nodes), design.by_site @ once])
        return BorderedMatrix(
            corner, np.vstack([with_nodes, with_sites]), TreeMatrix(design.parent, diagonal, link), free
        )

    def variances(self, matrix: BorderedMatrix) -> Variances:
        """Each is what is left once the parameters are known, plus what follows from their doubt."""
        design = self._design
        root = matrix.corner_root
        own, own_with_parent = matrix.tree.variances()
        following = np.ascontiguousarray(matrix.following(root))
        variance = own + _dot_rows(following, following)
        with_parent = own_with_parent + _dot_rows(following, following[design.parent])

        site = design.nodes + design.site
        surveys = Moments(own[design.node], own[site], own_with_parent[site])
        steady = design.steady @ root[design.steady_at] + following[design.site_node]
        for rows in (slice(first, first + _BLOCK) for first in range(0, len(site), _BLOCK)):
            free = steady[design.site[rows]] + self._of_free[rows] @ root
            rest = following[site[rows]] + self._of_rest[rows] @ root
            surveys.free[rows] += _dot_rows(free, free)
            surveys.rest[rows] += _dot_rows(rest, rest)
            surveys.both[rows] += _dot_rows(free, rest)
        return Variances(root @ root.T, variance, with_parent, surveys)


def _dot_rows(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", first, second)

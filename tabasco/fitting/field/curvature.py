"""The gradient of a field model's objective about one state, and its exact Hessian as a product."""

import numpy as np

from tabasco.fitting.field.objective import Point


def mean_slopes(log_shares: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return (np.exp(log_shares)[:, :, None] * slopes).sum(axis=0) if len(slopes) > 1 else slopes[0]


def _scatter(weights: np.ndarray, away: np.ndarray) -> np.ndarray:
    """Σ weight × away·awayᵀ, over classes and surveys."""
    return np.tensordot(away * weights[:, :, None], away, ([0, 1], [0, 1]))


class Curvature:
    """The Hessian is exact for straight engines. It leaves out the curvature of any other."""

    def __init__(self, point: Point) -> None:
        self.point = point
        objective = point.objective
        local = point.local
        self._design = design = objective.design
        moving = design.moving
        count = len(point.x)

        slopes = [engine.slopes(point.movement) for engine in objective.engines]
        mean = mean_slopes(point.actual.log_shares, slopes[0])
        self.free_moving = mean_slopes(point.unhindered.log_shares, slopes[-1])
        """The slopes of `free` at each survey in the movement parameters."""
        self.rest_moving = mean - self.free_moving

        self.penalty = objective.penalty.matrix(point.x)
        self.of_lengths = np.zeros((len(point.movement), len(point.movement)))
        """What the measured eels add to the Hessian of the movement parameters."""
        self._of_classes = self.of_lengths
        """What the sum over the size classes adds to it."""
        self.gradient = self.transposed(local.pull * local.slope, local.pull)
        self.gradient[:count] += self.penalty @ (point.x - objective.penalty.centre)
        self.gradient[count:] += point.prior.gradient
        if len(point.actual.log_shares) > 1:
            shares = np.exp(point.actual.log_shares)
            away = slopes[0] - mean
            on_crowding = local.pull * (local.slope - 1) * np.exp(point.unhindered.log_shares)
            self.of_lengths = _scatter(objective.sized.sum(axis=0) * shares, away)
            self._of_classes = _scatter(local.pull * shares, away) + _scatter(
                on_crowding, slopes[-1] - self.free_moving
            )
            self.gradient[moving] -= np.tensordot(objective.sized, away)

    def pulls_of_lengths(self) -> np.ndarray:
        """By site, the slope of ln of its measured eels' likelihood in the movement parameters."""
        point = self.point
        slopes = point.objective.engines[0].slopes(point.movement)
        away = slopes - mean_slopes(point.actual.log_shares, slopes)
        return self._design.by_site @ (point.objective.sized[:, :, None] * away).sum(axis=0)

    def along(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How `free` and `rest` at each survey move with a change of the state."""
        design = self._design
        x, effects = change[: len(self.point.x)], change[len(self.point.x) :]
        by_site = design.steady @ x[design.steady_at] + effects[design.site_node]
        free = by_site[design.site] + design.of_free @ x + self.free_moving @ x[design.moving]
        rest = effects[design.nodes :][design.site] + design.of_rest @ x + self.rest_moving @ x[design.moving]
        return free, rest

    def transposed(self, on_free: np.ndarray, on_rest: np.ndarray) -> np.ndarray:
        """The reverse: from slopes in those two to a slope in the state."""
        design = self._design
        by_site = design.by_site @ on_free
        of_parameters = design.free_by_parameter @ on_free + design.rest_by_parameter @ on_rest
        of_parameters[design.steady_at] += by_site @ design.steady
        of_parameters[design.moving] += on_free @ self.free_moving + on_rest @ self.rest_moving
        of_nodes = np.bincount(design.site_node, by_site, design.nodes)
        return np.concatenate([of_parameters, of_nodes, design.by_site @ on_rest])

    def exact_times(self, change: np.ndarray) -> np.ndarray:
        """The exact Hessian times a change of the state."""
        local = self.point.local
        prior = self.point.prior
        parent = self._design.parent
        moving = self._design.moving
        x, effects = change[: len(self.point.x)], change[len(self.point.x) :]
        free, rest = self.along(change)
        pulled = local.curvature * (local.slope * free + rest)
        found = self.transposed(local.slope * pulled + local.pull * local.bending * free, pulled)
        found[: len(x)] += self.penalty @ x
        found[moving] += (self.of_lengths + self._of_classes) @ x[moving]
        from_children = np.bincount(np.maximum(parent, 0), prior.link * effects, len(effects))
        found[len(x) :] += prior.diagonal * effects + prior.link * effects[parent] + from_children
        return found

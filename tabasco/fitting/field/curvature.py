"""The gradient of a field model's objective about one state, and its exact Hessian as a product."""

from typing import NamedTuple

import numpy as np

from tabasco.fitting.field.objective import Point

_OLDEST_BEND = 4


class _EngineSlopes(NamedTuple):
    """By class, survey and movement parameter, at one `movement`."""

    movement: np.ndarray
    actual: np.ndarray
    unhindered: np.ndarray
    bend: np.ndarray
    """The Hessian of the engine's ln densities, weighted by the surveys' pulls."""
    age: int = 0
    """How many times the slopes have been found anew since that was."""


def _mean_slopes(log_shares: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return (np.exp(log_shares)[:, :, None] * slopes).sum(axis=0) if len(slopes) > 1 else slopes[0]


def _scatter(weights: np.ndarray, away: np.ndarray) -> np.ndarray:
    """Σ weight × away·awayᵀ, over classes and surveys."""
    return np.tensordot(away * weights[:, :, None], away, ([0, 1], [0, 1]))


def _engine_slopes(point: Point, on_actual: np.ndarray, on_crowding: np.ndarray) -> _EngineSlopes:
    objective = point.objective
    if objective.free_engine is objective.engine:
        slopes, bend = objective.engine.derivatives(point.movement, on_actual + on_crowding)
        return _EngineSlopes(point.movement, slopes, slopes, bend)
    slopes, bend = objective.engine.derivatives(point.movement, on_actual)
    free_slopes, free_bend = objective.free_engine.derivatives(point.movement, on_crowding)
    return _EngineSlopes(point.movement, slopes, free_slopes, bend + free_bend)


def _with_new_slopes(point: Point, earlier: _EngineSlopes) -> _EngineSlopes:
    """It keeps the `earlier` curvature."""
    engines = dict.fromkeys([point.objective.engine, point.objective.free_engine])
    slopes = [engine.derivatives(point.movement, None)[0] for engine in engines]
    return _EngineSlopes(point.movement, slopes[0], slopes[-1], earlier.bend, earlier.age + 1)


class Curvature:
    """The engine's derivatives are costly, so they are taken from an `earlier` state where that does no harm.

    While no movement parameter has changed by more than `drift`, its slopes are carried on by its curvature. That
    curvature otherwise only guides steps, and is seldom found anew.
    """

    _engine: _EngineSlopes

    def __init__(self, point: Point, earlier: "Curvature | None" = None, drift: float = 0.0) -> None:
        self.point = point
        objective = point.objective
        local = point.local
        self._design = design = objective.design
        moving = design.moving
        count = len(point.x)

        # The engine acts through the density, through the shares of the size classes, and through crowding.
        shares = np.exp(point.actual.log_shares)
        measured = objective.sized.sum(axis=0)
        on_crowding = local.pull * (local.slope - 1) * np.exp(point.unhindered.log_shares)
        on_actual = (local.pull + measured) * shares - objective.sized
        if earlier and np.abs(point.movement - earlier._engine.movement).max(initial=0) <= drift:
            self._engine = earlier._engine
        elif earlier and earlier._engine.age < _OLDEST_BEND:
            self._engine = _with_new_slopes(point, earlier._engine)
        else:
            self._engine = _engine_slopes(point, on_actual, on_crowding)
        engine = self._engine
        mean = _mean_slopes(point.actual.log_shares, engine.actual)
        self.free_moving = _mean_slopes(point.unhindered.log_shares, engine.unhindered)
        """The slopes of `free` at each survey in the movement parameters."""
        self.rest_moving = mean - self.free_moving

        self.penalty = objective.penalty.matrix(point.x)
        self.of_lengths = np.zeros_like(engine.bend)
        """What the measured eels add to the Hessian of the movement parameters."""
        self._engine_bend = engine.bend
        self.gradient = self.transposed(local.pull * local.slope, local.pull)
        self.gradient[:count] += self.penalty @ (point.x - objective.penalty.centre)
        self.gradient[moving] += engine.bend @ (point.movement - engine.movement)
        self.gradient[count:] += point.prior.gradient
        if len(shares) > 1:
            away = engine.actual - mean
            self.of_lengths = _scatter(measured * shares, away)
            of_crowding = _scatter(on_crowding, engine.unhindered - self.free_moving)
            self._engine_bend = engine.bend + _scatter(local.pull * shares, away) + of_crowding
            self.gradient[moving] -= np.tensordot(objective.sized, away)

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
        found[moving] += (self.of_lengths + self._engine_bend) @ x[moving]
        from_children = np.bincount(np.maximum(parent, 0), prior.link * effects, len(effects))
        found[len(x) :] += prior.diagonal * effects + prior.link * effects[parent] + from_children
        return found

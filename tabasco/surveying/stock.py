"""The covariances of new visits and of the stock, under the fit's own posterior.

With F the ln free density that surveys count, and x the parameters of movement and of the catch, to first order

    a visit  = slope × F(its reach) + own slopes · x + a new site effect
    ln stock = Σ share of the eels × (slope × F(reach) + own slopes · x)

A stock is a sum of exponentials. Its shares and slopes are means over the posterior, which makes its covariance with a
visit exact for a normal posterior (Stein's lemma). The spreads and the shape of crowding are held at their estimates.
"""

import numpy as np
import pandas as pd

from tabasco.common.ids import find
from tabasco.fitting.field.curvature import mean_slopes
from tabasco.fitting.field.gauss_newton import factored
from tabasco.fitting.field.mode import known_mode
from tabasco.fitting.field.objective import EngineValues, FieldObjective
from tabasco.fitting.surveyed_engine import SurveyedEngine
from tabasco.model.joint_draws import steady_terms
from tabasco.model.terms.term import Role
from tabasco.network import Network
from tabasco.numerics.arrays import dense, dot_rows, solve_scaled
from tabasco.numerics.tree_matrix import TreeMatrix, TreePattern
from tabasco.surveying.present import CHANCES, Present


def _engine_slopes(present: Present, network: Network) -> np.ndarray:
    """By piece and movement parameter: the slope of ln density, over all the size classes."""
    movement = present.x[present.model.movement.at]
    pieces = np.arange(len(network.pieces.end))
    engine = SurveyedEngine(present.model, network, pieces, np.full(len(pieces), present.year))
    return mean_slopes(EngineValues.of(engine.log_density(movement)).log_shares, engine.slopes(movement))


class _Posterior:
    """Multiplies by the covariance of F in every reach and of all the parameters, which is never formed."""

    def __init__(self, present: Present) -> None:
        model = present.model
        objective = present.fit.objective
        assert isinstance(objective, FieldObjective)
        mode = known_mode(objective, present.fit.estimate.state)
        self._matrix = factored(mode.curvature, mode.moving)
        self.of_parameters = self._matrix.corner_covariance

        count = len(present.x)
        reaches = np.arange(len(present.reaches))
        years = np.full(len(reaches), present.year)
        terms = steady_terms(model)
        self._places = np.r_[(model.movement.at, *(term.at for term in terms))]
        by_piece = _engine_slopes(present, model.free_network)
        free_slopes = np.pad(by_piece, ((0, 1), (0, 0)))[model.free_feet]
        if model.network is not model.free_network:
            by_piece = _engine_slopes(present, model.network)
        self.of_obstacles = by_piece - free_slopes[model.network.pieces.reach]
        """By piece: the slopes in movement of the part of ln density that is not in F."""
        self._steady = np.hstack([free_slopes, *(dense(t.rows(reaches, years)) for t in terms)])
        self._yearly = model.yearly_rows(reaches, present.year)
        self.efficiency = model.catch.log_efficiency(np.eye(count))
        """Marks that parameter."""

        self._tree = tree = model.field.tree
        shape = model.field_shape(present.x)
        self._bridge = tree.bridge(shape).weights
        self._own_variance = (shape.own * shape.sd) ** 2
        below = find(present.reaches.downstream_id, present.reaches.reach_id)
        rho = np.exp(-tree.step_km / shape.range_km)
        precision = 1 / (shape.sd**2 * -np.expm1(-2 * tree.step_km / shape.range_km))
        diagonal = precision + np.bincount(np.maximum(below, 0), rho**2 * precision, len(below))
        self._prior = TreeMatrix(TreePattern(below), diagonal, -rho * precision)

    def _between_nodes(self, on_free: np.ndarray) -> np.ndarray:
        """By the covariance of the field once its nodes are known: the prior's, less what passes through the nodes."""
        shared = self._prior.solve(on_free)
        whole = shared + self._own_variance * on_free
        return whole - self._bridge @ np.concatenate([shared[self._tree.shared], whole[self._tree.leaves]])

    def times(self, on_free: np.ndarray, on_x: np.ndarray, reaches: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The covariances of on_free · F + on_x · x: with F in these reaches or in all, and with the parameters."""
        count = len(on_x)
        nodes = slice(count, count + self._bridge.shape[1])
        used = np.flatnonzero(on_free)
        rows = used if 2 * len(used) < len(on_free) else slice(None)
        on_state = np.zeros(count + len(self._matrix.tree.parent))
        on_state[:count] = on_x + on_free @ self._yearly + on_free.sum() * self.efficiency
        on_state[self._places] += on_free[rows] @ self._steady[rows]
        on_state[nodes] = on_free @ self._bridge
        with_state = self._matrix.solve(on_state)

        with_x = with_state[:count]
        with_free = self._bridge @ with_state[nodes] + self._between_nodes(on_free)
        with_free += self._yearly @ with_x + self.efficiency @ with_x
        wanted = slice(None) if reaches is None else reaches
        return with_free[wanted] + self._steady[wanted] @ with_x[self._places], with_x


class StockCovariances:
    """`visits` are surveys with a `candidate`. They are taken as made in the fit's last year."""

    def __init__(self, present: Present, visits: pd.DataFrame) -> None:
        model = present.model
        self._present = present
        self._posterior = posterior = _Posterior(present)
        self._reach = present.rows_of(visits)
        self._site = visits.candidate.to_numpy()
        self._own = np.r_[model.movement.at, model.of_catch]
        """The places of the parameters that act outside F."""

        of_obstacles = posterior.of_obstacles[model.network.locate(visits.reach_id, visits.position)]
        of_catch = [dense(term.survey_rows(visits, self._reach)) for term in model.acting_on(Role.CATCH)]
        self._rows = np.hstack([of_obstacles, *of_catch]) * (1 - posterior.efficiency[self._own])
        catches = present.catches(visits)
        self._slope = catches.slope @ CHANCES

        nothing = np.zeros(len(present.reaches))
        axes = np.eye(len(present.x))[self._own]
        self._free_with_own = np.column_stack([posterior.times(nothing, axis, None)[0] for axis in axes])
        moving = model.movement.at
        with_movement = self._free_with_own[:, : moving.stop - moving.start]
        along_movement = solve_scaled(posterior.of_parameters[moving, moving], with_movement.T).T
        self._free_variance = present.free_variance + dot_rows(along_movement, with_movement)
        everyone = np.arange(len(visits))
        self.variance = np.maximum(self.between(everyone, everyone), 1e-9)

        # A visit explains the share v / (v + 1 / information) of its variance v, and so nothing where no eel lives.
        # Its noise is that which explains the mean share, over the densities that its reach may have.
        told = self.variance[:, None] * present.information.of(catches.log_mean)
        explained = np.maximum((told / (1 + told)) @ CHANCES, 1e-30)
        self.noise = self.variance * (1 - explained) / explained

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        reach = self._reach[first]
        of_own = self._posterior.of_parameters[np.ix_(self._own, self._own)]
        found = self._slope[first] * self._slope[second] * self._free_variance[reach]
        found += self._slope[first] * dot_rows(self._free_with_own[reach], self._rows[second])
        found += self._slope[second] * dot_rows(self._free_with_own[reach], self._rows[first])
        found += dot_rows(self._rows[first] @ of_own, self._rows[second])
        return found + self._present.information.site_variance

    def _on_x(self, on_own: np.ndarray) -> np.ndarray:
        return np.bincount(self._own, on_own, len(self._present.x))

    def with_visits(self, visits: np.ndarray, weights: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        on_free = np.bincount(self._reach[visits], weights * self._slope[visits], len(self._present.reaches))
        reaches = None if wanted is None else self._reach[wanted]
        with_free, with_x = self._posterior.times(on_free, self._on_x(weights @ self._rows[visits]), reaches)
        rows = slice(None) if wanted is None else wanted
        on_sites = np.bincount(self._site[visits], weights, self._site.max() + 1)
        found = self._slope[rows] * (with_free[self._reach] if wanted is None else with_free)
        found += self._rows[rows] @ with_x[self._own]
        return found + self._present.information.site_variance * on_sites[self._site[rows]]

    def with_target(self, target: int, wanted: np.ndarray | None) -> tuple[float, np.ndarray]:
        present = self._present
        reach = present.model.network.pieces.reach
        eels = present.eels * ((present.unit[reach] == target) | (target == len(present.units)))
        share = eels / max(eels.sum(), 1e-300)
        on_free = np.bincount(reach, share * present.slope, len(present.reaches))
        on_x = -share.sum() * self._posterior.efficiency  # the eels are those counted ÷ the efficiency
        on_x[present.model.movement.at] += share @ self._posterior.of_obstacles
        with_free, with_x = self._posterior.times(on_free, on_x, None)
        rows = slice(None) if wanted is None else wanted
        with_visits = self._slope[rows] * with_free[self._reach[rows]] + self._rows[rows] @ with_x[self._own]
        return float(on_free @ with_free + on_x @ with_x), with_visits

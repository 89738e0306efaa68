"""A model's engine, bound to one network: movement parameters in, densities and their derivatives out.

An engine's inputs are linear in the parameters. That map is applied here, in NumPy, and derivatives are taken one
direction at a time. Basins are independent, so a large network goes through in groups of them, all padded alike. A
compiled program therefore depends only on the engine and on padded sizes, and the memory that it takes grows neither
with the network nor with the number of parameters.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit, logit

from tabasco.colonisation import Engine, Fate, Movement, Tree
from tabasco.colonisation.engine import Prepared
from tabasco.common.threads import in_threads
from tabasco.model.passability import standing
from tabasco.model.terms.movement import MovementTerm
from tabasco.network import Network
from tabasco.network.forest import basin_groups
from tabasco.numerics.arrays import Array, compiled, on_device, pad
from tabasco.numerics.parameters import CERTAIN

R = TypeVar("R")

_WORTH_THREADS = 20_000  # pieces


def _unpack(engine: Engine, inputs: Array) -> Movement:
    """An engine's inputs travel as one vector: ln σ by piece, logit passability by piece, then its own parameters."""
    size = (len(inputs) - len(engine.own_parameters)) // 2
    own = {p.name: p.to_natural_in_jax(inputs[2 * size + k]) for k, p in enumerate(engine.own_parameters)}
    return Movement(inputs[:size], inputs[size : 2 * size], own)


def _evaluate(engine: Engine, arrays: Any, inputs: Array) -> Array:
    return engine.log_density(arrays, _unpack(engine, inputs))


_log_density = compiled(_evaluate)


@compiled
def _fate(engine: Engine, arrays: Any, inputs: Array) -> Fate:
    return engine.fate(arrays, _unpack(engine, inputs))


@compiled
def _slope(engine: Engine, arrays: Any, inputs: Array, direction: Array) -> Array:
    return jax.jvp(lambda at: _evaluate(engine, arrays, at), (inputs,), (direction,))[1]


def _value_and_pullback(engine: Engine, arrays: Any, inputs: Array, weights: Array) -> tuple[Array, Array]:
    value, pullback = jax.vjp(lambda given: _evaluate(engine, arrays, given), inputs)
    return value, pullback(weights)[0]


_pullback = compiled(_value_and_pullback)


@compiled
def _curvature(engine: Engine, arrays: Any, inputs: Array, direction: Array, weights: Array) -> tuple[Array, Array]:
    return jax.jvp(lambda at: _value_and_pullback(engine, arrays, at, weights), (inputs,), (direction,))[1]


class _Group:
    """Some whole basins, and the linear map from the parameters to the engine's inputs there."""

    def __init__(self, term: MovementTerm, network: Network, first: int, rows: slice, prepared: Prepared) -> None:
        kept = prepared.kept + first
        size = prepared.sizes["pieces"]
        self.arrays = on_device(prepared.arrays)
        self.rows = rows
        """Which of the wanted pieces are in this group."""
        self.count = rows.stop - rows.start
        self._room = prepared.sizes["wanted"]
        self.own = slice(2 * size, None)
        self.offset = np.concatenate(
            [np.zeros(size), np.full(size, CERTAIN), np.zeros(len(term.engine.own_parameters))]
        )
        self.offset[: len(kept)], spread = term.log_sigma(network, kept)
        self.spread = np.ascontiguousarray(spread.T)
        barred = np.flatnonzero(network.pieces.obstacle[kept] >= 0)
        self.gates = size + barred
        """Where each obstacle's logit stands among the inputs."""
        self.obstacles = network.pieces.obstacle[kept][barred]

    def padded(self, weights: np.ndarray) -> np.ndarray:
        return pad(weights[self.rows], self._room)


class NetworkEngine:
    """`x` is always the movement parameters of one size class, and `free` the positions among them to differentiate.

    `wanted` must be sorted. `passability` overrides the model for each obstacle where it is not NaN.
    """

    def __init__(self, term: MovementTerm, network: Network, wanted: np.ndarray | None = None) -> None:
        self.engine = term.engine
        self._network = network
        self._obstacles = network.obstacles
        wanted = np.arange(len(network.pieces.end)) if wanted is None else wanted
        self.count = len(wanted)
        self._changes = np.unique(self._obstacles[["year_built", "year_removed"]].to_numpy(float))
        self._groups = self._prepare(term, network, wanted)
        self._threaded = sum(len(group.offset) for group in self._groups) > 2 * _WORTH_THREADS

        self._spread_at = slice(len(term.spread))
        self._gate_at = slice(len(term.spread), len(term.spread) + len(term.passability.parameters))
        self._own_at = slice(self._gate_at.stop, None)
        known = term.passability.known(self._obstacles)
        self._gate_offset = np.nan_to_num(_logit(known))
        self._gate_design = term.passability.rows(self._obstacles) * np.isnan(known)[:, None]

    @staticmethod
    def _prepare(term: MovementTerm, network: Network, wanted: np.ndarray) -> list[_Group]:
        tree = Tree.of(network.pieces)
        spans = [(*ends, slice(*np.searchsorted(wanted, ends))) for ends in basin_groups(tree.downstream)]
        spans = [span for span in spans if span[2].stop > span[2].start]

        def prepare_all(least: dict[str, int]) -> list[Prepared]:
            return in_threads(lambda s: term.engine.prepare(tree.part(s[0], s[1]), wanted[s[2]] - s[0], least), spans)

        prepared = prepare_all({})
        if any(each.sizes != prepared[0].sizes for each in prepared):
            prepared = prepare_all({kind: max(each.sizes[kind] for each in prepared) for kind in prepared[0].sizes})
        return [_Group(term, network, s[0], s[2], each) for s, each in zip(spans, prepared, strict=True)]

    def _each(self, function: Callable[[Any], R], items: Any) -> list[R]:
        return in_threads(function, items) if self._threaded else [function(item) for item in items]

    def epochs(self, years: np.ndarray) -> np.ndarray:
        """For each year, the first of `years` in which the same obstacles stand."""
        epoch = np.searchsorted(self._changes, years, side="right")
        first = np.full(len(self._changes) + 1, np.iinfo(int).max)
        np.minimum.at(first, epoch, years)
        return first[epoch]

    def _gates(self, year: int, passability: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The offset and the design of each obstacle's logit. No parameter moves one that is absent or given."""
        given = np.full(len(self._obstacles), np.nan) if passability is None else passability
        if np.isfinite(self._changes[:1]).any():
            given = np.where(standing(self._obstacles, year), given, 1.0)
        modelled = np.isnan(given)
        return np.where(modelled, self._gate_offset, _logit(given)), self._gate_design * modelled[:, None]

    def _inputs(self, group: _Group, x: np.ndarray, gates: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        inputs = group.offset + self._direction(group, x, gates[1])
        inputs[group.gates] = gates[0][group.obstacles] + gates[1][group.obstacles] @ x[self._gate_at]
        return inputs

    def _direction(self, group: _Group, x: np.ndarray, gate_design: np.ndarray) -> np.ndarray:
        direction = np.zeros(len(group.offset))
        used = np.flatnonzero(x[self._spread_at])
        for k in used:
            direction[: group.spread.shape[1]] += x[k] * group.spread[k]
        direction[group.gates] = gate_design[group.obstacles] @ x[self._gate_at]
        direction[group.own] = x[self._own_at]
        return direction

    def _transposed(self, group: _Group, by_input: np.ndarray, gate_design: np.ndarray) -> np.ndarray:
        of_spread = np.einsum("kn,n->k", group.spread, by_input[: group.spread.shape[1]])
        of_gates = by_input[group.gates] @ gate_design[group.obstacles]
        return np.concatenate([of_spread, of_gates, by_input[group.own]])

    def passability(self, x: np.ndarray, year: int, passability: np.ndarray | None = None) -> np.ndarray:
        offset, design = self._gates(year, passability)
        return expit(offset + design @ x[self._gate_at])

    def log_density(self, x: np.ndarray, year: int, passability: np.ndarray | None = None) -> np.ndarray:
        gates = self._gates(year, passability)
        return np.concatenate(
            self._each(
                lambda group: _log_density(self.engine, group.arrays, self._inputs(group, x, gates))[: group.count],
                self._groups,
            )
        )

    def fate(self, x: np.ndarray, year: int, passability: np.ndarray | None = None) -> Fate:
        gates = self._gates(year, passability)

        def of_group(group: _Group) -> Fate:
            padded = _fate(self.engine, group.arrays, self._inputs(group, x, gates))
            return jax.tree.map(lambda by_piece: by_piece[: group.count], padded)

        return jax.tree.map(lambda *parts: np.concatenate(parts), *self._each(of_group, self._groups))

    def by_obstacle(self, x: np.ndarray, year: int, passability: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The slope of `weights @ log_density` in each obstacle's logit, from one pass backwards."""
        gates = self._gates(year, passability)
        found = np.zeros(len(self._obstacles))

        def of_group(group: _Group) -> None:
            pulled = _pullback(self.engine, group.arrays, self._inputs(group, x, gates), group.padded(weights))[1]
            found[group.obstacles] = pulled[group.gates]

        self._each(of_group, self._groups)
        return found

    def slopes(self, x: np.ndarray, year: int, free: np.ndarray, passability: np.ndarray | None = None) -> np.ndarray:
        """The Jacobian of `log_density`."""
        gates = self._gates(year, passability)
        slopes = np.zeros((self.count, len(x)))
        axes = np.eye(len(x))
        inputs = {group: on_device(self._inputs(group, x, gates)) for group in self._groups}

        def along(task: tuple[_Group, int]) -> None:
            group, k = task
            direction = self._direction(group, axes[k], gates[1])
            slopes[group.rows, k] = _slope(self.engine, group.arrays, inputs[group], direction)[: group.count]

        self._each(along, product(self._groups, free))
        return slopes

    def curvature(
        self, x: np.ndarray, year: int, free: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian of `log_density`, and the Hessian of `weights @ log_density`."""
        gates = self._gates(year)
        slopes = np.zeros((self.count, len(x)))
        axes = np.eye(len(x))
        given = {group: on_device((self._inputs(group, x, gates), group.padded(weights))) for group in self._groups}

        def along(task: tuple[_Group, int]) -> np.ndarray:
            group, k = task
            inputs, padded = given[group]
            direction = self._direction(group, axes[k], gates[1])
            slope, bend = _curvature(self.engine, group.arrays, inputs, direction, padded)
            slopes[group.rows, k] = slope[: group.count]
            return np.outer(axes[k], self._transposed(group, bend, gates[1]))

        hessian = sum(self._each(along, product(self._groups, free)), np.zeros((len(x), len(x))))
        return slopes, (hessian + hessian.T) / 2

    def traced(self, x: Array, year: int) -> Array:
        """`log_density` as a JAX expression."""
        gates = self._gates(year)
        parts = []
        for group in self._groups:
            design = np.array([self._direction(group, axis, gates[1]) for axis in np.eye(len(x))])
            inputs = jnp.dot(x, design) + self._inputs(group, np.zeros(len(x)), gates)
            parts.append(_evaluate(self.engine, group.arrays, inputs)[: group.count])
        return jnp.concatenate(parts)


def _logit(passability: np.ndarray) -> np.ndarray:
    return np.clip(logit(passability), -CERTAIN, CERTAIN)

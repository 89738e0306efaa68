"""A model's engine, bound to one network: movement parameters in, densities and their derivatives out.

An engine's inputs are linear in the parameters. That map is applied here, in NumPy, and derivatives are taken one
direction at a time. So a compiled program depends only on the engine and on padded sizes, and memory does not grow with
the number of parameters.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit, logit

from tabasco.colonisation import Engine, Fate, Movement, Tree
from tabasco.colonisation.arrays import Array, compiled, on_device, pad, padded_size
from tabasco.colonisation.engine import CERTAIN
from tabasco.model.movement import SCALARS, MovementTerm
from tabasco.model.passability import standing
from tabasco.network import Network

_SCALAR_FIELDS = Movement._fields[2:]


def _unpack(inputs: Array) -> Movement:
    size = (len(inputs) - len(_SCALAR_FIELDS)) // 2
    return Movement(inputs[:size], inputs[size : 2 * size], *inputs[2 * size :])


def _evaluate(engine: Engine, arrays: Any, inputs: Array) -> Array:
    return engine.log_density(arrays, _unpack(inputs))


_log_density = compiled(_evaluate)


@compiled
def _fate(engine: Engine, arrays: Any, inputs: Array) -> Fate:
    return engine.fate(arrays, _unpack(inputs))


@compiled
def _slope(engine: Engine, arrays: Any, inputs: Array, direction: Array) -> Array:
    return jax.jvp(lambda at: _evaluate(engine, arrays, at), (inputs,), (direction,))[1]


@compiled
def _curvature(engine: Engine, arrays: Any, inputs: Array, direction: Array, weights: Array) -> tuple[Array, Array]:
    def value_and_pullback(at: Array) -> tuple[Array, Array]:
        value, pullback = jax.vjp(lambda given: _evaluate(engine, arrays, given), at)
        return value, pullback(weights)[0]

    return jax.jvp(value_and_pullback, (inputs,), (direction,))[1]


class Rivers:
    """`x` is always the movement parameters alone, and `free` the positions among them to differentiate."""

    def __init__(self, term: MovementTerm, network: Network, wanted: np.ndarray | None = None) -> None:
        pieces, self.engine, self._obstacles = network.pieces, term.engine, network.obstacles
        wanted = np.arange(len(pieces.end)) if wanted is None else wanted
        prepared = term.engine.prepare(Tree(*(getattr(pieces, name) for name in Tree._fields)), wanted)
        kept, size = prepared.kept, prepared.size
        self.arrays, self.count = on_device(prepared.arrays), len(wanted)
        self._changes = np.unique(self._obstacles[["year_built", "year_removed"]].to_numpy(float))

        self._offset = np.concatenate([np.zeros(size), np.full(size, CERTAIN), np.zeros(len(_SCALAR_FIELDS))])
        self._design = np.zeros((len(term.parameters), len(self._offset)))
        self._offset[: len(kept)], spread = term.log_sigma(network, kept)
        self._design[: len(term.spread), : len(kept)] = spread.T

        barred = np.flatnonzero(pieces.obstacle[kept] >= 0)
        self._gates, self._gate_obstacle = size + barred, pieces.obstacle[kept][barred]
        known = term.passability.known(self._obstacles)[self._gate_obstacle]
        self._offset[self._gates] = np.nan_to_num(_logit(known))
        rows = term.passability.rows(self._obstacles)[self._gate_obstacle] * np.isnan(known)[:, None]
        self._design[len(term.spread) : len(term.spread) + rows.shape[1], self._gates] = rows.T

        for row, parameter in enumerate(term.scalars, len(term.parameters) - len(term.scalars)):
            field, unit = SCALARS[parameter.name]
            self._design[row, 2 * size + _SCALAR_FIELDS.index(field)] = unit

    def epochs(self, years: np.ndarray) -> np.ndarray:
        """For each year, the first of `years` in which the same obstacles stand."""
        epoch = np.searchsorted(self._changes, years, side="right")
        first = np.full(len(self._changes) + 1, np.iinfo(int).max)
        np.minimum.at(first, epoch, years)
        return first[epoch]

    def _held(self, year: int, passability: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The inputs that no parameter moves, because their obstacle is absent or is given, and their values."""
        given = np.full(len(self._obstacles), np.nan) if passability is None else passability
        if np.isfinite(self._changes[:1]).any():
            given = np.where(standing(self._obstacles, year), given, 1.0)
        given = given[self._gate_obstacle]
        return self._gates[~np.isnan(given)], _logit(given[~np.isnan(given)])

    def _inputs(self, x: np.ndarray, year: int, passability: np.ndarray | None = None) -> np.ndarray:
        inputs, (held, values) = self._offset + x @ self._design, self._held(year, passability)
        inputs[held] = values
        return inputs

    def passability(self, x: np.ndarray, year: int, passability: np.ndarray | None = None) -> np.ndarray:
        """Of each obstacle; NaN for one that no wanted piece depends on."""
        found = np.full(len(self._obstacles), np.nan)
        found[self._gate_obstacle] = expit(self._inputs(x, year, passability)[self._gates])
        return found

    def log_density(self, x: np.ndarray, year: int) -> np.ndarray:
        return _log_density(self.engine, self.arrays, self._inputs(x, year))[: self.count]

    def fate(self, x: np.ndarray, year: int, passability: np.ndarray | None = None) -> Fate:
        fate = _fate(self.engine, self.arrays, self._inputs(x, year, passability))
        return Fate(*(values[: self.count] for values in fate))

    def _direction(self, parameter: int, held: np.ndarray) -> np.ndarray:
        direction = self._design[parameter].copy()
        direction[held] = 0
        return direction

    def slopes(self, x: np.ndarray, year: int, free: np.ndarray, passability: np.ndarray | None = None) -> np.ndarray:
        """The Jacobian of `log_density`."""
        inputs, held = on_device(self._inputs(x, year, passability)), self._held(year, passability)[0]
        slopes = np.zeros((self.count, len(x)))
        for k in free:
            slopes[:, k] = _slope(self.engine, self.arrays, inputs, self._direction(k, held))[: self.count]
        return slopes

    def curvature(
        self, x: np.ndarray, year: int, free: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian of `log_density`, and the Hessian of `weights @ log_density`."""
        inputs, weights = on_device((self._inputs(x, year), pad(weights, padded_size(self.count))))
        slopes, hessian, held = np.zeros((self.count, len(x))), np.zeros((len(x), len(x))), self._held(year, None)[0]
        for k in free:
            slope, bend = _curvature(self.engine, self.arrays, inputs, self._direction(k, held), weights)
            slopes[:, k], hessian[k] = slope[: self.count], self._design @ bend - self._design[:, held] @ bend[held]
        return slopes, (hessian + hessian.T) / 2

    def traced(self, x: Array, year: int) -> Array:
        """`log_density` as a JAX expression."""
        held, values = self._held(year, None)
        inputs = (jnp.dot(x, self._design) + self._offset).at[held].set(values)
        return _evaluate(self.engine, self.arrays, inputs)[: self.count]


def _logit(passability: np.ndarray) -> np.ndarray:
    return np.clip(logit(passability), -CERTAIN, CERTAIN)

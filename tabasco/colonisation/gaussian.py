"""The Gaussian engine of the 2016 model.

With Q the upper tail of a normal in the distance from the sea, and T(x) = Q(x) − Q(L) for finite drains or Q(x) for
open ones, a piece that `entering` eels reach holds A·(Q(d) − Q(d + l)) of them, where A = entering / T(d). Along a
river A is constant. It jumps only at an obstacle, at a confluence, or where σ or L changes, so ln A is a sum of jumps
along the path from the sea. Pieces of zero length need no special case, because no 0/0 is ever formed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tabasco.colonisation.confluences import (
    CONFLUENCE_EXPONENT,
    Confluences,
    confluence_exponent_for,
    find_confluences,
    log_shares,
)
from tabasco.colonisation.engine import Engine, Fate, Movement, Prepared, Subset, Task, Tree
from tabasco.common.settings import Section
from tabasco.numerics.arrays import Array
from tabasco.numerics.normal import log_mean_density, log_tail
from tabasco.numerics.parameters import CERTAIN, Parameter
from tabasco.numerics.tree_sweeps import Forest, from_above, scatter, sweep_upstream, take


class _Arrays(NamedTuple):
    forest: Forest
    confluences: Confluences
    wanted: Array
    turns: Array
    """The pieces where T may differ from the piece below."""
    fixed_jump: Array
    length_km: Array
    width_m: Array
    sea_distance_km: Array
    drain_km: Array


class _Keys(Section):
    spread: Literal["constant", "drain"] = "constant"
    drains: Literal["finite", "open"] = "finite"


_ADVECTION = Parameter("advection_km", 0, -2000, 2000, scale=0.01, fixed=True)


@dataclass(frozen=True)
class Gaussian(Engine):
    finite_drains: bool = True
    local_sigma: bool = False
    """Whether σ may differ between pieces that have the same drain length."""

    name = "gaussian"
    keys = _Keys
    own_parameters = (CONFLUENCE_EXPONENT, _ADVECTION)
    keeps_blocked = False

    @classmethod
    def set_up(cls, task: Task) -> tuple[Engine, list[Parameter]]:
        engine = cls(finite_drains=task.keys["drains"] == "finite", local_sigma=task.sigma_varies)
        return engine, [confluence_exponent_for(task.tree), _ADVECTION]

    def prepare(self, tree: Tree, wanted: np.ndarray, least: Mapping[str, int] | None = None) -> Prepared:
        subset = Subset(tree, tree.leading_to(wanted), least)
        confluences, dead = find_confluences(tree, subset)
        outlet = tree.downstream < 0
        drain_below = tree.drain_km[tree.downstream]
        turn = outlet | (drain_below != tree.drain_km) | self.local_sigma
        jump = np.where(dead, -CERTAIN, 0.0)
        if self.finite_drains:  # T is a mean density times the room left, and the room does not depend on σ
            room = tree.drain_km - tree.sea_distance_km
            room_below = np.where(outlet, 1.0, drain_below - tree.sea_distance_km)
            jump += np.log(np.divide(room_below, room, out=np.ones_like(room), where=turn & (room > 0)))
        arrays = _Arrays(
            subset.forest,
            confluences,
            subset.index("wanted", wanted),
            subset.index("turns", subset.kept[turn[subset.kept]]),
            subset.values(jump, 0),
            *map(subset.values, (tree.length_km, tree.width_m, tree.sea_distance_km, tree.drain_km)),
        )
        return Prepared(subset.kept, subset.sizes, arrays)

    def log_density(self, arrays: _Arrays, movement: Movement) -> Array:
        return self._log_density(arrays, movement, self._log_amplitude(arrays, movement))

    def fate(self, arrays: _Arrays, movement: Movement) -> Fate:
        amplitude = self._log_amplitude(arrays, movement)
        log_density = self._log_density(arrays, movement, amplitude)
        start = arrays.sea_distance_km
        drain = arrays.drain_km
        log_sigma = movement.log_sigma_km
        log_entering = amplitude + self._log_remaining(movement, log_sigma, start, drain)
        logit = movement.logit_passability
        blocked = jnp.exp(log_entering - logit)  # arrivals × (1 − p), which is entering × (1 − p)/p
        lost = jnp.zeros_like(start)
        if self.finite_drains:
            blocked *= jnp.maximum(drain - start, 0.0)
        else:
            source = from_above(arrays.forest, jnp.ones_like(start)) == 0
            lost = jnp.where(source, jnp.exp(amplitude + self._log_remaining(movement, log_sigma, drain, drain)), 0.0)
        settled = jnp.exp(log_density) * 1000 * arrays.length_km * arrays.width_m
        return Fate(log_density, settled, blocked, lost)

    def _log_remaining(self, movement: Movement, log_sigma: Array, start: Array, drain: Array) -> Array:
        """ln T(start), per km of room where drains are finite."""
        if self.finite_drains:
            return _log_share_per_km(movement, log_sigma, start, jnp.maximum(drain - start, 0.0))
        return log_tail((start - movement.own["advection_km"]) * jnp.exp(-log_sigma))

    def _log_amplitude(self, arrays: _Arrays, movement: Movement) -> Array:
        """ln A = Σ along the path from the sea of ln(T below / T) + ln(branch share) + ln(passability)."""
        size = len(arrays.length_km)
        below = take(arrays.forest.downstream, arrays.turns)
        both = jnp.stack([arrays.turns, below])
        start = take(arrays.sea_distance_km, arrays.turns)
        own, under = self._log_remaining(
            movement, take(movement.log_sigma_km, both), start, take(arrays.drain_km, both)
        )
        jump = (
            arrays.fixed_jump
            + scatter(arrays.turns, jnp.where(below == size - 1, 0.0, under) - own, size)
            + log_shares(arrays.confluences, movement.own["confluence_exponent"], size)
            + jax.nn.log_sigmoid(movement.logit_passability)
        )
        return sweep_upstream(arrays.forest, jump)

    def _log_density(self, arrays: _Arrays, movement: Movement, amplitude: Array) -> Array:
        def at(values: Array) -> Array:
            return take(values, arrays.wanted)

        share = _log_share_per_km(movement, at(movement.log_sigma_km), at(arrays.sea_distance_km), at(arrays.length_km))
        return at(amplitude) + share - jnp.log(1000 * at(arrays.width_m))


def _log_share_per_km(movement: Movement, log_sigma: Array, start: Array, length: Array) -> Array:
    """ln((Q(start) − Q(start + length)) / length)."""
    scale = jnp.exp(-log_sigma)
    return log_mean_density((start - movement.own["advection_km"]) * scale, length * scale) - log_sigma

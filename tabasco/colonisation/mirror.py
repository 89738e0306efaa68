"""The mirror engine: diffusion over wetted area that reflects at sources and obstacles, with steady settling.

On a piece of width w the density c obeys λ²c″ = c, with λ = σ/√2. Write G = wλ, z = l/λ, and Y for the flux upstream
divided by the density. Y at the bottom of a piece is a Möbius map of Y at its top, so one sweep down gives every Y,
and one sweep up gives every ln c:

    Y_bottom = G (Y_top + G tanh z) / (G + Y_top tanh z)     Y_top = 0 at a source, and branches add up
    c_top    = c_bottom / (cosh z + (Y_top / G) sinh z)      c = recruits / Y at the sea

Across an obstacle, c_above = passability × c_below and Y_below = passability × Y_above.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tabasco.colonisation.engine import Engine, Fate, Movement, Prepared, Subset, Tree
from tabasco.numerics.arrays import Array
from tabasco.numerics.tree_sweeps import Forest, from_below, sweep_mobius, sweep_upstream, take


class _Arrays(NamedTuple):
    forest: Forest
    wanted: Array
    length_m: Array
    width_m: Array


class _Solution(NamedTuple):
    log_density: Array
    log_bottom: Array
    """ln c at the bottom of the piece, just above its obstacle."""
    admittance: Array
    """Y at the same place."""
    resistance: Array
    """tanh z / G."""
    damping: Array
    """1 + Y_top · tanh z / G."""
    log_cosh: Array


@dataclass(frozen=True)
class Mirror(Engine):
    name = "mirror"
    sigma_follows_width = True
    keeps_blocked = True
    has_feedback = True

    def prepare(self, tree: Tree, wanted: np.ndarray, least: Mapping[str, int] | None = None) -> Prepared:
        subset = Subset(tree, tree.basins_of(wanted), least)  # every side branch reflects eels, so none can be left out
        arrays = _Arrays(
            subset.forest,
            subset.index("wanted", wanted),
            subset.values(1000 * tree.length_km),
            subset.values(tree.width_m),
        )
        return Prepared(subset.kept, subset.sizes, arrays)

    def log_density(self, arrays: _Arrays, movement: Movement) -> Array:
        return take(_solve(arrays, movement).log_density, arrays.wanted)

    def fate(self, arrays: _Arrays, movement: Movement) -> Fate:
        forest = arrays.forest
        logit = movement.logit_passability
        solution = _solve(arrays, movement)
        passability = jax.nn.sigmoid(logit)
        y = solution.admittance
        outlet = forest.downstream == len(y) - 1
        # The response R = −∂ ln c/∂Y at the top of each piece sums up all the rest of the basin, as seen from there.
        carried = jnp.exp(-2 * solution.log_cosh) / solution.damping**2
        own = solution.resistance / solution.damping + jnp.where(outlet, carried / _positive(y), 0.0)
        feedback = from_below(forest, sweep_upstream(forest, own, carried * passability)) * y
        # With this obstacle alone gone, the eels above it go from p·c·Y to c·Y / (1 + R·Y·(1 − p)).
        unhindered = jnp.exp(solution.log_bottom - jax.nn.log_sigmoid(logit)) * y
        stopped = jax.nn.sigmoid(-logit)
        blocked = unhindered * stopped * jnp.maximum(1 - passability * feedback, 0.0) / (1 + feedback * stopped)
        settled = jnp.exp(solution.log_density) * arrays.length_m * arrays.width_m
        return Fate(solution.log_density, settled, blocked, jnp.zeros_like(y), feedback, solution.log_bottom)


def _positive(admittance: Array) -> Array:
    """Only a basin with no water has no admittance."""
    return jnp.where(admittance > 0, admittance, 1.0)


def _solve(arrays: _Arrays, movement: Movement) -> _Solution:
    """The two sweeps of the equations above, with λ as `decay_length_m`, G as `conductance` and Y as `y`.

    The mean density of a piece is (c_bottom + c_top) × tanh(z/2) / z.
    """
    forest = arrays.forest
    decay_length_m = jnp.exp(movement.log_sigma_km) * (1000 / math.sqrt(2))
    z = arrays.length_m / decay_length_m
    conductance = arrays.width_m * decay_length_m
    half = jnp.tanh(z / 2)
    tanh = 2 * half / (1 + half**2)
    log_cosh = z - jnp.log1p(tanh)
    log_passability = jax.nn.log_sigmoid(movement.logit_passability)
    passability = jnp.exp(log_passability)
    resistance = tanh / conductance

    y_top = sweep_mobius(forest, jnp.stack([passability, passability * conductance * tanh, resistance], axis=1))
    damping = 1 + y_top * resistance
    y_bottom = (y_top + conductance * tanh) / damping

    outlet = forest.downstream == len(z) - 1
    fall = -log_cosh - jnp.log(damping)
    entry = log_passability - jnp.log(jnp.where(outlet, _positive(y_bottom), 1.0))
    log_bottom = sweep_upstream(forest, entry + from_below(forest, fall))

    short = z < 1e-3
    mean = jnp.where(short, 0.5 - z**2 / 24 + z**4 / 240, half / jnp.where(short, 1.0, z))
    log_density = log_bottom + jnp.log(mean * (1 + jnp.exp(fall)))
    return _Solution(log_density, log_bottom, y_bottom, resistance, damping, log_cosh)

"""The Markov engine: eels start in the outlet piece and hop between neighbouring pieces for a number of steps.

In a step an eel stays with the chance logistic(stay_intercept + stay_slope·d/L). Otherwise it tries upstream with
`upstream_probability`, or goes downstream. A try that fails at an obstacle, a source or the sea leaves it in place.

A piece of zero length is no place to stay: an eel crosses it, and any obstacles on it, within one step.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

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
from tabasco.numerics.arrays import Array
from tabasco.numerics.parameters import Parameter
from tabasco.numerics.tree_sweeps import Forest, from_above, from_below, sweep_upstream, take

_BLOCK = 32  # steps between checkpoints, which bound the memory that derivatives take
_FEWEST = 1e-100  # stands for no eel at all, in a logarithm


class _Arrays(NamedTuple):
    forest: Forest
    confluences: Confluences
    wanted: Array
    is_state: Array
    is_dead: Array
    state: Array
    """The piece itself, or the nearest one below it where eels can stay."""
    area_m2: Array
    relative_position: Array


_STEPS = Parameter("steps", 4, 1, 200, "log", needs_value=True, has_kinks=True)
_WALK = (
    Parameter("upstream_probability", 0.6, 0.01, 0.99, "logit", needs_value=True),
    Parameter("stay_intercept", 0, -10, 10, needs_value=True),
    Parameter("stay_slope", 0, -20, 20),
)


@dataclass(frozen=True)
class Markov(Engine):
    most_steps: int

    name = "markov"
    own_parameters = (CONFLUENCE_EXPONENT, _STEPS, *_WALK)
    in_place_of_sigma = "upstream_probability"
    keeps_blocked = True
    depends_on_cuts = True
    caveats = ("The Markov engine moves eels from piece to piece, so its results depend on how reaches are cut.",)

    @classmethod
    def set_up(cls, task: Task) -> tuple[Engine, list[Parameter]]:
        # With fewer steps than there are pieces below a survey, no eel could reach it.
        counted = task.tree.length_km > 0
        depth = np.cumsum(counted - np.bincount(task.tree.end, counted, len(counted) + 1)[:-1])
        fewest = float(max(1, depth[task.surveyed].max(initial=1)))
        steps = replace(_STEPS, start=4 * fewest, lower=fewest, upper=max(200.0, 30.0 * depth.max()))
        given = steps.overridden(task.overrides["steps"]) if "steps" in task.overrides else steps
        most = given.start if given.fixed else given.upper
        engine = cls(most_steps=2 ** math.ceil(math.log2(most + 1)))
        return engine, [confluence_exponent_for(task.tree), steps, *_WALK]

    def prepare(self, tree: Tree, wanted: np.ndarray, least: Mapping[str, int] | None = None) -> Prepared:
        subset = Subset(tree, tree.basins_of(wanted), least)
        confluences, dead = find_confluences(tree, subset)
        is_state = (tree.length_km > 0) | (tree.downstream < 0)
        state = np.where(is_state, np.arange(len(is_state)), tree.downstream)
        while not is_state[state].all():
            state = state[state]
        arrays = _Arrays(
            subset.forest,
            confluences,
            subset.index("wanted", wanted),
            subset.values(is_state, False),
            subset.values(dead, False),
            subset.index("pieces", state[subset.kept]),
            subset.values(np.where(tree.length_km > 0, 1000 * tree.length_km, 1.0) * tree.width_m),
            subset.values(tree.sea_distance_km / np.where(tree.drain_km > 0, tree.drain_km, 1.0)),
        )
        return Prepared(subset.kept, subset.sizes, arrays)

    def log_density(self, arrays: _Arrays, movement: Movement) -> Array:
        return take(self.fate(arrays, movement).log_density, arrays.wanted)

    def fate(self, arrays: _Arrays, movement: Movement) -> Fate:
        """In one step, with `moving` = 1 − the chance of staying:

        up   = moving(piece below) × upstream_probability × branch share × passability
        down = moving × (1 − upstream_probability)
        """
        forest = arrays.forest
        size = len(arrays.state)
        outlet = forest.downstream == size - 1
        below = take(arrays.state, forest.downstream)
        hops = forest._replace(downstream=below)

        log_passability = jax.nn.log_sigmoid(movement.logit_passability)
        crossed = from_below(forest, jnp.where(arrays.is_state, 0.0, 1.0))
        log_chosen = log_shares(arrays.confluences, movement.own["confluence_exponent"], size)
        log_way = sweep_upstream(forest, log_chosen + log_passability, crossed)

        stay_odds = movement.own["stay_intercept"] + movement.own["stay_slope"] * arrays.relative_position
        moving = jax.nn.sigmoid(-stay_odds)
        upstream = movement.own["upstream_probability"]
        linked = arrays.is_state & ~outlet
        up = jnp.where(linked, from_below(hops, moving) * upstream * jnp.exp(log_way), 0.0)
        down = jnp.where(linked, moving * (1 - upstream), 0.0)
        stay = 1 - down - from_above(hops, up)

        def step(eels: Array) -> Array:
            return stay * eels + up * from_below(hops, eels) + from_above(hops, down * eels)

        eels = self._after(step, jnp.where(arrays.is_state & outlet, 1.0, 0.0), movement.own["steps"])
        log_density = take(jnp.log(jnp.maximum(eels, _FEWEST) / arrays.area_m2), arrays.state)
        failing = jnp.where(arrays.is_dead, 0.0, jnp.exp(log_way - movement.logit_passability))
        return Fate(log_density, eels, from_below(hops, eels) * failing, jnp.zeros(size))

    def _after(self, step: Array, start: Array, steps: Array) -> Array:
        """The eels after a real number of steps: a mix of the whole numbers on either side."""
        whole = jnp.floor(jax.lax.stop_gradient(steps))

        def advance(eels: Array, done: Array) -> tuple[Array, None]:
            share = jnp.where(done < whole, 1.0, jnp.where(done == whole, steps - whole, 0.0))
            return (1 - share) * eels + share * step(eels), None

        @jax.checkpoint
        def block(eels: Array, done: Array) -> tuple[Array, None]:
            return jax.lax.cond(done[0] <= whole, lambda: jax.lax.scan(advance, eels, done)[0], lambda: eels), None

        blocks = self.most_steps // _BLOCK + 1
        return jax.lax.scan(block, start, jnp.arange(blocks * _BLOCK, dtype=float).reshape(blocks, _BLOCK))[0]

"""Sweeps along a forest by tree contraction: linear work, and one compiled loop whatever the depth.

Each round takes away every leaf and every other node of each unbranched chain, so a forest of n nodes goes in about
log2(n) rounds. A sweep folds each node into its neighbours as it goes, then puts the nodes back in reverse order.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tabasco.numerics.arrays import Array, pad

_BATCHES = 24


class Schedule(NamedTuple):
    """Rows of removals that do not depend on each other. The last, spare node stands for 'none'."""

    node: Array
    parent: Array
    child: Array


class Forest(NamedTuple):
    """Each node's parent, and the order in which to contract them. Outlets and padding hang from the spare node."""

    downstream: Array
    schedule: Schedule


def plan_sweeps(downstream: np.ndarray, size: int, least_batches: int = 0) -> Forest:
    """Plan the sweeps for a forest in depth-first preorder, whose values will be padded to `size`."""
    spare = size - 1
    width = math.ceil(size / _BATCHES)
    parent = pad(np.where(downstream < 0, spare, downstream), size, spare)
    first_parent = parent.astype(np.int32)
    live = np.arange(len(downstream))
    rounds = []
    while len(live):
        children = np.bincount(parent[live], minlength=size)[live]
        leaf = children == 0
        # In preorder an only child comes right after its parent, so even places never hold two neighbours.
        spliced = (children == 1) & ~np.roll(leaf, -1) & (np.arange(len(live)) % 2 == 0)
        gone = leaf | spliced
        node = live[gone]
        child = np.where(spliced, np.roll(live, -1), spare)[gone]
        whole_batches = math.ceil(len(node) / width)
        rounds.append(pad(np.column_stack([node, parent[node], child]), whole_batches * width, spare))
        parent[child] = parent[node]
        live = live[~gone]
    removals = np.concatenate(rounds)
    batches = max(least_batches, _BATCHES + 8, 4 * math.ceil(len(removals) / (4 * width)))
    columns = pad(removals, batches * width, spare).T.reshape(3, batches, width).astype(np.int32)
    return Forest(first_parent, Schedule(*columns))


def take(values: Array, index: Array) -> Array:
    """`values[index]`, without the checks that an index made by this package does not need."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def scatter(index: Array, values: Array, size: int) -> Array:
    """An array that holds `values` at `index`, and 0 elsewhere and in the spare entry."""
    return jnp.zeros(size).at[index].add(values, mode="promise_in_bounds").at[-1].set(0.0)


def _put(values: Array, index: Array, new: Array) -> Array:
    """Set entries, all but the spare one."""
    return values.at[jnp.where(index == len(values) - 1, len(values), index)].set(new, mode="drop")


def from_below(forest: Forest, values: Array) -> Array:
    """The value of each node's parent, and 0 at an outlet."""
    return jnp.where(forest.downstream == len(values) - 1, 0.0, take(values, forest.downstream))


def from_above(forest: Forest, values: Array) -> Array:
    """The sum of the values of each node's children."""
    return jnp.zeros_like(values).at[forest.downstream].add(values, mode="promise_in_bounds").at[-1].set(0.0)


def _solve_upstream(schedule: Schedule, weight: Array, values: Array) -> Array:
    def fold(maps: Array, batch: Schedule) -> tuple[Array, Array]:
        own = take(maps, batch.node)
        above = take(maps, batch.child)
        joined = jnp.stack([above[:, 0] * own[:, 0], above[:, 0] * own[:, 1] + above[:, 1]], axis=1)
        return _put(maps, batch.child, joined), own

    def unfold(result: Array, step: tuple[Schedule, Array]) -> tuple[Array, None]:
        batch, own = step
        return _put(result, batch.node, own[:, 0] * take(result, batch.parent) + own[:, 1]), None

    _, maps = jax.lax.scan(fold, jnp.stack([weight, values], axis=1), schedule)
    return jax.lax.scan(unfold, values.at[-1].set(0.0), (schedule, maps), reverse=True)[0].at[-1].set(values[-1])


def _solve_downstream(schedule: Schedule, weight: Array, values: Array) -> Array:
    def fold(state: tuple[Array, Array], batch: Schedule) -> tuple[tuple[Array, Array], Array]:
        weight, total = state
        own = take(weight, batch.node)
        above = take(weight, batch.child)
        total = total.at[batch.parent].add(own * take(total, batch.node), mode="promise_in_bounds")
        return (_put(weight, batch.child, own * above), total), above

    def unfold(total: Array, step: tuple[Schedule, Array]) -> tuple[Array, None]:
        batch, above = step
        return total.at[batch.node].add(above * take(total, batch.child), mode="promise_in_bounds"), None

    (_, total), weights = jax.lax.scan(fold, (weight.at[-1].set(0.0), values), schedule)
    return jax.lax.scan(unfold, total, (schedule, weights), reverse=True)[0].at[-1].set(values[-1])


# The two sweeps are each other's transpose. Declaring them as linear solves makes every derivative one more sweep,
# where differentiating through the loops would copy the whole forest at each batch.


def sweep_upstream(forest: Forest, values: Array, weight: Array = 1.0) -> Array:
    """Solve `x = values + weight · x[parent]`. With weights of 1, these are sums along each path from the sea."""
    weight = jnp.broadcast_to(weight, values.shape)
    return jax.lax.custom_linear_solve(
        lambda x: x - weight * from_below(forest, x),
        values,
        lambda _, given: _solve_upstream(forest.schedule, weight, given),
        lambda _, given: _solve_downstream(forest.schedule, weight, given),
    )


def sweep_downstream(forest: Forest, values: Array, weight: Array = 1.0) -> Array:
    """Solve `x = values + Σ weight[child] · x[child]`. With weights of 1, these are sums over all that is above."""
    weight = jnp.broadcast_to(weight, values.shape)
    return jax.lax.custom_linear_solve(
        lambda x: x - from_above(forest, weight * x),
        values,
        lambda _, given: _solve_downstream(forest.schedule, weight, given),
        lambda _, given: _solve_upstream(forest.schedule, weight, given),
    )


def mobius(maps: Array, y: Array) -> Array:
    """`(a·y + b) / (c·y + 1)`, for the rows (a, b, c) of `maps`."""
    return (maps[:, 0] * y + maps[:, 1]) / (maps[:, 2] * y + 1)


@jax.custom_jvp
def sweep_mobius(forest: Forest, maps: Array) -> Array:
    """Solve `y = Σ mobius(maps[child], y[child])`, for maps with no negative entry. Nothing is subtracted."""

    def fold(state: tuple[Array, Array], batch: Schedule) -> tuple[tuple[Array, Array], Array]:
        maps, gathered = state
        own = take(maps, batch.node)
        above = take(maps, batch.child)
        y = take(gathered, batch.node)
        leaf = batch.child == len(gathered) - 1
        gathered = gathered.at[batch.parent].add(jnp.where(leaf, mobius(own, y), 0.0), mode="promise_in_bounds")
        # The child's map, plus what the node has gathered, then the node's map.
        a = above[:, 0] + y * above[:, 2]
        b = above[:, 1] + y
        c = above[:, 2]
        joined = jnp.stack([own[:, 0] * a + own[:, 1] * c, own[:, 0] * b + own[:, 1], own[:, 2] * a + c], axis=1)
        return (_put(maps, batch.child, joined / (own[:, 2] * b + 1)[:, None]), gathered), above

    def unfold(y: Array, step: tuple[Schedule, Array]) -> tuple[Array, None]:
        batch, above = step
        return y.at[batch.node].add(mobius(above, take(y, batch.child)), mode="promise_in_bounds"), None

    start = (maps.at[-1].set(0.0), jnp.zeros(len(maps)))
    (_, gathered), seen = jax.lax.scan(fold, start, forest.schedule)
    return jax.lax.scan(unfold, gathered, (forest.schedule, seen), reverse=True)[0].at[-1].set(0.0)


@sweep_mobius.defjvp
def _sweep_mobius_jvp(primals: tuple[Forest, Array], tangents: tuple[Forest, Array]) -> tuple[Array, Array]:
    forest, maps = primals
    y = sweep_mobius(forest, maps)
    slope = jax.jvp(lambda at: mobius(maps, at), (y,), (jnp.ones_like(y),))[1]
    direct = jax.jvp(lambda at: mobius(at, y), (maps,), (tangents[1],))[1]
    return y, sweep_downstream(forest, from_above(forest, direct), slope)

"""How eels choose between the branches of a confluence: branch j takes the share S_j^δ / Σ S_k^δ.

S is a branch's catchment, and δ the `confluence_exponent`.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from tabasco.colonisation.engine import Subset, Tree
from tabasco.numerics.arrays import Array, pad
from tabasco.numerics.parameters import Parameter
from tabasco.numerics.tree_sweeps import scatter

CONFLUENCE_EXPONENT = Parameter("confluence_exponent", 1, 0.01, 10)


def confluence_exponent_for(tree: Tree) -> Parameter:
    """A simulation needs its value only if some river branches."""
    branches = np.bincount(tree.downstream[tree.downstream >= 0], minlength=1)
    return replace(CONFLUENCE_EXPONENT, needs_value=bool(branches.max() > 1))


class Confluences(NamedTuple):
    """The branches that compete for eels, with catchments as logs of ratios to the largest rival's."""

    piece: Array
    own: Array
    rival: Array
    rival_of: Array
    """The entry of `piece` that each rival competes with; a branch is one of its own rivals."""


def find_confluences(tree: Tree, subset: Subset) -> tuple[Confluences, np.ndarray]:
    """The confluences of the kept pieces, and which pieces of the tree are dead ends that take no eels.

    A branch with no length, beside one that has some, is such a dead end: eels in it would have no room.
    """
    count = len(tree.end)
    parent = tree.downstream
    room = tree.drain_km - tree.sea_distance_km
    dead = (parent >= 0) & (room <= 0) & (tree.drain_km[parent] > tree.drain_km)
    branches = np.flatnonzero((parent >= 0) & ~dead)
    branches = branches[np.argsort(parent[branches], kind="stable")]
    rivals = np.bincount(parent[branches], minlength=count)
    log_catchment = np.log(tree.catchment_km2)
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, parent[branches], log_catchment[branches])
    kept = subset.kept
    piece = kept[(parent[kept] >= 0) & ~dead[kept] & (rivals[parent[kept]] > 1)]
    each = rivals[parent[piece]]
    rival_of = np.repeat(np.arange(len(piece)), each)
    first = (np.cumsum(rivals) - rivals)[parent[piece]]
    rival = branches[np.arange(each.sum()) + np.repeat(first - (np.cumsum(each) - each), each)]
    index = subset.index("branches", piece)
    size = subset.room("rivals", len(rival))
    return Confluences(
        index,
        pad(log_catchment[piece] - largest[parent[piece]], len(index)),
        pad(log_catchment[rival] - largest[parent[rival]], size),
        pad(rival_of, size, len(index) - 1).astype(np.int32),
    ), dead


def log_shares(confluences: Confluences, exponent: Array, size: int) -> Array:
    """ln(S^δ / Σ S^δ) for each piece: the share of the eels from below that choose it."""
    weights = jnp.exp(exponent * confluences.rival)
    total = jnp.zeros(len(confluences.piece)).at[confluences.rival_of].add(weights, mode="promise_in_bounds")
    share = exponent * confluences.own - jnp.log(jnp.where(total > 0, total, 1.0))
    return scatter(confluences.piece, share, size)

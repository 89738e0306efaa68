"""What every engine takes and gives."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np

from tabasco.numerics.arrays import Array, pad, padded_size
from tabasco.numerics.tree_sweeps import Forest, plan_sweeps, take


class Tree(NamedTuple):
    """Pieces of river in depth-first preorder. `downstream` is −1 at the sea."""

    downstream: np.ndarray
    end: np.ndarray
    """The pieces above piece i, itself included, are i to end[i] − 1."""
    length_km: np.ndarray
    width_m: np.ndarray
    catchment_km2: np.ndarray
    sea_distance_km: np.ndarray
    drain_km: np.ndarray

    def part(self, first: int, end: int) -> "Tree":
        """The pieces `first` to `end` − 1, which must be whole basins."""
        downstream = self.downstream[first:end]
        links = np.where(downstream < 0, -1, downstream - first), self.end[first:end] - first
        return Tree(*links, *(values[first:end] for values in self[2:]))

    def leading_to(self, wanted: np.ndarray) -> np.ndarray:
        """Which pieces lie on a path from the sea to a wanted piece."""
        before = np.concatenate([[0], np.cumsum(np.bincount(wanted, minlength=len(self.end)))])
        return before[self.end] > before[:-1]

    def basins_of(self, wanted: np.ndarray) -> np.ndarray:
        """Which pieces share a basin with a wanted piece."""
        outlet = np.maximum.accumulate(np.where(self.downstream < 0, np.arange(len(self.end)), 0))
        return self.leading_to(wanted)[outlet]


class Movement(NamedTuple):
    """How eels move. The first two have a value for each piece that the engine keeps; each engine reads its own."""

    log_sigma_km: Array
    logit_passability: Array
    """At the piece's downstream end: CERTAIN where there is no obstacle."""
    advection_km: Array = 0.0
    confluence_exponent: Array = 1.0
    log_steps: Array = 0.0
    logit_upstream: Array = 0.0
    stay_intercept: Array = 0.0
    stay_slope: Array = 0.0


class Fate(NamedTuple):
    """What becomes of one recruit to each basin, piece by piece."""

    log_density: Array
    """ln of the eels that settle on a square metre."""
    settled: Array
    blocked: Array
    """At the obstacle at the piece's downstream end."""
    lost: Array
    """Past the piece's source."""
    feedback: Array
    """If the passability p below the piece alone changes by Δ, every density changes by its slope × Δ/(1 + feedback·Δ).
    Zero in the Gaussian engine, where densities are linear in p; not known, and NaN, in the Markov engine."""
    log_entry: Array
    """ln of the density just above the piece's downstream end. Only the mirror engine has one; the others give NaN."""


class Prepared(NamedTuple):
    """A tree, cut down to what some wanted pieces depend on."""

    kept: np.ndarray
    sizes: dict[str, int]
    """The padded length of each kind of array. That of `pieces` is the length of the arrays of a `Movement`."""
    arrays: Any


class Engine(Protocol):
    """A model of movement. Engines are hashable, so JAX can compile one program for each."""

    @property
    def keeps_blocked(self) -> bool:
        """Whether eels that fail at an obstacle settle elsewhere, rather than nowhere."""

    def prepare(self, tree: Tree, wanted: np.ndarray, least: Mapping[str, int] | None = None) -> Prepared:
        """All the work that does not depend on parameters. Trees with the same `least` sizes share a compilation."""

    def log_density(self, arrays: Any, movement: Movement) -> Array:
        """ln of the eels per m² and per recruit at the wanted pieces, padded."""

    def fate(self, arrays: Any, movement: Movement) -> Fate:
        """The whole account, for arrays prepared with every piece wanted, in order."""


class Subset:
    """Some pieces of a tree that include all below them, numbered anew and padded."""

    def __init__(self, tree: Tree, keep: np.ndarray, least: Mapping[str, int] | None) -> None:
        self.kept, self.sizes = np.flatnonzero(keep), dict(least or {})
        self.size = self.room("pieces", len(self.kept))
        self._number = np.append(np.cumsum(keep) - 1, -1)
        downstream = self._number[tree.downstream[self.kept]]
        self.forest: Forest = plan_sweeps(downstream, self.size, self.sizes.get("batches", 0))
        self.sizes["batches"] = len(self.forest.schedule.node)

    def room(self, kind: str, count: int) -> int:
        self.sizes[kind] = max(padded_size(count), self.sizes.get(kind, 0))
        return self.sizes[kind]

    def values(self, values: np.ndarray, fill: float = 1) -> np.ndarray:
        return pad(values[self.kept], self.size, fill)

    def index(self, kind: str, pieces: np.ndarray) -> np.ndarray:
        """The new numbers of some pieces, padded with the spare one."""
        return pad(self._number[pieces], self.room(kind, len(pieces)), self.size - 1).astype(np.int32)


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
    count, parent = len(tree.end), tree.downstream
    room = tree.drain_km - tree.sea_distance_km
    dead = (parent >= 0) & (room <= 0) & (tree.drain_km[parent] > tree.drain_km)
    branches = np.flatnonzero((parent >= 0) & ~dead)
    branches = branches[np.argsort(parent[branches], kind="stable")]
    rivals = np.bincount(parent[branches], minlength=count)
    log_catchment, largest = np.log(tree.catchment_km2), np.full(count, -np.inf)
    np.maximum.at(largest, parent[branches], log_catchment[branches])
    kept = subset.kept
    piece = kept[(parent[kept] >= 0) & ~dead[kept] & (rivals[parent[kept]] > 1)]
    each = rivals[parent[piece]]
    rival_of = np.repeat(np.arange(len(piece)), each)
    first = (np.cumsum(rivals) - rivals)[parent[piece]]
    rival = branches[np.arange(each.sum()) + np.repeat(first - (np.cumsum(each) - each), each)]
    index, size = subset.index("branches", piece), subset.room("rivals", len(rival))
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


def scatter(index: Array, values: Array, size: int) -> Array:
    """An array that holds `values` at `index`, and 0 elsewhere and in the spare entry."""
    return jnp.zeros(size).at[index].add(values, mode="promise_in_bounds").at[-1].set(0.0)


def taker(index: Array) -> Any:
    """A function that picks the entries `index` from any per-piece array."""
    return lambda values: take(values, index)

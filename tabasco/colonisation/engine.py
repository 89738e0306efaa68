"""What every engine takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tabasco.common.settings import Section
from tabasco.numerics.arrays import Array, pad, padded_size
from tabasco.numerics.parameters import Override, Parameter
from tabasco.numerics.tree_sweeps import Forest, plan_sweeps

_SMALL = 2048  # pieces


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

    @classmethod
    def of(cls, pieces: Any) -> "Tree":
        """From anything that has these fields."""
        return cls(*(getattr(pieces, name) for name in cls._fields))

    def part(self, first: int, end: int) -> "Tree":
        """The pieces `first` to `end` − 1, which must be whole basins."""
        downstream = self.downstream[first:end]
        part = Tree(*(values[first:end] for values in self))
        return part._replace(downstream=np.where(downstream < 0, -1, downstream - first), end=part.end - first)

    def leading_to(self, wanted: np.ndarray) -> np.ndarray:
        """Which pieces lie on a path from the sea to a wanted piece."""
        before = np.concatenate([[0], np.cumsum(np.bincount(wanted, minlength=len(self.end)))])
        return before[self.end] > before[:-1]

    def basins_of(self, wanted: np.ndarray) -> np.ndarray:
        """Which pieces share a basin with a wanted piece."""
        outlet = np.maximum.accumulate(np.where(self.downstream < 0, np.arange(len(self.end)), 0))
        return self.leading_to(wanted)[outlet]


class Movement(NamedTuple):
    """How eels move. The first two have a value for each piece that the engine keeps."""

    log_sigma_km: Array
    logit_passability: Array
    """At the piece's downstream end: CERTAIN where there is no obstacle."""
    own: Mapping[str, Array]
    """The engine's own parameters, by name, on their natural scale."""


class Fate(NamedTuple):
    """What becomes of one recruit to each basin, piece by piece."""

    log_density: Array
    """ln of the eels that settle on a square metre."""
    settled: Array
    blocked: Array
    """At the obstacle at the piece's downstream end."""
    lost: Array
    """Past the piece's source."""
    feedback: Array = None
    """If the passability p below the piece alone changes by Δ, every density changes by its slope × Δ/(1 + feedback·Δ).
    Only an engine that `has_feedback` gives this and the next."""
    log_entry: Array = None
    """ln of the density just above the piece's downstream end."""


class Prepared(NamedTuple):
    """A tree, cut down to what some wanted pieces depend on."""

    kept: np.ndarray
    sizes: dict[str, int]
    """The padded length of each kind of array. That of `pieces` is the length of the arrays of a `Movement`."""
    arrays: Any


class Task(NamedTuple):
    """What an engine may know of a study when it is set up."""

    tree: Tree
    surveyed: np.ndarray
    """The piece of each survey."""
    keys: Mapping[str, Any]
    """The study's `[model]` table."""
    overrides: Mapping[str, Override]
    sigma_varies: bool
    """Whether σ depends on the width or on any other trait of a piece."""


@dataclass(frozen=True)
class Engine(ABC):
    """A model of movement. Engines are hashable, so JAX can compile one program for each.

    The class attributes say all that the rest of the package may know of one.
    """

    name: ClassVar[str]
    """As `engine` in a study file spells it."""
    keys: ClassVar[type[Section]] = Section
    """The keys of `[model]` that belong to it alone."""
    own_parameters: ClassVar[tuple[Parameter, ...]] = ()
    """Those besides σ and passability."""
    in_place_of_sigma: ClassVar[str | None] = None
    """If it has no σ, its own parameter that says how far eels go."""
    sigma_follows_width: ClassVar[bool] = False
    """Whether σ changes with the width in every preset."""
    keeps_blocked: ClassVar[bool]
    """True if eels that fail at an obstacle settle elsewhere in the basin.

    False if they vanish, so that an obstacle multiplies every density above it by its passability, and changes no
    other.
    """
    has_feedback: ClassVar[bool] = False
    """Whether its `Fate` has `feedback` and `log_entry`, which give the exact effect of each removal without a run."""
    depends_on_cuts: ClassVar[bool] = False
    """Whether cutting a reach in two changes where eels settle."""
    caveats: ClassVar[tuple[str, ...]] = ()
    """Warnings that go with every result."""

    @classmethod
    def set_up(cls, task: Task) -> tuple["Engine", list[Parameter]]:
        """The engine for one study, and its `own_parameters` with starts and bounds that suit that study."""
        return cls(), list(cls.own_parameters)

    @abstractmethod
    def prepare(self, tree: Tree, wanted: np.ndarray, least: Mapping[str, int] | None = None) -> Prepared:
        """All the work that does not depend on parameters. Trees with the same `least` sizes share a compilation."""

    @abstractmethod
    def log_density(self, arrays: Any, movement: Movement) -> Array:
        """ln of the eels per m² and per recruit at the wanted pieces, padded."""

    @abstractmethod
    def fate(self, arrays: Any, movement: Movement) -> Fate:
        """The whole account, for arrays prepared with every piece wanted, in order."""


class Subset:
    """Some pieces of a tree that include all below them, numbered anew and padded."""

    def __init__(self, tree: Tree, keep: np.ndarray, least: Mapping[str, int] | None) -> None:
        self.kept = np.flatnonzero(keep)
        self.sizes = dict(least or {})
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
        """The new numbers of some pieces, padded with the spare one. On small trees, all share one length."""
        self.room(kind, min(self.size, _SMALL) - 1)
        return pad(self._number[pieces], self.room(kind, len(pieces)), self.size - 1).astype(np.int32)

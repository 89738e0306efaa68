"""What every term of the model declares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.common.settings import Section
from tabasco.model.settings import ModelSettings
from tabasco.network import Network
from tabasco.numerics.parameters import Override, Parameter, RandomEffect

BLOCK = 20_000
"""Reaches taken at a time, so that no dense matrix of all reaches by all effects is ever held."""
MANY_SITES = 100
"""From this many, a study can tell effects of place from the rest of the model."""

Matrix: TypeAlias = np.ndarray | sparse.sparray
Stored = Mapping[str, Any]
"""NumPy arrays, and values that JSON can hold."""


@dataclass(frozen=True)
class Context:
    """What a term may know of its study."""

    settings: ModelSettings
    overrides: Mapping[str, Override]
    network: Network
    surveys: pd.DataFrame
    simulating: bool
    years: tuple[int, ...] = ()
    """Those of the model. They are known once the presets have been applied."""
    stated: frozenset[str] = frozenset()
    """The keys that the study itself gave. Only `choose` and the presets are told them."""
    lengths: pd.DataFrame | None = None
    """Of measured eels. Results do not keep them, so a term must store what it needs of them."""
    water: pd.DataFrame | None = None
    """The stretches of still water, which results do not keep either."""

    @cached_property
    def surveyed(self) -> np.ndarray:
        """The piece of each survey."""
        return self.network.locate(self.surveys.reach_id, self.surveys.position)

    @property
    def surveyed_reaches(self) -> np.ndarray:
        """The row of each survey's reach."""
        return self.network.pieces.reach[self.surveyed]

    @cached_property
    def sites(self) -> int:
        return int(self.surveys.site_id.nunique())

    @property
    def repeat_visits(self) -> int:
        return len(self.surveys) - self.sites

    @property
    def years_surveyed(self) -> int:
        return int(self.surveys.year.nunique())

    def given(self, family: str) -> tuple[str, ...]:
        """What stands in the brackets of each `family[…]` in `[parameters]`."""
        return tuple(name[len(family) + 1 : -1] for name in self.overrides if name.startswith(family + "["))


class Term:
    """A part of the model, with its keys, its preset values, its parameters and their priors."""

    name: ClassVar[str]
    """Its choices are stored under this name."""
    keys: ClassVar[type[Section]] = Section
    """Its keys in `[model]`. Those that a preset fills in have None as their default."""
    off: ClassVar[Mapping[str, Any]] = {}
    """Values of its keys that leave it out, or make it as plain as it can be.

    A preset that says nothing of a key has this value, and so has a stored fit from before the key existed.
    """
    families: ClassVar[tuple[str, ...]] = ()
    """The names of all the parameters that it may have, without brackets."""

    parameters: Sequence[Parameter] = ()
    """Each may have a weak prior of its own."""
    random_effects: Sequence[RandomEffect] = ()
    """Priors that tie parameters together, each with a spread that is estimated."""
    caveats: Sequence[str] = ()
    """Sentences for the fit's warnings."""
    at: slice
    """Where its parameters stand among the model's. The model sets this."""

    def __init__(self, study: Context, stored: Stored) -> None:
        """`stored` is what `choose` gave. It is empty for a stored fit from before the term existed."""

    @classmethod
    def in_2026(cls, study: Context) -> dict[str, Any]:
        """The values of its keys in the preset `2026`, which never changes."""
        return {}

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        """The values of its keys in the default preset."""
        return cls.in_2026(study)

    @classmethod
    def in_simulation(cls, study: Context) -> dict[str, Any]:
        """Values that replace the preset's, so that a simulation has the parts that it is given parameters for."""
        return dict(cls.off)

    @classmethod
    def from_data(cls, study: Context) -> dict[str, Any]:
        """Values that follow from the data, whatever the preset."""
        return {}

    @classmethod
    def choose(cls, study: Context) -> Stored:
        """Whatever it takes from the data once, such as knots. Results store this, so that loading chooses nothing."""
        return {}


class Role(Enum):
    """What a linear term multiplies."""

    RECRUITS = auto()
    """The eels that enter a basin. Its value must be the same all over a basin."""
    HABITAT = auto()
    """The density in a reach. When obstacles change, it says where a basin's eels sit, and never how many they are."""
    CATCH = auto()
    """The share of the eels present that a survey counts."""


class LinearTerm(Term):
    """A term that adds `rows @ x` to ln density, or to ln of the expected count. `x` is its own parameters.

    Only `rows` must be written. It may be sparse, so a term can have thousands of effects. The other methods follow
    from it, and are there to be replaced by quicker ones.
    """

    role: ClassVar[Role]
    by_reach: ClassVar[bool] = True
    """Whether its value differs between reaches."""
    by_year: ClassVar[bool] = False
    """Whether its value differs between years."""

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> Matrix:
        """Its design: a row for each pair of a reach's row number and a year, and a column for each parameter."""
        raise NotImplementedError

    def values(self, x: np.ndarray, reach_count: int, year: int) -> np.ndarray:
        """`rows @ x` for every reach. A term that is not `by_reach` gives one value for them all."""
        reaches = np.arange(reach_count if self.by_reach else 1)
        blocks = np.split(reaches, range(BLOCK, len(reaches), BLOCK))
        return np.concatenate([self.rows(block, np.full(len(block), year)) @ x for block in blocks])

    def summed_rows(self, weights: sparse.csc_array, reaches: np.ndarray, year: int) -> Matrix:
        """`weights @ rows`, where `weights` has a column for each of `reaches`. There are at most `BLOCK` of them."""
        if not self.by_reach:
            return weights.sum(axis=1)[:, None] * self.rows(reaches[:1], np.array([year]))
        return weights @ self.rows(reaches, np.full(len(reaches), year))

    def survey_rows(self, surveys: pd.DataFrame, reaches: np.ndarray) -> Matrix:
        """Its design at some surveys, whose reaches have these row numbers."""
        return self.rows(reaches, surveys.year.to_numpy())

    def survey_offset(self, surveys: pd.DataFrame) -> np.ndarray | float:
        """What it adds to ln of each expected count whatever its parameters."""
        return 0.0

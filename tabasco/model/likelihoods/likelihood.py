"""What every likelihood declares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tabasco.numerics.arrays import Array
from tabasco.numerics.parameters import Parameter


@dataclass(frozen=True)
class Likelihood(ABC):
    """The distribution of a survey's count, given ln of the count expected, `log_mean`.

    `shape` holds its own parameters, on the optimiser's scale. Likelihoods are hashable, so JAX can compile them.
    """

    name: ClassVar[str]
    """As `likelihood` in a study file spells it."""
    measure: ClassVar[str]
    """Either "probability" or "density". Log likelihoods, and so AICs, compare only on one measure."""

    @abstractmethod
    def parameters(self, weak_priors: bool) -> list[Parameter]:
        """Its own. The preset says whether they have weak priors."""

    @abstractmethod
    def log_probability(self, log_mean: Array, shape: Array, count: Array, area_m2: Array) -> Array:
        """Of each count, in JAX."""

    @abstractmethod
    def draw(self, log_mean: np.ndarray, shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Whole counts."""

    @abstractmethod
    def at_most(self, log_mean: np.ndarray, shape: np.ndarray, count: np.ndarray) -> np.ndarray:
        """The chance that `draw` gives `count` or fewer, for a count of 0 or more."""

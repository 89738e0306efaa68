"""Where a fit ended, and how it got there."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from tabasco.fitting.optimum import Optimum
from tabasco.model.joint_draws import Draws
from tabasco.model.population import Field


class FieldEstimate(NamedTuple):
    """What a model with a field keeps besides its parameters."""

    mode: np.ndarray
    """The most likely state, from which refits start."""
    mean_state: np.ndarray
    spread_hessian: np.ndarray
    mean: Field
    draws: Draws


@dataclass(frozen=True)
class Estimate:
    x: np.ndarray
    converged: bool
    iterations: int
    message: str
    neg_log_likelihood: float | None
    diagnostics: dict[str, Any] = dataclasses.field(default_factory=dict)
    """What a search, a bootstrap or a sampler found on its way, as JSON."""
    field: FieldEstimate | None = None

    @property
    def state(self) -> np.ndarray:
        """Where refits start: the parameters, and after them any field and site effects."""
        return self.field.mode if self.field else self.x

    @classmethod
    def at(cls, optimum: Optimum) -> Self:
        return cls(optimum.x, optimum.converged, optimum.iterations, optimum.message, optimum.expansion.value)

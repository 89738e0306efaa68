"""Where a fit ended, and how it got there."""

import dataclasses
from collections.abc import Mapping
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

    def as_arrays(self) -> dict[str, Any]:
        own = {"mode": self.mode, "mean_state": self.mean_state, "spread_hessian": self.spread_hessian}
        return own | self.mean._asdict() | self.draws._asdict()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "FieldEstimate":
        mean = Field(*(arrays[name] for name in Field._fields))
        draws = Draws(*(arrays[name] for name in Draws._fields))
        return cls(arrays["mode"], arrays["mean_state"], arrays["spread_hessian"], mean, draws)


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

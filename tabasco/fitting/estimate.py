"""Where a fit ended, and how it got there."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from tabasco.fitting.optimum import Optimum


@dataclass(frozen=True)
class Estimate:
    x: np.ndarray
    converged: bool
    iterations: int
    message: str
    neg_log_likelihood: float | None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    """What a search, a bootstrap or a sampler found on its way, as JSON."""

    @classmethod
    def at(cls, optimum: Optimum) -> Self:
        return cls(optimum.x, optimum.converged, optimum.iterations, optimum.message, optimum.expansion.value)

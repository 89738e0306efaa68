"""An array of figures at the estimates and at many draws, and the intervals that follow."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tabasco.fitting.undetermined import rests_on_extremes


class Drawn(NamedTuple):
    """One array of figures, worked out many times."""

    estimate: np.ndarray
    draws: np.ndarray
    """With a first axis of draws."""
    at_extremes: np.ndarray
    """With a first axis of the fit's extremes, and with the assumed rates at their stated values."""
    of_fit_alone: np.ndarray
    """Draws with those same rates, beside which the extremes are judged. There are none if there is no extreme."""

    def map(self, function: Callable[..., np.ndarray], *others: "Drawn") -> "Drawn":
        """Apply a function to all four, with the same parts of any `others`. It must work along the last axes."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return Drawn(*(function(*parts) for parts in zip(self, *others, strict=True)))

    @property
    def varies(self) -> bool:
        return len(self.draws) > 1 and bool((self.draws != self.estimate).any())

    def _quantiles(self, draws: np.ndarray) -> np.ndarray:
        if len(draws) < 2:
            return np.array([self.estimate, self.estimate])
        with np.errstate(invalid="ignore"):
            return np.quantile(draws, [0.025, 0.975], axis=0, method="hazen")

    def undetermined(self) -> np.ndarray:
        """Which figures rest on a parameter that the surveys do not determine. A wide assumption cannot hide that."""
        return rests_on_extremes(self.estimate, self._quantiles(self.of_fit_alone), self.at_extremes)

    def interval(self, unknown: Any = False) -> np.ndarray:
        """The quantiles of the draws, as they fell. There are none where `unknown`, or if no draw differs."""
        return np.where(unknown | self.undetermined() | (not self.varies), np.nan, self._quantiles(self.draws))

    def columns(self, name: str, unknown: Any = False, prefix: str | None = None) -> dict[str, np.ndarray]:
        lower, upper = self.interval(unknown)
        prefix = f"{name}_" if prefix is None else prefix
        return {name: self.estimate, f"{prefix}lower": lower, f"{prefix}upper": upper}


def pooled(parts: list[Drawn], weights: np.ndarray) -> Drawn:
    """The members of an ensemble together. Each has as many draws as its weight asks for, so the draws simply add up.

    An extreme moves the whole estimate as far as it moves that of its own member.
    """
    if len(parts) == 1:
        return parts[0]
    estimate = np.tensordot(weights, [part.estimate for part in parts], 1)

    def moved(values: np.ndarray, own: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(own * estimate > 0, values * estimate / own, values + estimate - own)

    return Drawn(
        estimate,
        np.concatenate([part.draws for part in parts]),
        np.concatenate([moved(part.at_extremes, part.estimate) for part in parts]),
        np.concatenate([moved(part.of_fit_alone, part.estimate) for part in parts]),
    )

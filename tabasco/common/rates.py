"""A number that surveys cannot tell, and that is assumed. It has a source, and may have a range."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from tabasco.common.settings import Section

PLACEHOLDER = "a placeholder, not a measurement"


class Rate(Section):
    """With a `range`, draws come from a triangle that peaks at the value."""

    value: float
    range: tuple[float, float] | None = None
    source: str = "given by the user"

    @model_validator(mode="after")
    def _within(self) -> Self:
        if self.range and not self.range[0] <= self.value <= self.range[1]:
            raise ValueError("the value must lie in its range. Give the lower end, then the upper.")
        return self

    @classmethod
    def read(cls, given: Any, where: str) -> Self:
        """From a number, or from a table of its keys."""
        return cls.parse(given if isinstance(given, Mapping) else {"value": given}, where)

    @classmethod
    def placeholder(cls, value: float, low: float, high: float) -> Self:
        return cls(value=value, range=(low, high), source=PLACEHOLDER)

    @property
    def ends(self) -> tuple[float, float]:
        return self.range or (self.value, self.value)

    def drawn(self, name: str, count: int, seed: int = 0) -> np.ndarray:
        """`count` evenly spaced quantiles of the triangle, in an order that depends on its `name` and on no other rate.

        So few draws already follow it closely, and adding an assumption leaves the draws of the others as they were.
        """
        order = np.random.default_rng([seed, *name.encode()]).permutation(count)
        chances = (order + 0.5) / count
        low, high = self.ends
        rising = low + np.sqrt(chances * (high - low) * (self.value - low))
        falling = high - np.sqrt((1 - chances) * (high - low) * (high - self.value))
        return np.where(rising < self.value, rising, falling)


def value_for(values: Mapping[str, Any], family: str, label: str) -> Any:
    """That of `family[label]`, or else the plain one, or else 0."""
    return values.get(f"{family}[{label}]", values.get(family, 0.0))

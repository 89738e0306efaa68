"""The tables of several models, made into one.

An estimate is the weighted mean of the members', so sums still add up. An interval holds the middle 95% of the mixture
of their distributions, each taken as the lognormal that has the member's own interval:

    Σ weight × Φ((ln end − centre) / spread) = 0.025 or 0.975
"""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import special

from tabasco.numerics.normal import Z95

Frame = TypeVar("Frame", bound=pd.DataFrame)
_HALVINGS = 24
_LEAST = 1e-300


def mixture_ends(lowers: np.ndarray, uppers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Arrays are by member and figure. A figure that some member leaves without an interval has none."""
    low, high = np.log(np.maximum([lowers, uppers], _LEAST))
    centre = (low + high) / 2
    spread = np.maximum((high - low) / (2 * Z95), 1e-12)
    ends = []
    for chance, own in ((0.025, low), (0.975, high)):
        below = own.min(axis=0)
        above = own.max(axis=0)
        for _ in range(_HALVINGS):
            middle = (below + above) / 2
            is_short = weights @ special.ndtr((middle - centre) / spread) < chance
            below = np.where(is_short, middle, below)
            above = np.where(is_short, above, middle)
        ends.append(np.exp((below + above) / 2))
    return np.where(np.less(ends, 10 * _LEAST), 0.0, ends)


def mixed(
    tables: Sequence[Frame],
    weights: np.ndarray,
    means: Sequence[str],
    intervals: Mapping[str, str] | None = None,
    offset: float = 0.0,
) -> Frame:
    """The first table, with these columns mixed if it has them. `intervals` names each upper end by its lower one.

    `offset` is added to the ends first, for figures that may be below 0.
    """
    table = tables[0].copy()

    def stacked(column: str) -> np.ndarray:
        return np.array([each[column].to_numpy(float) for each in tables])

    for column in table.columns.intersection(means):
        table[column] = weights @ stacked(column)
    for lower, upper in (intervals or {}).items():
        if lower in table:
            ends = mixture_ends(stacked(lower) + offset, stacked(upper) + offset, weights) - offset
            table[lower], table[upper] = ends
    return table

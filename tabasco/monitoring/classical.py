"""Removal estimates for each operation alone: Carle–Strub, Zippin and Seber.

With k passes, T fish in all and X = Σ (k − i)·Cᵢ, the likelihood is N!/(N − T)! · pᵀ · (1 − p)^(kN − X − T).
Intervals hold every N whose likelihood ratio passes at 95%: unlike ± 2 standard errors, they follow its long tail.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

_DROP = 1.920729  # half the 95% point of χ² with one degree of freedom
_ENDLESS = 1e8


def _first(holds: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The least whole number from `low` to `high` at which `holds` becomes true for good; `high` if none."""
    while (low < high).any():
        middle = (low + high) // 2
        found = holds(middle)
        low = np.where(found, low, np.minimum(middle + 1, high))
        high = np.where(found, middle, high)
    return high


class _Removals:
    def __init__(self, catches: np.ndarray) -> None:
        self.passes = np.isfinite(catches).sum(axis=1)
        self.total = np.nansum(catches, axis=1)
        self.earlier = np.nansum((self.passes[:, None] - 1 - np.arange(catches.shape[1])) * catches, axis=1)
        self.declines = 2 * self.earlier > (self.passes - 1) * self.total
        self._top = np.full(len(catches), _ENDLESS)

    def _orders(self, fish: np.ndarray) -> np.ndarray:
        return special.gammaln(fish + 1) - special.gammaln(fish - self.total + 1)

    def _escapes(self, fish: np.ndarray) -> np.ndarray:
        return self.passes * fish - self.earlier - self.total

    def integrated(self, fish: np.ndarray) -> np.ndarray:
        """ln of the likelihood, averaged over a uniform capture probability."""
        return self._orders(fish) + special.betaln(self.total + 1, self._escapes(fish) + 1)

    def profiled(self, fish: np.ndarray) -> np.ndarray:
        escapes = self._escapes(fish)
        p = self.capture(fish)
        return self._orders(fish) + special.xlogy(self.total, p) + special.xlogy(escapes, 1 - p)

    def capture(self, fish: np.ndarray) -> np.ndarray:
        return self.total / np.maximum(self.passes * fish - self.earlier, 1e-300)

    def carle_strub(self) -> np.ndarray:
        def falls(fish: np.ndarray) -> np.ndarray:
            ratio = (fish + 1) / (fish - self.total + 1)
            for i in range(self.passes.max()):
                escapes = self._escapes(fish) + 1 + i
                ratio *= np.where(i < self.passes, escapes / (escapes + self.total + 1), 1)
            return ratio <= 1 + 1e-13

        return _first(falls, self.total, self._top)

    def zippin(self) -> np.ndarray:
        """The miss probability makes the mean pass of capture what was seen. For two passes, it is Seber's."""
        low = np.zeros(len(self.total))
        high = np.ones(len(self.total))
        order = np.arange(self.passes.max())
        seen = self.passes - 1 - self.earlier / np.maximum(self.total, 1)
        for _ in range(50):
            miss = (low + high) / 2
            weights = miss[:, None] ** order * (order < self.passes[:, None])
            over = weights @ order > seen * weights.sum(axis=1)
            low = np.where(over, low, miss)
            high = np.where(over, miss, high)
        return self.total / (1 - low**self.passes)

    def interval(self, curve: Callable[[np.ndarray], np.ndarray], estimate: np.ndarray) -> np.ndarray:
        # The peak is at or just below the estimate.
        peak = _first(lambda fish: curve(fish + 1) <= curve(fish), self.total, np.ceil(estimate))
        least = curve(peak) - _DROP
        lower = _first(lambda fish: curve(fish) >= least, self.total, peak)
        beyond = _first(lambda fish: curve(fish) < least, peak, self._top)
        return np.array([lower, np.maximum(np.where(beyond < _ENDLESS, beyond - 1, np.inf), estimate)])

    def standard_error(self, fish: np.ndarray) -> np.ndarray:
        """Zippin's large-sample formula."""
        p = self.capture(fish)
        k = np.maximum(self.passes, 1)
        missed = (1 - p) ** k
        below = (1 - missed) ** 2 - (p * k) ** 2 * (1 - p) ** (k - 1)
        return np.sqrt(fish * (1 - missed) * missed / np.where(below > 0, below, np.nan))


def estimate_each(catches: np.ndarray, method: str) -> pd.DataFrame:
    """Every row must have a pass. Where Zippin or Seber has no answer, Carle–Strub's stands in, and a flag says so."""
    if method != "seber":
        return _estimates(catches, method)
    # Seber's formula sees two passes. Where the later ones belie it, all of them are used.
    found = _estimates(catches[:, :2], method)
    whole = _estimates(catches, "carle-strub")
    has_later_fish = np.nansum(catches[:, 2:], axis=1) > 0
    no_decline = has_later_fish & ((found.flag != "") | (whole.flag == "no_decline"))
    is_belied = no_decline | (found.abundance < np.nansum(catches, axis=1))
    found["lower"] = np.maximum(found.lower, np.nansum(catches, axis=1))
    found.loc[is_belied] = whole[is_belied]
    found.loc[no_decline, "flag"] = "no_decline"
    found.loc[no_decline, "upper"] = np.inf
    return found


def _estimates(catches: np.ndarray, method: str) -> pd.DataFrame:
    data = _Removals(catches)
    fish = data.carle_strub()
    ends = data.interval(data.integrated, fish)
    if method != "carle-strub":
        fish = np.where(data.declines, data.zippin(), fish)
        ends = np.where(data.declines, data.interval(data.profiled, fish), ends)
    flag = np.select([data.total == 0, data.passes == 1, ~data.declines], ["no_fish", "one_pass", "no_decline"], "")
    unknown = np.isin(flag, ["no_fish", "one_pass"])
    caught = data.total
    return pd.DataFrame(
        {
            "abundance": np.maximum(fish, caught),
            "se": np.where(unknown, np.nan, data.standard_error(fish)),
            "lower": np.maximum(ends[0], caught),
            "upper": np.maximum(ends[1], caught),
            "capture_probability": np.where(unknown, np.nan, data.capture(fish)),
            "flag": flag,
        }
    )

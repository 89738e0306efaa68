"""Branch effects: a factor on all the rivers above a confluence, for barriers and habitat that the inputs lack.

A smooth of position leaks across watersheds, and cannot drop at an unrecorded dam. These follow the rivers.
"""

import numpy as np

from tabasco.network import Network

_MAIN_STEM_KM2 = 1000.0


def _feet(network: Network) -> np.ndarray:
    """The lowest piece of each reach."""
    foot = np.full(len(network.reaches), len(network.pieces.end))
    np.minimum.at(foot, network.pieces.reach, np.arange(len(network.pieces.end)))
    return foot


def choose_branches(network: Network, surveyed: np.ndarray, count: int) -> np.ndarray:
    """The lowest reaches of the `count` basins and tributaries with most surveyed places, and with at least two."""
    pieces = network.pieces
    before = np.append(0, np.cumsum(np.bincount(np.unique(surveyed), minlength=len(pieces.end))))
    above = before[pieces.end] - before[:-1]
    below = np.where(pieces.downstream < 0, np.inf, above[pieces.downstream])
    is_foot = _feet(network)[pieces.reach] == np.arange(len(above))
    found = np.flatnonzero(is_foot & (above >= 2) & (above <= below / 2))
    order = np.lexsort((pieces.sea_distance_km[found], -pieces.catchment_km2[found], -above[found]))
    return pieces.reach[found[order[:count]]]


class Branches:
    """A basin's effect acts on all of it. A tributary's fades on large rivers, which vary less than brooks do."""

    def __init__(self, network: Network, lowest: np.ndarray) -> None:
        self._foot, self._pieces = _feet(network), len(network.pieces.end)
        self._first = self._foot[lowest]
        self._end, self._is_basin = network.pieces.end[self._first], network.pieces.downstream[self._first] < 0
        self._strength = 1 / (1 + network.reaches.catchment_km2.to_numpy() / _MAIN_STEM_KM2)

    def rows(self, reaches: np.ndarray) -> np.ndarray:
        foot = self._foot[reaches, None]
        return ((foot >= self._first) & (foot < self._end)) * np.maximum(self._is_basin, self._strength[reaches, None])

    def values(self, x: np.ndarray) -> np.ndarray:
        """`rows(every reach) @ x`, without the matrix."""

        def summed(own: np.ndarray) -> np.ndarray:
            steps = np.bincount(self._first, own, self._pieces + 1) - np.bincount(self._end, own, self._pieces + 1)
            return np.cumsum(steps)[self._foot]

        return summed(x * self._is_basin) + summed(x * ~self._is_basin) * self._strength

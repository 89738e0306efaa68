"""Silver eels at a place where they are counted, and the level of silvering that such counts tell.

    ln(Σ counted / Σ predicted) in a basin = level + the basin's own part + noise

A basin's own part is Normal(0, silvering_spread), or wider if the counted basins differ more than that. The noise is
the scatter between years ÷ √years, and the counts' own error, which is taken to be the same in every year. The level is
found anew for each draw of the fit, so a draw with too many yellow eels gets a lower one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.management.silver_eels import Ledger
from tabasco.model.segments import Segments
from tabasco.network import Network
from tabasco.numerics.normal import Z95

_USUAL_SCATTER = 0.4  # of ln count between years. It weighs as two years of counts do.


class Station:
    """The foot of a reach, where a trap would see every silver eel that comes down."""

    def __init__(self, network: Network, segments: Segments, reach_id: Any) -> None:
        pieces = network.pieces
        row = find([reach_id], network.reaches.reach_id)[0]
        if row not in pieces.reach:
            raise InputError(f"No reach that leads to the sea has the id {reach_id}. Check the trap's reach.")
        foot = np.flatnonzero(pieces.reach == row)[0]
        node = segments.of_piece[foot]
        above = np.arange(foot, pieces.end[foot])
        self.basin = pieces.basin[foot]
        self._before_any_obstacle = above[segments.of_piece[above] == node]
        self._next_up = np.flatnonzero((segments.parent == node) & np.isin(segments.piece, above))

    def silver_eels(self, ledger: Ledger) -> float:
        near = ledger.living_by_piece()[:, self._before_any_obstacle].sum(axis=1) @ ledger.worth(False)[:, self.basin]
        return float(near + (ledger.passing()[:, self._next_up] * ledger.survival[:, self._next_up]).sum())


class Counts:
    """`rows` is the table of `read_counts`."""

    def __init__(self, rows: pd.DataFrame, network: Network, segments: Segments) -> None:
        self.rows = rows
        station, reach_ids = pd.factorize(rows.reach_id)
        stations = [Station(network, segments, reach_id) for reach_id in reach_ids]
        self._stations = [stations[k] for k in station]
        self.basin = np.array([each.basin for each in self._stations])
        """Of each row."""
        self._basin_count = segments.basins

    def predicted(self, ledger_of: Callable[[int], Ledger]) -> np.ndarray:
        """By row."""
        found = np.zeros(len(self.rows))
        for year, rows in self.rows.groupby("year").indices.items():
            ledger = ledger_of(int(year))
            found[rows] = [self._stations[row].silver_eels(ledger) for row in rows]
        return found

    def levels(self, predicted: np.ndarray, spread: float, rng: np.random.Generator | None) -> np.ndarray:
        """By basin: what multiplies the rate of silvering. With `rng` it is a draw, and without it the estimate."""
        rows = self.rows
        counted = rows.counted.to_numpy()
        basins, group = np.unique(self.basin, return_inverse=True)
        if (np.bincount(group, counted) <= 0).any() or (predicted <= 0).any():
            raise InputError("[counts] calibrate: a river has no silver eel, counted or predicted. Take its rows out.")
        gap = np.log(np.bincount(group, counted) / np.bincount(group, predicted))

        by_row = np.log((counted + 0.5) / predicted)
        residuals = by_row - (np.bincount(group, by_row) / np.bincount(group))[group]
        scatter = (residuals @ residuals + 2 * _USUAL_SCATTER**2) / (len(rows) - len(basins) + 2)
        own_error = np.nan_to_num(((rows.counted_upper - rows.counted_lower) / (2 * Z95)).to_numpy())
        noise = scatter / rows.year.groupby(group).nunique().to_numpy()
        noise += (np.bincount(group, own_error) / np.bincount(group, counted)) ** 2
        between = max(spread**2, gap.var(ddof=1) - noise.mean() if len(basins) > 1 else 0)

        normal = rng.standard_normal(self._basin_count + 1) if rng else np.zeros(self._basin_count + 1)
        weights = 1 / (between + noise)
        level = weights @ gap / weights.sum() + normal[-1] / np.sqrt(weights.sum())
        own_part = np.sqrt(between) * normal[:-1] - (between / 2 if rng else 0)  # so that its factor has a mean of 1
        trusted = between * weights
        own_part[basins] = trusted * (gap - level) + np.sqrt(trusted * noise) * normal[basins]
        return np.exp(level + own_part)

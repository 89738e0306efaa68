"""Cut reaches at obstacles, and where tributaries join part-way, into the pieces that engines work on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tabasco.common.ids import as_text, find
from tabasco.network import forest


@dataclass(frozen=True)
class Pieces:
    """In depth-first preorder: the pieces above piece i, itself included, are i to `end[i]` − 1.

    Some may have no length. A reach that does not lead to the sea has none.
    """

    downstream: np.ndarray
    end: np.ndarray
    outlet: np.ndarray
    reach: np.ndarray
    bottom: np.ndarray
    """The position of the piece's downstream end in its reach."""
    length_km: np.ndarray
    width_m: np.ndarray
    catchment_km2: np.ndarray
    sea_distance_km: np.ndarray
    drain_km: np.ndarray
    """From the sea to the farthest source above."""
    obstacle: np.ndarray
    """The row of the obstacle at the downstream end, or −1."""

    @cached_property
    def outlets(self) -> np.ndarray:
        """The lowest piece of each basin."""
        return np.flatnonzero(self.downstream < 0)

    @cached_property
    def basin(self) -> np.ndarray:
        """The basin of each piece, numbered from 0."""
        return np.cumsum(self.downstream < 0) - 1

    @property
    def area_m2(self) -> np.ndarray:
        return 1000 * self.length_km * self.width_m

    def feet(self, reach_count: int) -> np.ndarray:
        """The lowest piece of each reach. A reach that has none gets one past the last."""
        foot = np.full(reach_count, len(self.end))
        np.minimum.at(foot, self.reach, np.arange(len(self.end)))
        return foot

    def sum_by_basin(self, values: np.ndarray) -> np.ndarray:
        """Along the last axis, which has the pieces."""
        return np.add.reduceat(values, self.outlets, axis=-1)

    def count_below(self, obstacles: np.ndarray) -> np.ndarray:
        """For each piece, how many of the obstacles that a mask marks stand between it and the sea."""
        marks = np.append(obstacles, False)[self.obstacle].astype(int)
        ending = np.bincount(self.end, marks, len(marks) + 1)[:-1].astype(int)
        return np.cumsum(marks - ending)

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.reach, kind="stable")
        return order, (self.reach + 1j * self.bottom)[order]  # complex numbers sort by one part, then by the other

    def at(self, reach: np.ndarray, position: np.ndarray, above: bool = False) -> np.ndarray:
        """The piece at each place. A place on a cut is below it, unless `above`."""
        order, keys = self._sorted
        found = np.searchsorted(keys, reach + 1j * position, "right" if above else "left") - 1
        return order[np.maximum(found, np.searchsorted(keys, reach))]


def cut(reaches: pd.DataFrame, obstacles: pd.DataFrame) -> Pieces:
    parent = find(reaches.downstream_id, reaches.reach_id)
    joins = reaches.downstream_position.to_numpy()
    rows = np.flatnonzero(reaches.reaches_sea)
    inner = rows[(parent[rows] >= 0) & (joins[rows] < 1)]
    # A piece starts at the foot of each reach, at each junction, and at each obstacle. On one spot they go in that
    # order, and obstacles in the order of their ids, so that the order of rows plays no part.
    reach = np.concatenate([rows, parent[inner], find(obstacles.reach_id, reaches.reach_id)])
    bottom = np.concatenate([np.zeros(len(rows)), joins[inner], obstacles.position.to_numpy(float)])
    rank = np.concatenate(
        [np.full(len(rows), -2), np.full(len(inner), -1), pd.factorize(as_text(obstacles.obstacle_id), sort=True)[0]]
    )
    obstacle = np.append(np.full(len(rows) + len(inner), -1), np.arange(len(obstacles)))
    order = np.lexsort((rank, bottom, reach))
    reach = reach[order]
    bottom = bottom[order]
    rank = rank[order]
    obstacle = obstacle[order]

    foot = rank == -2
    top = np.where(np.roll(foot, -1), 1.0, np.roll(bottom, -1))
    downstream = np.arange(len(reach)) - 1
    downstream[foot] = np.where(parent[rows] < 0, -1, np.searchsorted(reach, parent[rows], "right") - 1)
    keys = reach + 1j * bottom
    downstream[np.searchsorted(reach, inner)] = np.maximum(
        np.searchsorted(keys, parent[inner] + 1j * joins[inner]) - 1, np.searchsorted(reach, parent[inner])
    )

    place, end = forest.preorder(downstream)
    order = np.argsort(place)
    reach = reach[order]
    bottom = bottom[order]
    top = top[order]
    downstream = np.append(place, -1)[downstream[order]]
    length = reaches.length_km.to_numpy()[reach]
    start = reaches.sea_distance_km.to_numpy()[reach]
    return Pieces(
        downstream=downstream,
        end=end[order],
        outlet=np.maximum.accumulate(np.where(downstream < 0, np.arange(len(reach)), 0)),
        reach=reach,
        bottom=bottom,
        length_km=(top - bottom) * length,
        width_m=reaches.width_m.to_numpy()[reach],
        catchment_km2=reaches.catchment_km2.to_numpy()[reach],
        sea_distance_km=start + bottom * length,
        drain_km=forest.over_upstream(downstream, start + top * length, np.maximum),
        obstacle=obstacle[order],
    )

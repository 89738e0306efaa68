"""Cut reaches at obstacles, into the pieces that engines work on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tabasco.ids import as_text, find
from tabasco.network import forest


@dataclass(frozen=True)
class Pieces:
    """In depth-first preorder: the pieces above piece i, itself included, are i to `end[i]` − 1.

    A reach with k obstacles has k + 1 pieces in a row, some of which may have no length.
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
    first_of_reach: np.ndarray
    """For each reach, its lowest piece."""


def cut(reaches: pd.DataFrame, obstacles: pd.DataFrame) -> Pieces:
    parent = find(reaches.downstream_id, reaches.reach_id)
    on, position = find(obstacles.reach_id, reaches.reach_id), obstacles.position.to_numpy(float)
    slots = 1 + np.bincount(on, minlength=len(reaches))
    first, end = forest.preorder(parent, slots)
    order = np.argsort(first)
    reach = np.repeat(order, slots[order])
    downstream = np.arange(len(reach)) - 1
    downstream[first] = np.where(parent < 0, -1, (first + slots - 1)[parent])

    # Obstacles on one spot go in the order of their ids, so that the order of rows plays no part.
    in_order = np.lexsort((pd.factorize(as_text(obstacles.obstacle_id), sort=True)[0], position, first[on]))
    barred = np.arange(len(reach)) != first[reach]
    obstacle, bottom = np.full(len(reach), -1), np.zeros(len(reach))
    obstacle[barred], bottom[barred] = in_order, position[in_order]
    top = np.where(np.roll(barred, -1), np.roll(bottom, -1), 1.0)

    length, start = reaches.length_km.to_numpy(), reaches.sea_distance_km.to_numpy()
    return Pieces(
        downstream=downstream,
        end=end[reach],
        outlet=first[forest.roots(parent)][reach],
        reach=reach,
        bottom=bottom,
        length_km=(top - bottom) * length[reach],
        width_m=reaches.width_m.to_numpy()[reach],
        catchment_km2=reaches.catchment_km2.to_numpy()[reach],
        sea_distance_km=start[reach] + bottom * length[reach],
        drain_km=forest.over_upstream(parent, start + length, np.maximum)[reach],
        obstacle=obstacle,
        first_of_reach=first,
    )

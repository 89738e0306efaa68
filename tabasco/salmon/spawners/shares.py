"""How the fish of one place share out between its zones.

The zones take their turns in order. Each takes a part of the fish that are left, and the last takes the rest.
"""

from typing import Any

import numpy as np


def choosing_zones(place: np.ndarray) -> np.ndarray:
    """The zones that have a part of their own: all but the last of each place. `place` is by zone, in order."""
    return np.flatnonzero(place[:-1] == place[1:])


def later_zones(place: np.ndarray) -> np.ndarray:
    """By choosing zone and zone: whether the second comes after the first, in the same place."""
    choosing = choosing_zones(place)[:, None]
    return (place[choosing] == place) & (np.arange(len(place)) > choosing)


def log_shares(place: np.ndarray, log_taken: Any, log_left: Any) -> Any:
    """ln of each zone's share of its place, from ln of the parts that the choosing zones take and leave."""
    return log_taken @ np.eye(len(place))[choosing_zones(place)] + log_left @ later_zones(place).astype(float)

"""Which reach flows into which, however that was found."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Sea(NamedTuple):
    """What the study says of where the sea is."""

    outlets: np.ndarray | None = None
    """Points, as shapely geometries."""
    coast: np.ndarray | None = None
    """Lines."""


class Topology(NamedTuple):
    parent: np.ndarray
    """The row of the reach below, or −1."""
    position: np.ndarray
    """Where on that reach it joins."""
    backwards: np.ndarray
    reaches_sea: np.ndarray
    ways_not_taken: pd.DataFrame
    """See `ways`."""
    starts_at: np.ndarray | float = 0.0
    """The share of each line, from its foot, that lies seaward of an outlet and is cut away."""


ON_THE_COAST_M = 100.0
SECOND_CHANNEL = "on a channel that another one bypasses"
WIDE_GAP = "between the sea and lines that were joined across a gap"
TURNED = "between a guessed mouth and lines that were turned round"


def ways(
    kind: str,
    reach: np.ndarray,
    position: np.ndarray | float,
    other: np.ndarray | int,
    other_position: np.ndarray | float,
) -> pd.DataFrame:
    """Pairs of places. A repair settled whether eels pass the obstacles between them; an `other` of −1 is the sea."""
    columns = {"reach": reach, "position": position, "other": other, "other_position": other_position}
    return pd.DataFrame(columns).assign(kind=kind)

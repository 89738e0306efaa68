"""Catches by pass, as columns of a table."""

import numpy as np
import pandas as pd

PASS_COLUMNS = tuple(f"pass_{number}" for number in range(1, 21))
_MANY_FISH = 15  # after a pass with so many, an empty one is rare


def pass_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in PASS_COLUMNS if name in frame]


def catches_of(frame: pd.DataFrame) -> np.ndarray:
    """By row and pass, with NaN for a pass that was not made."""
    return frame[pass_columns(frame)].to_numpy(float, na_value=np.nan)


def first_and_second(catches: np.ndarray) -> tuple[float, float]:
    """The fish of the first pass and of the second, in the operations that made both."""
    both = catches[np.isfinite(catches).sum(axis=1) > 1]
    return float(np.nansum(both[:, :1])), float(np.nansum(both[:, 1:2]))


def steepest_decline(catches: np.ndarray) -> float:
    """In the logit of capture probability: second catch / first catch is never more than exp(−decline)."""
    first, second = first_and_second(catches)
    return max(float(np.log((first + 0.5) / (second + 0.5))), 0.0)


def of_false_zeros(catches: np.ndarray) -> list[str]:
    """The warning, if any, for a table that seems to have 0 for the passes that were not made."""
    follows_many = (catches[:, :-1] >= _MANY_FISH) & np.isfinite(catches[:, 1:])
    empty = (follows_many & (catches[:, 1:] == 0)).sum(axis=0)
    doubtful = np.flatnonzero((empty >= 3) & (empty > follows_many.sum(axis=0) / 2))
    return [
        f"Pass {before + 2} mostly caught 0 where the pass before it caught {_MANY_FISH} or more. If it was not made, "
        "leave its cell empty, or the estimates will be too low."
        for before in doubtful[:1]
    ]

"""Catches by pass, as columns of a table."""

import numpy as np
import pandas as pd

PASS_COLUMNS = tuple(f"pass_{number}" for number in range(1, 21))


def pass_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in PASS_COLUMNS if name in frame]


def catches_of(frame: pd.DataFrame) -> np.ndarray:
    """By row and pass, with NaN for a pass that was not made."""
    return frame[pass_columns(frame)].to_numpy(float, na_value=np.nan)

"""Classes of height or width that publishers write as labels: `De 1m à inférieure à 1.5m`, `5_15`, `> 10`."""

import re

import numpy as np
import pandas as pd

_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_UNDER = re.compile(r"(?i)<|≤|\binf|moins|less|under|below")


def _limits(label: str) -> tuple[float, float]:
    numbers = [float(number.replace(",", ".")) for number in _NUMBER.findall(label)]
    if len(numbers) == 2:
        return numbers[0], numbers[1]
    if len(numbers) == 1:
        return (0.0, numbers[0]) if _UNDER.search(label) else (numbers[0], np.nan)
    return np.nan, np.nan


def class_limits(labels: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The least and the most of each class. An open class has no most, and a label with no number has neither."""
    limits = {label: _limits(label) for label in labels.dropna().unique()}
    least = labels.map({label: pair[0] for label, pair in limits.items()})
    most = labels.map({label: pair[1] for label, pair in limits.items()})
    return least.astype(float), most.astype(float)


def class_middles(labels: pd.Series) -> pd.Series:
    """For an open class, one and a half times its least."""
    least, most = class_limits(labels)
    return ((least + most) / 2).fillna(1.5 * least)

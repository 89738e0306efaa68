"""What a table of reaches says of each one, as arrays with NaN where it says nothing."""

import numpy as np
import pandas as pd

_FILLER = r"\b(riviere|ruisseau|fleuve|river|brook|le|la|les|l|de|du|des|d|the)\b|[^a-z0-9]"


def numbers(reaches: pd.DataFrame, name: str) -> np.ndarray:
    if name not in reaches:
        return np.full(len(reaches), np.nan)
    return pd.to_numeric(reaches[name], errors="coerce").to_numpy(float, na_value=np.nan)


def sizes(reaches: pd.DataFrame, name: str) -> np.ndarray:
    """For a width or a catchment, 0 means unknown."""
    values = numbers(reaches, name)
    return np.where(values > 0, values, np.nan)


def river_codes(*tables: pd.DataFrame) -> np.ndarray:
    """For the rows of each table in turn, a number shared by `la Vilaine` and `VILAINE`; −1 for no name."""
    names = pd.concat([table.get("river_name", pd.Series(None, table.index)).astype("str") for table in tables])
    spelt = names.str.lower().str.normalize("NFKD").str.replace("[\u0300-\u036f]", "", regex=True)
    return pd.factorize(spelt.str.replace(_FILLER, "", regex=True).replace("", None))[0]


def largest_by(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """NaN for a group with no value."""
    largest = np.full(groups, np.nan)
    np.fmax.at(largest, group, values)
    return largest

"""Columns of the reaches, ready to enter a model."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.common.settings import suggestion
from tabasco.network import Network, forest

_TRANSFORMS = {"log": np.log, "log1p": np.log1p, "sqrt": np.sqrt}

TERRAIN = ("sqrt(altitude_m)", "log1p(slope_permille)")
"""The covariates that the recommended model uses unasked. So a gap in them is filled, and is no error."""
LOWEST_TERRAIN = -500
_HIGHEST_TERRAIN = 9000


class Covariate(NamedTuple):
    standardised: np.ndarray
    """For each reach: less the mean over the length of the network, and divided by `sd`."""
    sd: float


def parsed(term: str) -> tuple[str, Callable[[np.ndarray], np.ndarray]]:
    """The column that `term` names, and what is done to it: `altitude`, `log(catchment_km2)` or `sqrt(slope)`."""
    call = re.fullmatch(r"(log|log1p|sqrt)\((.+)\)", term.strip())
    return (call[2].strip(), _TRANSFORMS[call[1]]) if call else (term.strip(), np.asarray)


def numeric_column(table: pd.DataFrame, column: str) -> np.ndarray | None:
    """The column of numbers with this name in any letter case, if there is one."""
    matches = [name for name in _numeric_names(table) if name.lower() == column.lower()]
    return table[matches[0]].to_numpy(float, na_value=np.nan) if matches else None


def _numeric_names(table: pd.DataFrame) -> list[str]:
    return [name for name in table if pd.api.types.is_numeric_dtype(table[name]) and not name.endswith("_id")]


def terrain_gaps(network: Network, column: str) -> np.ndarray:
    """Marks the reaches with no altitude or no slope. A code for "no data", such as −9999, is a gap too."""
    values = numeric_column(network.reaches, column)
    if values is None:
        return np.ones(len(network.reaches), bool)
    return ~((values > LOWEST_TERRAIN) & (values < _HIGHEST_TERRAIN))


def _filled_terrain(network: Network, column: str, values: np.ndarray) -> np.ndarray:
    """A gap takes the value of the nearest reach below it; or, if none has one, that of a typical mouth."""
    reaches = network.reaches
    gaps = terrain_gaps(network, column)
    below = find(reaches.downstream_id, reaches.reach_id)
    nearest = forest.roots(np.where(gaps, below, -1))
    lowest_known = ~gaps & ((below < 0) | gaps[below])
    at_mouths = np.median(values[lowest_known]) if lowest_known.any() else np.nan
    return np.where(gaps[nearest], at_mouths, values[nearest])


def covariate_values(network: Network, term: str, key: str) -> np.ndarray:
    """By reach. `key` is the setting that asks for `term`."""
    reaches = network.reaches
    column, transform = parsed(term)
    values = numeric_column(reaches, column)
    if values is None:
        hint = suggestion(column, _numeric_names(reaches))
        raise InputError(f"[model] {key}: the reaches have no column of numbers '{column}'. {hint}")
    if term in TERRAIN:  # land below the sea counts as at its level, and a river that runs uphill as flat
        values = np.maximum(_filled_terrain(network, column, values), 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = transform(values)
    rows = network.pieces.reach
    bad = np.unique(rows[~np.isfinite(values[rows])])
    if len(bad):
        raise InputError(
            f"[model] {key}: {term} is missing or not finite for {len(bad):,} of the reaches, such as "
            f"{reaches.reach_id.iloc[bad[0]]}. Fill in the column '{column}', or take it out of the model."
        )
    return values


def covariate(network: Network, term: str, key: str, limits: Sequence[float] = (-np.inf, np.inf)) -> Covariate:
    """Values beyond the `limits` count as those limits."""
    values = np.clip(covariate_values(network, term, key), limits[0], limits[1])
    rows = network.pieces.reach
    length_km = network.pieces.length_km
    mean = np.average(values[rows], weights=length_km)
    sd = float(np.sqrt(np.average((values[rows] - mean) ** 2, weights=length_km)))
    if sd <= 1e-12 * abs(mean):
        raise InputError(f"[model] {key}: {term} is the same in every reach. Take it out of the model.")
    return Covariate(np.nan_to_num((values - mean) / sd, posinf=0, neginf=0), sd)


def surveyed_ranges(network: Network, terms: Sequence[str], key: str, reaches: np.ndarray) -> dict[str, list[float]]:
    """From the 2nd to the 98th percentile of the surveyed `reaches`, beyond which a slope is not known.

    A covariate that is the same in all of them has no range.
    """
    ranges = {}
    for term in terms:
        values = covariate_values(network, term, key)[np.unique(reaches)]
        low = np.quantile(values, 0.02, method="lower")
        high = np.quantile(values, 0.98, method="higher")
        if low == high:
            low = values.min()
            high = values.max()
        if low < high:
            ranges[term] = [float(low), float(high)]
    return ranges


def covariate_columns(
    network: Network, terms: Sequence[str], key: str, ranges: Mapping[str, Sequence[float]]
) -> tuple[np.ndarray, list[float]]:
    """The standardised covariates by reach, held level beyond their `ranges`; and the standard deviation of each."""
    found = [covariate(network, term, key, ranges.get(term, (-np.inf, np.inf))) for term in terms]
    columns = np.column_stack([np.empty((len(network.reaches), 0)), *(each.standardised for each in found)])
    return columns, [each.sd for each in found]

"""Columns of the reaches, ready to enter a model."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.network import Network

_TRANSFORMS = {"log": np.log, "sqrt": np.sqrt}


class Covariate(NamedTuple):
    standardised: np.ndarray
    """For each reach: less the mean over the length of the network, and divided by `sd`."""
    sd: float


def covariate_values(network: Network, term: str, key: str) -> np.ndarray:
    """The column that `term` names: `altitude`, `log(catchment_km2)` or `sqrt(slope)`."""
    reaches = network.reaches
    call = re.fullmatch(r"(log|sqrt)\((.+)\)", term.strip())
    column = (call[2] if call else term).strip()
    numeric = [name for name in reaches if pd.api.types.is_numeric_dtype(reaches[name]) and not name.endswith("_id")]
    matches = [name for name in numeric if name.lower() == column.lower()]
    if not matches:
        raise InputError(
            f"[model] {key}: the reaches have no column of numbers '{column}'. {suggestion(column, numeric)}"
        )
    values = reaches[matches[0]].to_numpy(float, na_value=np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = _TRANSFORMS[call[1]](values) if call else values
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
    rows, length_km = network.pieces.reach, network.pieces.length_km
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
            low, high = values.min(), values.max()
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

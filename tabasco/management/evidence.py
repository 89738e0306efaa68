"""The tables that a manager gives beside the fit."""

from typing import Any, NamedTuple

import pandas as pd

from tabasco.common.errors import InputError
from tabasco.inputs.landings import read_landings
from tabasco.inputs.silver_counts import CountSource, read_counts
from tabasco.inputs.sources import Source
from tabasco.model.model import Model
from tabasco.model.terms.basins import outlet_units


class Evidence(NamedTuple):
    """As their readers return them."""

    landings: pd.DataFrame | None = None
    releases: pd.DataFrame | None = None
    counts: pd.DataFrame | None = None
    calibrate: bool = False


def _counted_in(model: Model) -> dict[str, list[str]]:
    """A unit with no river mouth counts in the units that it drains into."""
    network = model.network
    pairs = pd.DataFrame({"own": network.reaches.unit.to_numpy()[network.pieces.reach], "mouth": outlet_units(network)})
    inland = pairs[~pairs.own.isin(model.basins.units)].drop_duplicates()
    return {unit: [unit] for unit in model.basins.units} | inland.groupby("own").mouth.agg(list).to_dict()


def read_evidence(model: Model, landings: Any, releases: Any, counts: Any) -> tuple[Evidence, list[pd.DataFrame]]:
    """It also gives the rows of each table that were left out."""
    found: dict[str, Any] = {}
    left_out = []
    counted_in = {} if landings is None and releases is None else _counted_in(model)
    for what, given in (("landings", landings), ("releases", releases)):
        if given is not None:
            found[what], unused = read_landings(Source.of(given, f"[{what}]"), what, counted_in)
            left_out.append(unused)
    if counts is not None:
        source = CountSource.of(counts, "[counts]")
        found["counts"], unused = read_counts(source, model.network, model.years)
        if found["counts"].empty:
            first, last = model.years[0], model.years[-1]
            raise InputError(f"[counts] has no count from {first} to {last}, the model's years. Check its years.")
        found["calibrate"] = source.calibrate
        left_out.append(unused)
    return Evidence(**found), left_out

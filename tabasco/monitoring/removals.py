"""Removal estimates for a whole table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.passes import catches_of
from tabasco.common.settings import suggestion
from tabasco.inputs.catches import INDEX_SAMPLES, read_removals
from tabasco.monitoring.classical import estimate_each

METHODS = ("carle-strub", "zippin", "seber", "hierarchical")


class Removal(NamedTuple):
    table: pd.DataFrame
    """Every input row, with its estimates and a `flag`."""
    parameters: pd.DataFrame
    """What the operations share. Only the hierarchical model has any."""
    warnings: list[str]


def removal(
    source: Any,
    method: str = "carle-strub",
    *,
    passes: int | None = None,
    pass_decline: tuple[float, float] | None = None,
    seed: int = 0,
) -> Removal:
    """Estimate the fish at each operation from its catches by pass.

    `source` is a path, a data frame, or a folder of ASPE's tables. Only the first `passes` are used, if that is given.
    `pass_decline` is the mean and the standard deviation of that parameter's prior, in the hierarchical model.
    """
    method = method.strip().lower().replace("_", "-")
    if method not in METHODS:
        raise InputError(f"The method '{method}' is not known. {suggestion(method, METHODS)}")
    if passes is not None and passes < 1:
        raise InputError("passes must be 1 or more.")
    if pass_decline and (pass_decline[1] <= 0 or method != "hierarchical"):
        raise InputError("pass_decline is for the hierarchical method. Give a mean, and a standard deviation above 0.")
    given, values = read_removals(source)
    catches = catches_of(values)[:, :passes]
    fished = np.isfinite(catches).any(axis=1)
    if not fished.any():
        raise InputError("No row has a catch in pass_1. Check the file.")
    if method == "hierarchical":
        found, shared, warnings = _together(values, catches, pass_decline, seed)
    else:
        found = estimate_each(catches[fished], method).set_axis(values.index[fished]).reindex(values.index)
        shared, warnings = pd.DataFrame(columns=["name", "estimate", "lower", "upper"]), []
        if "area_m2" in values:
            found["density_100m2"] = 100 * found.abundance / values.area_m2.where(values.area_m2 > 0)
    found["flag"] = found.flag.fillna(pd.Series(np.where(fished, "no_area", "no_passes"), values.index)).astype("str")
    given = given.rename(columns=lambda name: f"{name}_input" if name in found else name)
    return Removal(given.join(found).reset_index(drop=True), shared, warnings)


def _together(
    values: pd.DataFrame, catches: np.ndarray, decline: tuple[float, float] | None, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    from tabasco.monitoring.hierarchical import estimate_together

    has_area, passes = "area_m2" in values, np.isfinite(catches).sum(axis=1)
    area_m2 = values.area_m2.where(values.area_m2 > 0).to_numpy() if has_area else np.ones(len(values))
    fished = (passes > 0) & np.isfinite(area_m2)
    if not np.nansum(catches[fished & (passes > 1)]):
        raise InputError("The hierarchical model needs fish caught in operations of two passes or more, with an area.")
    samples, used = {}, fished.copy()
    for kind, (catch, effort) in INDEX_SAMPLES.items():
        if catch in values and (sampled := values[catch].notna().to_numpy()).any():
            if not (has_area and (sampled & fished).any()):
                raise InputError(f"No operation has {catch}, passes and area_m2 together, so nothing calibrates it.")
            samples[kind], used = (values[catch].to_numpy(), values[effort].to_numpy()), used | sampled & (passes == 0)
    samples = {kind: (count[used], effort[used]) for kind, (count, effort) in samples.items()}
    found, shared = estimate_together(catches[used], area_m2[used], samples, decline, seed)
    if not has_area:
        found = found.drop(columns=found.filter(like="density").columns)
        shared.loc[3] = ["median_abundance", *shared.iloc[3, 1:] / 100]
    warnings = []
    if np.nansum(catches[fished & (passes > 2)]) < 0.2 * np.nansum(catches[fished]):
        warnings.append(
            "Few fish come from operations of three passes or more, so pass_decline rests mostly on its prior. "
            "If fish grow wary faster than that allows, abundance is too low."
        )
    return found.set_axis(values.index[used]).reindex(values.index), shared, warnings

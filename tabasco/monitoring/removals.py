"""Removal estimates for a whole table."""

from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.passes import catches_of, of_false_zeros, steepest_decline
from tabasco.common.settings import suggestion
from tabasco.inputs.catches import INDEX_SAMPLES, read_removals
from tabasco.monitoring.classical import estimate_each

METHODS = ("carle-strub", "zippin", "seber", "hierarchical")


def estimate_removals(
    source: Any, method: str, passes: int | None, pass_decline: tuple[float, float] | None, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Every input row with its estimates, the parameters that operations share, and warnings.

    density_100m2 = 100 × abundance / area_m2
    """
    method = method.strip().lower().replace("_", "-")
    if method not in METHODS:
        raise InputError(f"The method '{method}' is not known. {suggestion(method, METHODS)}")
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
        shared = pd.DataFrame(columns=["name", "estimate", "lower", "upper"])
        warnings = []
        if "area_m2" in values:
            found["density_100m2"] = 100 * found.abundance / values.area_m2.where(values.area_m2 > 0)
    why_no_estimate = pd.Series(np.where(fished, "no_area", "no_passes"), values.index)
    found["flag"] = found.flag.fillna(why_no_estimate).astype("str")
    given = given.rename(columns=lambda name: f"{name}_input" if name in found else name)
    return given.join(found).reset_index(drop=True), shared, warnings


def _together(
    values: pd.DataFrame, catches: np.ndarray, decline: tuple[float, float] | None, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    from tabasco.monitoring.hierarchical import estimate_together

    has_area = "area_m2" in values
    passes = np.isfinite(catches).sum(axis=1)
    area_m2 = values.area_m2.where(values.area_m2 > 0).to_numpy() if has_area else np.ones(len(values))
    fished = (passes > 0) & np.isfinite(area_m2)
    if not np.nansum(catches[fished & (passes > 1)]):
        raise InputError("The hierarchical model needs fish caught in operations of two passes or more, with an area.")
    samples = {}
    used = fished.copy()
    for kind, (catch, effort) in INDEX_SAMPLES.items():
        if catch not in values or values[catch].isna().all():
            continue
        sampled = values[catch].notna().to_numpy()
        if not (has_area and (sampled & fished).any()):
            raise InputError(f"No operation has {catch}, passes and area_m2 together, so nothing calibrates it.")
        samples[kind] = (values[catch].to_numpy(), values[effort].to_numpy())
        used |= sampled & (passes == 0)
    samples = {kind: (count[used], effort[used]) for kind, (count, effort) in samples.items()}
    found, shared = estimate_together(catches[used], area_m2[used], samples, decline, seed)
    if not has_area:
        found = found.drop(columns=found.filter(like="density").columns)
        # Each operation stood for 1 m², so its fish are a hundredth of its density per 100 m².
        median = shared.name == "median_density_100m2"
        shared.loc[median, ["estimate", "lower", "upper"]] /= 100
        shared.loc[median, "name"] = "median_abundance"
    warnings = of_false_zeros(catches[fished])
    if decline and decline[0] > (steepest := steepest_decline(catches[fished])):
        warnings.append(
            f"The catches allow a pass_decline of about {steepest:.2f} at most, and its prior has a mean of "
            f"{decline[0]:g}. Abundance may be far too high. Give a lower mean."
        )
    if np.nansum(catches[fished & (passes > 2)]) < 0.2 * np.nansum(catches[fished]):
        warnings.append(
            "Few fish come from operations of three passes or more, so pass_decline rests mostly on its prior. "
            "If fish grow wary faster than that allows, abundance is too low."
        )
    return found.set_axis(values.index[used]).reindex(values.index), shared, warnings

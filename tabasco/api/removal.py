"""Removal estimates, as users ask for them."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from tabasco.common.arguments import as_list, as_number, as_whole, as_word
from tabasco.common.errors import InputError
from tabasco.monitoring.removals import estimate_removals


class Removal(NamedTuple):
    """A removal result holds the fish estimated at each operation.

    Get one from `tabasco.removal`.

    Attributes
    ----------
    table : DataFrame
        Every input row, with these columns. One of yours that has one of their names gains `_input`.

        - `abundance`, `se`, `lower`, `upper`: the fish present, with the standard error and the 95% interval.
        - `capture_probability`: the chance that a fish is caught in the first pass.
        - `flag`: empty text, or why the estimate is poor or missing: `no_fish`, `one_pass`, `no_decline`, `no_passes`,
          `no_area`, or `calibrated` for a density from a timed or point sample alone.
        - `density_100m2`: fish per 100 m², if the input has `area_m2`. The hierarchical method adds `density_lower`
          and `density_upper`.
    parameters : DataFrame
        What the operations share: `name`, `estimate`, `lower` and `upper`. Only the hierarchical method has any.
    warnings : list of str
        What a reader must know before quoting the estimates.

    Examples
    --------
    >>> found = tabasco.removal(pd.DataFrame({"pass_1": [40, 0, 6], "pass_2": [18, 0, None]}))
    >>> found.table.flag.tolist()
    ['', 'no_fish', 'one_pass']
    >>> len(found.parameters), found.warnings
    (0, [])
    """

    table: pd.DataFrame
    parameters: pd.DataFrame
    warnings: list[str]


def _mean_and_sd(pass_decline: Any) -> tuple[float, float] | None:
    given = [] if pass_decline is None else as_list(pass_decline)
    if not given:
        return None
    if len(given) != 2:
        raise InputError("pass_decline takes a mean and a standard deviation, as in (0, 0.25).")
    mean = as_number(given[0], "The mean of pass_decline", least=-math.inf)
    sd = as_number(given[1], "The standard deviation of pass_decline")
    return mean, sd


def removal(
    source: Any,
    method: str = "carle-strub",
    *,
    passes: int | None = None,
    pass_decline: Iterable[float] | None = None,
    seed: int = 0,
) -> Removal:
    """Estimate the fish at each operation from how its catches fall from pass to pass.

    Parameters
    ----------
    source : path or DataFrame
        A table with `pass_1`, `pass_2`, …, in fish, and optionally `area_m2`; or a folder of ASPE's tables. An empty
        cell is a pass that was not made.
    method : {"carle-strub", "zippin", "seber", "hierarchical"}, default "carle-strub"
        The first three take each operation alone, and Seber's uses only two passes. In the last, operations share
        what they say of capture probability and of density.
    passes : int, optional
        Use only this many passes. By default, all.
    pass_decline : (float, float), optional
        For the hierarchical method: the mean and the standard deviation of the prior on the fall in logit capture
        probability with each pass. By default, (0, 0.25).
    seed : int, default 0
        Fixes the draws of the hierarchical method.

    Returns
    -------
    Removal
        The `table` of estimates, the shared `parameters`, and `warnings`.

    Examples
    --------
    >>> catches = pd.DataFrame({"pass_1": [40, 25], "pass_2": [18, 9], "pass_3": [7, 5], "area_m2": [500, 250]})
    >>> tabasco.removal(catches).table[["abundance", "lower", "upper", "density_100m2"]]
       abundance  lower  upper  density_100m2
    0       69.0   65.0   80.0           13.8
    1       41.0   39.0   50.0           16.4
    """
    table, parameters, warnings = estimate_removals(
        source,
        method=as_word(method, "method"),
        passes=None if passes is None else as_whole(passes, "passes", 1),
        pass_decline=_mean_and_sd(pass_decline),
        seed=as_whole(seed, "seed"),
    )
    return Removal(table, parameters, warnings)

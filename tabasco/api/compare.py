"""Compare fits to the same surveys."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from tabasco.api.fit import Fit, fitted_model
from tabasco.common.arguments import as_named
from tabasco.results import validation


def compare(fits: Mapping[str, Fit], by: str | None = "site", **options: Any) -> pd.DataFrame:
    """Compare several fits to the same surveys, by AIC and by cross-validation.

    Parameters
    ----------
    fits : dict of str to Fit
        The fits, by name. Each must come from `Study.fit`, with the same surveys.
    by : {"site", "basin", "block"} or None, default "site"
        What is held out together. All fits meet the same folds. None skips the cross-validation.
    **options
        `folds`, `seed`, `block_km` and `workers`, as in `Fit.cross_validate`.

    Returns
    -------
    DataFrame
        A row for each fit.

        - `name`, `engine`, `likelihood`, `converged`: which fit it is, and whether it converged.
        - `failed_checks`: how many checks of `Fit.sanity` fail.
        - `parameters`: the effective number of parameters.
        - `measure`, `aic`, `delta_aic`: `delta_aic` is empty unless all fits share a likelihood measure.
        - `last_stock`: eels in the last year.

        Unless `by` is None, it also has the four measures of `Validation.scores`, and:

        - `scored`: the surveys that every fit could predict.
        - `score_gap`, `score_gap_se`: the log score less the best one, and its standard error between sites.

    Examples
    --------
    >>> no_barriers = tabasco.Study.from_file("demo/study.toml", parameters={"passability": 1}).fit()
    >>> table = tabasco.compare({"weirs hinder": fit, "weirs do not": no_barriers}, by=None)
    >>> table[["name", "delta_aic"]].round(-1)
               name  delta_aic
    0  weirs hinder        0.0
    1  weirs do not      460.0
    """
    fitted = {name: fitted_model(fit) for name, fit in as_named(fits, "fits").items()}
    if by is None:
        return validation.compare(fitted, None)
    return validation.compare(fitted, lambda each: Fit(each).cross_validate(by, **options).predictions)

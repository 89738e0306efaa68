"""Compare fits to the same surveys."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from tabasco.api.fit import Fit, fitted_model
from tabasco.common.arguments import as_table
from tabasco.results import validation


def compare(fits: Mapping[str, Fit], by: str | None = "site", **options: Any) -> pd.DataFrame:
    """A row for each named fit to the same surveys, with scores from the same folds unless `by` is None.

    `options` go to `Fit.cross_validate`. `delta_aic` is given only if all fits share a likelihood measure.
    `score_gap` is the log score less the best one, and `score_gap_se` its standard error between sites.
    """
    fitted = {name: fitted_model(fit) for name, fit in as_table(fits, "fits").items()}
    if by is None:
        return validation.compare(fitted, None)
    return validation.compare(fitted, lambda each: Fit(each).cross_validate(by, **options).predictions)

"""From variances to first order, to the widths of the intervals that the results would report.

A width is ln(upper / lower) of a 95% interval.
"""

from typing import NamedTuple

import numpy as np

from tabasco.numerics.normal import Z95
from tabasco.results.fitted import FittedModel
from tabasco.surveying.present import Present

_LASTING = 0.5  # of the variance to first order


class Reported(NamedTuple):
    """Today's widths of the last stock, of each unit and of all."""

    whole: np.ndarray
    of_member: np.ndarray
    """Those of the member that weighs the surveys. They differ from `whole` only in an ensemble."""


def reported_widths(present: Present) -> Reported:
    def of(fit: FittedModel) -> np.ndarray:
        stock = fit.surveyed_stock()
        stock = stock[stock.year == present.year]
        return np.log(stock.upper / stock.lower.where(stock.lower > 0)).to_numpy()

    return Reported(of(present.whole_fit), of(present.fit))


def widths_from(variances: np.ndarray, reported: Reported | None) -> np.ndarray:
    """By target and step, from the variances to first order, whose first column is that of today.

    A reported variance has two more parts. That between the members of an ensemble stays. The `rest` comes from the
    doubt in the spreads, and from terms beyond the first order. It stays too, as far as it is small beside the first
    order. It is large only where little is known, as in a unit with no survey, and then falls as a second order does.
    """
    if reported is None:
        return 2 * Z95 * np.sqrt(variances)
    whole, own = (np.array(reported)[:, :, None] / (2 * Z95)) ** 2
    own = np.fmin(own, whole)
    today = np.maximum(variances[:, :1], 1e-300)
    share_left = variances / today
    rest = np.maximum(own - today, 0)
    rest_left = np.maximum(np.minimum(rest, _LASTING * variances), rest * share_left**2)
    return 2 * Z95 * np.sqrt((own - rest) * share_left + rest_left + (whole - own))

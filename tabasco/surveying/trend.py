"""How well the surveys of the years to come will tell the trend of each unit's stock.

Each unit is judged on its own surveys of those years, so that a fall elsewhere, or in the past, is no evidence of one
here. With θ the unit's yearly levels and local slopes of future.py, to first order

    ln catch = the site's level + slope × (level(t) + local slopes × t) + noise

The sites' levels are integrated out, which leaves a small normal posterior for θ. The trend is the least-squares slope
of ln stock, as in `Fit.trend`.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from tabasco.numerics.arrays import membership
from tabasco.surveying.future import Future, Path, slope_weights
from tabasco.surveying.present import CHANCES, Catches, Present

OPEN_CHANGE_SD = 2.0
"""Of the prior on a unit's whole change in ln, which is so wide that its own surveys decide."""
_OPEN_LEVEL_SD = 10.0


def _information_and_slope(present: Present, catches: Catches) -> tuple[np.ndarray, np.ndarray]:
    """By survey, as means over the densities that its site may have."""
    information = present.information.over_sites(catches.log_mean)
    mean = information @ CHANCES
    return mean, np.sqrt((information * catches.slope**2) @ CHANCES / mean)


class UnitTrend(NamedTuple):
    covariance: np.ndarray
    """Of θ: the levels, then the local slopes in `columns`."""
    columns: np.ndarray
    gradient: np.ndarray
    """Of the trend in θ."""
    prior_variance: float
    """Of the trend, were nothing known but the unit's mean level."""

    @property
    def variance(self) -> float:
        return float(self.gradient @ self.covariance @ self.gradient)


class Estimates(NamedTuple):
    """What the estimate of a trend will be like: that of each unit, and then of all."""

    error: np.ndarray
    """The standard error that it will be given."""
    seen: np.ndarray
    """Its mean, as a share of the true trend. That is near 1, unless the surveys tell little and the prior decides."""
    scatter: np.ndarray
    """Its standard deviation about that mean."""


class Monitoring:
    """`surveys` are those planned, from the fit's last year on. The stock follows `path`."""

    def __init__(self, future: Future, surveys: pd.DataFrame, path: Path) -> None:
        present = future.present
        self.future = future
        self._path = path
        self._reach = present.rows_of(surveys)
        self._unit = present.unit[self._reach]
        self._time = surveys.year.to_numpy(int) - present.year
        self._site = pd.factorize(surveys.site_id)[0]
        self._weight = self._slope = np.empty(0)
        if len(surveys):
            catches = present.catches(surveys, path.shift[self._unit, self._time])
            self._weight, self._slope = _information_and_slope(present, catches)
        shape = present.model.field_shape(present.x)
        self._site_variance = present.information.site_variance + (self._slope * shape.sd) ** 2 * (1 + shape.own**2)
        by_unit = membership(present.unit, len(present.units)) @ abs(future.local_rows)
        self._columns = [np.flatnonzero(row) for row in by_unit.toarray()]

    def of_unit(self, unit: int, years: int) -> UnitTrend:
        """From the surveys of the years 0 to `years`."""
        future = self.future
        columns = self._columns[unit]
        centred = np.arange(years + 1) - years / 2
        of_changes = sum(future.year_covariances(years)) + (OPEN_CHANGE_SD / years) ** 2 * np.outer(centred, centred)
        of_local = future.local_sd[columns] ** 2
        precision = linalg.block_diag(np.linalg.inv(of_changes + _OPEN_LEVEL_SD**2), np.diag(1 / of_local))

        own = np.flatnonzero((self._unit == unit) & (self._time <= years))
        time = self._time[own]
        weight = self._weight[own]
        local = future.local_rows[self._reach[own]][:, columns].toarray() * centred[time, None]
        rows = self._slope[own, None] * np.hstack([np.eye(years + 1)[time], local])
        _, first, site = np.unique(self._site[own], return_index=True, return_inverse=True)
        sites = membership(site, len(first))
        with_sites = sites @ (weight[:, None] * rows)
        of_sites = sites @ weight + 1 / self._site_variance[own][first]
        precision += rows.T @ (weight[:, None] * rows) - with_sites.T @ (with_sites / of_sites[:, None])

        on_levels = slope_weights(years) * self._path.slope[unit, : years + 1]
        on_local = (on_levels @ centred) * future.local_of_stocks[unit, columns]
        prior_variance = on_levels @ of_changes @ on_levels + on_local**2 @ of_local
        return UnitTrend(np.linalg.inv(precision), columns, np.append(on_levels, on_local), float(prior_variance))

    def estimates(self, years: int) -> Estimates:
        """For a normal prior: seen = 1 − variance / prior variance, and scatter² = seen × variance."""
        shares = self.future.stocks / self.future.stocks.sum()
        trends = [self.of_unit(unit, years) for unit in range(len(shares))]
        variances = np.array([trend.variance for trend in trends])
        seen = np.maximum(1 - variances / [trend.prior_variance for trend in trends], 1e-12)
        return Estimates(
            error=np.sqrt(np.append(variances, shares**2 @ variances)),
            seen=np.append(seen, shares @ seen),
            scatter=np.sqrt(np.append(seen * variances, shares**2 @ (seen * variances))),
        )


class TrendCovariances:
    """For `greedy.py`. Here a "visit" is a new site that is fished every year, and it measures its own slope."""

    def __init__(self, monitoring: Monitoring, visits: pd.DataFrame, years: int) -> None:
        future = monitoring.future
        present = future.present
        trends = [monitoring.of_unit(unit, years) for unit in range(len(present.units))]
        self._shares = future.stocks / future.stocks.sum()
        self._trends = trends
        reach = present.rows_of(visits)
        self._unit = present.unit[reach]
        weights = slope_weights(years)
        information, self._slope = _information_and_slope(present, present.catches(visits))
        self.noise = (weights @ weights) / information

        # A site's slope is that of its unit's levels, plus its local slopes. Those are all that it can tell of θ.
        self._rows = sparse.hstack([np.ones((len(reach), 1)), future.local_rows[reach]], format="csr")
        self._rows = sparse.csr_array(sparse.diags_array(self._slope) @ self._rows)
        self._members = [np.flatnonzero(self._unit == unit) for unit in range(len(trends))]
        self._covariances = []
        self._with_trends = np.zeros(len(reach))
        self.variance = np.zeros(len(reach))
        for trend, members in zip(trends, self._members, strict=True):
            of_local = np.eye(len(future.local_sd))[:, trend.columns]
            to_slopes = linalg.block_diag(weights[None, :], of_local)
            self._covariances.append(to_slopes @ trend.covariance @ to_slopes.T)
            rows = self._rows[members]
            self._with_trends[members] = rows @ (to_slopes @ trend.covariance @ trend.gradient)
            self.variance[members] = rows.multiply(rows @ self._covariances[-1]).sum(axis=1)

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.array([self.with_visits(first[[k]], np.ones(1), second[[k]])[0] for k in range(len(first))])

    def with_visits(self, visits: np.ndarray, weights: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        wanted = np.arange(len(self._unit)) if wanted is None else wanted
        found = np.zeros(len(wanted))
        for unit in np.unique(self._unit[visits[weights != 0]]).tolist():
            pulled = self._covariances[unit] @ ((weights * (self._unit[visits] == unit)) @ self._rows[visits])
            own = self._unit[wanted] == unit
            found[own] = self._rows[wanted[own]] @ pulled
        return found

    def with_target(self, target: int, wanted: np.ndarray | None) -> tuple[float, np.ndarray]:
        shares = self._shares if target == len(self._trends) else np.eye(len(self._trends))[target]
        variance = shares**2 @ [trend.variance for trend in self._trends]
        found = shares[self._unit] * self._with_trends
        return float(variance), found if wanted is None else found[wanted]

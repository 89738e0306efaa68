"""The chance that the 95% interval of a trend will leave out 0, if the stock changes at a steady rate.

    power = Φ((seen × rate − 1.96 error) / scatter) + Φ((−seen × rate − 1.96 error) / scatter)

The rate is ln(1 + change) / years. With good surveys, `seen` is 1 and the scatter is the error. With none, `seen` is 0.
"""

import logging
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from tabasco.common.errors import InputError
from tabasco.common.threads import in_threads, plain_algebra
from tabasco.fitting.jobs import Workers
from tabasco.inputs.planned_sites import Sites, read_sites
from tabasco.inputs.record import left_out
from tabasco.numerics.normal import Z95
from tabasco.surveying import caveats, refits
from tabasco.surveying.future import Future
from tabasco.surveying.present import Present
from tabasco.surveying.programme import planned
from tabasco.surveying.protocols import completed, offered, unsuited, usual_areas
from tabasco.surveying.trend import Estimates, Monitoring

_log = logging.getLogger(__name__)

ENOUGH = 0.8
"""The power at which a change counts as detectable."""
HORIZON = 30
"""Years."""
_TRIED_CHANGES = np.log([1, 1.5, 2.5, 4, 7, 12, 25, 60, 200, 1000])  # factors by which a stock may rise or fall


class Question(NamedTuple):
    change: float
    years: int
    sites: Any
    every: int
    goes_on: bool
    """Whether the present surveys do."""

    @property
    def rate(self) -> float:
        return float(np.log1p(self.change) / self.years)


class Answer(NamedTuple):
    units: pd.DataFrame
    curve: pd.DataFrame
    surveys: pd.DataFrame
    """Those planned, up to the years asked about."""
    excluded: pd.DataFrame
    warnings: list[str]


def _new_sites(present: Present, source: Any) -> Sites:
    """A site with no protocol gets the first that suits its river, and one with no area gets the usual one."""
    if source is None:
        return Sites(pd.DataFrame(), left_out("design", pd.Series([]), ""), [])
    given, excluded, warnings = read_sites(source, "design", present.reaches, present.model.catch.known)
    visits = completed(present, given, offered(present, None)).drop_duplicates("candidate").sort_values("candidate")
    if visits.empty:
        raise InputError("No protocol suits the width of any site of the design. Give it a column protocol.")
    sites = given.iloc[visits.candidate].assign(protocol=visits.protocol.array, area_m2=visits.area_m2.array)
    width = present.reaches.width_m.to_numpy()[present.rows_of(sites)]
    for protocol in sites.second_protocol.dropna().unique():
        lacks_area = ((sites.second_protocol == protocol) & sites.second_area_m2.isna()).to_numpy(bool)
        sites.loc[lacks_area, "second_area_m2"] = usual_areas(present, protocol, width[lacks_area])
    return Sites(sites, pd.concat([excluded, unsuited(given, visits, "design")], ignore_index=True), warnings)


def _counted(present: Present, surveys: pd.DataFrame) -> np.ndarray:
    """By unit, and then in all."""
    return np.append(np.bincount(present.unit[present.rows_of(surveys)], minlength=len(present.units)), len(surveys))


def _estimates(future: Future, surveys: pd.DataFrame, rate: float, spans: np.ndarray) -> Estimates:
    """By span of years and unit. A unit has none until it has been fished in two years, or if it has no eels."""
    present = future.present
    monitoring = Monitoring(future, surveys, future.path(rate, spans.max()))
    found = np.stack(in_threads(monitoring.estimates, spans.tolist()), axis=1)
    fished = np.array(
        [_counted(present, surveys[surveys.year == present.year + t]) > 0 for t in range(spans.max() + 1)]
    )
    can_tell = (fished.cumsum(axis=0)[spans] >= 2) & (np.append(future.stocks, 1) > 0)
    return Estimates(*np.where(can_tell, found, np.nan))


def _power(rate: float, estimates: Estimates) -> np.ndarray:
    error, seen, scatter = estimates
    chances = ndtr((seen * rate - Z95 * error) / scatter) + ndtr((-seen * rate - Z95 * error) / scatter)
    return np.nan_to_num(chances).round(6)


def _detectable_change(future: Future, surveys: pd.DataFrame, question: Question) -> np.ndarray:
    """The least change with enough power, in the direction asked about. In ln stock, it is the first to reach

        needed = years × (1.96 error + 0.84 scatter) / seen

    Surveys tell less as eels become scarce, so what is needed depends on the change. Ever greater ones are tried.
    """
    sign = 1 if question.change > 0 else -1
    years = question.years

    def needed(change: float) -> np.ndarray:
        error, seen, scatter = _estimates(future, surveys, sign * change / years, np.array([years]))
        return (years * (Z95 * error + ndtri(ENOUGH) * scatter) / seen)[0]

    before = needed(0)
    least = np.full(len(before), np.nan)
    for smaller, greater in pairwise(_TRIED_CHANGES):
        is_open = np.isnan(least) & np.isfinite(before)
        if not is_open.any():
            break
        after = needed(greater)
        for unit in np.flatnonzero(is_open & (after <= greater)):
            between = np.linspace(smaller, greater, 1000)
            is_enough = between >= np.geomspace(before[unit], after[unit], len(between))
            least[unit] = between[is_enough.argmax()]
        before = after
    return np.expm1(sign * least)


@plain_algebra()
def power(present: Present, question: Question) -> Answer:
    table, excluded, doubts = _new_sites(present, question.sites)
    sites = None if table.empty else table
    years = question.years
    spans = np.arange(1, max(HORIZON, years) + 1)
    future = Future(present)
    surveys = planned(present, spans[-1], sites, question.every, question.goes_on)
    _log.info("Weighing %s surveys to come", f"{len(surveys):,}")
    estimates = _estimates(future, surveys, question.rate, spans)
    chances = _power(question.rate, estimates)

    names = [*present.units, "all"]
    curve = pd.DataFrame({"unit": np.repeat(names, len(spans)), "years": np.tile(spans, len(names))})
    curve = curve.assign(change=np.expm1(question.rate * curve.years), power=chances.T.ravel())
    surveys = surveys[surveys.year <= present.year + years]
    is_enough = chances >= ENOUGH
    units = pd.DataFrame(
        {
            "unit": names,
            "sites": _counted(present, surveys.drop_duplicates("site_id")),
            "surveys_a_year": _counted(present, surveys) / (years + 1),
            "power": chances[years - 1],
            "years_needed": pd.Series(spans[is_enough.argmax(axis=0)], dtype="Int64").where(is_enough.any(axis=0)),
            "detectable_change": _detectable_change(future, surveys, question),
            "trend_se": estimates.error[years - 1],
        }
    )
    if sites is not None:
        without = _estimates(future, planned(present, years), question.rate, np.array([years]))
        units.insert(4, "present_power", _power(question.rate, without)[0])
    unsurveyed = units.unit[(units.sites == 0) & (units.unit != "all")].tolist()
    warnings = caveats.of_inputs(excluded) + doubts
    warnings += caveats.of_unsurveyed(unsurveyed) + caveats.of_the_future(present)
    shift = np.average(future.path(question.rate, years).shift[:, -1], weights=future.stocks)
    warnings += caveats.of_crowding(question.change, shift)
    return Answer(units, curve, surveys, excluded, warnings)


def checked(present: Present, question: Question, found: Answer, count: int, seed: int, workers: Workers) -> Answer:
    """With the share of `count` refits whose interval leaves out 0, and the standard error of that share."""
    ends = refits.trend_ends(Future(present), found.surveys, question.rate, question.years, count, seed, workers)
    share = pd.DataFrame((ends[:, 0] > 0) | (ends[:, 1] < 0)).mean()
    shrunk = (share * len(ends) + 2) / (len(ends) + 4)  # Agresti and Coull's, whose error is not 0 at a share of 0 or 1
    units = found.units.assign(refit_power=share, refit_power_se=np.sqrt(shrunk * (1 - shrunk) / (len(ends) + 4)))
    return found._replace(units=units, warnings=found.warnings + caveats.of_refits(len(ends), count))

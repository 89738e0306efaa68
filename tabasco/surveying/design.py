"""From a fit and some candidates to the new sites, and to how far they narrow each interval."""

import logging
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.common.settings import suggestion
from tabasco.common.threads import plain_algebra
from tabasco.fitting.jobs import Workers
from tabasco.inputs.planned_sites import Sites, every_reach, read_sites
from tabasco.inputs.record import left_out
from tabasco.network.snap import put_on
from tabasco.surveying import caveats, greedy, refits
from tabasco.surveying.future import Future
from tabasco.surveying.greedy import Covariances, Options
from tabasco.surveying.present import Present
from tabasco.surveying.programme import as_surveyed, planned
from tabasco.surveying.protocols import check_priced, completed, offered, options_of, unsuited
from tabasco.surveying.stock import StockCovariances
from tabasco.surveying.trend import Monitoring, TrendCovariances
from tabasco.surveying.widths import reported_widths, widths_from

_log = logging.getLogger(__name__)
_RANDOM_SETS = 5


class Request(NamedTuple):
    sites: float
    budget: float
    """Either may be infinite."""
    target: str
    units: list[str]
    years: int
    candidates: Any
    protocols: Any
    calibrate: bool
    seed: int


class Designed(NamedTuple):
    sites: gpd.GeoDataFrame
    curve: pd.DataFrame
    units: pd.DataFrame
    protocols: pd.DataFrame
    reaches: gpd.GeoDataFrame
    excluded: pd.DataFrame
    warnings: list[str]


def _targets(present: Present, units: list[str]) -> list[int]:
    names = [*present.units, "all"]
    if units == ["each"] and "each" not in names:
        return list(range(len(present.units)))
    if not units:
        raise InputError('units is empty. Name one or more, or give "all" or "each".')
    for name in units:
        if name not in names:
            raise InputError(f"The rivers have no unit '{name}'. {suggestion(name, [*names, 'each'])}")
    return [names.index(name) for name in dict.fromkeys(units)]


def _candidates(present: Present, request: Request) -> Sites:
    """Only those that are new. For a trend, a site is new if the present surveys no longer go there."""
    if request.candidates is None:
        sites, excluded, warnings = every_reach(present.reaches)
    else:
        sites, excluded, warnings = read_sites(
            request.candidates, "candidates", present.reaches, present.model.catch.known
        )
    surveys = present.model.surveys if request.target == "stock" else present.recent_surveys
    is_new = as_surveyed(present, sites, surveys).isna()
    if not is_new.any():
        raise InputError("Every candidate is already a site of the surveys, and a design chooses new ones. Add others.")
    not_new = left_out("candidates", sites.site_id[~is_new], "it is already a site of the surveys")
    return Sites(sites[is_new].reset_index(drop=True), pd.concat([excluded, not_new], ignore_index=True), warnings)


def _random_variances(
    covariances: Covariances, options: Options, count: int, targets: list[int], seed: int
) -> np.ndarray:
    """The mean over a few sets of candidates drawn evenly. Each is fished by the first protocol that suits it."""
    plain = np.unique(options.candidate, return_index=True)[1]
    rng = np.random.default_rng(seed)
    sets = [rng.choice(plain, count, replace=False) for _ in range(_RANDOM_SETS)]
    return np.mean([greedy.variances_along(covariances, options, each, targets) for each in sets], axis=0)


def _site_table(
    present: Present, candidates: pd.DataFrame, visits: pd.DataFrame, options: Options, chosen: np.ndarray
) -> gpd.GeoDataFrame:
    first = visits.iloc[options.first[chosen]].reset_index(drop=True)
    second = visits.reindex(options.second[chosen]).reset_index(drop=True)
    row = present.rows_of(first)
    reaches = present.reaches
    of_reaches = reaches.iloc[row].filter(["unit", "basin_id", "river_name", "width_m", "sea_distance_km"])
    table = pd.DataFrame({"rank": np.arange(1, len(chosen) + 1), "site_id": candidates.site_id.array[first.candidate]})
    table = table.join(first[["reach_id", "position", "protocol", "area_m2"]]).assign(
        second_protocol=second.protocol,
        second_area_m2=second.area_m2,
        cost=options.cost[chosen],
        expected_count=np.exp(present.population.log_expected(first)),
    )
    table = table.join(of_reaches.reset_index(drop=True)).round({"expected_count": 2, "sea_distance_km": 3})
    unplaced = gpd.GeoDataFrame(table, geometry=gpd.GeoSeries([None] * len(table), crs=reaches.crs))
    sites = put_on(reaches, unplaced, row).drop(columns="snap_distance_m")
    if reaches.crs and reaches.crs.geodetic_crs:
        in_degrees = sites.geometry.to_crs(4326)
        sites = sites.assign(lon=in_degrees.x.round(6), lat=in_degrees.y.round(6))
    return sites


def _worth(present: Present, visits: pd.DataFrame, options: Options, gains: np.ndarray) -> gpd.GeoDataFrame:
    """By reach: what one site there would gain for its cost, as a share of the best. It is 0 with no candidate."""
    worth = np.zeros(len(present.reaches))
    np.maximum.at(worth, present.rows_of(visits)[options.first], gains / max(gains.max(), 1e-300))
    return present.reaches[["reach_id", "unit", "width_m", "catchment_km2", "geometry"]].assign(worth=worth)


@plain_algebra()
def design(present: Present, request: Request) -> Designed:
    targets = _targets(present, request.units)
    names = np.array([*present.units, "all"], object)
    protocols = offered(present, request.protocols)
    candidates, excluded, doubts = _candidates(present, request)
    check_priced(candidates, protocols)
    visits = completed(present, candidates, protocols)
    if request.candidates is not None:
        excluded = pd.concat([excluded, unsuited(candidates, visits, "candidates")], ignore_index=True)
    if visits.empty:
        raise InputError("No protocol suits the width of any candidate. Give min_width_m and max_width_m for one.")
    is_of_stock = request.target == "stock"
    options = options_of(visits, request.calibrate and is_of_stock)
    if options.cost.min() > request.budget:
        raise InputError(f"The budget buys no site: the cheapest costs {options.cost.min():g}. Give more.")

    _log.info("Weighing %s ways to fish a site", f"{len(options.cost):,}")
    covariances: Covariances
    reported = None
    if is_of_stock:
        reported = reported_widths(present)
        has_interval = np.isfinite(reported.whole)
        covariances = StockCovariances(present, visits)
    else:
        future = Future(present)
        surveys = planned(present, request.years)
        doubts += caveats.of_unmonitored(present, surveys)
        monitoring = Monitoring(future, surveys, future.path(0, request.years))
        covariances = TrendCovariances(monitoring, visits, request.years)
        has_interval = np.append(future.stocks > 0, True)
    targets = [target for target in targets if request.units != ["each"] or has_interval[target]]
    if not targets or not has_interval[targets].all():
        raise InputError(
            f"The {request.target} of {list_a_few(names[~has_interval])} has no interval to narrow. Follow the fit's "
            "warnings first, or name other units."
        )

    chosen, gains = greedy.choose(covariances, options, targets, request.sites, request.budget)
    if not len(chosen):
        raise InputError(
            f"No candidate within the budget tells anything of {list_a_few(names[targets])}. Give some that lie there."
        )
    sites = _site_table(present, candidates, visits, options, chosen)
    _log.info("Comparing them with random sites")
    everyone = list(range(len(names)))
    widths = widths_from(greedy.variances_along(covariances, options, chosen, everyone), reported)
    at_random = widths_from(_random_variances(covariances, options, len(chosen), everyone, request.seed), reported)
    widths[~has_interval] = at_random[~has_interval] = np.nan

    steps = {"sites": np.arange(len(chosen) + 1), "cost": np.append(0, sites.cost.cumsum())}
    curves = [
        pd.DataFrame({"unit": names[k], **steps, "width": widths[k], "random_width": at_random[k]}) for k in targets
    ]
    new_sites = np.bincount(present.unit[present.rows_of(sites)], minlength=len(present.units))
    units = pd.DataFrame({"unit": names, "new_sites": np.append(new_sites, len(sites))})
    units = units.assign(present_width=widths[:, 0], width=widths[:, -1], random_width=at_random[:, -1])
    warnings = caveats.of_inputs(excluded) + doubts + caveats.of_too_few(len(chosen), request.sites)
    warnings += caveats.of_widths(present, protocols) if request.candidates is None else []
    warnings += caveats.of_the_model(present) + ([] if is_of_stock else caveats.of_the_future(present))
    worth = _worth(present, visits, options, gains)
    return Designed(sites, pd.concat(curves, ignore_index=True), units, protocols, worth, excluded, warnings)


def checked(present: Present, request: Request, found: Designed, count: int, workers: Workers) -> Designed:
    """With the mean width over `count` refits, and the standard error of that mean."""
    if request.target == "stock":
        ends = refits.stock_ends(present, found.sites, count, request.seed, workers)
    else:
        surveys = planned(present, request.years, found.sites)
        ends = refits.trend_ends(Future(present), surveys, 0, request.years, count, request.seed, workers)
    widths = pd.DataFrame(ends[:, 1] - ends[:, 0])
    units = found.units.assign(refit_width=widths.mean(), refit_width_se=widths.sem())
    warnings = found.warnings + caveats.of_refits(len(ends), count)
    warnings += caveats.of_refitted_member(present) if request.target == "stock" else []
    return found._replace(units=units, warnings=warnings)

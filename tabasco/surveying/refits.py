"""Check a promise: simulate the planned surveys, and fit the whole model to them, spreads and all.

The truth of each simulation is one draw from the fit's posterior.
"""

from collections.abc import Callable

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.passes import pass_columns
from tabasco.fitting import methods
from tabasco.fitting.jobs import Job, Result, Workers, run_jobs
from tabasco.fitting.methods import AnyObjective
from tabasco.fitting.undetermined import find_extremes
from tabasco.fitting.whole_fits import fitting_job
from tabasco.model.model import Model
from tabasco.model.population import Population
from tabasco.model.specification import Specification
from tabasco.model.terms.still_water import DENSITY
from tabasco.numerics.arrays import membership
from tabasco.numerics.parameters import Override
from tabasco.results import totals
from tabasco.results.doubt import FieldDoubt
from tabasco.surveying.future import Future, log_response, slope_weights
from tabasco.surveying.present import Present
from tabasco.surveying.programme import joined, visits_to
from tabasco.surveying.trend import OPEN_CHANGE_SD

_OF_THE_PAST = ("efficiency", "recruitment_trend", "index_exponent")


def _refit(
    objective: AnyObjective, start: np.ndarray, _: int, hessian: np.ndarray, count: np.ndarray, of_trend: bool
) -> Result:
    """The ends of the interval of each unit and of all: of the trend, or of the last stock."""
    like = objective.model
    model = Model(like.specification, like.network, like.surveys.assign(count=count))
    objective = methods.objective_for(model)
    estimate, uncertainty = methods.fit(objective, start, hessian)
    groups = totals.groups_of(model.network, "unit")
    if not (estimate.converged and estimate.field):
        return {"ends": np.full((2, len(groups.names)), np.nan), "converged": False}
    population = Population.of(model, estimate.x, estimate.field.mean)
    extremes = find_extremes(model, estimate, uncertainty, lambda: methods.for_refits(objective, estimate))
    doubt = FieldDoubt(uncertainty, extremes, population, estimate.field)
    if of_trend:
        ends = 1 + totals.stock_tables(population, doubt, groups)[1][["lower", "upper"]].to_numpy().T
    else:
        ends = doubt.limits(doubt.summed(population, groups.weights, model.years[-1:]))[:, 0]
    return {"ends": np.log(ends), "converged": True}


def _ends(first: Job, counts: list[np.ndarray], of_trend: bool, workers: Workers) -> np.ndarray:
    """By refit that converged, end and unit, as logarithms."""
    jobs = [first._replace(task=_refit, arguments=(*first.arguments, count, of_trend)) for count in counts]
    found = [results[0] for results in run_jobs(jobs, workers)]
    return np.array([each["ends"] for each in found])[[bool(each["converged"]) for each in found]]


def _simulated(
    present: Present, surveys: pd.DataFrame, refits: int, seed: int, change: Callable[..., np.ndarray | float]
) -> list[np.ndarray]:
    """The counts of each refit. `change` gives what a truth adds to ln of the counts of the last year."""
    model = present.model
    truths = present.fit.doubt.drawer(present.population, refits, seed)
    site = pd.factorize(surveys.site_id)[0]
    counts = []
    for number in range(refits):
        rng = np.random.default_rng([seed, number])
        truth = truths(number)
        with np.errstate(divide="ignore"):
            log_mean = truth.log_expected(surveys.assign(year=present.year)) + change(truth, rng)
        counts.append(model.noise.draw_counts(truth.x[model.noise.at], log_mean, site, rng))
    return counts


def _placeless(surveys: pd.DataFrame) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(surveys, geometry=gpd.GeoSeries([None] * len(surveys)))


def stock_ends(present: Present, sites: pd.DataFrame, refits: int, seed: int, workers: Workers) -> np.ndarray:
    """The study's own surveys stay, and the new sites join those of its last year."""
    model = present.model
    new = visits_to(present, sites).assign(year=present.year, **dict.fromkeys(model.sizes.columns, 0))
    old = pd.DataFrame(model.surveys.drop(columns="geometry"))
    counts = [np.append(old["count"], own) for own in _simulated(present, new, refits, seed, lambda *_: 0.0)]
    surveys = _placeless(joined(old, new).assign(count=counts[0]))
    objective = methods.objective_for(Model(model.specification, model.network, surveys))
    return _ends(fitting_job(objective, (model, present.fit.estimate)), counts, False, workers)


def drawn_change(future: Future, truth: Population, rate: float, years: int, rng: np.random.Generator) -> np.ndarray:
    """By year and reach: a change in ln density, with which the trend of every unit's ln stock is exactly `rate`."""
    present = future.present
    model = present.model
    time = np.arange(years + 1)[:, None]
    shared, own = (np.linalg.cholesky(covariance) for covariance in future.year_covariances(years))
    levels = shared @ rng.normal(size=(years + 1, 1)) + own @ rng.normal(size=(years + 1, len(present.units)))
    local = time * (future.local_rows @ rng.normal(0, future.local_sd))

    bend, log_ceiling = model.crowding.shape(truth.x)
    log_free = truth.log_free_density(present.year) + model.catch.log_efficiency(truth.x)
    crowded = 1 / (1 + np.exp(np.clip(log_ceiling - log_free, -30, 30)))
    eels = np.bincount(model.network.pieces.reach, truth.eels(present.year), len(present.reaches)) + 1e-100
    units = membership(present.unit, len(present.units))
    for _ in range(200):
        change = log_response(levels[:, present.unit] + local, crowded, bend)
        missed = rate - np.log(units @ (eels * np.exp(change)).T) @ slope_weights(years)
        if np.abs(missed).max() < 1e-6:
            break
        levels += time * missed
    return change


def _judging_model(present: Present, surveys: pd.DataFrame, years: int) -> Model:
    """The study's model, for the surveys to come and no others, with the units' trends left free of each other."""
    model = present.model
    specification = model.specification
    anew = dict.fromkeys(["recruitment", "recruitment_index", "reference_protocol", DENSITY])
    settings = specification.stated_settings("habitat")
    settings = settings.with_values(anew | {"size_classes": (), "efficiency": "none"})
    overrides = {
        name: given
        for name, given in specification.overrides.items()
        if name.startswith("passability[") or ("[" not in name and name not in _OF_THE_PAST)
    }
    overrides["unit_trend_sd"] = Override(value=min(OPEN_CHANGE_SD / years, 1.0))
    surveys = _placeless(surveys.drop(columns=[*pass_columns(surveys), *model.sizes.columns], errors="ignore"))
    return Model(Specification.choose(settings, overrides, model.network, surveys, None, None), model.network, surveys)


def trend_ends(
    future: Future, surveys: pd.DataFrame, rate: float, years: int, refits: int, seed: int, workers: Workers
) -> np.ndarray:
    present = future.present
    where = surveys.year.to_numpy(int) - present.year, present.rows_of(surveys)
    counts = _simulated(
        present, surveys, refits, seed, lambda truth, rng: drawn_change(future, truth, rate, years, rng)[where]
    )
    model = _judging_model(present, surveys.assign(count=max(counts, key=np.any)), years)
    return _ends(fitting_job(methods.objective_for(model)), counts, True, workers)

"""Surveys that a model was not fitted to: predicting real ones, and simulating others."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.common.input_problems import InputProblems
from tabasco.common.passes import pass_columns
from tabasco.fitting.undetermined import rests_on_extremes
from tabasco.inputs.placing import place_surveys
from tabasco.inputs.points import read_surveys
from tabasco.inputs.sources import SurveySource
from tabasco.model.gradients import log_gradients
from tabasco.model.population import Population
from tabasco.model.sizes import draw_classes
from tabasco.model.terms.term import Role
from tabasco.network.snap import put_on
from tabasco.numerics.arrays import dense, membership
from tabasco.numerics.normal import Z95
from tabasco.results.fitted import FittedModel


def predict(fit: FittedModel, source: Any) -> pd.DataFrame:
    model = fit.model
    record = fit.record
    reaches = fit.network.reaches
    of_the_source = ("layer", "observations", "lengths", "crs", "layout")
    study_keys = record.sources.get("surveys", {})
    rules = {key: value for key, value in study_keys.items() if key not in of_the_source}
    given = source if isinstance(source, Mapping) else {"source": source}
    settings = SurveySource.parse(rules | dict(given), "surveys").with_usual_crs(study_keys.get("crs"))
    points = read_surveys(settings, reaches.geometry, need_count=False)
    everywhere = pd.concat([reaches, record.other_reaches], ignore_index=True)
    surveys, excluded = place_surveys(points, settings, everywhere, reaches, InputProblems())
    surveys["protocol"] = model.catch.known(surveys.protocol)

    ids = points.frame.operation_id
    reasons = np.full(len(ids), None, object)
    reasons[find(excluded.id, ids)] = excluded.reason
    rows = find(surveys.operation_id, ids)
    reasons[rows[surveys.protocol.isna()]] = "the model has no such protocol"
    reasons[rows[~surveys.year.isin(model.years)]] = "the model has no recruitment for its year"
    usable = pd.isna(reasons[rows])
    surveys = surveys[usable]
    rows = rows[usable]
    table = pd.DataFrame({"operation_id": ids, "expected_count": np.nan, "undetermined": False})
    table.loc[rows, "expected_count"] = fit.weights @ np.exp(
        [own.population.log_expected(surveys) for own in fit.members]
    )
    table.loc[rows, "undetermined"] = np.any([_undetermined(own, surveys) for own in fit.members], axis=0)
    return table.assign(reason=pd.Series(reasons, dtype="str"))


def _undetermined(fit: FittedModel, surveys: pd.DataFrame) -> np.ndarray:
    """Which predictions rest on a parameter that the data do not determine, be it of density or of the catch."""
    population = fit.population
    doubt = fit.doubt
    found = np.full(len(surveys), not fit.estimate.converged)
    if not (doubt.uncertainty.flat.size or doubt.uncertainty.stuck_levels.any() or len(doubt.extremes)):
        return found
    pieces = population.network.locate(surveys.reach_id, surveys.position)
    gradients = np.zeros((len(surveys), len(population.x)))
    for year, rows in surveys.groupby("year").indices.items():
        chosen = membership(pieces[rows], len(population.network.pieces.end)).T
        gradients[rows] = log_gradients(population, chosen, [year])[0]
    for term in fit.model.acting_on(Role.CATCH):
        gradients[:, term.at] = dense(term.survey_rows(surveys, population.network.pieces.reach[pieces]))
    expected = np.exp(population.log_expected(surveys))
    at_extremes = np.exp([doubt.at_state(population, state).log_expected(surveys) for state in doubt.extremes])
    ends = np.array(doubt.uncertainty.interval(expected, gradients))
    if population.field:  # its doubt is mostly the field's own, which no gradient in the parameters shows
        year = np.searchsorted(fit.model.years, surveys.year)
        spread = np.sqrt(population.field.variance[year, population.network.pieces.reach[pieces]])  # type: ignore[index]
        ends = expected * np.exp(Z95 * np.minimum(spread, 10) * [[-1], [1]])
    return found | doubt.is_open(gradients) | rests_on_extremes(expected, ends, at_extremes)


def simulate(
    population: Population, rng: np.random.Generator, sites: int | None, visits: int, area_m2: float
) -> gpd.GeoDataFrame:
    model = population.model
    if model.specification.simulating and (missing := model.missing_values(model.noise.at)):
        raise InputError(f"Simulated surveys need a value for {', '.join(missing)}. Add it to [parameters].")
    surveys = model.surveys.copy() if sites is None else _design(population, rng, sites, visits, area_m2)
    if surveys.empty:
        raise InputError("The study has no surveys to copy. Say how many sites to simulate.")
    site = pd.factorize(surveys.site_id)[0]
    counts = model.noise.draw_counts(population.x[model.noise.at], population.log_expected(surveys), site, rng)
    surveys = surveys.assign(count=counts.astype(int)).drop(columns=["snap_distance_m", *pass_columns(surveys)])
    if model.sizes.columns:
        pieces = population.network.locate(surveys.reach_id, surveys.position)
        log_shares = np.zeros((len(model.sizes.columns), len(surveys)))
        for year, rows in surveys.groupby("year").indices.items():
            log_shares[:, rows] = population.log_density_by_class(year, pieces[rows])
        surveys[model.sizes.columns] = draw_classes(counts.astype(int), log_shares, rng).T
    return surveys


def _design(
    population: Population, rng: np.random.Generator, sites: int, visits: int, area_m2: float
) -> gpd.GeoDataFrame:
    """Sites spread evenly over the length of the network, each visited in different years where there are enough."""
    if min(sites, visits, area_m2) <= 0:
        raise InputError("The numbers of sites and visits, and the area, must all be above 0.")
    model = population.model
    reaches = population.network.reaches
    length = reaches.length_km * reaches.reaches_sea
    reach = rng.choice(len(reaches), sites, p=length / length.sum())
    years = rng.permuted(np.tile(model.years, (sites, 1)), axis=1)[:, np.arange(visits) % len(model.years)]
    site = np.repeat(np.arange(sites), visits)
    columns = {
        "operation_id": np.arange(len(site)) + 1,
        "site_id": site + 1,
        "year": years.ravel(),
        "protocol": model.catch.reference,
        "area_m2": float(area_m2),
        "reach_id": reaches.reach_id.array[reach[site]],
        "position": rng.random(sites).round(4)[site],
    }
    unplaced = gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries([None] * len(site), crs=reaches.crs))
    return put_on(reaches, unplaced, reach[site])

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
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.inputs.placing import place_surveys
from tabasco.inputs.points import read_surveys
from tabasco.inputs.record import Record
from tabasco.inputs.sources import SurveySource
from tabasco.model.population import Population
from tabasco.model.sizes import draw_classes
from tabasco.network.snap import put_on
from tabasco.numerics.arrays import membership


def predict(population: Population, uncertainty: Uncertainty, record: Record, source: Any) -> pd.DataFrame:
    model, reaches = population.model, population.network.reaches
    rules = {
        key: value
        for key, value in record.sources.get("surveys", {}).items()
        if key not in ("layer", "observations", "lengths")
    }
    settings = SurveySource.parse(
        rules | dict(source if isinstance(source, Mapping) else {"source": source}), "surveys"
    )
    points = read_surveys(settings, reaches.geometry, need_count=False)
    everywhere = (
        reaches if record.other_reaches is None else pd.concat([reaches, record.other_reaches], ignore_index=True)
    )
    surveys, excluded = place_surveys(points, settings, everywhere, reaches, InputProblems())

    ids = points.frame.operation_id
    expected, reasons = np.full(len(ids), np.nan), np.full(len(ids), None, object)
    reasons[find(excluded.id, ids)] = excluded.reason
    reasons[find(surveys.operation_id[~surveys.protocol.isin(model.catch.protocols)], ids)] = (
        "the model has no such protocol"
    )
    reasons[find(surveys.operation_id[~surveys.year.isin(model.years)], ids)] = (
        "the model has no recruitment for its year"
    )
    surveys = surveys[pd.isna(reasons[find(surveys.operation_id, ids)])]
    rows = find(surveys.operation_id, ids)
    expected[rows] = np.exp(population.log_expected(surveys))
    unsure = np.zeros(len(ids), bool)
    unsure[rows] = _undetermined(population, uncertainty, surveys)
    return pd.DataFrame(
        {
            "operation_id": ids,
            "expected_count": expected,
            "undetermined": unsure,
            "reason": pd.Series(reasons, dtype="str"),
        }
    )


def _undetermined(population: Population, uncertainty: Uncertainty, surveys: pd.DataFrame) -> np.ndarray:
    """Which predictions rest on a parameter that the data do not determine."""
    found = np.zeros(len(surveys), bool)
    if uncertainty.flat.size or uncertainty.stuck_levels.any():
        pieces = population.network.locate(surveys.reach_id, surveys.position)
        for year, rows in surveys.groupby("year").indices.items():
            chosen = membership(pieces[rows], len(population.network.pieces.end)).T.tocsr()
            found[rows] = np.isnan(uncertainty.standard_errors(population.gradients(chosen, [year])[0]))
    return found


def simulate(
    population: Population, rng: np.random.Generator, sites: int | None, visits: int, area_m2: float
) -> gpd.GeoDataFrame:
    model = population.model
    if model.specification.simulating and (missing := model.missing_values(model.noise_at)):
        raise InputError(f"Simulated surveys need a value for {', '.join(missing)}. Add it to [parameters].")
    surveys = model.surveys.copy() if sites is None else _design(population, rng, sites, visits, area_m2)
    if surveys.empty:
        raise InputError("The study has no surveys to copy. Say how many sites to simulate.")
    site = pd.factorize(surveys.site_id)[0]
    counts = model.draw_counts(population.x, population.log_expected(surveys), site, rng)
    surveys = surveys.assign(count=counts.astype(int)).drop(columns=["snap_distance_m", *pass_columns(surveys)])
    if model.sizes.columns:
        pieces = population.network.locate(surveys.reach_id, surveys.position)
        log_shares = np.zeros((len(model.sizes.columns), len(surveys)))
        for year, rows in surveys.groupby("year").indices.items():
            log_shares[:, rows] = [fate.log_density[pieces[rows]] for fate in population.fates(year)]
        surveys[model.sizes.columns] = draw_classes(counts.astype(int), log_shares, rng).T
    return surveys


def _design(
    population: Population, rng: np.random.Generator, sites: int, visits: int, area_m2: float
) -> gpd.GeoDataFrame:
    """Sites spread evenly over the length of the network, each visited in different years where there are enough."""
    if min(sites, visits, area_m2) <= 0:
        raise InputError("The numbers of sites and visits, and the area, must all be above 0.")
    model, reaches = population.model, population.network.reaches
    length = reaches.length_km * reaches.reaches_sea
    reach = rng.choice(len(reaches), sites, p=length / length.sum())
    years = rng.permuted(np.tile(model.years, (sites, 1)), axis=1)[:, np.arange(visits) % len(model.years)]
    site = np.repeat(np.arange(sites), visits)
    columns = {
        "operation_id": np.arange(len(site)) + 1,
        "site_id": site + 1,
        "year": years.ravel(),
        "protocol": model.settings.reference_protocol,
        "area_m2": float(area_m2),
        "reach_id": reaches.reach_id.array[reach[site]],
        "position": rng.random(sites).round(4)[site],
    }
    unplaced = gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries([None] * len(site), crs=reaches.crs))
    return put_on(reaches, unplaced, reach[site])

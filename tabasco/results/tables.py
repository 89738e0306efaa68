"""The tables of a fit: parameters, stock, reaches, obstacles and surveys."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse, special

from tabasco.fitting.objective import log_likelihood_by_survey
from tabasco.fitting.uncertainty import Z95, Uncertainty
from tabasco.model.model import Model
from tabasco.model.movement import count_below
from tabasco.model.passability import standing
from tabasco.model.population import Population, membership


def parameter_table(model: Model, x: np.ndarray, uncertainty: Uncertainty) -> pd.DataFrame:
    """Intervals are made on the optimiser's scale and carried over, so a share's stays between 0 and 1."""
    errors = np.where(uncertainty.status == "ok", np.sqrt(np.diag(uncertainty.covariance)), np.nan)
    not_given = model.missing_values() if model.specification.simulating else []
    rows = [
        (
            p.name,
            p.start if p.fixed else p.to_natural(at),
            se * p.slope(at),
            *p.to_natural(at + Z95 * se * np.array([-1, 1])),
            status,
        )
        for p, at, se, status in zip(model.parameters.items, x, errors, uncertainty.status.tolist(), strict=True)
        if p.listed and p.name not in not_given
    ]
    return pd.DataFrame(rows, columns=["name", "estimate", "se", "lower", "upper", "status"]).astype(
        {"estimate": float}
    )


def stock_tables(population: Population, uncertainty: Uncertainty) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The stock by year and unit, and its trend by unit."""
    network, years = population.network, population.model.years
    unit, units = pd.factorize(network.reaches.unit, sort=True)
    piece_unit = unit[network.pieces.reach]
    groups = sparse.vstack([membership(piece_unit, len(units)), membership(0 * piece_unit, 1)], format="csr")
    eels, gradients = population.totals(groups, years)
    lower, upper = uncertainty.interval(eels, gradients)
    recruits, _, blocked, lost = np.array(
        [[groups @ part for part in population.account(year)] for year in years]
    ).swapaxes(0, 1)
    columns = {"recruits": recruits, "eels": eels, "lower": lower, "upper": upper, "blocked": blocked, "lost": lost}
    index = pd.MultiIndex.from_product([years, [*units, "all"]], names=["year", "unit"])
    stock = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()

    # The least-squares slope of ln stock is a weighted sum over the years, and so is its gradient.
    centred = np.array(years) - np.mean(years)
    weights = centred / (centred @ centred or np.nan)
    factor = np.exp(weights @ np.log(np.where(eels > 0, eels, np.nan)))
    lower, upper = uncertainty.interval(factor, np.tensordot(weights, gradients, 1))
    unsure = np.where(stock.lower.isna().to_numpy().reshape(eels.shape).any(axis=0), np.nan, 1)
    trend = {
        "unit": [*units, "all"],
        "yearly_change": factor - 1,
        "lower": unsure * lower - 1,
        "upper": unsure * upper - 1,
    }
    return stock, pd.DataFrame(trend)


def _with_results(inputs: gpd.GeoDataFrame, results: dict[str, Any]) -> gpd.GeoDataFrame:
    """A column of the user's that has a result's name is kept, with `_input` added."""
    frame = inputs.rename(columns=lambda name: f"{name}_input" if name.lower() in results else name).assign(**results)
    return frame[[*frame.columns.drop("geometry"), "geometry"]]


def reach_table(population: Population, year: int) -> gpd.GeoDataFrame:
    network = population.network
    reaches, obstacles, pieces = network.reaches, network.obstacles, network.pieces
    account = population.account(year)
    unhindered = population.with_passability(np.ones(len(obstacles))) if len(obstacles) else population
    eels, eels_no_obstacles = (
        np.bincount(pieces.reach, by_piece, len(reaches)) for by_piece in (account.settled, unhindered.eels(year))
    )
    hundreds_m2 = (10 * reaches.length_km * reaches.width_m).where(reaches.length_km > 0)
    # An obstacle at the very foot of a reach is downstream of all of its water.
    at_foot, linked = pieces.at(np.flatnonzero(reaches.reaches_sea), np.zeros(1), above=True), reaches.reaches_sea

    def by_reach(by_piece: np.ndarray, elsewhere: float) -> np.ndarray:
        values = np.full(len(reaches), elsewhere)
        values[linked] = by_piece[at_foot]
        return values

    def downstream(counted: np.ndarray) -> np.ndarray:
        return by_reach(count_below(network, np.append(counted & standing(obstacles, year), False)[pieces.obstacle]), 0)

    return _with_results(
        reaches,
        {
            "eels": eels,
            "density_100m2": eels / hundreds_m2,
            "eels_no_obstacles": eels_no_obstacles,
            "density_100m2_no_obstacles": eels_no_obstacles / hundreds_m2,
            "loss_to_obstacles": 1 - eels / np.where(eels_no_obstacles > 0, eels_no_obstacles, np.nan),
            "settlement_probability": eels / by_reach(account.recruits[pieces.outlet], np.inf),
            "obstacles_downstream": downstream(np.ones(len(obstacles), bool)),
            "turbines_downstream": downstream(obstacles.turbine.to_numpy(bool)),
        },
    )


def obstacle_table(population: Population, year: int) -> gpd.GeoDataFrame:
    obstacles, at = population.network.obstacles, population.network.pieces.obstacle
    blocked = np.bincount(at[at >= 0], population.account(year).blocked[at >= 0], len(obstacles)).astype(float)
    return _with_results(
        obstacles.drop(columns="passability"), {"passability": population.passability(year), "blocked": blocked}
    )


def survey_table(population: Population) -> gpd.GeoDataFrame:
    model, surveys = population.model, population.model.surveys
    expected = scores = residuals = np.empty(0)
    if len(surveys):
        log_expected = population.log_expected(surveys)
        expected = np.exp(log_expected)
        scores = log_likelihood_by_survey(model, population.x, surveys, log_expected)
        residuals = _residuals(model, population.x, log_expected)
    return _with_results(
        surveys.astype({"count": int}), {"expected_count": expected, "log_likelihood": scores, "residual": residuals}
    )


def _residuals(model: Model, x: np.ndarray, log_expected: np.ndarray, draws: int = 300) -> np.ndarray:
    """The normal score of each count's rank among counts drawn from the model, with ties broken at random."""
    rng, count = np.random.default_rng(0), model.surveys["count"].to_numpy()
    below, tied = np.zeros((2, len(count)))
    for _ in range(draws):
        drawn = model.draw_counts(x, log_expected, np.arange(len(count)), rng)
        below, tied = below + (drawn < count), tied + (drawn == count)
    return special.ndtri((below + (tied + 1) * rng.uniform(1e-3, 1 - 1e-3, len(count))) / (draws + 1))

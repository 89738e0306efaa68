"""The tables of a fit: parameters, reaches, obstacles and surveys."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import special

from tabasco.fitting.objective import log_likelihood_by_survey
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.model.model import Model
from tabasco.model.openings import eels_regained
from tabasco.model.passability import standing
from tabasco.model.population import Population
from tabasco.model.segments import Segments
from tabasco.numerics.normal import Z95
from tabasco.results.doubt import Doubt
from tabasco.results.totals import reach_limits


def parameter_table(model: Model, x: np.ndarray, uncertainty: Uncertainty) -> pd.DataFrame:
    """Intervals are made on the optimiser's scale and carried over, so a share's stays between 0 and 1."""
    errors = np.where(uncertainty.status == "ok", np.sqrt(np.diag(uncertainty.covariance)), np.nan)
    ends = x + Z95 * errors * np.array([[-1], [1]])
    if len(draws := uncertainty.draws):
        varied = (np.ptp(draws, axis=0) > 0) & (uncertainty.status == "ok")
        ends = np.where(varied, np.quantile(draws, [0.025, 0.975], axis=0), ends)
    if model.has_field:  # as its draws are
        ends = np.clip(ends, model.parameters.lower, model.parameters.upper)
    not_given = model.missing_values() if model.specification.simulating else []
    rows = [
        (p.name, p.start if p.fixed else p.to_natural(at), se * p.slope(at), *p.to_natural(limits), status)
        for p, at, se, limits, status in zip(
            model.parameters.items, x, errors, ends.T, uncertainty.status.tolist(), strict=True
        )
        if p.listed and p.name not in not_given
    ]
    if model.movement.passability.height_centre:
        rows.append(_passability_of_a_low_fall(model, x, uncertainty))
    table = pd.DataFrame(rows, columns=["name", "estimate", "se", "lower", "upper", "status"])
    return table.astype({"estimate": float})


def _passability_of_a_low_fall(model: Model, x: np.ndarray, uncertainty: Uncertainty) -> tuple[Any, ...]:
    """The row of `passability` where it was not fitted itself:

    logit passability = logit passability_typical − passability_height × the mean ln(height + 0.5 m)
    """
    places = [model.parameters.index[name] for name in ("passability_typical", "passability_height")]
    weights = np.array([1, -model.movement.passability.height_centre])
    logit = weights @ x[places]
    estimate = special.expit(logit)
    if not np.isin(uncertainty.status[places], ["ok", "fixed"]).all():
        return "passability", estimate, np.nan, np.nan, np.nan, "unidentified"
    error = np.sqrt(weights @ uncertainty.covariance[np.ix_(places, places)] @ weights)
    lower, upper = special.expit([logit - Z95 * error, logit + Z95 * error])
    return "passability", estimate, error * estimate * (1 - estimate), lower, upper, "ok"


def with_results(inputs: gpd.GeoDataFrame, results: dict[str, Any]) -> gpd.GeoDataFrame:
    """A column of the user's that has a result's name is kept, with `_input` added."""
    frame = inputs.rename(columns=lambda name: f"{name}_input" if name.lower() in results else name).assign(**results)
    return frame[[*frame.columns.drop("geometry"), "geometry"]]


def reach_table(population: Population, doubt: Doubt, year: int) -> gpd.GeoDataFrame:
    network = population.network
    reaches = network.reaches
    obstacles = network.obstacles
    pieces = network.pieces
    account = population.account(year)
    unhindered = population.with_passability(np.ones(len(obstacles))) if len(obstacles) else population
    eels, eels_no_obstacles = (
        np.bincount(pieces.reach, by_piece, len(reaches)) for by_piece in (account.settled, unhindered.eels(year))
    )
    hundreds_m2 = (10 * reaches.length_km * reaches.width_m).where(reaches.length_km > 0)
    # An obstacle at the very foot of a reach is downstream of all of its water.
    at_foot = pieces.at(np.flatnonzero(reaches.reaches_sea), np.zeros(1), above=True)

    def by_reach(by_piece: np.ndarray, elsewhere: float) -> np.ndarray:
        values = np.full(len(reaches), elsewhere)
        values[reaches.reaches_sea] = by_piece[at_foot]
        return values

    def downstream(counted: np.ndarray) -> np.ndarray:
        return by_reach(pieces.count_below(counted & standing(obstacles, year)), 0)

    in_still_water = {}
    if population.model.still_water.is_given:
        in_still_water["still_water_eels"] = np.bincount(pieces.reach, account.in_still_water, len(reaches))
    lower, upper = reach_limits(population, doubt, year)
    return with_results(
        reaches,
        {
            "eels": eels,
            "density_100m2": eels / hundreds_m2,
            "density_lower": lower / hundreds_m2,
            "density_upper": upper / hundreds_m2,
            "eels_no_obstacles": eels_no_obstacles,
            "density_100m2_no_obstacles": eels_no_obstacles / hundreds_m2,
            "loss_to_obstacles": 1 - eels / np.where(eels_no_obstacles > 0, eels_no_obstacles, np.nan),
            "settlement_probability": eels / by_reach(account.recruits[pieces.outlet], np.inf),
            "obstacles_downstream": downstream(np.ones(len(obstacles), bool)),
            "turbines_downstream": downstream(obstacles.turbine.to_numpy(bool)),
            **_by_class(population, year),
            **in_still_water,
        },
    )


def _by_class(population: Population, year: int) -> dict[str, np.ndarray]:
    model = population.model
    network = population.network
    if not model.sizes.columns:
        return {}
    names = [f"eels_{label.replace('-', '_').replace('+', '_up')}" for label in model.sizes.labels]
    eels = [
        np.bincount(network.pieces.reach, by_piece, len(network.reaches)) for by_piece in population.eels_by_class(year)
    ]
    return dict(zip(names, eels, strict=True)) | {"kg": np.dot(model.sizes.weights_g, eels) / 1000}


def obstacle_table(population: Population, year: int) -> gpd.GeoDataFrame:
    obstacles = population.network.obstacles
    pieces = population.network.pieces
    blocked = np.zeros(len(obstacles))
    if len(obstacles) and population.model.engine.has_feedback:
        blocked = eels_regained(population, Segments(population.network), year)
    elif len(obstacles):
        by_piece = (population.recruits(year)[:, pieces.basin] * population.shares(year, "blocked")).sum(axis=0)
        blocked[pieces.obstacle[pieces.obstacle >= 0]] = by_piece[pieces.obstacle >= 0]
    return with_results(
        obstacles.drop(columns="passability"), {"passability": population.passability(year), "blocked": blocked}
    )


def survey_table(population: Population) -> gpd.GeoDataFrame:
    model = population.model
    surveys = population.model.surveys
    expected = scores = residuals = np.empty(0)
    if len(surveys):
        log_expected = population.log_expected(surveys)
        expected = np.exp(log_expected)
        scores = log_likelihood_by_survey(model, population.x, surveys, log_expected)
        residuals = quantile_residuals(model, population.x, log_expected, np.random.default_rng(0).random(len(surveys)))
    return with_results(
        surveys.astype({"count": int}), {"expected_count": expected, "log_likelihood": scores, "residual": residuals}
    )


def residual_table(model: Model, x: np.ndarray, surveys: pd.DataFrame, uniform: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(surveys[["operation_id", "site_id", "count", "expected_count"]])
    log_expected = np.log(np.maximum(table.expected_count.to_numpy(), 1e-300))
    return table.assign(residual=quantile_residuals(model, x, log_expected, uniform))


def quantile_residuals(model: Model, x: np.ndarray, log_expected: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The normal score of a uniform draw between the chances of a lower count, and of one as low (Dunn and Smyth)."""
    count = model.surveys["count"].to_numpy()
    noise = x[model.noise.at]
    effects = np.zeros((1, 1))
    if model.settings.site_effects:
        shape = np.exp(-2 * noise[-1])
        effects = np.log(np.maximum(special.gammaincinv(shape, np.arange(0.5, 100)[:, None] / 100) / shape, 1e-300))
    at_most = model.noise.likelihood.at_most
    upto = at_most(log_expected + effects, noise, count).mean(axis=0)
    caught = count >= 1
    below = np.zeros(len(count))
    below[caught] = at_most(log_expected[caught] + effects, noise, count[caught] - 1).mean(axis=0)
    chance = below + (upto - below) * uniform
    return special.ndtri(np.clip(chance, 1e-12, 1 - 1e-12))

"""Fit or simulate a model on inputs that have been read."""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.fitting.estimate import Estimate
from tabasco.fitting.methods import fit, objective_for
from tabasco.fitting.objective import Objective
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.inputs.reading import Inputs
from tabasco.inputs.record import Record, left_out
from tabasco.model.model import Model
from tabasco.model.passability import known_passabilities, named_obstacles, standing
from tabasco.model.settings import ModelSettings
from tabasco.model.sizes import with_measured
from tabasco.model.specification import Specification
from tabasco.numerics.parameters import Override
from tabasco.results.fitted import FittedModel

_log = logging.getLogger(__name__)


def specified(inputs: Inputs, settings: ModelSettings, overrides: Mapping[str, Override]) -> tuple[Model, Record]:
    """The model to fit, and the account of the rows that it uses."""
    inputs = _without_unreachable(inputs, overrides)
    if not (inputs.surveys["count"] > 0).any():
        raise InputError(
            "No survey that is left caught an eel, so there is nothing to fit. Check the counts and the filters."
        )
    return _model(_specification(inputs, settings, overrides), inputs), inputs.record


def estimate(inputs: Inputs, settings: ModelSettings, overrides: Mapping[str, Override]) -> FittedModel:
    _log.info("Compiling the model")
    started = time.perf_counter()
    model, record = specified(inputs, settings, overrides)
    objective = objective_for(model)
    objective.compile()
    compiled = time.perf_counter()
    _log.info("Fitting %d parameters", (~model.parameters.fixed).sum())
    found, uncertainty = fit(objective)
    seconds = record.seconds | {"compile": compiled - started, "fit": time.perf_counter() - compiled}
    return FittedModel(model, found, uncertainty, replace(record, seconds=seconds), objective=objective)


def _specification(
    inputs: Inputs, settings: ModelSettings, overrides: Mapping[str, Override], simulating: bool = False
) -> Specification:
    return Specification.choose(
        settings, overrides, inputs.network, inputs.surveys, inputs.lengths, inputs.water, simulating
    )


def _model(specification: Specification, inputs: Inputs) -> Model:
    surveys = inputs.surveys
    breaks = specification.settings.size_classes
    if breaks and (inputs.lengths is not None or not specification.simulating):
        surveys = with_measured(surveys, inputs.lengths, breaks)
    return Model(specification, inputs.network, surveys)


def simulate(inputs: Inputs, settings: ModelSettings, overrides: Mapping[str, Override]) -> FittedModel:
    _log.info("Spreading eels")
    started = time.perf_counter()
    specification = _specification(inputs, settings, overrides, simulating=True)
    inputs = _without(
        inputs, ~inputs.surveys.year.isin(specification.years), "no log_recruitment is given for its year"
    )
    inputs = _without_unreachable(inputs, overrides)
    model = _model(specification, inputs)
    x = model.parameters.start
    score = -float(Objective(model).log_likelihood_by_site(x).sum()) if len(inputs.surveys) else None
    seconds = inputs.record.seconds | {"compile": time.perf_counter() - started, "fit": 0.0}
    return FittedModel(
        model, Estimate(x, True, 0, "", score), Uncertainty.of_fixed(len(x)), replace(inputs.record, seconds=seconds)
    )


def _without(inputs: Inputs, unwanted: pd.Series, reason: str) -> Inputs:
    excluded = pd.concat([inputs.record.excluded, left_out("surveys", inputs.surveys.operation_id[unwanted], reason)])
    record = replace(inputs.record, excluded=excluded.reset_index(drop=True))
    return replace(inputs, surveys=inputs.surveys[~unwanted].reset_index(drop=True), record=record)


def _without_unreachable(inputs: Inputs, overrides: Mapping[str, Override]) -> Inputs:
    """Above an obstacle that passes nothing the model expects exactly no eel, whatever its parameters."""
    network = inputs.network
    surveys = inputs.surveys
    known = known_passabilities(network.obstacles, named_obstacles(network.obstacles, overrides))
    common = overrides.get("passability", Override()).value
    closed = (known == 0) | (np.isnan(known) & (common == 0))
    if not closed.any():
        return inputs
    pieces = network.locate(surveys.reach_id, surveys.position)
    unreachable = pd.Series(False, surveys.index)
    for year in surveys.year.unique():
        walls_below = network.pieces.count_below(closed & standing(network.obstacles, year))
        unreachable |= (surveys.year == year) & (walls_below[pieces] > 0)
    if with_eels := int((surveys["count"][unreachable] > 0).sum()):
        warning = (
            f"{with_eels:,} surveys caught eels above an obstacle whose passability is fixed at 0. They are left out."
        )
        inputs = replace(inputs, record=replace(inputs.record, warnings=[*inputs.record.warnings, warning]))
    return _without(inputs, unreachable, "it is above an obstacle whose passability is 0")

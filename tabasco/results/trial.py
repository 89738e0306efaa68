"""Fit rival models, score them on the same folds, and weigh them.

With z the gap between a model's score and the best one, in standard errors, its weight is in proportion to

    1 up to z = 1,     0 from z = 3,     and a straight line between.

So a gap that chance could explain costs nothing, and the weights never fall on one model by luck.
"""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError, NotConvergedError
from tabasco.fitting.folds import log_scores, measures
from tabasco.fitting.jobs import Workers, run_jobs
from tabasco.fitting.methods import objective_for
from tabasco.fitting.whole_fits import fit_from, fitting_job
from tabasco.inputs.record import Record
from tabasco.model.model import Model
from tabasco.results.ensemble import EnsembleFit, Trial
from tabasco.results.fitted import FittedModel
from tabasco.results.validation import expected_counts, folds_of, holding_out, score_gaps

_log = logging.getLogger(__name__)

WHOLE = "ensemble"
"""The name of the last row of the scores."""
_LEAST_ERROR = 0.005
"""Of a mean log score. Two like models can differ surely, and yet by too little to matter."""
_MOST_SCATTER = 10.0
"""Of the gap between sites. A model that fails utterly at a few has an error as large as its gap, which must not excuse
it. The limit is on the scatter, and not on the error itself, because a small study has large errors with no failure."""


def weights_from(gap: pd.Series, error: pd.Series, sites: int) -> pd.Series:
    z = -gap / np.minimum(np.hypot(error, _LEAST_ERROR), _MOST_SCATTER / np.sqrt(sites))
    support = ((3 - z) / 2).clip(0, 1)
    return support / support.sum()


def require_alike(member: Model, own: Model) -> None:
    """Stocks can be averaged only if they count the same eels."""
    differences = {
        "surveys": not member.surveys.operation_id.equals(own.surveys.operation_id),
        "years": member.years != own.years,
        "size classes": member.sizes.labels != own.sizes.labels,
        "reference protocol": member.catch.reference != own.catch.reference,
        "correction for efficiency": (member.catch.efficiency is None) != (own.catch.efficiency is None),
    }
    if found := [what for what, differs in differences.items() if differs]:
        raise InputError(
            f"It differs from the study's own model in its {found[0]}, so their stocks cannot be averaged. Give that "
            "setting once, in the study's own [model] or [parameters]."
        )


def _fitted(models: Mapping[str, Model], record: Record, workers: Workers) -> dict[str, FittedModel]:
    """The first is fitted alone, and the others start from it."""
    first, *others = objectives = [objective_for(model) for model in models.values()]
    _log.info("Fitting the first of %d members", len(models))
    found = [fit_from(run_jobs([fitting_job(first)], workers)[0][0])]
    _log.info("Fitting the others")
    jobs = [fitting_job(objective, (first.model, found[0][0])) for objective in others]
    found += [fit_from(results[0]) for results in run_jobs(jobs, workers)]
    return {
        name: FittedModel(objective.model, estimate, uncertainty, record, objective=objective, extremes=extremes)
        for name, objective, (estimate, uncertainty, extremes) in zip(models, objectives, found, strict=True)
    }


def _scores(expected: pd.DataFrame, model: Model) -> pd.DataFrame:
    """`expected` has a column for each member. Only the surveys that all of them predict are scored."""
    known = np.isfinite(expected).all(axis=1).to_numpy()
    count = model.surveys["count"].to_numpy()[known]
    if not count.any():
        raise InputError("No catch can be predicted from the other folds, so no model can be scored. Use more folds.")
    expected = expected[known].copy()
    site = model.site[known]
    scores = expected.apply(lambda column: log_scores(count, column.to_numpy()))
    best = scores.mean().idxmax()
    weights = weights_from(*score_gaps(scores, site, best), len(np.unique(site)))
    expected[WHOLE] = expected @ weights
    scores[WHOLE] = log_scores(count, expected[WHOLE].to_numpy())
    gap, error = score_gaps(scores, site, best)
    table = pd.DataFrame({name: measures(count, column.to_numpy()) for name, column in expected.items()}).T
    table = table[["log_score", "predicted_over_caught"]]
    return table.assign(
        score_gap=gap, score_gap_se=error, scored=len(count), weight=weights.reindex(table.index).fillna(1)
    )


def try_models(
    models: Mapping[str, Model],
    record: Record,
    by: str,
    folds: int,
    seed: int,
    block_km: float | None,
    workers: Workers,
) -> EnsembleFit:
    started = time.perf_counter()
    lead = next(iter(models.values()))
    fold = folds_of(lead, by, folds, seed, block_km)
    fits = _fitted(models, record, workers)
    sound = {name: fit for name, fit in fits.items() if fit.estimate.converged}
    if not sound:
        raise NotConvergedError("No member converged. Run the study with `tabasco run`, and follow its advice.")
    _log.info("Cross-validating %d members", len(sound))
    jobs = [holding_out(fit, fold, with_stock=False) for fit in sound.values()]
    held_out = dict(zip(sound, run_jobs(jobs, workers), strict=True))

    expected = pd.DataFrame({name: expected_counts(found, fold) for name, found in held_out.items()})
    scores = (
        _scores(expected, lead).reindex([*fits, WHOLE]).fillna({"weight": 0.0, "scored": 0}).astype({"scored": int})
    )
    failed = {name: sum(not each["converged"] for each in found) for name, found in held_out.items()}
    scores.insert(0, "weight", scores.pop("weight"))
    scores["converged"] = [name in sound or name == WHOLE for name in scores.index]
    scores["failed_folds"] = [failed.get(name, 0) for name in scores.index]

    _log.info("Adding up each member's stock")
    weight = scores.weight
    stocks = pd.concat(fit.surveyed_stock().assign(member=name, weight=weight[name]) for name, fit in sound.items())
    parameters = pd.concat(fit.parameters.assign(member=name) for name, fit in fits.items())
    trial = Trial(
        scores.rename_axis("member").reset_index(),
        stocks[["member", "weight", *stocks.columns[:-2]]].reset_index(drop=True),
        parameters[["member", *parameters.columns[:-1]]].reset_index(drop=True),
    )
    timed = replace(record, seconds=record.seconds | {"compile": 0.0, "fit": time.perf_counter() - started})
    kept = {name: fit for name, fit in sound.items() if weight[name] > 0}
    for fit in kept.values():
        fit.record = timed
    return EnsembleFit(kept, trial)

"""How well fits predict surveys that they have not seen, and tables that compare them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, list_a_few
from tabasco.fitting.folds import assign_folds, hold_out, log_scores, measures
from tabasco.fitting.jobs import Job, Result, Workers, run_jobs
from tabasco.model.model import Model
from tabasco.results.calibration import calibration_table
from tabasco.results.checks import sanity_table
from tabasco.results.fitted import FittedModel
from tabasco.results.refits import require_optimum


class HeldOut(NamedTuple):
    scores: pd.DataFrame
    predictions: pd.DataFrame
    stocks: pd.DataFrame
    warnings: list[str]
    calibration: pd.DataFrame


def folds_of(model: Model, by: str, folds: int, seed: int | np.random.Generator, block_km: float | None) -> np.ndarray:
    fold = assign_folds(model, by, folds, seed, block_km)
    if len(np.unique(fold[model.surveys["count"] > 0])) < 2:
        raise InputError("Every eel lies in one fold, so the fit without it has none. Cross-validate by site.")
    return fold


def holding_out(fit: FittedModel, fold: np.ndarray, with_stock: bool) -> Job:
    spread_hessian = fit.estimate.field.spread_hessian if fit.estimate.field else np.empty(0)
    return Job(hold_out, fit.objective, fit.estimate.state, fold.max() + 1, (fold, spread_hessian, with_stock))


def expected_counts(found: list[Result], fold: np.ndarray) -> np.ndarray:
    """By survey, from the results of `holding_out`."""
    expected = np.zeros(len(fold))
    for k, each in enumerate(found):
        expected[fold == k] = np.exp(each["log_expected"])
    return expected


def score_gaps(scores: pd.DataFrame, site: np.ndarray, best: str) -> tuple[pd.Series, pd.Series]:
    """For each column of surveys' scores: its mean less that of the `best`, and the standard error between sites."""
    gaps = scores.sub(scores[best], axis=0)
    return gaps.mean(), np.sqrt(((gaps - gaps.mean()).groupby(site).sum() ** 2).sum()) / len(gaps)


def cross_validate(
    fit: FittedModel, by: str, folds: int, seed: int | np.random.Generator, block_km: float | None, workers: Workers
) -> HeldOut:
    """An ensemble keeps its weights."""
    for member in fit.members:
        require_optimum(member)
    model = fit.model
    fold = folds_of(model, by, folds, seed, block_km)
    count = model.surveys["count"].to_numpy()
    found = run_jobs([holding_out(member, fold, with_stock=True) for member in fit.members], workers)
    expected = fit.weights @ [expected_counts(own, fold) for own in found]
    stocks = []
    for k in range(folds):
        eels = fit.weights @ [own[k]["stock"] for own in found]
        stocks.append(pd.DataFrame({"fold": k + 1, "year": model.years, "eels": eels}))
    known = np.isfinite(expected)
    scores = []
    for name, rows in [*((str(k + 1), fold == k) for k in range(folds)), ("all", known)]:
        rows = rows & known
        scores.append({"fold": name, "surveys": int(rows.sum())} | measures(count[rows], expected[rows]))
    warnings = []
    if failed := [k + 1 for k in range(folds) if not all(own[k]["converged"] for own in found)]:
        warnings.append(f"The refit without fold {list_a_few(failed)} did not converge, so the scores may mislead.")
    if not known.all():
        warnings.append(
            f"{(~known).sum():,} surveys are not scored: the other folds say nothing of their year, unit or protocol."
        )
    predictions = pd.DataFrame(model.surveys[["operation_id", "site_id"]])
    predictions = predictions.assign(fold=fold + 1, count=count.astype(int), expected_count=expected)
    by_fold = pd.concat(stocks, ignore_index=True)
    return HeldOut(pd.DataFrame(scores), predictions, by_fold, warnings, calibration_table(model, expected))


def compare(
    fits: Mapping[str, FittedModel], predictions_of: Callable[[FittedModel], pd.DataFrame] | None
) -> pd.DataFrame:
    """A row for each fit. `predictions_of` cross-validates one, if scores are wanted."""
    if not fits:
        raise InputError("There are no fits to compare. Give a dict of them, by name.")
    ids = {name: as_text(fit.model.surveys.operation_id) for name, fit in fits.items()}
    counts = [fit.model.surveys["count"].set_axis(ids[name]).sort_index() for name, fit in fits.items()]
    if odd := [name for name, own in zip(fits, counts, strict=True) if not own.equals(counts[0])]:
        raise InputError(f"{odd[0]} and {next(iter(fits))} were not fitted to the same surveys. Use the same filters.")
    rows = []
    for name, fit in fits.items():
        require_optimum(fit.members[0], converged=False)
        settings = fit.model.settings
        last = fit.stock().iloc[-1]
        rows.append(
            {
                "name": name,
                "engine": settings.engine,
                "likelihood": settings.likelihood,
                "converged": fit.estimate.converged,
            }
            | {
                "failed_checks": int((~sanity_table(fit).passed).sum()),
                "parameters": fit.uncertainty.effective_parameters,
            }
            | {
                "measure": fit.model.measure,
                "aic": fit.aic if len(fit.members) == 1 else np.nan,
                "last_stock": last.eels,
            }
        )
    table = pd.DataFrame(rows)
    table.insert(
        8,
        "delta_aic",
        table.aic - table.aic.min() if table.measure.nunique() == 1 and table.aic.notna().all() else np.nan,
    )
    if predictions_of is None:
        return table
    held = [predictions_of(fit).set_axis(ids[name]) for name, fit in fits.items()]
    expected = pd.concat([each.expected_count for each in held], axis=1, keys=list(fits)).dropna()
    common = held[0].loc[expected.index]
    count = common["count"].to_numpy()
    scores = expected.apply(lambda column: log_scores(count, column.to_numpy()))
    gap, error = score_gaps(scores, common.site_id.to_numpy(), scores.mean().idxmax())
    table = table.join(pd.DataFrame([measures(count, column.to_numpy()) for _, column in expected.items()]))
    return table.assign(scored=len(count), score_gap=gap.to_numpy(), score_gap_se=error.to_numpy())

"""How well fits predict surveys that they have not seen, and tables that compare them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, list_a_few
from tabasco.fitting.folds import assign_folds, hold_out, log_scores, measures
from tabasco.fitting.jobs import Workers, run_job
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


def cross_validate(
    fit: FittedModel, by: str, folds: int, seed: int | np.random.Generator, block_km: float | None, workers: Workers
) -> HeldOut:
    require_optimum(fit)
    model = fit.model
    fold = assign_folds(fit.model, by, folds, seed, block_km)
    count = model.surveys["count"].to_numpy()
    expected = np.zeros(len(fold))
    if len(np.unique(fold[count > 0])) < 2:
        raise InputError("Every eel lies in one fold, so the fit without it has none. Cross-validate by site.")
    spread_hessian = fit.estimate.field.spread_hessian if fit.estimate.field else np.empty(0)
    found = run_job(hold_out, fit.objective, fit.estimate.state, folds, (fold, spread_hessian), workers)
    stocks = []
    for k, each in enumerate(found):
        expected[fold == k] = np.exp(each["log_expected"])
        stocks.append(pd.DataFrame({"fold": k + 1, "year": model.years, "eels": each["stock"]}))
    known = np.isfinite(expected)
    scores = []
    for name, rows in [*((str(k + 1), fold == k) for k in range(folds)), ("all", known)]:
        rows = rows & known
        scores.append({"fold": name, "surveys": int(rows.sum())} | measures(count[rows], expected[rows]))
    warnings = []
    if failed := [k + 1 for k, each in enumerate(found) if not each["converged"]]:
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
        require_optimum(fit, converged=False)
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
            | {"measure": fit.model.measure, "aic": fit.aic, "last_stock": last.eels}
        )
    table = pd.DataFrame(rows)
    table.insert(8, "delta_aic", table.aic - table.aic.min() if table.measure.nunique() == 1 else np.nan)
    if predictions_of is None:
        return table
    held = [predictions_of(fit).set_axis(ids[name]) for name, fit in fits.items()]
    expected = pd.concat([each.expected_count for each in held], axis=1, keys=list(fits)).dropna()
    common = held[0].loc[expected.index]
    count = common["count"].to_numpy()
    scores = expected.apply(lambda column: log_scores(count, column.to_numpy()))
    gaps = scores.sub(scores[scores.mean().idxmax()], axis=0)
    error = np.sqrt(((gaps - gaps.mean()).groupby(common.site_id).sum() ** 2).sum()) / len(gaps)
    table = table.join(pd.DataFrame([measures(count, column.to_numpy()) for _, column in expected.items()]))
    return table.assign(scored=len(count), score_gap=gaps.mean().to_numpy(), score_gap_se=error.to_numpy())

"""How well fits predict surveys that they have not seen, and tables that compare them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, list_a_few
from tabasco.fitting.folds import assign_folds, hold_out, log_scores, measures
from tabasco.fitting.jobs import Workers, run_job
from tabasco.gis_io.table_folder import save_tables
from tabasco.results.refits import require_optimum
from tabasco.results.totals import groups_of

if TYPE_CHECKING:
    from tabasco.api.fit import Fit


@dataclass(frozen=True)
class Validation:
    scores: pd.DataFrame
    """For each fold, and for `all` together."""
    predictions: pd.DataFrame
    """For each survey, from the refit that left it out."""
    stocks: pd.DataFrame
    """The total by year, from each refit."""
    warnings: list[str]

    def save(self, folder: str | os.PathLike[str]) -> None:
        tables = {"scores": self.scores, "predictions": self.predictions, "stocks": self.stocks}
        save_tables(Path(folder), "validation", {"warnings": self.warnings}, tables)


def cross_validate(
    fit: "Fit", by: str, folds: int, seed: int, block_km: float | None, workers: Workers | None
) -> Validation:
    require_optimum(fit)
    model, fold = fit._model, assign_folds(fit._model, by, folds, seed, block_km)
    count, expected = model.surveys["count"].to_numpy(), np.zeros(len(fold))
    if len(np.unique(fold[count > 0])) < 2:
        raise InputError("Every eel lies in one fold, so the fit without it has none. Cross-validate by site.")
    found = run_job(hold_out, fit._objective, fit._estimate.x, folds, (fold,), workers)
    everywhere, stocks = groups_of(fit.network, "unit").weights[[-1]], []
    for k, each in enumerate(found):
        expected[fold == k] = np.exp(each["log_expected"])
        eels = fit._population.at(each["x"]).sums(everywhere, model.years)[:, 0]
        stocks.append(pd.DataFrame({"fold": k + 1, "year": model.years, "eels": eels}))
    known, scores = np.isfinite(expected), []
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
    return Validation(pd.DataFrame(scores), predictions, pd.concat(stocks, ignore_index=True), warnings)


def compare(fits: Mapping[str, "Fit"], by: str | None = "site", **options: Any) -> pd.DataFrame:
    """A row for each named fit to the same surveys, with scores from the same folds unless `by` is None.

    `options` go to `Fit.cross_validate`. `delta_aic` is given only if all fits share a likelihood measure.
    `score_gap` is the log score less the best one, and `score_gap_se` its standard error between sites.
    """
    if not fits:
        raise InputError("There are no fits to compare. Give a dict of them, by name.")
    ids = {name: as_text(fit._model.surveys.operation_id) for name, fit in fits.items()}
    counts = [fit._model.surveys["count"].set_axis(ids[name]).sort_index() for name, fit in fits.items()]
    if odd := [name for name, own in zip(fits, counts, strict=True) if not own.equals(counts[0])]:
        raise InputError(f"{odd[0]} and {next(iter(fits))} were not fitted to the same surveys. Use the same filters.")
    rows = []
    for name, fit in fits.items():
        require_optimum(fit, converged=False)
        settings, last = fit._model.settings, fit.stock().iloc[-1]
        rows.append(
            {"name": name, "engine": settings.engine, "likelihood": settings.likelihood, "converged": fit.converged}
            | {"failed_checks": int((~fit.sanity().passed).sum()), "parameters": fit._uncertainty.effective_parameters}
            | {"measure": fit._model.measure, "aic": fit.aic, "last_stock": last.eels}
        )
    table = pd.DataFrame(rows)
    table.insert(8, "delta_aic", table.aic - table.aic.min() if table.measure.nunique() == 1 else np.nan)
    if by is None:
        return table
    held = [fit.cross_validate(by, **options).predictions.set_axis(ids[name]) for name, fit in fits.items()]
    expected = pd.concat([each.expected_count for each in held], axis=1, keys=list(fits)).dropna()
    common = held[0].loc[expected.index]
    count = common["count"].to_numpy()
    scores = expected.apply(lambda column: log_scores(count, column.to_numpy()))
    gaps = scores.sub(scores[scores.mean().idxmax()], axis=0)
    error = np.sqrt(((gaps - gaps.mean()).groupby(common.site_id).sum() ** 2).sum()) / len(gaps)
    table = table.join(pd.DataFrame([measures(count, column.to_numpy()) for _, column in expected.items()]))
    return table.assign(scored=len(count), score_gap=gaps.mean().to_numpy(), score_gap_se=error.to_numpy())

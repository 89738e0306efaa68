"""Cross-validation: folds of surveys, a refit without each, and scores of what it predicts."""

import numpy as np
import pandas as pd
from scipy import special

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text
from tabasco.common.settings import suggestion
from tabasco.fitting.jobs import Result
from tabasco.fitting.methods import AnyObjective, fit_without
from tabasco.model.model import Model

_KINDS = ("site", "basin", "block")


def assign_folds(
    model: Model, by: str, folds: int, seed: int | np.random.Generator, block_km: float | None
) -> np.ndarray:
    """Each survey's fold, from 0. A site is never split, and the order of the rows plays no part."""
    if by not in _KINDS:
        raise InputError(f"Cross-validation by '{by}' is not known. {suggestion(by, _KINDS)}")
    if folds < 2 or (block_km is not None and block_km <= 0):
        raise InputError("Cross-validation needs 2 folds or more, and blocks above 0 km.")
    surveys = model.surveys
    network = model.network
    labels = as_text(surveys.site_id)
    if by == "basin":
        labels = as_text(network.reaches.basin_id.array[network.pieces.reach[model.surveyed]])
    elif by == "block":
        if not network.has_geometry:
            raise InputError("Spatial blocks need reaches with geometry. Cross-validate by site or by basin.")
        places = surveys.geometry.get_coordinates().to_numpy() / 1000
        side = block_km or max(np.ptp(places, axis=0).max(), 1e-3) / (2 * folds)
        cells = ((places - places.min(axis=0)) // side).astype(int)
        labels = as_text(cells[:, 0]) + "," + as_text(cells[:, 1])
    group = pd.factorize(labels.groupby(model.site).transform("min"), sort=True)[0]
    sizes = np.bincount(group)
    if len(sizes) < folds:
        raise InputError(f"The surveys lie in {len(sizes)} {by}s, too few for {folds} folds. Ask for fewer folds.")
    order = np.random.default_rng(seed).permutation(len(sizes))
    if by == "basin":  # a few basins hold most surveys, so those are dealt first
        order = order[np.argsort(-sizes[order], kind="stable")]
    fold = np.zeros(len(sizes), int)
    filled = np.zeros(folds)
    for each in order:
        fold[each] = np.argmin(filled)
        filled[fold[each]] += sizes[each]
    return fold[group]


def hold_out(
    objective: AnyObjective,
    x: np.ndarray,
    number: int,
    fold: np.ndarray,
    spread_hessian: np.ndarray,
    with_stock: bool = True,
) -> Result:
    """The refit starts from `x`, so along a flat direction it would remember the fold. Such predictions are NaN."""
    model = objective.model
    held = fold == number
    population, converged, unknown = fit_without(objective, held, x, spread_hessian, only_surveyed=not with_stock)
    log_expected = np.where(unknown[held], np.nan, population.log_expected(model.surveys[held]))
    found = {"converged": converged, "log_expected": log_expected}
    if with_stock:
        found["stock"] = population.by_year(lambda year: population.eels(year).sum(), model.years)
    return found


def log_scores(count: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Negative-binomial log probabilities at the one size that suits them best: a measure common to all models."""
    from scipy import optimize

    expected = np.maximum(expected, 1e-300)

    def scores(log_size: float) -> np.ndarray:
        size = np.exp(log_size)
        ways = -np.log(count + size) - special.betaln(size, count + 1)
        return ways + special.xlogy(count, expected / (size + expected)) - size * np.log1p(expected / size)

    return scores(optimize.minimize_scalar(lambda at: -scores(at).mean(), bounds=(-6, 10), method="bounded").x)


def measures(count: np.ndarray, expected: np.ndarray) -> dict[str, float]:
    present = count > 0
    ranks = pd.Series(expected).rank().to_numpy()
    found = present.sum()
    pairs = present.sum() * (~present).sum()
    varied = len(count) > 1 and np.ptp(count) > 0 and np.ptp(ranks) > 0
    return {
        "log_score": float(log_scores(count, expected).mean()) if len(count) else np.nan,
        "predicted_over_caught": float(expected.sum() / count.sum()) if found else np.nan,
        "rank_correlation": float(np.corrcoef(ranks, pd.Series(count).rank())[0, 1]) if varied else np.nan,
        "presence_auc": float((ranks[present].sum() - found * (found + 1) / 2) / pairs) if pairs else np.nan,
    }

"""What takes many more fits than one: profiles, the bootstrap, a global search and the posterior."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError, NotConvergedError
from tabasco.common.extras import import_extra
from tabasco.fitting.bootstrap import refit
from tabasco.fitting.estimate import Estimate
from tabasco.fitting.jobs import Workers, run_job
from tabasco.fitting.optimise import optimise, spreads_mask
from tabasco.fitting.posterior import priors_by_place, sample_posterior
from tabasco.fitting.profile import limit
from tabasco.fitting.search import SAME_VALUE, descend, distinct
from tabasco.fitting.uncertainty import Uncertainty, unseen_by_resampling
from tabasco.numerics.normal import Z95
from tabasco.numerics.nuts import have_mixed, mixing
from tabasco.numerics.priors import Prior
from tabasco.results.fitted import FittedModel

_log = logging.getLogger(__name__)


def require_optimum(fit: FittedModel, converged: bool = True) -> None:
    if fit.model.specification.simulating or fit.is_scenario or fit.uncertainty.method == "posterior":
        raise InputError("This needs the results of `tabasco run`, not those of a simulation, scenario or posterior.")
    if converged and not fit.estimate.converged:
        raise NotConvergedError("The fit did not converge, so nothing can start from it. Try `tabasco search` first.")


def profile(fit: FittedModel, names: list[str] | None, workers: Workers) -> pd.DataFrame:
    require_optimum(fit)
    model, x, uncertainty = fit.model, fit.estimate.x, fit.uncertainty
    parameters, open_to_it = model.parameters, ~model.parameters.fixed & ~spreads_mask(model)
    if names is None:
        names = [p.name for p, free in zip(parameters.items, open_to_it, strict=True) if free and p.listed]
        names = [name for name in names if not name.startswith("log_recruitment[")]
    places = np.array([parameters.position(name) for name in names], int)
    if not open_to_it[places].all():
        name = parameters.names[places[~open_to_it[places]][0]]
        raise InputError(f"{name} is fixed, or is the spread of a random effect, so it has no profile. Name another.")

    # Repeat visits stretch the likelihood ratio as they stretch the variance. At a bound, take the others' stretch.
    optimum, objective = optimise(fit.objective, x, spreads_mask(model)), fit.objective
    plain = np.diag(Uncertainty.at(objective, optimum).covariance)
    stated = np.diag(Uncertainty.at(objective, optimum, model.settings.intervals).covariance)
    known = (uncertainty.status == "ok") & open_to_it
    ratios = np.divide(stated, plain, out=np.ones(len(x)), where=known)
    usual = known & [p.listed and not p.is_level for p in parameters.items]
    inflation = np.where(known, ratios, np.median(ratios[usual]) if usual.any() else 1)[places]
    strides = np.where(known, Z95 * np.sqrt(stated), parameters.default_range() / 20)[places]
    found = run_job(limit, objective, x, 2 * len(places), (places, strides, inflation), workers)

    rows = []
    for at, lower, upper in zip(places, found[::2], found[1::2], strict=True):
        parameter, ends = parameters.items[at], {"lower": lower, "upper": upper}
        notes = [f"no {side} limit within the bounds" for side, end in ends.items() if np.isnan(end["limit"])]
        notes += [f"the {side} limit is unsure: a refit failed" for side, end in ends.items() if not end["settled"]]
        notes += ["a better fit was passed: run a search"] * bool(max(lower["fall"], upper["fall"]) > SAME_VALUE)
        values = parameter.to_natural(np.array([x[at], lower["limit"], upper["limit"]]))
        rows.append((parameter.name, *values, "; ".join(notes)))
    return pd.DataFrame(rows, columns=["name", "estimate", "lower", "upper", "note"])


def _with_draws(uncertainty: Uncertainty, draws: np.ndarray, method: str) -> Uncertainty:
    """What did not vary between draws keeps its variance."""
    varied = np.ptp(draws, axis=0) > 0
    covariance = np.where(
        np.outer(~varied, ~varied), uncertainty.covariance, np.cov(draws.T) * np.outer(varied, varied)
    )
    return replace(uncertainty, covariance=covariance, method=method, draws=draws)


def _with_thin_parts(fit: FittedModel, draws: np.ndarray, seed: int) -> np.ndarray:
    """Add normal noise for the doubt that resampling cannot see, where a parameter rests on very few sites."""
    parameters = fit.model.parameters
    root = unseen_by_resampling(fit.objective, optimise(fit.objective, fit.estimate.x, spreads_mask(fit.model)))
    noise = np.random.default_rng([seed, 0, 1]).normal(size=(len(draws), len(root)))
    # Through the symmetric root, the noise does not depend on how the axes happened to be turned.
    axes, spreads, _ = np.linalg.svd(root, full_matrices=False)
    moved = np.clip(draws + noise @ (axes * spreads) @ axes.T, parameters.lower, parameters.upper)
    return np.where(root.any(axis=1), moved, draws)


def bootstrap(fit: FittedModel, refits: int, by: str, seed: int, workers: Workers) -> FittedModel:
    require_optimum(fit)
    if by not in ("site", "simulation"):
        raise InputError("A bootstrap is by 'site' or by 'simulation'.")
    found = run_job(refit, fit.objective, fit.estimate.x, refits, (by == "site", seed), workers)
    draws = np.array([each["x"] for each in found if each["converged"]])
    if len(draws) < 2:
        raise InputError(f"{len(draws)} of {refits} refits converged. Fix the parameters that are least sure.")
    if by == "site":
        draws = _with_thin_parts(fit, draws, seed)
    diagnostics = fit.estimate.diagnostics | {"failed_refits": refits - len(draws)}
    uncertainty = _with_draws(fit.uncertainty, draws, f"{by} bootstrap")
    estimate = replace(fit.estimate, diagnostics=diagnostics)
    return FittedModel(
        fit.model, estimate, uncertainty, fit.record, objective=fit.objective, extremes=fit.doubt.extremes
    )


def search(fit: FittedModel, starts: int, seed: int, workers: Workers) -> FittedModel:
    require_optimum(fit, converged=False)
    model, objective, optima = fit.model, fit.objective, []
    groups = distinct(run_job(descend, objective, fit.estimate.x, starts + 1, (starts, seed), workers))
    for group in groups:
        x = group[0]["x"]
        values = model.parameters.natural(x)
        shown = {p.name: values[p.name] for p in model.parameters.items if p.listed and not p.fixed}
        stock = float(fit.population.at(x).eels(model.years[-1]).sum())
        excess = float(group[0]["value"] - groups[0][0]["value"])
        optima.append({"excess": excess, "starts": len(group), "last_stock": stock} | shown)
    optimum = optimise(objective, groups[0][0]["x"] if groups else fit.estimate.x)
    estimate = replace(Estimate.at(optimum), diagnostics={"optima": optima, "starts": starts + 1})
    uncertainty = Uncertainty.at(objective, optimum, model.settings.intervals)
    return FittedModel(model, estimate, uncertainty, fit.record, objective=objective)


def bayes(fit: FittedModel, priors: dict[str, Prior], draws: int, warmup: int, chains: int, seed: int) -> FittedModel:
    require_optimum(fit)
    import_extra("arviz", "bayes")
    parameters, before = fit.model.parameters, fit.uncertainty
    placed = priors_by_place(parameters, priors)
    _log.info("Sampling %d chains", chains)
    found = sample_posterior(fit.objective, fit.estimate.x, before, placed, draws, warmup, chains, seed)
    free = np.flatnonzero(~parameters.fixed)
    r_hat, effective = mixing(found.values[..., free])
    r_hat, effective = np.nan_to_num(r_hat, nan=99), np.nan_to_num(effective)
    diagnostics = {
        "r_hat": float(r_hat.max()),
        "slowest": parameters.names[free[r_hat.argmax()]],
        "effective_draws": float(effective.min()),
        "diverged": np.flatnonzero(found.diverging).tolist(),
        "chains": chains,
    }
    values = found.values.reshape(-1, len(parameters))
    x = np.where(parameters.fixed, fit.estimate.x, values.mean(axis=0))
    # What the surveys leave open is set by the bounds, unless the user has given it a prior.
    given = np.isin(np.arange(len(x)), list(placed))
    mended = np.isin(before.confounded, before.confounded[given & (before.confounded >= 0)])
    sound = np.isin(before.status, ["ok", "fixed"])
    touched, axes = np.linalg.eigh(before.flat[given].T @ before.flat[given])
    uncertainty = replace(
        _with_draws(before, values, "posterior"),
        status=np.where(sound, before.status, np.where(given | mended, "ok", "unidentified")),
        flat=before.flat @ axes[:, touched < 1e-6],
        stuck_levels=before.stuck_levels & ~given,
        confounded=np.where(mended, -1, before.confounded),
    )
    estimate = replace(fit.estimate, x=x, converged=have_mixed(r_hat, effective), diagnostics=diagnostics)
    record = replace(fit.record, priors={name: prior.model_dump(exclude_none=True) for name, prior in priors.items()})
    return FittedModel(fit.model, estimate, uncertainty, record, objective=fit.objective)


def inference_data(fit: FittedModel) -> Any:
    if fit.uncertainty.method != "posterior":
        raise InputError("Only a Bayesian fit has a posterior. Call bayes() first.")
    found, draws = fit.estimate.diagnostics, fit.uncertainty.draws
    posterior = {
        p.name.replace("/", "_"): p.to_natural(draws[:, k]).reshape(found["chains"], -1)
        for k, p in enumerate(fit.model.parameters.items)
        if not p.fixed
    }
    diverging = np.isin(np.arange(len(draws)), found["diverged"]).reshape(found["chains"], -1)
    return import_extra("arviz", "bayes").from_dict(posterior=posterior, sample_stats={"diverging": diverging})

"""What takes many more fits than one: profiles, the bootstrap, a global search and the posterior."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.extras import import_extra
from tabasco.fitting.bootstrap import refit
from tabasco.fitting.estimate import Estimate
from tabasco.fitting.jobs import Workers, run_job
from tabasco.fitting.optimise import optimise, spreads_mask
from tabasco.fitting.posterior import priors_by_place, sample_posterior
from tabasco.fitting.profile import limit
from tabasco.fitting.search import SAME_VALUE, descend, distinct
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.numerics.normal import Z95
from tabasco.numerics.nuts import FEWEST_EFFECTIVE, MOST_RHAT, mixing
from tabasco.numerics.priors import Prior

if TYPE_CHECKING:
    from tabasco.api.fit import Fit

_log = logging.getLogger(__name__)


def require_optimum(fit: "Fit", converged: bool = True) -> None:
    if fit._model.specification.simulating or fit._population.alteration or fit._uncertainty.method == "posterior":
        raise InputError("This needs the results of `tabasco run`, not those of a simulation, scenario or posterior.")
    if converged and not fit.converged:
        raise InputError("The fit did not converge, so nothing can start from it. Try `tabasco search` first.")


def profile(fit: "Fit", names: Any, workers: Workers | None) -> pd.DataFrame:
    require_optimum(fit)
    model, x, uncertainty = fit._model, fit._estimate.x, fit._uncertainty
    parameters, open_to_it = model.parameters, ~model.parameters.fixed & ~spreads_mask(model)
    if names is None:
        names = [p.name for p, free in zip(parameters.items, open_to_it, strict=True) if free and p.listed]
        names = [name for name in names if not name.startswith("log_recruitment[")]
    places = np.array([parameters.position(name) for name in ([names] if isinstance(names, str) else names)], int)
    if not open_to_it[places].all():
        name = parameters.names[places[~open_to_it[places]][0]]
        raise InputError(f"{name} is fixed, or is the spread of a random effect, so it has no profile. Name another.")

    # Repeat visits stretch the likelihood ratio as they stretch the variance. At a bound, take the others' stretch.
    optimum, objective = optimise(fit._objective, x, spreads_mask(model)), fit._objective
    plain = np.diag(Uncertainty.at(objective, optimum).covariance)
    stated = np.diag(Uncertainty.at(objective, optimum, str(model.settings.intervals)).covariance)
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


def bootstrap(fit: "Fit", refits: int, by: str, seed: int, workers: Workers | None) -> tuple[Estimate, Uncertainty]:
    require_optimum(fit)
    if by not in ("site", "simulation") or refits < 2:
        raise InputError("A bootstrap is by 'site' or by 'simulation', and needs 2 refits or more.")
    found = run_job(refit, fit._objective, fit._estimate.x, refits, (by == "site", seed), workers)
    draws = np.array([each["x"] for each in found if each["converged"]])
    if len(draws) < 2:
        raise InputError(f"{len(draws)} of {refits} refits converged. Fix the parameters that are least sure.")
    diagnostics = fit._estimate.diagnostics | {"failed_refits": refits - len(draws)}
    return replace(fit._estimate, diagnostics=diagnostics), _with_draws(fit._uncertainty, draws, f"{by} bootstrap")


def search(fit: "Fit", starts: int, seed: int, workers: Workers | None) -> tuple[Estimate, Uncertainty]:
    require_optimum(fit, converged=False)
    if starts < 1:
        raise InputError("A search needs 1 start or more.")
    model, objective, optima = fit._model, fit._objective, []
    groups = distinct(run_job(descend, objective, fit._estimate.x, starts + 1, (starts, seed), workers))
    for group in groups:
        x = group[0]["x"]
        values = model.parameters.natural(x)
        shown = {p.name: values[p.name] for p in model.parameters.items if p.listed and not p.fixed}
        stock = float(fit._population.at(x).eels(model.years[-1]).sum())
        excess = float(group[0]["value"] - groups[0][0]["value"])
        optima.append({"excess": excess, "starts": len(group), "last_stock": stock} | shown)
    optimum = optimise(objective, groups[0][0]["x"] if groups else fit._estimate.x)
    estimate = replace(Estimate.at(optimum), diagnostics={"optima": optima, "starts": starts + 1})
    return estimate, Uncertainty.at(objective, optimum, str(model.settings.intervals))


def bayes(
    fit: "Fit", priors: dict[str, Prior], draws: int, warmup: int, chains: int, seed: int
) -> tuple[Estimate, Uncertainty]:
    require_optimum(fit)
    import_extra("arviz", "bayes")
    parameters, before = fit._model.parameters, fit._uncertainty
    placed = priors_by_place(parameters, priors)
    _log.info("Sampling %d chains", chains)
    found = sample_posterior(fit._objective, fit._estimate.x, before, placed, draws, warmup, chains, seed)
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
    x = np.where(parameters.fixed, fit._estimate.x, values.mean(axis=0))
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
    mixed = bool(r_hat.max() <= MOST_RHAT and effective.min() >= FEWEST_EFFECTIVE)
    return replace(fit._estimate, x=x, converged=mixed, diagnostics=diagnostics), uncertainty


def inference_data(fit: "Fit") -> Any:
    if fit._uncertainty.method != "posterior":
        raise InputError("Only a Bayesian fit has a posterior. Call bayes() first.")
    found, draws = fit._estimate.diagnostics, fit._uncertainty.draws
    posterior = {
        p.name.replace("/", "_"): p.to_natural(draws[:, k]).reshape(found["chains"], -1)
        for k, p in enumerate(fit._model.parameters.items)
        if not p.fixed
    }
    diverging = np.isin(np.arange(len(draws)), found["diverged"]).reshape(found["chains"], -1)
    return import_extra("arviz", "bayes").from_dict(posterior=posterior, sample_stats={"diverging": diverging})

"""What takes many more fits than one: profiles, the bootstrap, a global search and the posterior."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError, NotConvergedError
from tabasco.common.extras import import_extra
from tabasco.fitting import methods
from tabasco.fitting.bootstrap import joint_refits, resampled_fit, with_thin_parts
from tabasco.fitting.jobs import Workers, run_job
from tabasco.fitting.objective import Objective
from tabasco.fitting.optimise import optimise
from tabasco.fitting.posterior import priors_by_place, sample_posterior
from tabasco.fitting.profile import limit
from tabasco.fitting.search import SAME_VALUE, descend, distinct
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.model.model import Model
from tabasco.numerics.normal import Z95
from tabasco.numerics.nuts import have_mixed, mixing
from tabasco.numerics.priors import Prior
from tabasco.results.fitted import FittedModel

_log = logging.getLogger(__name__)


def require_optimum(fit: FittedModel, converged: bool = True) -> None:
    if fit.model.specification.simulating or fit.is_scenario or fit.uncertainty.method == "posterior":
        raise InputError("This needs the results of `tabasco run`, not those of a simulation, scenario or posterior.")
    if fit.members[0] is not fit:
        raise InputError("This needs one model, and these results are an ensemble. Use those of `tabasco run`.")
    if converged and not fit.estimate.converged:
        raise NotConvergedError("The fit did not converge, so nothing can start from it. Try `tabasco search` first.")


def profile(fit: FittedModel, names: list[str] | None, workers: Workers) -> pd.DataFrame:
    require_optimum(fit)
    model = fit.model
    uncertainty = fit.uncertainty
    parameters = model.parameters
    open_to_it = model.free_in_refits
    if names is None:
        names = [p.name for p, free in zip(parameters.items, open_to_it, strict=True) if free and p.listed]
        names = [name for name in names if not name.startswith("log_recruitment[")]
    if model.movement.passability.height_centre:
        names = ["passability_typical" if name == "passability" else name for name in names]
    places = np.array([parameters.position(name) for name in names], int)
    if not open_to_it[places].all():
        name = parameters.names[places[~open_to_it[places]][0]]
        raise InputError(
            f"{name} is fixed, or is a spread or a shape that refits hold, so it has no profile. Name another."
        )

    # Repeat visits stretch the likelihood ratio as they stretch the variance. At a bound, take the others' stretch.
    objective = fit.objective
    x = fit.estimate.state
    plain = stated = np.diag(uncertainty.covariance)
    if isinstance(objective, Objective):
        optimum = optimise(objective, x, model.held_in_refits)
        plain = np.diag(Uncertainty.at(objective, optimum).covariance)
        stated = np.diag(Uncertainty.at(objective, optimum, model.settings.intervals).covariance)
    known = (uncertainty.status == "ok") & open_to_it
    ratios = np.divide(stated, plain, out=np.ones(len(parameters)), where=known)
    usual = known & [p.listed and not p.is_level for p in parameters.items]
    inflation = np.where(known, ratios, np.median(ratios[usual]) if usual.any() else 1)[places]
    strides = np.where(known, Z95 * np.sqrt(stated), parameters.default_range() / 20)[places]
    found = run_job(limit, objective, x, 2 * len(places), (places, strides, inflation), workers)

    rows = []
    for at, lower, upper in zip(places, found[::2], found[1::2], strict=True):
        parameter = parameters.items[at]
        ends = {"lower": lower, "upper": upper}
        notes = [f"no {side} limit within the bounds" for side, end in ends.items() if np.isnan(end["limit"])]
        notes += [f"the {side} limit is unsure: a refit failed" for side, end in ends.items() if not end["settled"]]
        if max(lower["fall"], upper["fall"]) > SAME_VALUE:
            notes.append("a better fit was passed: run a search")
        limits = (
            np.array([lower["limit"], upper["limit"]]) + fit.estimate.x[at] - x[at]
        )  # from a field's mode to its mean
        values = parameter.to_natural(
            np.append(fit.estimate.x[at], limits.clip(parameters.lower[at], parameters.upper[at]))
        )
        rows.append((parameter.name, *values, "; ".join(notes)))
    return pd.DataFrame(rows, columns=["name", "estimate", "lower", "upper", "note"])


def _with_draws(uncertainty: Uncertainty, draws: np.ndarray, method: str) -> Uncertainty:
    """What did not vary between draws keeps its variance."""
    varied = np.ptp(draws, axis=0) > 0
    covariance = np.where(
        np.outer(~varied, ~varied), uncertainty.covariance, np.cov(draws.T) * np.outer(varied, varied)
    )
    return replace(uncertainty, covariance=covariance, method=method, draws=draws)


def bootstrap(fit: FittedModel, refits: int, by: str, seed: int, workers: Workers) -> FittedModel:
    require_optimum(fit)
    if by not in ("site", "simulation"):
        raise InputError("A bootstrap is by 'site' or by 'simulation'.")
    field = fit.estimate.field
    mean = field.mean_state if field else fit.estimate.x
    found = run_job(resampled_fit, fit.objective, fit.estimate.state, refits, (by == "site", seed, mean), workers)
    draws = refitted = np.array([each["x"] for each in found if each["converged"]])
    if len(draws) < 2:
        raise InputError(f"{len(draws)} of {refits} refits converged. Fix the parameters that are least sure.")
    objective = fit.objective
    if by == "site":
        draws = with_thin_parts(objective, fit.estimate.state, draws, seed)
    if field:
        field = field._replace(draws=joint_refits(objective, field, refitted, draws, by == "site"))
        draws = field.draws.x
    diagnostics = fit.estimate.diagnostics | {"failed_refits": refits - len(draws), "shrunk_once": True}
    uncertainty = _with_draws(fit.uncertainty, draws, f"{by} bootstrap")
    estimate = replace(fit.estimate, diagnostics=diagnostics, field=field)
    return FittedModel(fit.model, estimate, uncertainty, fit.record, objective=objective, extremes=fit.doubt.extremes)


def search(fit: FittedModel, starts: int, seed: int, workers: Workers) -> FittedModel:
    require_optimum(fit, converged=False)
    model = fit.model
    objective = fit.objective
    optima = []
    groups = distinct(run_job(descend, objective, fit.estimate.state, starts + 1, (starts, seed), workers))
    for group in groups:
        population = fit.doubt.at_state(fit.population, group[0]["x"])
        values = model.parameters.natural(population.x)
        shown = {p.name: values[p.name] for p in model.parameters.items if p.listed and not p.fixed}
        stock = float(population.eels(model.years[-1]).sum())
        excess = float(group[0]["value"] - groups[0][0]["value"])
        optima.append({"excess": excess, "starts": len(group), "last_stock": stock} | shown)
    estimate, uncertainty = methods.fit(objective, groups[0][0]["x"] if groups else fit.estimate.state)
    estimate = replace(estimate, diagnostics={"optima": optima, "starts": starts + 1})
    return FittedModel(model, estimate, uncertainty, fit.record, objective=objective)


def _without_field(fit: FittedModel) -> FittedModel:
    """The same study under the preset 2026, for a sampler that cannot draw a field."""
    model = fit.model
    _log.info("Fitting the model without its field")
    specification = model.specification.without_field(model.network, model.surveys)
    plain = Model(specification, model.network, model.surveys)
    objective = methods.objective_for(plain)
    warning = (
        'The sampler cannot draw a field along the river, so this posterior is of the model preset = "2026", which has '
        "none. Its stock differs from that of the fit that it started from."
    )
    record = replace(fit.record, warnings=[warning, *fit.record.warnings])
    return FittedModel(plain, *methods.fit(objective), record, objective=objective)


def bayes(fit: FittedModel, priors: dict[str, Prior], draws: int, warmup: int, chains: int, seed: int) -> FittedModel:
    require_optimum(fit)
    import_extra("arviz", "bayes")
    if fit.model.has_field:
        fit = _without_field(fit)
        require_optimum(fit)
    assert isinstance(fit.objective, Objective)
    parameters = fit.model.parameters
    before = fit.uncertainty
    placed = priors_by_place(parameters, priors)
    _log.info("Sampling %d chains", chains)
    found = sample_posterior(fit.objective, fit.estimate.x, before, priors, draws, warmup, chains, seed)
    free = np.flatnonzero(~parameters.fixed)
    r_hat, effective = mixing(found.values[..., free])
    r_hat = np.nan_to_num(r_hat, nan=99)
    effective = np.nan_to_num(effective)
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
    found = fit.estimate.diagnostics
    draws = fit.uncertainty.draws
    posterior = {
        p.name.replace("/", "_"): p.to_natural(draws[:, k]).reshape(found["chains"], -1)
        for k, p in enumerate(fit.model.parameters.items)
        if not p.fixed
    }
    diverging = np.isin(np.arange(len(draws)), found["diverged"]).reshape(found["chains"], -1)
    return import_extra("arviz", "bayes").from_dict(posterior=posterior, sample_stats={"diverging": diverging})

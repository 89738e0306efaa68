"""What a reader must know before quoting a fit: its warnings, and its summary."""

from importlib.metadata import version
from typing import Any

import pandas as pd

from tabasco.common.ids import list_a_few
from tabasco.model.presets import ruling_out_a_field
from tabasco.results.ensemble import EnsembleFit
from tabasco.results.fitted import FittedModel

_PACKAGES = ("tabasco", "jax", "jaxopt", "numpy", "scipy", "pandas", "geopandas", "shapely", "pyarrow", "networkx")


def fit_warnings(fit: FittedModel, checks: pd.DataFrame) -> list[str]:
    """The checks that failed come first."""
    model = fit.model
    warnings = [f"{row.finding} {row.advice}" for row in checks[~checks.passed].itertuples()] + fit.record.warnings
    if model.unused:
        warnings.append(f"This model does not use {list_a_few(model.unused)}, given in [parameters].")
    if fit.record.priors and fit.uncertainty.method != "posterior":
        warnings.append("[priors] plays no part in this fit. Only `tabasco bayes` uses it.")
    fell_back = model.settings.preset == "recommended" and not (model.has_field or model.specification.simulating)
    if fell_back and (reasons := ruling_out_a_field(model.specification.stated_settings())):
        warnings.append(
            f"The field along the river cannot go with {' or '.join(reasons)}, so this is the model "
            'preset = "2026". It predicts less well, and is too sure of places that have no survey.'
        )
    caveats = [caveat for member in fit.members for caveat in member.model.engine.caveats]
    caveats += [caveat for member in fit.members for term in member.model.terms for caveat in term.caveats]
    warnings += dict.fromkeys(caveats)
    efficiency = model.catch.efficiency
    if efficiency and not efficiency.log_sd and not model.specification.simulating:
        warnings.append("The efficiency is taken as exact. Give efficiency_sd in [model] for its doubt to count.")
    return warnings


def summary(fit: FittedModel, checks: pd.DataFrame) -> dict[str, Any]:
    model = fit.model
    uncertainty = fit.uncertainty
    record = fit.record
    found = {
        "converged": fit.estimate.converged,
        "simulated": model.specification.simulating,
        "iterations": fit.estimate.iterations,
        "n_reaches": len(fit.network.reaches),
        "n_basins": len(fit.network.basins),
        "n_obstacles": len(fit.network.obstacles),
        "n_surveys": len(model.surveys),
        "n_parameters": int((uncertainty.status != "fixed").sum()),
        "neg_log_likelihood": fit.estimate.neg_log_likelihood,
        "likelihood_measure": model.measure,
        "aic": fit.aic,
        "hessian_rank": uncertainty.rank,
        "singular_values": uncertainty.singular_values.tolist(),
        "intervals": uncertainty.method,
        "corrected_for_efficiency": model.catch.efficiency is not None,
        "scenario": fit.is_scenario,
        "sanity": checks.to_dict("records"),
        "warnings": fit_warnings(fit, checks),
        "model": model.settings.as_json(),
        "seconds": dict(record.seconds),
        "versions": {name: version(name) for name in _PACKAGES},
        "inputs": record.counts().to_dict("records"),
        "input_hashes": dict(record.hashes),
    }
    if isinstance(fit, EnsembleFit):
        found["intervals"] = "ensemble"
        found["members"] = dict(zip(fit.fits, fit.weights.tolist(), strict=True))
    return found

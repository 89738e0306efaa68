"""What a reader must know before quoting a fit, in plain words."""

from typing import TYPE_CHECKING

from tabasco.common.ids import list_a_few

if TYPE_CHECKING:
    from tabasco.api.fit import Fit


def fit_warnings(fit: "Fit") -> list[str]:
    """The checks that failed come first."""
    model, checks = fit._model, fit.sanity()
    warnings = [f"{row.finding} {row.advice}" for row in checks[~checks.passed].itertuples()] + fit._record.warnings
    if model.unused:
        warnings.append(f"This model does not use {list_a_few(model.unused)}, given in [parameters].")
    if fit._record.priors and fit._uncertainty.method != "posterior":
        warnings.append("[priors] plays no part in this fit. Only `tabasco bayes` uses it.")
    if model.settings.engine == "markov":
        warnings.append(
            "The Markov engine moves eels from piece to piece, so its results depend on how reaches are cut."
        )
    efficiency = model.specification.efficiency
    if efficiency and not efficiency.log_sd and not model.specification.simulating:
        warnings.append("The efficiency is taken as exact. Give efficiency_sd in [model] for its doubt to count.")
    return warnings

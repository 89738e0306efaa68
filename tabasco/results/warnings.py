"""What a reader must know before quoting a fit, in plain words."""

from typing import TYPE_CHECKING

import numpy as np

from tabasco.ids import some
from tabasco.model.recruitment import outlet_units

if TYPE_CHECKING:
    from tabasco.results.fit import Fit

_MISMATCH = 1.2
_CATCHES_PER_PARAMETER = 3


def fit_warnings(fit: "Fit") -> list[str]:
    model, warnings = fit._model, list(fit._record.warnings)
    if not fit.converged:
        warnings.insert(0, f"The fit did not converge, so do not use these numbers: {fit._estimate.message}")
    if model.unused:
        warnings.append(f"This model does not use {some(model.unused)}, given in [parameters].")
    if model.settings.engine == "markov":
        warnings.append(
            "The Markov engine moves eels from piece to piece, so its results depend on how reaches are cut."
        )
    return warnings if model.specification.simulating else warnings + _of_parameters(fit) + _of_stock(fit)


def _of_parameters(fit: "Fit") -> list[str]:
    model, table, warnings = fit._model, fit.tidy(), []
    spreads = [*model.parameters.names[model.sd_at], "site_sd"]
    for row in table[table.status == "at_bound"].itertuples():
        parameter = model.parameters.items[model.parameters.index[row.name]]
        side = "lower" if np.isclose(row.estimate, parameter.lower, rtol=1e-4) else "upper"
        if not (row.name in spreads and side == "lower"):  # a random effect that the data do not need is no fault
            warnings.append(
                f"{row.name} is not determined by these data: it ran to its {side} bound, {row.estimate:,.5g}, and has "
                "no interval. Other intervals take it as fixed there. Fix it at a value known from elsewhere, or add "
                "surveys."
            )
    if names := table.name[(table.status == "unidentified") & ~table.name.isin(spreads)].tolist():
        warnings.append(
            f"{', '.join(names)} {'are' if len(names) > 1 else 'is'} not determined by these data: very different "
            "values fit about as well, so no interval is given. Use values known from elsewhere, or add surveys."
        )
    return warnings


def _of_stock(fit: "Fit") -> list[str]:
    model, stock, surveys, warnings = fit._model, fit.stock(), fit.surveys(), []
    unit = outlet_units(model.network)
    if unsurveyed := sorted(set(model.basin.units) - set(unit[model.surveyed])):
        warnings.append(
            f"No survey lies in the unit {some(unsurveyed)}, so its stock rests on no data of its own, and is part of "
            "the total. Leave its basins out, or fix its unit_effect."
        )
    if len(blank := stock[stock.lower.isna()]) and fit.converged and fit._uncertainty.effective_parameters:
        warnings.append(
            f"{len(blank):,} of the {len(stock):,} stock figures rest on parameters that are not determined. They have "
            "no interval, and are not estimates."
        )
    caught, estimated = int((surveys["count"] > 0).sum()), fit._uncertainty.effective_parameters
    if caught < _CATCHES_PER_PARAMETER * estimated:
        warnings.append(
            f"Only {caught:,} surveys caught eels, for {estimated:.0f} parameters. The model can follow their noise, "
            "so the intervals may be far too narrow. Add surveys, or fix some parameters."
        )
    ratio = surveys.expected_count.sum() / surveys["count"].sum()
    if not 1 / _MISMATCH < ratio < _MISMATCH:
        warnings.append(
            f"The model expects {ratio:.2f} times the eels that the surveys caught, so the stock may be as far out, "
            "which "
            "its interval does not show." + ("" if model.settings.preset != "2016" else ' Try preset = "recommended".')
        )
    if model.settings.site_effects is False and len(surveys) >= 2 * surveys.site_id.nunique():
        warnings.append(
            f"Sites were visited {len(surveys) / surveys.site_id.nunique():.1f} times each, and the intervals take "
            "visits as independent. If sites differ in ways that the model lacks, they are too narrow: try "
            "site_effects = true."
        )
    return warnings

"""Checks of a fit. Each one that fails says what to try."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from tabasco.common.ids import list_a_few
from tabasco.model.covariates import covariate
from tabasco.model.recruitment import outlet_units
from tabasco.numerics.nuts import FEWEST_EFFECTIVE, MOST_RHAT

if TYPE_CHECKING:
    from tabasco.api.fit import Fit

_MISMATCH = 1.2
_CATCHES_PER_PARAMETER = 3
_STRONG = 0.97
_MOST_UNSURVEYED = 0.25
_FROM_ELSEWHERE = "Use values known from elsewhere in [parameters], or add surveys."


class Verdict(NamedTuple):
    finding: str
    advice: str = ""
    """Empty if the check passed."""


def sanity_table(fit: "Fit") -> pd.DataFrame:
    verdicts = {} if fit._model.specification.simulating else {name: check(fit) for name, check in _CHECKS.items()}
    rows = [(name, not verdict.advice, *verdict) for name, verdict in verdicts.items() if verdict]
    return pd.DataFrame(rows, columns=["check", "passed", "finding", "advice"]).astype({"passed": bool})


def _gradient(fit: "Fit") -> Verdict:
    if not fit.converged and "r_hat" not in fit._estimate.diagnostics:
        cause, _, advice = fit._estimate.message.partition(". ")
        return Verdict(f"The fit did not converge, so do not use these numbers: {cause}.", advice)
    return Verdict("By its gradient, −ln L can fall by less than 0.001.")


def _hessian(fit: "Fit") -> Verdict:
    uncertainty = fit._uncertainty
    inside = uncertainty.in_hessian & (uncertainty.status != "at_bound")
    hessian = uncertainty.hessian[np.ix_(inside, inside)]
    scale = np.maximum(np.abs(np.diag(hessian)), 1e-6) ** -0.5
    curvature = np.linalg.eigvalsh(hessian * np.outer(scale, scale))
    if (curvature < -1e-3).any():
        return Verdict(
            "The Hessian curves downwards in some direction, so this is a saddle and not an optimum.",
            "Run `tabasco search`, or give other starts.",
        )
    if uncertainty.flat.size:
        return Verdict(
            f"The Hessian is flat in {uncertainty.flat.shape[1]} of its {len(curvature)} directions.",
            "Fix one parameter of each group that is not determined.",
        )
    return Verdict(f"The Hessian is positive definite in all {len(curvature)} directions.")


def _spreads(fit: "Fit") -> list[str]:
    """A random effect that the data do not need, or cannot size, is no fault."""
    return [*fit._model.parameters.names[fit._model.sd_at], "site_sd"]


def _bounds(fit: "Fit") -> Verdict:
    parameters, table, found = fit._model.parameters, fit._parameters, []
    for row in table[table.status == "at_bound"].itertuples():
        side = "lower" if np.isclose(row.estimate, parameters.items[parameters.index[row.name]].lower) else "upper"
        if not (row.name in _spreads(fit) and side == "lower") and (row.name, side) != ("nb_size", "upper"):
            found.append(
                f"{row.name} is not determined by these data: it ran to its {side} bound, {row.estimate:,.5g}, "
                "and has no interval."
            )
    if found:
        advice = f"Other intervals take a bound as fixed. `tabasco profile` gives a one-sided limit. {_FROM_ELSEWHERE}"
        return Verdict(" ".join(found), advice)
    return Verdict("No parameter ran to a bound.")


def _flat_directions(fit: "Fit") -> Verdict:
    names, groups, table = np.array(fit._model.parameters.names), fit._uncertainty.confounded, fit._parameters
    vague = table.name[(table.status == "unidentified") & ~table.name.isin(_spreads(fit))] if fit.converged else []
    vague, found = [name for name in vague if name not in names[groups >= 0]], []
    for members in (names[groups == group] for group in np.unique(groups[groups >= 0])):
        if members[0] in set(table.name[table.status == "unidentified"]) or len(members) > 1:
            fault = "cannot be told apart by these surveys" if len(members) > 1 else "has no effect on any survey"
            found.append(f"{', '.join(members)} {fault}, and {_are(members)} not determined.")
    if vague:
        found.append(f"{', '.join(vague)} {_are(vague)} not determined: very different values fit about as well.")
    return Verdict(" ".join(found), _FROM_ELSEWHERE) if found else Verdict("The surveys determine every parameter.")


def _are(names: list[str] | np.ndarray) -> str:
    return "are" if len(names) > 1 else "is"


def _correlations(fit: "Fit") -> Verdict:
    """Years and units share their level, and the noise has an intercept and a slope: those pairs are no fault."""
    matrix, parameters = fit.correlation(), fit._model.parameters
    kinds = np.arange(len(parameters))
    kinds[[p.is_level or p.is_assumed for p in parameters.items]], kinds[fit._model.noise_at] = -1, -2
    kinds = kinds[[parameters.index[name] for name in matrix]]
    strength = np.triu(np.abs(matrix.to_numpy()), 1) * (kinds[:, None] != kinds)
    pairs = np.argwhere(strength > _STRONG)
    if len(pairs):
        listed = [f"{matrix.index[i]} with {matrix.index[j]} ({matrix.iloc[i, j]:.2f})" for i, j in pairs]
        return Verdict(
            f"Some estimates are strongly correlated: {list_a_few(listed)}.",
            "Quote neither of a pair alone. Check them with `tabasco profile`, or fix one.",
        )
    return Verdict(f"The strongest correlation that matters is {strength.max(initial=0):.2f}.")


def _no_eels(fit: "Fit") -> Verdict:
    model, count = fit._model, fit._model.surveys["count"]
    by_unit, by_year = (
        count.groupby(by).sum() for by in (outlet_units(model.network)[model.surveyed], model.surveys.year)
    )
    found = []
    if unsurveyed := sorted(set(model.basin.units) - set(by_unit.index)):
        found.append(
            f"No survey lies in the unit {list_a_few(unsurveyed)}, whose stock is part of the total all the same."
        )
    for words, caught in (("the unit ", by_unit), ("", by_year)):
        if len(empty := caught.index[caught == 0]):
            found.append(f"No eel was caught in {words}{list_a_few(empty)}.")
    if found:
        return Verdict(" ".join(found), "The stock there rests on a bound or on its neighbours: do not quote it alone.")
    return Verdict("Eels were caught in every unit, and in every year that has surveys.")


def _stock(fit: "Fit") -> Verdict | None:
    stock = fit._fitted.stock()
    if not fit.converged or not fit._uncertainty.effective_parameters:
        return None
    if blank := stock.lower.isna().sum():
        return Verdict(
            f"{blank:,} of the {len(stock):,} stock figures rest on parameters that are not determined.",
            "They have no interval: do not take them as estimates.",
        )
    return Verdict("Every stock figure has an interval.")


def _catches(fit: "Fit") -> Verdict:
    caught, estimated = int((fit._model.surveys["count"] > 0).sum()), fit._uncertainty.effective_parameters
    if caught < _CATCHES_PER_PARAMETER * estimated:
        return Verdict(
            f"Only {caught:,} surveys caught eels, for {estimated:.0f} parameters, so the intervals may be too narrow.",
            "Add surveys, or fix some parameters.",
        )
    return Verdict(f"{caught:,} surveys caught eels, for {estimated:.0f} parameters.")


def _totals(fit: "Fit") -> Verdict:
    """It fails only beyond what chance explains, which the sites' own scatter measures."""
    sites = fit._surveys[["expected_count", "count"]].groupby(fit._model.site).sum()
    ratio = sites.expected_count.sum() / sites["count"].sum()
    noise = np.linalg.norm(sites["count"] - sites.expected_count / ratio) / sites["count"].sum()
    finding = f"The model expects {ratio:.2f} times the eels that the surveys caught."
    if abs(np.log(ratio)) > max(np.log(_MISMATCH), min(2.5 * noise, np.log(2))):
        remedy = 'preset = "recommended"' if fit._model.settings.preset == "2016" else "habitat covariates"
        return Verdict(finding, f"The stock may be as far out, which its interval does not show. Try {remedy}.")
    return Verdict(finding)


def _repeat_visits(fit: "Fit") -> Verdict | None:
    model, residuals = fit._model, fit._surveys.residual.to_numpy()
    visits = np.bincount(model.site)
    if not (pairs := (visits * (visits - 1)).sum()):
        return None
    residuals = residuals - residuals.mean()
    alike = ((np.bincount(model.site, residuals) ** 2).sum() - residuals @ residuals) / pairs / residuals.var()
    finding = f"Sites were visited {visits.mean():.1f} times each, and their residuals correlate at {alike:.2f}."
    ignored = fit._uncertainty.method in ("wald", "posterior") and not model.settings.visit_correlation
    ignored |= fit._uncertainty.method == "simulation bootstrap"
    if ignored and not model.settings.site_effects and alike > max(0.05, 3.5 * np.sqrt(2 / pairs)):
        return Verdict(
            f"{finding} These intervals take visits as independent, and are too narrow.",
            'Use intervals = "clustered" or site_effects = true in [model], or a bootstrap by site.',
        )
    return Verdict(finding)


def _unsurveyed_rivers(fit: "Fit") -> Verdict:
    """A reach is like a site if their catchments are within a factor of 3, their distances from the sea (plus 25 km)
    within a factor of 2, and any other habitat covariate within one standard deviation."""
    model, pieces = fit._model, fit._model.network.pieces
    traits = [np.log(pieces.catchment_km2) / np.log(3), np.log2(25 + pieces.sea_distance_km)]
    for term in model.settings.habitat or ():
        if "catchment_km2" not in term:
            traits.append(covariate(model.network, term, "habitat").standardised[pieces.reach])
    places, eels = np.column_stack(traits), fit._fitted._population.eels(model.years[-1])
    unlike = np.isinf(KDTree(places[np.unique(model.surveyed)]).query(places, 1, 0, np.inf, 1.0)[0])
    share = eels[unlike].sum() / eels.sum()
    finding = f"{share:.0%} of the stock in {model.years[-1]} lies in rivers unlike any surveyed."
    if share > _MOST_UNSURVEYED:
        typical = np.exp(np.average(np.log(pieces.catchment_km2[unlike]), weights=eels[unlike]))
        return Verdict(
            f"{finding} They typically drain {float(f'{typical:.2g}'):,.0f} km².",
            "There the model is unchecked, which no interval shows. Add surveys of such rivers, by any protocol.",
        )
    return Verdict(finding)


def _optima(fit: "Fit") -> Verdict | None:
    if not (optima := fit._estimate.diagnostics.get("optima")):
        return None
    starts = fit._estimate.diagnostics["starts"]
    finding = f"{optima[0]['starts']} of {starts} starts reached the best of {len(optima)} distinct optima."
    if len(optima) > 1 and optima[1]["excess"] < 2:
        return Verdict(f"{finding} The next fits about as well.", "Compare their stocks in optima.csv.")
    return Verdict(finding, "Try more starts." if optima[0]["starts"] < 2 else "")


def _refits(fit: "Fit") -> Verdict | None:
    if (failed := fit._estimate.diagnostics.get("failed_refits")) is None:
        return None
    kept = len(fit._uncertainty.draws)
    finding = f"{kept:,} of {kept + failed:,} bootstrap refits converged, and are used."
    if failed > 0.025 * (kept + failed):
        return Verdict(finding, "Those that failed may be the extreme ones. Fix the parameters that are least sure.")
    return Verdict(finding, "Ask for 200 or more, or the ends of intervals are rough." if kept < 100 else "")


def _chains(fit: "Fit") -> Verdict | None:
    found = fit._estimate.diagnostics
    if "r_hat" not in found:
        return None
    finding = f"R-hat is at most {found['r_hat']:.3f}, for {found['slowest']}"
    finding += f", and there are at least {found['effective_draws']:.0f} effective draws."
    if found["r_hat"] > MOST_RHAT or found["effective_draws"] < FEWEST_EFFECTIVE:
        return Verdict(finding, "The chains have not mixed, so do not use these numbers. Ask for more draws.")
    return Verdict(finding)


def _divergences(fit: "Fit") -> Verdict | None:
    if (diverged := fit._estimate.diagnostics.get("diverged")) is None:
        return None
    advice = "The tails may be wrong. Give priors to the parameters that are least sure, or fix them."
    return Verdict(f"{len(diverged):,} of the draws diverged.", advice if diverged else "")


_CHECKS: dict[str, Callable[["Fit"], Verdict | None]] = {
    "gradient": _gradient,
    "r_hat": _chains,
    "divergences": _divergences,
    "hessian": _hessian,
    "bounds": _bounds,
    "flat directions": _flat_directions,
    "correlations": _correlations,
    "no eels": _no_eels,
    "stock intervals": _stock,
    "catches": _catches,
    "predicted against caught": _totals,
    "repeat visits": _repeat_visits,
    "unsurveyed rivers": _unsurveyed_rivers,
    "optima": _optima,
    "refits": _refits,
}

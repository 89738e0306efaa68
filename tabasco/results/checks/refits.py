"""Checks of a search, a bootstrap or a posterior."""

import numpy as np

from tabasco.common.ids import list_a_few
from tabasco.numerics.nuts import have_mixed
from tabasco.results.checks.verdict import Verdict
from tabasco.results.fitted import FittedModel


def optima(fit: FittedModel) -> Verdict | None:
    if not (optima := fit.estimate.diagnostics.get("optima")):
        return None
    starts = fit.estimate.diagnostics["starts"]
    finding = f"{optima[0]['starts']} of {starts} starts reached the best of {len(optima)} distinct optima."
    if len(optima) > 1 and optima[1]["excess"] < 2:
        return Verdict(f"{finding} The next fits about as well.", "Compare their stocks in optima.csv.")
    return Verdict(finding, "Try more starts." if optima[0]["starts"] < 2 else "")


def bootstrap_refits(fit: FittedModel) -> Verdict | None:
    if (failed := fit.estimate.diagnostics.get("failed_refits")) is None:
        return None
    kept = len(fit.uncertainty.draws)
    finding = f"{kept:,} of {kept + failed:,} bootstrap refits converged, and are used."
    if len(exact := _too_exact(fit)):
        return Verdict(
            f"{finding} They hardly vary in {list_a_few(exact)}, which few sites tell.", "Run the bootstrap again."
        )
    if _shrunk_twice(fit):
        return Verdict(
            f"{finding} An earlier release made them, and their intervals can be shifted or too narrow.",
            "Run the bootstrap again.",
        )
    if failed > 0.025 * (kept + failed):
        return Verdict(finding, "Those that failed may be the extreme ones. Fix the parameters that are least sure.")
    return Verdict(finding, "Ask for 200 or more, or the ends of intervals are rough." if kept < 100 else "")


def _shrunk_twice(fit: FittedModel) -> bool:
    """Older bootstraps by simulation drew random effects together twice, and took measured eels as independent."""
    if fit.uncertainty.method != "simulation bootstrap" or fit.estimate.diagnostics.get("shrunk_once"):
        return False
    return bool(fit.model.random_effects or fit.model.sizes.columns)


def _too_exact(fit: FittedModel) -> list[str]:
    """Older bootstraps by site lack the noise for thin years. No spread should be far under 1/√curvature."""
    uncertainty = fit.uncertainty
    if uncertainty.method != "site bootstrap" or len(uncertainty.draws) < 20:
        return []
    against_curvature = np.diag(uncertainty.covariance) * np.diag(uncertainty.hessian) / fit.model.weights.min()
    narrow = (uncertainty.status == "ok") & uncertainty.in_hessian & (against_curvature < 0.25)
    return [name for name, flagged in zip(fit.model.parameters.names, narrow, strict=True) if flagged]


def chains(fit: FittedModel) -> Verdict | None:
    found = fit.estimate.diagnostics
    if "r_hat" not in found:
        return None
    finding = f"R-hat is at most {found['r_hat']:.3f}, for {found['slowest']}"
    finding += f", and there are at least {found['effective_draws']:.0f} effective draws."
    if not have_mixed(found["r_hat"], found["effective_draws"]):
        return Verdict(finding, "The chains have not mixed, so do not use these numbers. Ask for more draws.")
    return Verdict(finding)


def divergences(fit: FittedModel) -> Verdict | None:
    if (diverged := fit.estimate.diagnostics.get("diverged")) is None:
        return None
    advice = "The tails may be wrong. Give priors to the parameters that are least sure, or fix them."
    return Verdict(f"{len(diverged):,} of the draws diverged.", advice if diverged else "")

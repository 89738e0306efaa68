"""Checks of the catches against what the model expects."""

import numpy as np
import pandas as pd
from scipy import special

from tabasco.common.ids import list_a_few
from tabasco.results.checks.verdict import Verdict
from tabasco.results.fitted import FittedModel

_MISMATCH = 1.2
_CATCHES_PER_PARAMETER = 3
_CHANCE = 0.005
"""How often a test of the residuals may fail a study that the model suits."""


def enough_catches(fit: FittedModel) -> Verdict:
    caught, estimated = int((fit.model.surveys["count"] > 0).sum()), fit.uncertainty.effective_parameters
    if caught < _CATCHES_PER_PARAMETER * estimated:
        return Verdict(
            f"Only {caught:,} surveys caught eels, for {estimated:.0f} parameters, so the intervals may be too narrow.",
            "Add surveys, or fix some parameters.",
        )
    return Verdict(f"{caught:,} surveys caught eels, for {estimated:.0f} parameters.")


def totals(fit: FittedModel) -> Verdict:
    """It fails only beyond what chance explains, which the sites' own scatter measures."""
    sites = fit.surveys[["expected_count", "count"]].groupby(fit.model.site).sum()
    ratio = sites.expected_count.sum() / sites["count"].sum()
    noise = np.linalg.norm(sites["count"] - sites.expected_count / ratio) / sites["count"].sum()
    finding = f"The model expects {ratio:.2f} times the eels that the surveys caught."
    if abs(np.log(ratio)) > max(np.log(_MISMATCH), min(2.5 * noise, np.log(2))):
        remedy = 'preset = "recommended"' if fit.model.settings.is_published else "habitat covariates"
        return Verdict(finding, f"The stock may be as far out, which its interval does not show. Try {remedy}.")
    return Verdict(finding)


def repeat_visits(fit: FittedModel) -> Verdict | None:
    model, residuals = fit.model, fit.surveys.residual.to_numpy()
    visits = np.bincount(model.site)
    if not (pairs := (visits * (visits - 1)).sum()):
        return None
    residuals = residuals - residuals.mean()
    alike = ((np.bincount(model.site, residuals) ** 2).sum() - residuals @ residuals) / pairs / residuals.var()
    finding = f"Sites were visited {visits.mean():.1f} times each, and their residuals correlate at {alike:.2f}."
    ignored = fit.uncertainty.method in ("wald", "posterior") and not model.settings.visit_correlation
    ignored |= fit.uncertainty.method == "simulation bootstrap"
    if ignored and not model.settings.site_effects and alike > max(0.05, 3.5 * np.sqrt(2 / pairs)):
        return Verdict(
            f"{finding} These intervals take visits as independent, and are too narrow.",
            'Use intervals = "clustered" or site_effects = true in [model], or a bootstrap by site.',
        )
    return Verdict(finding)


def _less_its_mean(values: pd.Series, groups: np.ndarray) -> pd.Series:
    return values - values.groupby(groups).transform("mean")


def _unit_of_surveys(fit: FittedModel) -> np.ndarray:
    network = fit.model.network
    return network.reaches.unit.to_numpy()[network.pieces.reach[fit.model.surveyed]]


def unit_trends(fit: FittedModel) -> Verdict | None:
    """Do a unit's residuals rise or fall with the year? Both within its sites and across them, with s a site's sum,

    z = Σ s / √(Σ s²),    s = Σ (year − mean year) × (residual − mean residual)
    """
    unit, site, surveys = _unit_of_surveys(fit), fit.model.site, fit.surveys
    units = len(set(unit))
    if units < 2 or surveys.year.nunique() < 2:
        return None
    limit, rising, falling = -special.ndtri(_CHANCE / (4 * units)), set(), set()
    for groups in (site, unit):
        products = _less_its_mean(surveys.year, groups) * _less_its_mean(surveys.residual, groups)
        by_site = products.groupby([unit, site]).sum()
        z = by_site.groupby(level=0).sum() / np.sqrt((by_site**2).groupby(level=0).sum())
        rising |= set(z.index[z > limit])
        falling |= set(z.index[z < -limit])
    found = [
        f"The catches of {list_a_few(sorted(names))} have a {words} trend than the model gives."
        for words, names in (("lower", falling), ("higher", rising))
        if names
    ]
    if found:
        advice = "Do not quote a unit's trend, yearly stock or chance of its target from this fit. Fit each unit alone."
        return Verdict(" ".join(["All units share one series of years in this model.", *found]), advice)
    return Verdict("No unit's trend departs clearly from the one that the model gives it.")


def yearly_variation(fit: FittedModel) -> Verdict | None:
    """Do years differ by more than a trend or a walk lets them? An F test of the residuals' yearly means tells."""
    settings, surveys = fit.model.settings, fit.surveys
    if settings.recruitment == "free" or surveys.year.nunique() < 3:
        return None
    advice = 'The intervals of yearly stocks and of the trend are too narrow. Try recruitment = "free" in [model].'
    spread = fit.parameters.set_index("name").reindex(["recruitment_sd"]).iloc[0]
    if spread.status == "at_bound" and spread.estimate < 1:
        return Verdict("recruitment_sd fell to its bound, so every year is taken to lie exactly on the trend.", advice)
    if settings.recruitment == "walk" and (weight := fit.model.weights.mean()) < 0.5:
        return Verdict(
            f"A visit counts as only {weight:.2f} of a survey, so the walk smooths good and bad years away.",
            "The intervals of yearly stocks are too narrow. Try site_effects = true in [model].",
        )
    everyone = np.zeros(len(surveys))
    if min(_chance_of_yearly_means(surveys, groups) for groups in (fit.model.site, everyone)) < _CHANCE:
        return Verdict("The catches vary between years by more than the model lets recruitment vary.", advice)
    return Verdict("The catches vary between years no more than the model allows.")


def _chance_of_yearly_means(surveys: pd.DataFrame, groups: np.ndarray) -> float:
    """That the years would explain so much of the residuals within `groups` by chance."""
    years = pd.get_dummies(surveys.year, dtype=float)
    design = (years - years.groupby(groups).transform("mean")).to_numpy()
    residuals = _less_its_mean(surveys.residual, groups).to_numpy()
    effects, _, rank, _ = np.linalg.lstsq(design, residuals, rcond=1e-9)
    freedom = len(residuals) - len(set(groups)) - rank
    if rank < 1 or freedom < 5:
        return 1.0
    explained = np.sum((design @ effects) ** 2)
    return float(special.fdtrc(rank, freedom, explained / rank / ((residuals @ residuals - explained) / freedom)))

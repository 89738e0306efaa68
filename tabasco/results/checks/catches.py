"""Checks of the catches against what the model expects."""

import numpy as np
import pandas as pd
from scipy import special

from tabasco.common.ids import list_a_few
from tabasco.results.calibration import units_of_surveys
from tabasco.results.checks.verdict import Verdict
from tabasco.results.fitted import FittedModel

_MISMATCH = 1.2
_CATCHES_PER_PARAMETER = 3
_FEWEST_SITES = 10
_FEWEST_EELS = 100
_CHANCE = 0.005
"""How often a test of the residuals may fail a study that the model suits."""


def enough_catches(fit: FittedModel) -> Verdict:
    caught = int((fit.model.surveys["count"] > 0).sum())
    estimated = fit.uncertainty.effective_parameters
    if caught < _CATCHES_PER_PARAMETER * estimated:
        return Verdict(
            f"Only {caught:,} surveys caught eels, for {estimated:.0f} parameters, so the intervals may be too narrow.",
            "Add surveys, or fix some parameters.",
        )
    return Verdict(f"{caught:,} surveys caught eels, for {estimated:.0f} parameters.")


def totals(fit: FittedModel) -> Verdict:
    """It fails only beyond what chance explains, which the sites' own scatter measures."""
    ratio, error = fit.calibration.iloc[0][["predicted_over_caught", "se"]]
    finding = f"The model expects {ratio:.2f} times the eels that the surveys caught."
    if abs(np.log(ratio)) > max(np.log(_MISMATCH), np.fmin(2.5 * error / ratio, np.log(2))):
        remedy = 'preset = "recommended"' if fit.model.settings.is_published else "habitat covariates"
        return Verdict(finding, f"The stock may be as far out, which its interval does not show. Try {remedy}.")
    return Verdict(finding)


def _limit(tests: int, sites: pd.Series) -> pd.Series:
    """The standard errors beyond which one of so many tests fails. With few sites, those errors are rough."""
    return -special.stdtrit(np.maximum(sites - 1, 1), _CHANCE / (2 * tests))


def groups_of_surveys(fit: FittedModel) -> Verdict:
    """Predicted ÷ caught in each unit, period, size of river and protocol.

    A few rich sites hold most eels, so a group counts only if it caught enough to have met some.
    """
    table = fit.calibration.iloc[1:]
    table = table[(table.sites >= _FEWEST_SITES) & (table.caught >= _FEWEST_EELS)]
    gap = np.abs(np.log(table.predicted_over_caught))
    beyond_chance = gap > _limit(max(len(table), 1), table.sites) * table.se / table.predicted_over_caught
    astray = table[beyond_chance & (gap > np.log(_MISMATCH))]
    if astray.empty:
        return Verdict("No unit, period, size of river or protocol is clearly predicted too high or too low.")
    found = [f"{row.by} {row.group} ({row.predicted_over_caught:.2f})" for row in astray.itertuples()]
    return Verdict(
        f"Predicted ÷ caught is clearly not 1 for {list_a_few(found)}.",
        "The stock there may be as far out, which its interval does not show. See calibration.csv.",
    )


def repeat_visits(fit: FittedModel) -> Verdict | None:
    model = fit.model
    residuals = fit.surveys.residual.to_numpy()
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


def _across_sites(fit: FittedModel) -> pd.Series:
    """By unit, how far its residuals rise with the year. With s a site's sum,

    z = Σ s / √(Σ s²),    s = Σ (year − mean year) × (residual − mean residual)
    """
    unit = units_of_surveys(fit.model)
    surveys = fit.surveys
    products = _less_its_mean(surveys.year, unit) * _less_its_mean(surveys.residual, unit)
    by_site = products.groupby([unit, fit.model.site]).sum()
    return by_site.groupby(level=0).sum() / np.sqrt((by_site**2).groupby(level=0).sum())


def unit_trends(fit: FittedModel) -> Verdict | None:
    """Does each unit's trend agree with its catches, both within its sites and across them?"""
    across = _across_sites(fit)
    if len(across) < 2 or fit.surveys.year.nunique() < 2:
        return None
    tests = 2 * len(across)
    across = across[across.abs() > -special.ndtri(_CHANCE / (2 * tests))]
    table = fit.site_trends.query("unit != 'all'").set_index("unit")
    within = -table.z[table.z.abs() > _limit(tests, table.sites)]
    departures = pd.concat([across, within])
    found = [
        f"The catches of {list_a_few(sorted(set(names)))} have a {words} trend than the model gives."
        for words, names in (("lower", departures.index[departures < 0]), ("higher", departures.index[departures > 0]))
        if len(names)
    ]
    if not found:
        return Verdict("No unit's trend departs clearly from the one that the model gives it.")
    if fit.model.settings.unit_series:
        return Verdict(" ".join(found), "See site_trends.csv, and fit such a unit alone before you quote its trend.")
    advice = "Do not quote a unit's trend, yearly stock or chance of its target from this fit. Use the default preset."
    return Verdict(" ".join(["All units share one series of years in this model.", *found]), advice)


def yearly_variation(fit: FittedModel) -> Verdict | None:
    """Do years differ by more than a trend or a walk lets them? An F test of the residuals' yearly means tells."""
    settings = fit.model.settings
    surveys = fit.surveys
    if settings.recruitment == "free" or surveys.year.nunique() < 3:
        return None
    advice = 'The intervals of yearly stocks and of the trend are too narrow. Try recruitment = "free" in [model].'
    spread = fit.parameters.set_index("name").reindex(["recruitment_sd"]).iloc[0]
    if settings.recruitment == "walk" and spread.status == "at_bound" and spread.estimate < 1:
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

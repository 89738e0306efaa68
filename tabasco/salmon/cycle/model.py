"""The log posterior of the life cycle. `equations.py` has its two steps, and this file the noise about them.

    ln density ~ Normal(ln juvenile_density(eggs, τ[year], κ[zone]), juvenile_sd)
    mean returns = returns_before_the_sea(juveniles) × exp(α[year of first winter] + class_effect)

An input with an sd is a lognormal estimate of a true value, which is sampled too.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jax.nn import log_sigmoid, sigmoid
from numpyro import deterministic

from tabasco.inputs.salmon.cycle import ORIGINS, CycleSeries, Estimates
from tabasco.numerics.arrays import Array
from tabasco.salmon.counts import log_negative_binomial, log_poisson
from tabasco.salmon.cycle.equations import juvenile_density, returns_before_the_sea, survival_of_releases
from tabasco.salmon.cycle.priors import defaults, sd_groups
from tabasco.salmon.effects import free, log_normal, near, normal_effect, standard_normal, wandering_effect
from tabasco.salmon.indexing import pick, put, take
from tabasco.salmon.parameters import with_priors

_LEAST_USUAL_SD = 0.45  # between years on the Nivelle
_FIRST_LOG_SURVIVAL = (-0.7, 31.6)
_FEWEST_RETURNS = 1e-3
_USUAL_RETURN_VARIANCE = 0.15


def true_values(name: str, estimates: Estimates) -> Array:
    """estimate ~ LogNormal(ln true, log_sd), with a flat prior on ln true. What is unknown comes back as 0."""
    values = np.nan_to_num(estimates.value)
    at = estimates.log_sd > 0
    if not at.any():
        return values
    return deterministic(f"true_{name}", values * jnp.exp(put(standard_normal(name, at.sum()), at) * estimates.log_sd))


def true_totals(estimates: Estimates, mean: Array, sd: Array) -> Array:
    """The `true_values` of returns, sampled between their estimates and the `mean` that a small `sd` ties them to."""
    values = np.nan_to_num(estimates.value)
    at = estimates.log_sd > 0
    if not at.any():
        return values
    seen, log_sd, mean = np.log(values[at]), estimates.log_sd[at], take(mean, at)
    logs = near("returns", jnp.log(mean), jnp.sqrt(sd**2 + 1 / values[at]), seen, log_sd**-2)
    numpyro.factor("returns_noise", log_normal(seen, logs, log_sd).sum())
    return deterministic("true_returns", values * jnp.exp(put(logs - seen, at)))


class CycleModel:
    def __init__(self, series: CycleSeries, preset: str, priors: Mapping[str, Any]) -> None:
        self.series = series
        self.preset = preset
        self.parameters = with_priors(defaults(series, preset), priors)
        self._spreads_trade = series.only_totals and preset != "brun"
        """Totals hardly tell `year_sd` from `return_sd`, so the sampler must cope with either being near 0."""
        self.has_eggs = series.eggs.value > 0
        self.survival_years = series.years[self.has_eggs.any(axis=1).argmax() :]
        self.sea_years = np.arange(series.return_years[0] - series.winters.max() + 1, series.years[-1])
        """Each is the year in which fish that spent one winter at sea came back."""
        self.sea_year_of = series.return_years[:, None] - series.winters + 1 - self.sea_years[0]
        """By year of return and class: its place among the `sea_years`."""
        self._to_returns = np.eye(len(self.sea_years))[self.sea_year_of]

    def __call__(self, shared: Mapping[str, Array], *_: Any) -> None:
        density = deterministic("density", self._wild_density(shared))
        wild = (density @ self.series.area_m2)[:, None] * np.array([1, 0])
        juveniles = deterministic("juveniles", wild + self._from_hatchery(shared))
        self._returns(shared, juveniles)

    def _egg_survival(self, shared: Mapping[str, Array]) -> Array:
        """τ by year. Its logit is a stationary series; for Brun, ln τ is a random walk that is kept below 0."""
        series = self.series
        recent = slice(-len(self.survival_years), None)
        survivors = series.density.value / np.where(self.has_eggs, series.eggs.value, np.nan)
        seen = np.log(min(3 * np.nanmedian(survivors), 0.5))
        sd = shared["egg_survival_sd"]
        if self.preset == "brun":
            logits = seen + free("egg_survival", self.survival_years.shape)
            logs = log_sigmoid(logits)
            of_walk = log_normal(logs[0], *_FIRST_LOG_SURVIVAL) + log_normal(logs[1:], logs[:-1], sd).sum()
            numpyro.factor("egg_survival_prior", of_walk + log_sigmoid(-logits).sum())  # the last is the Jacobian
        else:
            information = 0.7 * np.isfinite(survivors[recent]).sum(axis=1)
            mean, correlation = shared["logit_egg_survival"], shared["egg_survival_correlation"]
            logits = wandering_effect("egg_survival", mean, sd, correlation, seen, information)
        survival = deterministic("egg_survival", sigmoid(logits))
        return jnp.append(np.ones(len(series.years) - len(self.survival_years)), survival)

    def _wild_density(self, shared: Mapping[str, Array]) -> Array:
        """By year and zone. Where the eggs are unknown, it is like the zone's other years."""
        series = self.series
        capacity = deterministic(
            "zone_capacity", shared["capacity"] * jnp.append(1, shared.get("capacity_ratio", jnp.empty(0)))
        )
        eggs = jnp.where(self.has_eggs, true_values("eggs", series.eggs), 1)
        expected = deterministic(
            "expected_density", juvenile_density(eggs, self._egg_survival(shared)[:, None], capacity)
        )
        usual, usual_sd = self._usual_log_density()
        mean = jnp.where(self.has_eggs, jnp.log(expected), usual)
        sd = jnp.where(self.has_eggs, pick(jnp.atleast_1d(shared["juvenile_sd"]), sd_groups(series)[1]), usual_sd)

        # The survey and the curve are both normal in ln density, so the truth is integrated out, and then drawn.
        surveyed = np.isfinite(series.density.value)
        seen = np.log(np.where(surveyed, series.density.value, 1))
        variance = sd**2 + series.density.log_sd**2
        numpyro.factor("surveys", (surveyed * log_normal(seen, mean, jnp.sqrt(variance))).sum())
        centre = mean + surveyed * sd**2 / variance * (seen - mean)
        doubt = sd * jnp.where(surveyed, series.density.log_sd / jnp.sqrt(variance), 1)
        is_open = series.eggs.value != 0
        at = is_open & (~surveyed | (series.density.log_sd > 0))
        if at.any():
            centre += put(standard_normal("density", at.sum()), at) * doubt
        return is_open * jnp.exp(centre)

    def _usual_log_density(self) -> tuple[np.ndarray, float]:
        """The mean of each zone's surveys, or the river's if it has none; and the spread about those means."""
        logs = np.ma.masked_invalid(np.log(self.series.density.value))
        means = logs.mean(axis=0).filled(logs.mean())
        return means, max((logs - means).std(), _LEAST_USUAL_SD)

    def _from_hatchery(self, shared: Mapping[str, Array]) -> Array:
        """By year: those that count as wild, and those that count as stocked."""
        series = self.series
        juveniles = true_values("hatchery", series.hatchery_juveniles)
        releases = series.releases
        if releases.empty:
            return juveniles
        columns = (releases[name].to_numpy() for name in ("stage", "per_m2", "stocking_effect", "among_wild"))
        survivors = releases.released.to_numpy() * survival_of_releases(shared, *columns)
        cell = 2 * (releases.year.to_numpy() - series.years[0]) + releases.origin.map(ORIGINS.index).to_numpy(int)
        return juveniles + (survivors @ np.eye(juveniles.size)[cell]).reshape(juveniles.shape)

    def _returns(self, shared: Mapping[str, Array], juveniles: Array) -> None:
        """recommended: returns ~ NegativeBinomial(mean, 1 / return_sd²)
        brun:        returns ~ Poisson(Σ over origins of mean × exp(Normal(0, return_sd)))
        """
        series = self.series
        first, last = self.sea_years[[0, -1]] - series.years[0]
        younger, older = juveniles[first - 2 : last - 1], juveniles[first - 3 : last - 2]
        by_sea_year = returns_before_the_sea(self.preset, shared, younger, older)
        class_effect = jnp.append(0, shared.get("class_effect", jnp.empty(0)))
        usual = self._to_returns @ by_sea_year * jnp.exp(class_effect)[:, None]
        year_effect = deterministic("year_effect", self._year_effect(shared, self._as_counted(usual)))
        by_origin = deterministic("mean_returns", usual * (self._to_returns @ jnp.exp(year_effect))[..., None])

        known = np.isfinite(series.returns.value)
        mean = self._as_counted(by_origin)
        if self._spreads_trade:
            returns = true_totals(series.returns, mean, shared["return_sd"])
        else:
            returns = true_values("returns", series.returns)
        if self.preset == "brun":
            noise = deterministic("noise", self._noise_by_origin(shared["return_sd"], by_origin, returns * known))
            of_returns = log_poisson(returns, self._as_counted(by_origin * jnp.exp(noise)))
        else:
            of_returns = log_negative_binomial(returns, mean, shared["return_sd"] ** -2)
        jacobian = jnp.log(jnp.where(series.returns.log_sd > 0, returns, 1))  # that density is of returns, not their ln
        numpyro.factor("returns", (known * (of_returns + jacobian)).sum())

    def _noise_by_origin(self, sd: Array, by_origin: Array, returns: Array) -> Array:
        """Two independent normals, sampled along the one direction that the returns tell of, and across it."""
        shares = (by_origin + _FEWEST_RETURNS) / (by_origin + _FEWEST_RETURNS).sum(axis=-1, keepdims=True)
        length = jnp.sqrt((shares**2).sum(axis=-1))
        seen = jnp.log((returns + 0.5) / (self._as_counted(by_origin) + 0.5)) / length
        information = returns * length**2 * (not self.series.only_totals)
        along = normal_effect("returns_along", 0, sd, seen, information)
        across = sd * standard_normal("returns_across", along.size).reshape(along.shape)
        turned = shares[..., ::-1] * np.array([-1, 1])
        return (along[..., None] * shares + across[..., None] * turned) / length[..., None]

    def _as_counted(self, by_origin: Array) -> Array:
        """From year, class and origin to the columns of the returns."""
        by_class = by_origin.sum(axis=-1) + _FEWEST_RETURNS
        return by_class.sum(axis=-1, keepdims=True) if self.series.only_totals else by_class

    def _year_effect(self, shared: Mapping[str, Array], usual: Array) -> Array:
        """α by sea year: a stationary series about 0, or independent years for Brun."""
        returns = np.nan_to_num(self.series.returns.value)
        variance = shared["return_sd"] ** 2 if self._spreads_trade else _USUAL_RETURN_VARIANCE
        weight = np.isfinite(self.series.returns.value) / (
            variance + self.series.returns.log_sd**2 + 1 / (returns + 0.5)
        )
        to_sea_year = self._to_returns[:, : returns.shape[1]].reshape(returns.size, -1)
        information = weight.ravel() @ to_sea_year
        gaps = jnp.log((returns + 0.5) / (usual + 0.5))
        seen = (weight * gaps).ravel() @ to_sea_year / jnp.maximum(information, 1e-9)
        if self.preset == "brun":
            return wandering_effect("year_effect", 0, shared["year_sd"], 0, seen, information)
        correlation = shared["year_correlation"]
        level_precision = information.sum()
        if self._spreads_trade:  # add that of the series' own law, for a shift of all its years
            level_precision += ((len(seen) - 1) * (1 - correlation) ** 2 + 1 - correlation**2) / shared["year_sd"] ** 2
        level = seen @ information / level_precision
        return wandering_effect("year_effect", 0, shared["year_sd"], correlation, seen, information, level)

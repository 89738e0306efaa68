"""The log posterior of the marine phase. x is a scale's length at the smolt mark, and y that at the summer mark.

x ~ Normal(m1, s1)     survival(x) = logistic(α[cohort] + survival_slope × (x − x̄))
y ~ Normal(m2, s2)     maturing(y) = logistic(γ[cohort, sex] + maturation_slope × (y − ȳ))
1SW[sex] = smolts[sex] × E survival × E maturing × exp(−monthly_mortality × months_1sw)
2SW[sex] = smolts[sex] × E survival × (1 − E maturing) × exp(−monthly_mortality × months_2sw)
estimate ~ LogNormal(ln abundance, its error)     females ~ Binomial(sexed, the stage's female share)
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from jax.nn import sigmoid
from numpyro import deterministic
from pydantic import Field
from scipy.special import logit

from tabasco.common.settings import Section
from tabasco.inputs.salmon.marine import FEWEST_SCALES, SAMPLES, MarineSeries
from tabasco.numerics.arrays import Array
from tabasco.numerics.priors import Prior
from tabasco.salmon.counts import log_binomial
from tabasco.salmon.effects import free, log_normal, normal_effect, seen_logit
from tabasco.salmon.marine.selection import select
from tabasco.salmon.parameters import ANY, Parameter, spread, with_priors

SEXES = ("F", "M")
_LEAST_LOG_SD = 0.1  # between cohorts


class SeaAssumptions(Section):
    """What the data cannot tell. The defaults are Boulaire's."""

    monthly_mortality: Annotated[float, Field(ge=0, le=0.2)] = 0.03
    """After the first summer at sea."""
    months_1sw: Annotated[float, Field(ge=0, le=36)] = 9.0
    months_2sw: Annotated[float, Field(ge=0, le=36)] = 17.0
    mark_delay_mm: float = 0.0
    """How much a scale grows at sea before its smolt mark forms."""


class Effects(NamedTuple):
    """1 for an effect that a variant of the model has, and 0 for one that it lacks."""

    size_on_survival: float = 1.0
    size_on_maturation: float = 1.0
    sex_on_survival: float = 0.0
    sex_on_maturation: float = 1.0


class MarineModel:
    def __init__(self, series: MarineSeries, assumptions: SeaAssumptions, priors: Mapping[str, Any]) -> None:
        self.series = series
        self.assumptions = assumptions
        self._late_survival = np.exp(
            -assumptions.monthly_mortality * np.array([assumptions.months_1sw, assumptions.months_2sw])
        )

        # A normal sample enters the likelihood only by its count, its mean and its variance.
        scales = series.scales
        groups = scales.groupby(["cohort", "sample"]).length_mm
        self.count, self.mean_mm, self._variance = (
            table.unstack()
            .reindex(index=range(len(series.cohorts)), columns=range(len(SAMPLES)))
            .fillna(0)
            .to_numpy(float)
            for table in (groups.size(), groups.mean(), groups.var(ddof=0))
        )
        self.centre_mm = np.array(
            [scales.length_mm[scales["sample"] == 0].mean(), scales.length_mm[scales["sample"] > 1].mean()]
        )
        """x̄, the mean of the smolts' scales; and ȳ, that of all the summer marks."""
        self._known = np.isfinite(series.abundance)
        self._log_abundance = np.log(np.where(self._known, series.abundance, np.nanmedian(series.abundance, axis=0)))
        self.parameters = with_priors(self._defaults(), priors)

    def _defaults(self) -> dict[str, Parameter]:
        vague = Prior(normal=(0, 10))
        return {
            "survival_slope": Parameter(vague, ANY, 0, scatter=1 / self.centre_mm[0]),
            "maturation_slope": Parameter(vague, ANY, 0, scatter=1 / self.centre_mm[1]),
            "logit_survival": Parameter(vague, ANY, -2),
            "survival_sd": spread(),
            "logit_maturation": Parameter(vague, ANY, 1, SEXES if self.series.adults_sexed else None),
            "maturation_sd": spread(),
            "logit_female_share": Parameter(Prior(normal=(0, 1.5)), ANY, 0),
            "female_share_sd": spread(most=5),
            "female_survival_effect": Parameter(Prior(normal=(0, 1.5)), ANY, 0),
        }

    def __call__(self, shared: Mapping[str, Array], *variant: Any) -> None:
        """Arrays are by cohort, and then by sex, stage or sample."""
        (effects,) = variant
        series = self.series
        seen = seen_logit(series.females[:, 0], series.sexed[:, 0])
        female = sigmoid(normal_effect("females", shared["logit_female_share"], shared["female_share_sd"], *seen))
        smolts = self._smolts()[:, None] * jnp.stack([female, 1 - female], axis=-1)

        m1, s1 = self._lengths("smolt_mark", [0, 1])
        slope = shared["survival_slope"] * effects.size_on_survival
        of_size = slope * (m1 - self.centre_mm[0])
        at_mean = self._survival_at_mean(shared, of_size, slope * s1)
        deterministic("alpha", at_mean - of_size)
        by_sex = effects.sex_on_survival * shared["female_survival_effect"] * np.array([0.5, -0.5])
        surviving = select(at_mean[:, None] + by_sex, slope, s1)
        survivors = smolts * surviving.share

        m2, s2 = self._lengths("summer_mark", [2, 3])
        slope = shared["maturation_slope"] * effects.size_on_maturation
        of_size = slope * (m2 - self.centre_mm[1])
        at_mean = self._maturation_at_mean(shared, of_size, slope * s2, effects)
        deterministic("gamma", at_mean - of_size[:, None])
        maturing = select(at_mean, slope, s2)
        after_one = survivors * maturing.share * self._late_survival[0]
        after_two = survivors * (1 - maturing.share) * self._late_survival[1]

        deterministic("survival", survivors.sum(axis=-1) / smolts.sum(axis=-1))
        deterministic("maturation", maturing.share)
        fish = jnp.stack([smolts, after_one, after_two], axis=1)
        abundance = deterministic("abundance", fish.sum(axis=-1))
        female_share = deterministic("female_share", fish[..., 0] / abundance)
        of_abundance = self._known * log_normal(self._log_abundance, jnp.log(abundance), series.log_sd)
        of_sexes = log_binomial(series.females, series.sexed, female_share)

        adult_mean, adult_variance = surviving.lengths(smolts, m1, s1)
        samples = [
            (m1, s1**2),
            (adult_mean + self.assumptions.mark_delay_mm, adult_variance),
            maturing.lengths(survivors, m2, s2),
            maturing.others().lengths(survivors, m2, s2),
        ]
        mean = deterministic("length_mean", jnp.stack([each for each, _ in samples], axis=-1))
        variance = deterministic("length_variance", jnp.stack([each for _, each in samples], axis=-1))
        squares = self._variance + (self.mean_mm - mean) ** 2
        of_scales = -self.count * (squares / variance + jnp.log(2 * np.pi * variance)) / 2
        numpyro.factor("data", of_abundance.sum() + of_sexes.sum() + of_scales.sum())

    def _smolts(self) -> Array:
        """Their prior is flat where there is an estimate. Any other cohort is like those that have one."""
        known = self._known[:, 0]
        logs = self._log_abundance[:, 0]
        usual, usual_sd = logs[known].mean(), max(logs[known].std(ddof=1), _LEAST_LOG_SD)
        value = logs + free("smolts", logs.shape) * np.where(known, self.series.log_sd[:, 0], usual_sd)
        numpyro.factor("smolts_prior", jnp.where(known, value, log_normal(value, usual, usual_sd)).sum())
        return jnp.exp(value)

    def _lengths(self, name: str, samples: list[int]) -> tuple[Array, Array]:
        """The mean and the spread of one mark. Their priors are flat, or those of other cohorts if scales are few."""
        count, means, variances = self.count[:, samples], self.mean_mm[:, samples], self._variance[:, samples]
        enough = ((count >= FEWEST_SCALES) & (variances > 0)).any(axis=1)
        total = np.maximum(count.sum(axis=1), 1)
        own_mean = (count * means).sum(axis=1) / total
        own_log_sd = np.log(np.where(enough, (count * variances).sum(axis=1) / total, 1)) / 2
        usual_log_sd = own_log_sd[enough].mean()
        mean_prior = own_mean[enough].mean(), max(own_mean[enough].std(ddof=1), _LEAST_LOG_SD * np.exp(usual_log_sd))
        log_sd_prior = usual_log_sd, max(own_log_sd[enough].std(ddof=1), _LEAST_LOG_SD)

        def value(label: str, own: np.ndarray, error: np.ndarray, prior: tuple[float, float]) -> Array:
            found = np.where(enough, own, prior[0]) + free(label, own.shape) * np.where(enough, error, prior[1])
            numpyro.factor(f"{label}_prior", (~enough * log_normal(found, *prior)).sum())
            return found

        mean = value(f"{name}_mean", own_mean, np.exp(own_log_sd) / np.sqrt(total), mean_prior)
        log_sd = value(f"{name}_sd", own_log_sd, 1 / np.sqrt(2 * total), log_sd_prior)
        numpyro.factor(f"{name}_jacobian", (enough * log_sd).sum())
        deterministic(name, jnp.stack([mean, jnp.exp(log_sd)], axis=-1))
        return mean, jnp.exp(log_sd)

    def _survival_at_mean(self, shared: Mapping[str, Array], of_size: Array, logit_sd: Array) -> Array:
        """α + what the cohort's mean length adds, where α ~ Normal(logit_survival, survival_sd)."""
        survivors = np.exp(self._log_abundance[:, 1:]) / self._late_survival
        share = np.minimum(survivors.sum(axis=1) / np.exp(self._log_abundance[:, 0]), 0.9)
        information = self._known[:, :2].all(axis=1) / ((self.series.log_sd[:, :2] ** 2).sum(axis=1) + 0.01)
        seen = logit(share) * _steepening(logit_sd)
        return normal_effect("survival", shared["logit_survival"] + of_size, shared["survival_sd"], seen, information)

    def _maturation_at_mean(
        self, shared: Mapping[str, Array], of_size: Array, logit_sd: Array, effects: Effects
    ) -> Array:
        """The same for γ, by sex. With no effect of sex, males take the females' γ."""
        series = self.series
        sexes = np.stack([series.females, series.sexed - series.females], axis=-1)[:, 1:] + 0.5
        logs = (self._log_abundance[:, 1:] - np.log(self._late_survival))[..., None] + np.log(
            sexes / sexes.sum(axis=-1, keepdims=True)
        )
        variance = (series.log_sd[:, 1:, None] ** 2 + 1 / sexes - 1 / sexes.sum(axis=-1, keepdims=True)).sum(axis=1)
        by_sex = effects.sex_on_maturation
        pooled = np.logaddexp(logs[..., :1], logs[..., 1:])
        seen = by_sex * (logs[:, 0] - logs[:, 1]) + (1 - by_sex) * (pooled[:, 0] - pooled[:, 1])
        information = self._known[:, 1:].all(axis=1)[:, None] / variance * (by_sex + (1 - by_sex) * np.array([2, 0]))
        mean = shared["logit_maturation"] + of_size[:, None]
        own = normal_effect(
            "maturation", mean, shared["maturation_sd"], seen * _steepening(logit_sd)[:, None], information
        )
        return by_sex * own + (1 - by_sex) * own[:, :1]


def _steepening(logit_sd: Array) -> Array:
    """Roughly the logit at the mean length ÷ the logit of the mean chance. It only guides the sampler."""
    return jnp.sqrt(1 + 0.346 * logit_sd**2)

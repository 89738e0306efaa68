"""A trap whose efficiency is measured with marked fish (Placier and Lefevre 2026).

    caught ~ Binomial(N, θ)     recaptured ~ Binomial(marked, θ)
    logit θ ~ Normal(intercept + Σ slope·x, efficiency_sd)

The published N is uniform up to a ceiling. Summed over N, the first term is then P(N ≤ ceiling)/θ, where N − caught is
negative binomial. That 1/θ cancels one recapture in every year, so the runs are too high however long the series.

By default N is Poisson about a gamma mean, whose shape is near 0. Runs of every order of size are then as likely, and
the sum, θ^caught / (θ + 1/scale)^(caught + shape), leaves θ to the marks.
"""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions as dist
from scipy import stats

from tabasco.common.errors import InputError
from tabasco.monitoring.run_prior import any_size, largest_run
from tabasco.numerics.arrays import Array
from tabasco.numerics.priors import Prior

_ROOM = 50  # times the largest run at the mean efficiency


def _log_room(caught: np.ndarray, ceiling: float, logit: Array) -> Array:
    """ln P(N ≤ ceiling). Where that underflows its first term stands in, so that the density goes on falling."""
    room = jax.scipy.special.betainc(caught + 1, ceiling - caught + 1, jax.nn.sigmoid(jnp.clip(logit, -30, 30)))
    first = dist.Binomial(ceiling + 1, logits=logit).log_prob(caught + 1)
    held = (room > 1e-250) & (logit > -30)
    return jnp.where(held, jnp.log(jnp.where(held, room, 1.0)), first)


def _log_catches(caught: np.ndarray, prior: Prior, logit: Array) -> Array:
    """ln P(caught | θ), summed over the run, but for a constant."""
    log_efficiency = jax.nn.log_sigmoid(logit)
    if prior.gamma is None:
        return _log_room(caught, np.floor(prior.support[1]), logit) - log_efficiency
    shape, scale = prior.gamma
    return -shape * log_efficiency - (caught + shape) * jax.nn.softplus(-log_efficiency - np.log(scale))


def _draw_missed(caught: np.ndarray, prior: Prior, efficiency: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    efficiency = np.clip(efficiency, 1e-12, 1 - 1e-12)
    if prior.gamma is None:
        missed = stats.nbinom(caught + 1, efficiency)
        room = missed.cdf(np.floor(prior.support[1]) - caught)
        return np.maximum(missed.ppf(room * rng.random(efficiency.shape)), 0)
    shape, scale = prior.gamma
    size = np.maximum(caught + shape, 1)  # with less, an empty trap would prove that no fish ran
    return rng.negative_binomial(size, (efficiency * scale + 1) / (scale + 1))


class MarkedTrap:
    rests_on_prior: tuple[str, ...] = ()

    def __init__(self, rows: pd.DataFrame, covariates: Sequence[str]) -> None:
        self._rows = rows
        self.slopes = {f"{name}_slope": rows[name].to_numpy() for name in covariates}
        self.tested = (rows.recaptured.notna() & (rows.marked > 0)).to_numpy()
        if not rows.recaptured[self.tested].sum():
            raise InputError("No year has a recapture, so nothing tells the trap's efficiency. Add one.")
        self.defaults = dict.fromkeys([*self.slopes, "intercept"], Prior(normal=(0, 10)))
        mean_efficiency = rows.recaptured[self.tested].sum() / rows.marked[self.tested].sum()
        scale = _ROOM * max(rows.caught.max(), 1) / mean_efficiency
        self.defaults |= {"efficiency_sd": Prior(uniform=(0, 10)), "abundance": any_size(scale)}

    def check(self, priors: Mapping[str, Prior]) -> None:
        ends = priors["abundance"].uniform
        holds_catches = ends and ends[0] <= self._rows.caught.min() and ends[1] > self._rows.caught.max()
        if not holds_catches and not priors["abundance"].gamma:
            raise InputError(
                f"[priors] abundance is {priors['abundance']}, and must be uniform from 0 to well above the largest "
                f"catch, {self._rows.caught.max():,.0f}. It may also be gamma, as is the default, "
                f"{self.defaults['abundance']}."
            )
        if priors["efficiency_sd"].support[0] < 0:
            raise InputError("[priors] efficiency_sd cannot be negative. Give a uniform, lognormal or gamma prior.")

    def ceiling(self, priors: Mapping[str, Prior]) -> float:
        return largest_run(priors["abundance"])

    def model(self, priors: Mapping[str, Prior]) -> None:
        """The log posterior, for NumPyro. Each year adds, with θ its efficiency:

        ln Normal(logit θ) + recaptured·ln θ + (marked − recaptured)·ln(1 − θ) + ln P(caught | θ)
        """
        rows = self._rows
        drawn = {name: numpyro.sample(name, p.distribution()) for name, p in priors.items() if name != "abundance"}
        of_covariates = sum((drawn[name] * x for name, x in self.slopes.items()), jnp.zeros(len(rows)))
        mean = drawn["intercept"] + of_covariates
        marked = np.where(self.tested, rows.marked, 0.0)
        recaptured = np.where(self.tested, rows.recaptured, 0.0)

        # Each year is sampled about its normal approximation given the rest, so that no funnel forms at any spread.
        seen = (recaptured + 0.5) / (marked + 1)
        own_precision = marked * seen * (1 - seen)
        precision = drawn["efficiency_sd"] ** -2 + own_precision
        centre = mean + own_precision / precision * (np.log(seen / (1 - seen)) - mean)
        away = numpyro.sample("away", dist.ImproperUniform(dist.constraints.real, (), (len(rows),)))
        logit = centre + away * precision**-0.5
        numpyro.deterministic("efficiency", jax.nn.sigmoid(logit))

        of_year = dist.Normal(mean, drawn["efficiency_sd"]).log_prob(logit) - jnp.log(precision) / 2
        of_marks = recaptured * jax.nn.log_sigmoid(logit) + (marked - recaptured) * jax.nn.log_sigmoid(-logit)
        of_catches = _log_catches(rows.caught.to_numpy(), priors["abundance"], logit)
        numpyro.factor("years", (of_year + of_marks + of_catches).sum())

    def complete(
        self, draws: dict[str, np.ndarray], priors: Mapping[str, Prior], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """The draws to report, with the counts that were summed out. Those by year have a last axis of years."""
        caught = self._rows.caught.to_numpy()
        efficiency = draws["efficiency"]
        abundance = caught + _draw_missed(caught, priors["abundance"], efficiency, rng)
        shared = {name: draws[name] for name in priors if name != "abundance"}
        return shared | {"efficiency": efficiency, "abundance": abundance}

    def replicate(self, draws: dict[str, np.ndarray], rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Recaptures in years like these, with efficiencies drawn anew."""
        mean = draws["intercept"][..., None] + sum(draws[name][..., None] * x for name, x in self.slopes.items())
        logit = mean + draws["efficiency_sd"][..., None] * rng.normal(size=draws["efficiency"].shape)
        marked = np.where(self.tested, self._rows.marked, 0).astype(int)
        return {"recaptured": np.where(self.tested, rng.binomial(marked, stats.logistic.cdf(logit)), np.nan)}

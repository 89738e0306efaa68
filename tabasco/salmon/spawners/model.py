"""The priors of the spawner model, and how its rates vary between years.

    returns ~ Poisson(λ[year, class])       λ = usual_returns[class] × returns_ratio[period] × x[year, class]
    the mean of a year's x is log-logistic about 1, and every split of it between the classes is as likely
    a fish stays below the trap with the chance p, and one that goes on is caught with the chance u
    above the trap, it is fished or goes up the pass with the chance r; the pass is trapped for a share s of the fish
    redds per female = k × flow_effect^flow × a[year]          a ~ Gamma(redd_shape, redd_shape)

p, u, r and the zones' parts are logit-normal between years. The brun preset gives λ a flat prior instead.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.special import logit
from numpyro import deterministic

from tabasco.inputs.salmon.adults import ABOVE, BELOW, AdultCounts
from tabasco.numerics.arrays import Array
from tabasco.numerics.priors import Prior
from tabasco.salmon.counts import log_gamma
from tabasco.salmon.effects import free, near, normal_effect, seen_logit
from tabasco.salmon.indexing import pick, put
from tabasco.salmon.parameters import ANY, POSITIVE, SHARE, Parameter, log_prior_of_log, spread, take_prior, with_priors
from tabasco.salmon.spawners.redds import informative_redds, log_redds, zones_in_places
from tabasco.salmon.spawners.shares import choosing_zones, later_zones, log_shares
from tabasco.salmon.spawners.unseen import Fates, Moments, marks_and_spawners

REACHES = ("lower", "upper")
"""Redds are as easy to find in all the zones below the pass, and in all those above it."""
REACH_OF_PLACE = np.array([0, 0, 1])

_TINY = 1e-12
_VAGUE = Prior(gamma=(0.01, 100))


def _rate(labels: list[str] | None, start: float = 0.5) -> Parameter:
    return Parameter(Prior(uniform=(0, 1)), SHARE, start, labels)


class SpawnerModel:
    def __init__(self, counts: AdultCounts, preset: str, priors: Mapping[str, Any]) -> None:
        self.counts = counts
        self.class_names = (counts.classes.sea_age + "," + counts.classes.sex).tolist()
        self.sea_ages, self.age_of_class = np.unique(counts.classes.sea_age.to_numpy(str), return_inverse=True)
        self.has_pass = counts.method != "fishing"
        self.eras, self.era_of_year = np.unique(np.where(self.has_pass, "pass", "fishing"), return_inverse=True)
        self.spells = self._spells()
        self.periods = self._periods()
        self.unknown_shares = np.isnan(counts.share_trapped)
        self._counted = informative_redds(counts)
        self._redds = np.where(self._counted, counts.redds, 0)
        self.reaches = list(REACHES[: 1 + self._counted[:, counts.place == ABOVE].any()])
        self.reach_of_place = np.minimum(REACH_OF_PLACE, len(self.reaches) - 1)

        given = dict(priors)
        self.returns_prior: Prior | None = None
        """That of λ, if it is fixed and not estimated."""
        if preset == "brun":
            nearly_flat = Prior(gamma=(1, max(1000, 20 * counts.fish["caught"].max())))
            self.returns_prior = take_prior(given, "expected_returns", nearly_flat, "gamma", "lognormal")
        self.parameters = with_priors(self._defaults(), given)

    def _spells(self) -> dict[str, np.ndarray]:
        """Each run of years when the pass was trapped in part, as a mask. Effort may then fall at the trap too."""
        years = np.array(self.counts.years)
        is_partial = self.counts.method == "partial"
        spell = np.where(is_partial, np.cumsum(~is_partial), -1)
        masks = [spell == number for number in np.unique(spell[is_partial])]
        return {"-".join(map(str, np.unique(years[mask][[0, -1]]))): mask for mask in masks}

    def _periods(self) -> dict[str, np.ndarray]:
        """The years that share their laws of p and u, as masks. The longest period is left out, as the reference."""
        eras = {method: self.counts.method == method for method in ("pass", "fishing")}
        periods = {name: years for name, years in (eras | self.spells).items() if years.any()}
        del periods[max(periods, key=lambda name: periods[name].sum())]
        return periods

    def _defaults(self) -> dict[str, Parameter]:
        counts = self.counts
        eras = self.eras.tolist() if BELOW in counts.place else []
        sea_ages = self.sea_ages.tolist()
        if_fished: list[str] | None = [] if self.has_pass.all() else None
        classes = self.class_names if self.has_pass.any() else []
        zones = [counts.zones[zone] for zone in choosing_zones(counts.place)]
        highest_flow = 1 if counts.flow is None else counts.flow.max()
        guess = float(f"{2 * counts.fish['caught'].mean():.2g}")
        pooled_classes, periods = (self.class_names, list(self.periods)) if self.returns_prior is None else ([], [])
        return {
            "redds_per_female": Parameter(_VAGUE, POSITIVE, 1, self.reaches),
            "redd_shape": Parameter(_VAGUE, POSITIVE, 5, self.reaches),
            "flow_effect": Parameter(_VAGUE, POSITIVE, 1, [] if counts.flow is None else None, 0.4 / highest_flow),
            "stay_below": _rate(eras, 0.2),
            "stay_below_sd": spread(eras),
            "trap_efficiency": _rate(sea_ages, 0.7),
            "trap_efficiency_sd": spread(sea_ages),
            "trap_effort": Parameter(Prior(normal=(0, 1.5)), ANY, 0, list(self.spells)),
            "recapture_rate": _rate(if_fished),
            "recapture_rate_sd": spread(if_fished),
            "pass_rate": _rate(classes),
            "pass_rate_sd": spread(classes),
            "share_trapped": _rate(np.array(counts.years, str)[self.unknown_shares].tolist(), 0.7),
            "zone_share": _rate(zones),
            "zone_share_sd": spread(zones),
            "usual_returns": Parameter(Prior(lognormal=(guess, 2)), POSITIVE, guess, pooled_classes),
            "returns_ratio": Parameter(Prior(lognormal=(1, 2)), POSITIVE, 1, periods),
        }

    def __call__(self, shared: Mapping[str, Array], *_: Any) -> None:
        fates = self._fates(shared)
        of_adults, spawners = marks_and_spawners(self.counts, fates)
        females = Moments(*((each * self.counts.is_female[:, None]).sum(axis=1) for each in spawners))
        zone_share = deterministic("yearly_zone_share", self._zone_shares(shared))
        redds_per_female = deterministic("yearly_redds_per_female", self._redds_per_female(shared, females, zone_share))
        of_redds = log_redds(self.counts, females, zone_share, pick(redds_per_female, self.reach_of_place))
        numpyro.factor("counts", of_adults.sum() + of_redds.sum())

    def _fates(self, shared: Mapping[str, Array]) -> Fates:
        """The mean catch λ(1 − p)u is sampled in place of λ, because the data tell it whatever p and u are."""
        catch = self.counts.fish["caught"] + 1
        caught = catch * jnp.exp(free("catch", catch.shape) / np.sqrt(catch))
        stays = deterministic("yearly_stay_below", self._stay_below(shared))[:, None]
        efficiency = pick(deterministic("yearly_trap_efficiency", self._trap_efficiency(shared)), self.age_of_class)
        returns = caught / ((1 - stays) * efficiency)
        numpyro.factor("returns", self._log_prior_of_returns(shared, returns).sum())

        trapped = np.maximum(np.nan_to_num(self.counts.share_trapped), _TINY)
        if self.unknown_shares.any():
            trapped = trapped + put(shared["share_trapped"], self.unknown_shares)
        rate = deterministic("yearly_recapture_rate", self._recapture_rate(shared))
        counted = rate * trapped[:, None]
        fates = Fates(
            caught=caught,
            below=returns * stays,
            missed=returns * (1 - stays) * (1 - efficiency),
            counted=counted,
            slips=(rate - counted) / (1 - counted),
        )
        for name, values in fates._asdict().items():
            deterministic(name, values)
        return fates

    def _log_prior_of_returns(self, shared: Mapping[str, Array], returns: Array) -> Array:
        """The density of ln λ.

        Under a flat prior that density is λ itself. Every year and class then favours more fish, and so lower chances
        of seeing one, and those pulls add up as fast as the data do. About an estimated level they cancel. Each period
        has its own level, so that they cancel for its own chances too.

        With m the mean of a year's x, the density of their logarithms is m / (1 + m)² × Π (x / m). Its slope in ln m
        stays between −1 and 1, so a collapse or a huge year is hardly drawn towards the usual run.
        """
        if self.returns_prior is not None:
            return log_prior_of_log(self.returns_prior, jnp.log(returns))
        log_times_usual = jnp.log(returns / shared["usual_returns"])
        if self.periods:
            in_period = np.array(list(self.periods.values()), float)
            log_times_usual -= (jnp.log(shared["returns_ratio"]) @ in_period)[:, None]
        year_times_usual = jnp.exp(log_times_usual).mean(axis=1)
        of_year = jnp.log(year_times_usual) - 2 * jnp.log1p(year_times_usual)
        of_split = log_times_usual - jnp.log(year_times_usual)[:, None]
        return of_year + of_split.sum(axis=1)

    def _stay_below(self, shared: Mapping[str, Array]) -> Array:
        """p is common to the classes. It has one law in years of fishing, and another when there is a pass."""
        if "stay_below" not in shared:
            return jnp.zeros(len(self.counts.years))
        mean = pick(logit(shared["stay_below"]), self.era_of_year)
        sd = pick(shared["stay_below_sd"], self.era_of_year)
        redds_below = self._redds[:, self.counts.place == BELOW].sum(axis=1)
        return sigmoid(normal_effect("stay_below", mean, sd, mean, redds_below / 4))

    def _trap_efficiency(self, shared: Mapping[str, Array]) -> Array:
        """u is by sea age. Its logit moves by `trap_effort` in each spell of partial trapping."""
        fish = self.counts.fish
        mean = logit(shared["trap_efficiency"]) + np.zeros((len(self.counts.years), 1))
        if self.spells:
            mean += (shared["trap_effort"] @ np.array(list(self.spells.values()), float))[:, None]
        by_age = np.eye(len(self.sea_ages))[self.age_of_class]
        recaptured = (fish["recaptured_marked"] + fish["recaptured_unmarked"]) @ by_age
        chance_of_mark = (fish["marked"] @ by_age + 0.5) / (fish["caught"] @ by_age + 0.5)
        from_trap = np.minimum(fish["recaptured_marked"] @ by_age / chance_of_mark, recaptured)
        seen = seen_logit(from_trap, recaptured)
        return sigmoid(normal_effect("trap_efficiency", mean, shared["trap_efficiency_sd"], *seen))

    def _recapture_rate(self, shared: Mapping[str, Array]) -> Array:
        """r is common to the classes in a year of fishing, and by class at the pass."""
        marked = self.counts.fish["marked"]
        recaptured = self.counts.fish["recaptured_marked"]
        logits = jnp.zeros(marked.shape)
        if (fished := ~self.has_pass).any():
            seen = seen_logit(recaptured[fished].sum(axis=1), marked[fished].sum(axis=1))
            own = normal_effect("recapture_rate", logit(shared["recapture_rate"]), shared["recapture_rate_sd"], *seen)
            logits += put(own, fished)[:, None]
        if (passed := self.has_pass).any():
            told = (self.counts.method == "pass")[passed, None]
            seen = seen_logit(recaptured[passed] * told, marked[passed] * told)
            own = normal_effect("pass_rate", logit(shared["pass_rate"]), shared["pass_rate_sd"], *seen)
            logits += np.eye(len(passed))[:, passed] @ own
        return _TINY + (1 - 2 * _TINY) * sigmoid(logits)

    def _zone_shares(self, shared: Mapping[str, Array]) -> Array:
        place = self.counts.place
        if "zone_share" not in shared:
            return jnp.ones(self._redds.shape)
        own = self._redds[:, choosing_zones(place)]
        seen, information = seen_logit(own, own + self._redds @ later_zones(place).T)
        information = information * self._counted[:, choosing_zones(place)] / 2  # the females' own choice adds as much
        logits = normal_effect("zone_share", logit(shared["zone_share"]), shared["zone_share_sd"], seen, information)
        return jnp.exp(log_shares(place, log_sigmoid(logits), log_sigmoid(logits) - logits))

    def _redds_per_female(self, shared: Mapping[str, Array], females: Moments, zone_share: Array) -> Array:
        """By year and reach."""
        counts = self.counts
        usual = jnp.log(shared["redds_per_female"]) + np.zeros((len(counts.years), 1))
        if counts.flow is not None:
            usual += counts.flow[:, None] * jnp.log(shared["flow_effect"])
        in_reach = zones_in_places(counts) @ np.eye(len(self.reaches))[self.reach_of_place]
        redds = self._redds @ in_reach
        surveyed = (pick(females.mean, counts.place) * zone_share * self._counted) @ in_reach
        shape = shared["redd_shape"]
        value = near("redds_per_female", usual, shape**-0.5, jnp.log((redds + 0.5) / (surveyed + 0.5)), redds * 0.7)
        log_a = value - usual
        numpyro.factor("redd_years", (shape * (jnp.log(shape) + log_a - jnp.exp(log_a)) - log_gamma(shape)).sum())
        return jnp.exp(value)

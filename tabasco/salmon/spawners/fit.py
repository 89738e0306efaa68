"""The spawner model, sampled: its tables, its checks and its warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from tabasco.common.ids import list_a_few
from tabasco.inputs.salmon.adults import BELOW, AdultCounts
from tabasco.salmon.fecundity import eggs_per_female
from tabasco.salmon.posterior import Labelled, Posterior, check
from tabasco.salmon.sampler import Sampler
from tabasco.salmon.spawners.fish import draw_fish
from tabasco.salmon.spawners.model import SpawnerModel
from tabasco.salmon.spawners.redds import informative_redds

_ACCEPTANCE = 0.9
_MOST_RELATIVE_ERROR = 0.4


class SpawnerFit:
    def __init__(
        self,
        counts: AdultCounts,
        fecundity: Mapping[str, Any],
        preset: str,
        priors: Mapping[str, Any],
        draws: int,
        seed: int,
    ) -> None:
        self.counts = counts
        self.preset = preset
        self.fecundity, self._fecundity_warnings = eggs_per_female(fecundity, counts.classes.sea_age)
        self._model = model = SpawnerModel(counts, preset, priors)
        sample = Sampler(model, draws, _ACCEPTANCE).run(seed)
        self._draws = sample.draws
        self._reach_of_zone = model.reach_of_place[counts.place]
        rng = np.random.default_rng(seed)
        self.fish = draw_fish(
            counts, self._draws, self._draws["yearly_redds_per_female"][..., self._reach_of_zone], rng
        )
        self._eggs = self.fish.spawners * (self.fecundity * counts.is_female)[:, None]
        self._years = pd.DataFrame({"year": counts.years})
        self._zones = pd.DataFrame({"zone": counts.zones})
        self.posterior = Posterior(sample, model.parameters, self._yearly(), self._checks(rng))
        if model.returns_prior is not None:
            self.posterior.priors["expected_returns"] = model.returns_prior

    def _yearly(self) -> dict[str, Labelled]:
        model = self._model
        draws = self._draws
        years = np.array(self.counts.years)
        rate = draws["yearly_recapture_rate"]
        yearly: dict[str, Labelled] = {
            "returns": (self.fish.returns.sum(axis=-1), [years]),
            "yearly_trap_efficiency": (draws["yearly_trap_efficiency"], [years, model.sea_ages]),
            "yearly_redds_per_female": (draws["yearly_redds_per_female"], [years, model.reaches]),
        }
        if "stay_below" in draws:
            yearly["yearly_stay_below"] = (draws["yearly_stay_below"], [years])
        if "recapture_rate" in draws:
            yearly["yearly_recapture_rate"] = (rate[:, ~model.has_pass, 0], [years[~model.has_pass]])
        if "pass_rate" in draws:
            yearly["yearly_pass_rate"] = (rate[:, model.has_pass], [years[model.has_pass], model.class_names])
        return yearly

    def returns(self) -> pd.DataFrame:
        return self.posterior.estimates("returns", self.fish.returns, self._years, self.counts.classes)

    def total_returns(self) -> pd.DataFrame:
        totals = self.posterior.estimates("returns", self.fish.returns.sum(axis=-1), self._years)
        return totals.assign(caught=self.counts.fish["caught"].sum(axis=1), recapture=self.counts.method)

    def spawners(self) -> pd.DataFrame:
        by_zone = self.fish.spawners.swapaxes(-1, -2)
        table = self.posterior.estimates("spawners", by_zone, self._years, self._zones, self.counts.classes)
        return table.assign(eggs=self._eggs.mean(axis=0).swapaxes(-1, -2).ravel())

    def eggs(self) -> pd.DataFrame:
        return self.posterior.estimates("eggs", self._eggs.sum(axis=2), self._years, self._zones)

    def stored(self) -> dict[str, np.ndarray]:
        """What a projection needs, to place the females."""
        counts = self.counts
        returns = counts.classes.assign(returns=self.fish.returns.mean(axis=(0, 1)))
        return {name: self._draws[name] for name in self._model.parameters} | {
            "converged": np.array(self.posterior.converged),
            "has_pass": self._model.has_pass[-1],
            "zones": np.array(counts.zones),
            "place": counts.place,
            "sea_age": counts.classes.sea_age.to_numpy(str),
            "sex": counts.classes.sex.to_numpy(str),
            "fecundity": self.fecundity,
            "share_of_age": (returns.returns / returns.groupby("sea_age").returns.transform("sum")).to_numpy(),
        }

    def _checks(self, rng: np.random.Generator) -> pd.DataFrame:
        """Each count has replicas in which the rate that it tells most about is drawn anew for its year."""
        counts = self.counts
        fish = counts.fish
        draws = self._draws
        names = self._model.class_names
        trapped = draws["counted"] / draws["yearly_recapture_rate"]
        marked = rng.binomial(fish["marked"].astype(int), self._new_recapture_rate(rng) * trapped)

        missed = draws["caught"] * np.exp(-self._new_logit_efficiency(rng))
        unmarked = rng.poisson(np.minimum(missed * draws["counted"], 1e12))
        unmarked += rng.binomial(fish["released_unmarked"].astype(int), draws["counted"])

        females = self.fish.spawners[:, :, counts.is_female].sum(axis=2)
        redds = rng.poisson(self._new_redds_per_female(rng) * females)
        marked_seen = np.where(fish["marked"] > 0, fish["recaptured_marked"], np.nan)
        redds_seen = np.where(informative_redds(counts), counts.redds, np.nan)
        tables = [
            check("recaptured_marked", counts.years, names, marked_seen, marked),
            check("recaptured_unmarked", counts.years, names, fish["recaptured_unmarked"], unmarked),
            check("redds", counts.years, counts.zones, redds_seen, redds),
        ]
        return pd.concat(tables, ignore_index=True)

    def _new_recapture_rate(self, rng: np.random.Generator) -> np.ndarray:
        draws = self._draws
        logits = rng.normal(size=draws["counted"].shape)
        for name, years in (("pass_rate", self._model.has_pass), ("recapture_rate", ~self._model.has_pass)):
            if name in draws:
                median = draws[name].reshape(len(logits), 1, -1)
                sd = draws[f"{name}_sd"].reshape(len(logits), 1, -1)
                logits[:, years] = logit(median) + sd * logits[:, years]
        return expit(logits)

    def _new_logit_efficiency(self, rng: np.random.Generator) -> np.ndarray:
        draws = self._draws
        noise = rng.normal(size=draws["yearly_trap_efficiency"].shape)
        logits = logit(draws["trap_efficiency"])[:, None] + draws["trap_efficiency_sd"][:, None] * noise
        for spell, years in enumerate(self._model.spells.values()):
            logits[:, years] += draws["trap_effort"][:, spell, None, None]
        return logits[..., self._model.age_of_class]

    def _new_redds_per_female(self, rng: np.random.Generator) -> np.ndarray:
        draws = self._draws
        shape = draws["redd_shape"][:, None]
        rate = draws["redds_per_female"][:, None] * rng.gamma(shape, 1 / shape, draws["yearly_redds_per_female"].shape)
        if self.counts.flow is not None:
            rate *= (draws["flow_effect"][:, None] ** self.counts.flow)[..., None]
        return rate[..., self._reach_of_zone]

    def warnings(self) -> list[str]:
        counts = self.counts
        years = np.array(counts.years)
        found = self.posterior.warnings() + counts.notes
        totals = self.fish.returns.sum(axis=-1)
        if len(vague := years[totals.std(axis=0) > _MOST_RELATIVE_ERROR * totals.mean(axis=0)]):
            found.append(
                f"The counts say little of the returns of {list_a_few(vague)}, so those lean on their prior, and "
                "their means may be too high. Quote their intervals."
            )
        if len(unknown := years[self._model.unknown_shares]):
            found.append(
                f"The pass was trapped for an unknown share of {list_a_few(unknown)}. The spawners above it then rest "
                "on the redds, and on the pass rates of other years. Give share_trapped if you know it."
            )
        if (prior := self._model.returns_prior) is not None:
            found.append(
                f"Each year's returns have the prior {prior}. A flat one, as Brun's is, makes them some percent too "
                "high, and many times too high if few marked fish are recaptured. Use this preset to compare with her "
                "thesis, and the recommended one for estimates."
            )
        if BELOW not in counts.place:
            found.append("No zone lies below the trap, so every fish that returns is taken to reach it.")
        found.append(
            "Fish that died unseen count as spawners. Only females leave redds, so males are taken to stay below the "
            "trap, and to choose between zones, as females do."
        )
        return found + self._fecundity_warnings

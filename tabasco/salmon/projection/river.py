"""A river's future under one action, year by year, for many draws of the posterior at once."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.inputs.salmon import cells
from tabasco.salmon.cycle.equations import juvenile_density, returns_before_the_sea, survival_of_releases
from tabasco.salmon.cycle.fit import with_return_noise
from tabasco.salmon.fecundity import by_sea_age, eggs_per_female, female_shares
from tabasco.salmon.projection.placing import AsBefore, ByRates, Stored, matching_age
from tabasco.salmon.projection.settings import Action, Outlook

_MOST_FISH = 1e12
_MOST_GAP_IN_EGGS = 1.25  # the ratio of past eggs per adult to those projected, or its inverse


class River:
    """Every action meets the same draws of the parameters, and the same good and bad years."""

    def __init__(self, cycle: Stored, spawners: Stored | None, outlook: Outlook, draws: int, seed: int) -> None:
        self._cycle = cycle
        self._outlook = outlook
        self._seed = seed
        self.preset = str(cycle["preset"])
        self.years = int(cycle["last_year"]) + np.arange(outlook.years)
        rng = np.random.default_rng(seed)
        chosen = np.resize(rng.permutation(len(cycle["zone_capacity"])), draws)
        self._drawn = {name: cycle[name][chosen] for name in cycle["by_draw"]}
        self._shared = {name: values[:, None] for name, values in self._drawn.items() if values.ndim == 1}
        self._class_effect = np.exp(np.c_[np.zeros(draws), self._drawn.get("class_effect", np.empty((draws, 0)))])
        self._winters = np.array([cells.winters(age) for age in cycle["sea_age"]])
        self._area_m2 = cycle["area_m2"][[list(cycle["all_zones"]).index(zone) for zone in cycle["zones"]]]

        self._sea_ages = list(dict.fromkeys(cycle["sea_age"].tolist()))
        self._of_age = (cycle["sea_age"][:, None] == self._sea_ages).astype(int)
        self.notes: list[str] = []
        self._read_females(spawners)
        self._placing: AsBefore | ByRates
        if spawners is None:
            self._placing = AsBefore(cycle, draws)
        else:
            rates = rng.integers(len(spawners["trap_efficiency"]), size=draws)
            self._placing = ByRates(cycle, spawners, self._sea_ages, rates)
        for action in outlook.action:
            self._placing.check(action)
            self._harvest_rates(action)
            self._stocked_zones(action)

    def _read_females(self, spawners: Stored | None) -> None:
        """Their eggs by sea age, and their share of each class: the user's, or else those of the spawners' fit."""
        ages = self._sea_ages
        eggs, shares = {}, {}
        if spawners is not None:
            females = np.flatnonzero(spawners["sex"] == "F")
            alike = females[[matching_age(age, spawners["sea_age"][females]) for age in ages]]
            eggs = dict(zip(ages, spawners["fecundity"][alike], strict=True))
            shares = dict(zip(ages, spawners["share_of_age"][alike], strict=True))
        eggs |= by_sea_age(self._outlook.eggs_per_female, ages, "eggs_per_female")
        shares |= by_sea_age(self._outlook.female_share, ages, "female_share")
        self._fecundity, borrowed = eggs_per_female(eggs, ages)
        self._female_share = (self._cycle["sex"] == "F").astype(float)
        if (self._cycle["sex"] == "").all():
            self._female_share, warnings = female_shares(shares, ages)
            self.notes += warnings
        elif self._outlook.female_share:
            raise InputError("female_share is not needed, as the life cycle was fitted by sex. Take it out.")
        if not self._female_share.any():
            raise InputError("The life cycle's returns have no females, so no eggs can follow. Fit it with both sexes.")

        # Egg survival was fitted to the eggs of the past, so those of the future must be counted in the same way.
        past = float(self._cycle["past_eggs_per_adult"])
        ratio = past / self._eggs_per_adult().mean()
        if not eggs and ratio > 0:
            self._fecundity = self._fecundity * ratio
            listed = " and ".join(f"{each:,.0f} at {age}" for age, each in zip(ages, self._fecundity, strict=True))
            self.notes.append(
                f"eggs_per_female is taken to be {listed}, so that an adult leaves {past:,.0f} eggs, as in the past. "
                "Any past harvest is then counted in, and that of an action comes on top. Give your river's."
            )
            return
        self.notes += borrowed
        if ratio > _MOST_GAP_IN_EGGS or ratio < 1 / _MOST_GAP_IN_EGGS:
            self.notes.append(
                f"An adult left {past:,.0f} eggs in the past, and one that is not harvested leaves {past / ratio:,.0f} "
                "here. Unless past harvests explain that, check eggs_per_female, and that the zones cover the river."
            )

    def _eggs_per_adult(self) -> np.ndarray:
        """By draw, in a usual run."""
        eggs_of_class = self._female_share * (self._of_age @ self._fecundity)
        return self._class_effect @ eggs_of_class / self._class_effect.sum(axis=1)

    def _harvest_rates(self, action: Action) -> np.ndarray:
        """By sex, with females first, and sea age. A class's own rate overrides that of its sea age."""
        if not isinstance(action.harvest, dict):
            return np.full((2, len(self._sea_ages)), action.harvest)
        rates = np.zeros((2, len(self._sea_ages)))
        what = f"harvest in the action '{action.name}'"
        for key in sorted(action.harvest, key=lambda key: ("," in key, "MSW" not in key.upper())):
            age, _, sex = key.partition(",")
            rows = {"": [0, 1], "F": [0], "M": [1]}.get(sex.strip().upper())
            if rows is None:
                raise InputError(f"{what}: '{key}' is not a class. Write a sea age, or one with a sex as in \"1SW,M\".")
            for own, rate in by_sea_age({age: action.harvest[key]}, self._sea_ages, what).items():
                rates[rows, self._sea_ages.index(own)] = rate
        return rates

    def _stocked_zones(self, action: Action) -> list[int]:
        zones = self._cycle["all_zones"].tolist()
        places = {cells.zone_key(zone): place for place, zone in enumerate(zones)}
        for zone in action.stocking:
            if cells.zone_key(zone) not in places:
                raise InputError(
                    f"The action '{action.name}' stocks {zone}, which is no zone. {suggestion(zone, zones)}"
                )
        return [places[cells.zone_key(zone)] for zone in action.stocking]

    def simulate(self, action: Action) -> Iterator[dict[str, np.ndarray]]:
        """Each year's figures, by draw."""
        weather, chance = (np.random.default_rng([self._seed, stream]) for stream in (1, 2))
        juveniles = list(self._drawn["last_juveniles"].swapaxes(0, 1))
        year_effects = list(self._drawn["last_year_effects"].T)
        survival = self._drawn["last_egg_survival"]
        harvest_rates = self._harvest_rates(action)
        for _ in self.years:
            year_effects.append(self._next_year_effect(year_effects[-1], weather))
            returns = chance.poisson(np.minimum(self._mean_returns(juveniles, year_effects, weather), _MOST_FISH))
            by_class = returns.sum(axis=-1)
            females = chance.binomial(by_class, self._female_share)
            by_sex = np.stack([females, by_class - females], axis=1) @ self._of_age
            harvest = chance.binomial(by_sex, harvest_rates)
            spawners = by_sex - harvest
            in_zones = chance.multinomial(spawners[:, 0], self._placing.shares(action, weather))
            eggs = self._fecundity @ in_zones

            survival = self._next_egg_survival(survival, weather)
            juveniles.append(np.stack([self._wild(eggs, survival, weather), self._stocked(action, eggs)], axis=-1))
            figures = {
                "adults": by_class.sum(axis=1),
                "wild_adults": returns[..., 0].sum(axis=1),
                "harvest": harvest.sum(axis=(1, 2)),
                "spawners": spawners.sum(axis=(1, 2)),
                "eggs": eggs.sum(axis=1),
            }
            yield figures | self._against_limit(figures, survival)

    def _next_year_effect(self, last: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._drawn.get("year_correlation", 0) * last + self._drawn["year_sd"] * rng.normal(size=last.shape)

    def _mean_returns(
        self, juveniles: list[np.ndarray], year_effects: list[np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """By class and origin. The last `juveniles` are this year's, so those of w winters are w + 1 or w + 2 back."""
        by_class = [
            returns_before_the_sea(self.preset, self._shared, juveniles[-winters - 2], juveniles[-winters - 3])
            * np.exp(year_effects[-winters])[:, None]
            for winters in self._winters
        ]
        mean = np.stack(by_class, axis=1) * self._class_effect[..., None]
        return with_return_noise(self.preset, mean, self._drawn["return_sd"][:, None, None], rng)

    def _next_egg_survival(self, last: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        sd = self._drawn["egg_survival_sd"]
        if self.preset == "brun":  # a step of ln τ, drawn from those that stay below 0
            below_bound = special.ndtr(-np.log(last) / sd)
            return last * np.exp(sd * special.ndtri((1 - rng.random(len(last))) * below_bound))
        mean = self._drawn["logit_egg_survival"]
        away = self._drawn["egg_survival_correlation"] * (special.logit(last.clip(1e-12, 1 - 1e-12)) - mean)
        return special.expit(mean + away + sd * rng.normal(size=last.shape))

    def _wild(self, eggs: np.ndarray, survival: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        density = juvenile_density(eggs / self._area_m2, survival[:, None], self._drawn["zone_capacity"])
        return density * np.exp(self._drawn["zone_juvenile_sd"] * rng.normal(size=eggs.shape)) @ self._area_m2

    def _stocked(self, action: Action, eggs: np.ndarray) -> np.ndarray:
        cycle = self._cycle
        zones = self._stocked_zones(action)
        per_m2 = np.array(list(action.stocking.values()), float)
        among_wild = eggs @ (cycle["zones"][:, None] == cycle["part_of"][zones]) > 0
        share = survival_of_releases(self._shared, action.stage, per_m2, cycle["stocking_effect"][zones], among_wild)
        return share @ (per_m2 * cycle["area_m2"][zones])

    def _against_limit(self, figures: dict[str, np.ndarray], survival: np.ndarray) -> dict[str, np.ndarray]:
        """Σ capacity × area / τ eggs half fill the river. That τ is a usual year's, or for Brun this one's."""
        if given := self._outlook.conservation_limit:
            return {"conservation_limit": np.full(len(survival), given), "times_limit": figures["spawners"] / given}
        if self.preset != "brun":
            survival = special.expit(self._drawn["logit_egg_survival"])
        eggs_needed = self._drawn["zone_capacity"] @ self._area_m2 / survival
        limit = eggs_needed / self._eggs_per_adult()
        return {"conservation_limit": limit, "times_limit": figures["eggs"] / eggs_needed}

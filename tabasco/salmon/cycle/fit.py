"""The life cycle, sampled: its tables, its checks and its warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.ids import list_a_few
from tabasco.inputs.salmon.cycle import CycleSeries
from tabasco.salmon.cycle.equations import juvenile_density
from tabasco.salmon.cycle.model import CycleModel
from tabasco.salmon.cycle.priors import RELEASE_RATES, sd_groups
from tabasco.salmon.posterior import Posterior, check
from tabasco.salmon.sampler import CHAINS, Sampler

_ACCEPTANCE = {"recommended": 0.95, "brun": 0.98}


def with_return_noise(preset: str, by_origin: np.ndarray, sd: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The Poisson means of one year's returns. The last axis is by origin. A gamma factor makes a negative binomial."""
    if preset == "brun":
        return by_origin * np.exp(sd * rng.normal(size=by_origin.shape))
    return by_origin * rng.gamma(sd**-2, sd**2, (*by_origin.shape[:-1], 1))


class CycleFit:
    def __init__(self, series: CycleSeries, preset: str, priors: Mapping[str, Any], draws: int, seed: int) -> None:
        self.series = series
        self.preset = preset
        self._model = model = CycleModel(series, preset, priors)
        sample = Sampler(model, draws, _ACCEPTANCE[preset]).run(seed)
        self._draws = sample.draws
        self._zone_juvenile_sd = sample.draws["juvenile_sd"].reshape(CHAINS * draws, -1)[:, sd_groups(series)[1]]
        yearly = {
            "egg_survival": (sample.draws["egg_survival"], [model.survival_years]),
            "year_effect": (sample.draws["year_effect"], [model.sea_years]),
        }
        checks = self._checks(np.random.default_rng(seed))
        self.posterior = Posterior(sample, model.parameters, yearly, checks, not series.from_unmixed_chains)

    def juveniles(self) -> pd.DataFrame:
        years = pd.DataFrame({"year": self.series.years})
        origins = pd.DataFrame({"origin": ["wild", "stocked"]})
        table = self.posterior.estimates("juveniles", self._draws["juveniles"], years, origins)
        unknown = np.isnan(self.series.density.value) & (self.series.eggs.value != 0)
        return table.assign(
            filled_in=table.year.isin(self.series.years[unknown.any(axis=1)]) & (table.origin == "wild")
        )

    def recruitment(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each zone's curve in a year of median egg survival, and the years that it was fitted to."""
        series = self.series
        survival = np.median(self._draws["egg_survival"], axis=1, keepdims=True)
        curves = []
        for number, zone in enumerate(series.zones):
            eggs_m2 = np.nanmax(series.eggs.value[:, number], initial=1) * 1.05 * np.linspace(0, 1, 50) ** 2
            density = juvenile_density(eggs_m2, survival, self._draws["zone_capacity"][:, [number]])
            curves.append(
                self.posterior.estimates("density_m2", density, pd.DataFrame({"zone": zone, "eggs_m2": eggs_m2}))
            )
        columns = {"eggs_m2": series.eggs.value.ravel(), "density_m2": series.density.value.ravel()}
        points = pd.DataFrame({"zone": np.tile(series.zones, len(series.years))} | columns)
        return pd.concat(curves, ignore_index=True), points.dropna()

    def stored(self) -> dict[str, np.ndarray]:
        """What a projection needs: the shared parameters, and the state of the last years."""
        series = self.series
        draws = self._draws
        longest = series.winters.max()
        zones = series.all_zones
        spawned = self._model.has_eggs.any(axis=1) & np.isfinite(series.eggs.value).all(axis=1)
        by_draw = {name: draws[name] for name in [*self._model.parameters, "zone_capacity"]} | {
            "last_juveniles": draws["juveniles"][:, -(longest + 3) :],
            "last_year_effects": draws["year_effect"][:, -longest:],
            "last_egg_survival": draws["egg_survival"][:, -1],
            "zone_juvenile_sd": self._zone_juvenile_sd,
        }
        return by_draw | {
            "by_draw": np.array(list(by_draw)),
            "converged": np.array(self.posterior.converged),
            "resting_on_priors": np.array(self.posterior.resting_on_priors(), str),
            "preset": np.array(self.preset),
            "last_year": series.years[-1],
            "past_eggs": series.eggs.value[spawned] * series.area_m2,
            "past_eggs_per_adult": np.array(series.eggs_per_adult),
            "zones": np.array(series.zones),
            "all_zones": zones.index.to_numpy(str),
            "part_of": zones.part_of.to_numpy(str),
            "area_m2": zones.area_m2.to_numpy(float),
            "stocking_effect": zones.stocking_effect.to_numpy(float),
            "sea_age": series.classes.sea_age.to_numpy(str),
            "sex": series.classes.sex.to_numpy(str),
        }

    def _checks(self, rng: np.random.Generator) -> pd.DataFrame:
        """The replicas keep each year's egg survival and sea effect, and draw all other noise anew."""
        series = self.series
        draws = self._draws
        own_sd = self._zone_juvenile_sd[:, None]
        noise = np.hypot(own_sd, series.density.log_sd) * rng.normal(size=draws["density"].shape)
        density = draws["expected_density"] * np.exp(noise)
        surveyed = np.where(self._model.has_eggs, series.density.value, np.nan)

        by_origin = draws["mean_returns"]
        if series.only_totals:
            by_origin = by_origin.sum(axis=2, keepdims=True)
        mean = with_return_noise(self.preset, by_origin, draws["return_sd"][:, None, None, None], rng).sum(axis=-1)
        returns = rng.poisson(np.minimum(mean, 1e12)) * np.exp(series.returns.log_sd * rng.normal(size=mean.shape))
        classes = ["all ages"] if series.only_totals else series.class_names
        tables = [
            check("density_m2", series.years, series.zones, surveyed, density),
            check("returns", series.return_years, classes, series.returns.value, returns),
        ]
        return pd.concat(tables, ignore_index=True)

    def warnings(self) -> list[str]:
        series = self.series
        unused = list(RELEASE_RATES) if series.releases.empty else []
        if not self._draws["juveniles"][..., 1].any():
            unused.append("stocked_effect")
        found = [
            f"{name} has empty intervals, as a fit that did not converge leaves them, so do not use these numbers. "
            "Run that fit again with more draws. If the values are exact, take out the columns lower and upper."
            for name in series.from_unmixed_chains
        ]
        found += self.posterior.warnings(unused) + series.notes
        guessed = (np.isnan(series.eggs.value) & np.isnan(series.density.value)).any(axis=1)
        if guessed.any():
            found.append(
                f"Neither eggs nor a survey tell of some juveniles of {list_a_few(series.years[guessed])}. They are "
                "taken to be like those of other years."
            )
        inputs = {"eggs": series.eggs, "juveniles": series.density, "returns": series.returns}
        if exact := [name for name, estimates in inputs.items() if not estimates.log_sd.any()]:
            found.append(f"These have no sd, so they are taken as exact: {', '.join(exact)}.")
        if self.preset == "brun":
            found.append(
                "Brun's form has no intercept, and takes its power by origin, so the same juveniles give more adults "
                "when some are called stocked. Use it to compare with her thesis, and not to judge stocking."
            )
        return found

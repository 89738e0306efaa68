"""Electrofishing in the made-up world. It misses small eels, and misses more in wide rivers."""

import numpy as np
import pandas as pd
from scipy.special import expit

from tabasco.common.errors import InputError
from tabasco.common.protocols import is_complete
from tabasco.network import Network
from tabasco.world.chance import factors
from tabasco.world.life import Life
from tabasco.world.settings import WorldSettings

PLAN_COLUMNS = ["operation_id", "site_id", "year", "protocol", "area_m2", "reach_id", "position"]
_EASY_WIDTH_M = 5
_SELECTION_SPREAD_MM = 25
_WADEABLE_M = 15
_VISITS = 4
_POINTS_AREA_M2 = 937.5  # 75 points of 12.5 m², as in ASPE


def random_plan(network: Network, years: np.ndarray, sites: int, rng: np.random.Generator) -> pd.DataFrame:
    """Sites fall by length × width, so most are in brooks and small rivers. Each is fished in up to four years.

    Up to a width of 15 m, 100 m of river are fished completely. Wider rivers are fished by points, and get no more
    sites for their width.
    """
    reaches = network.reaches[network.reaches.reaches_sea]
    weight = (reaches.length_km * reaches.width_m.clip(upper=_EASY_WIDTH_M)).to_numpy()
    if not weight.sum() > 0:
        raise InputError("These rivers have no length, so there is nowhere to fish. Check length_km.")
    chosen = reaches.iloc[rng.choice(len(reaches), sites, p=weight / weight.sum())]
    is_wadeable = chosen.width_m.to_numpy() <= _WADEABLE_M
    places = pd.DataFrame(
        {
            "site_id": np.arange(1, sites + 1),
            "protocol": np.where(is_wadeable, "complete", "points"),
            "area_m2": np.where(is_wadeable, 100 * chosen.width_m, _POINTS_AREA_M2),
            "reach_id": chosen.reach_id.to_numpy(),
            "position": rng.random(sites),
        }
    )
    visits = rng.permuted(np.tile(years, (sites, 1)), axis=1)[:, :_VISITS]
    plan = places.loc[places.index.repeat(visits.shape[1])].assign(year=np.sort(visits).ravel())
    return plan.assign(operation_id=np.arange(1, len(plan) + 1))[PLAN_COLUMNS].reset_index(drop=True)


class Fishing:
    """In one pass, an eel is caught with the chance

        capture_probability × logistic((length − half_caught_mm) / 25 mm) × (width / 5 m)^wide_capture_exponent

    The last factor applies only in rivers wider than 5 m. A complete survey makes two passes. Any other makes one,
    whose chance is multiplied by `partial_catchability`.
    """

    def __init__(self, life: Life, settings: WorldSettings) -> None:
        self._life = life
        self._settings = settings
        selected = expit((life.length_mm - settings.half_caught_mm) / _SELECTION_SPREAD_MM)
        self._in_a_brook = settings.capture_probability * selected

    def _ease(self, width_m: np.ndarray) -> np.ndarray:
        return np.maximum(width_m / _EASY_WIDTH_M, 1) ** self._settings.wide_capture_exponent

    def catchable(self, eels: np.ndarray, width_m: np.ndarray) -> np.ndarray:
        """By piece, the eels that two passes over all of it would catch: 1 − (1 − p)² = 2p − p²."""
        ease = self._ease(width_m)
        once = np.tensordot(self._life.mean(self._in_a_brook), eels, axes=2)
        twice = np.tensordot(self._life.mean(self._in_a_brook**2), eels, axes=2)
        return 2 * ease * once - ease**2 * twice

    def fish(
        self, plan: pd.DataFrame, density_m2: np.ndarray, width_m: np.ndarray, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The surveys with their catches, and the length of every eel caught, which is put back.

        `density_m2` is by survey, age and sex. The eels at a site are a Poisson number, whose mean is
        density × area × the site's factor × the visit's.
        """
        settings = self._settings
        site, names = pd.factorize(plan.site_id)
        local = factors(rng, settings.site_sd, len(names))[site] * factors(rng, settings.visit_sd, len(plan))
        expected = density_m2 * (plan.area_m2.to_numpy() * local)[:, None, None]
        present = rng.poisson(expected[..., None] * self._life.mix)
        survey, *kind = np.nonzero(present)
        present = present[survey, *kind]

        complete = plan.protocol.map({name: is_complete(name) for name in plan.protocol.unique()}).to_numpy(bool)
        ease = self._ease(width_m) * np.where(complete, 1, settings.partial_catchability)
        chance = self._in_a_brook[*kind] * ease[survey]
        first = rng.binomial(present, chance)
        second = rng.binomial(present - first, chance * complete[survey])
        pass_1 = np.bincount(survey, first, len(plan))
        pass_2 = np.bincount(survey, second, len(plan))
        surveys = plan.assign(
            count=(pass_1 + pass_2).astype(int),
            pass_1=pd.array(np.where(complete, pass_1, np.nan), "Int64"),
            pass_2=pd.array(np.where(complete, pass_2, np.nan), "Int64"),
        )

        caught = first + second
        length = np.repeat(self._life.length_mm[*kind], caught)
        length = length * rng.uniform(0.95, 1.05, len(length))  # which fills the gaps between the kinds of grower
        operation = plan.operation_id.iloc[np.repeat(survey, caught)].reset_index(drop=True)
        return surveys, pd.DataFrame({"operation_id": operation, "length_mm": length.round()})

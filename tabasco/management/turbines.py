"""The share of the silver eels that each turbine kills, by its type and by their length.

    deaths = turbine_share × min(1, turbine_mortality × length / turbine_length_mm)

A blade is the more likely to strike an eel the longer that is, in proportion. A fine rack keeps every eel out.
"""

import numpy as np
import pandas as pd

from tabasco.common.ids import as_text, plain
from tabasco.management.assumptions import Assumptions, Values, names_over
from tabasco.management.hydropower import OF_PLANTS
from tabasco.model.passability import standing

_KINDS = {
    "vlh": ("vlh", "verylowhead", "screw", "archimed"),
    "kaplan": ("kaplan", "propeller", "helice", "bulb"),
    "francis": ("francis",),
    "pelton": ("pelton",),
}


def _kind_of(label: str) -> str | None:
    """A plant that names several kinds has none."""
    kinds = [kind for kind, words in _KINDS.items() if any(word in plain(label) for word in words)]
    return kinds[0] if len(kinds) == 1 else None


def obstacle_labels(obstacles: pd.DataFrame) -> dict[str, pd.Series]:
    """By obstacle: the names that an assumption may use for it, the most particular last."""
    own_words = as_text(obstacles.get("turbine_type", pd.Series(None, obstacles.index, "str"))).str.lower()
    described = own_words.fillna(as_text(obstacles.plant_type)).fillna(as_text(obstacles["type"]))
    return {
        "type": obstacles["type"],
        "kind": described.map({label: _kind_of(label) for label in described.dropna().unique()}).astype("str"),
        "plant_type": obstacles.plant_type,
        "turbine_type": own_words,
        "plant_id": obstacles.plant_id,
        "obstacle_id": as_text(obstacles.obstacle_id),
    }


class Turbines:
    """`lengths_mm` holds that of the silver eels of each size class. It is empty if the study has no lengths."""

    def __init__(self, obstacles: pd.DataFrame, assumptions: Assumptions, lengths_mm: np.ndarray) -> None:
        labels = obstacle_labels(obstacles)
        names = {
            family: names_over(assumptions.rates, family, *labels.values())
            for family in ("turbine_share", "pass_efficiency", "screen_efficiency")
        }
        given = names_over(assumptions.given, "turbine_mortality", *labels.values())
        default = names_over(assumptions.rates, "turbine_mortality", labels["kind"])
        names["turbine_mortality"] = given.fillna(default)
        self._places = {family: pd.factorize(own) for family, own in names.items()}
        """By family: the names of the assumptions that hold somewhere, after each obstacle's place among them."""
        is_pelton = (labels["kind"] == "pelton").to_numpy(bool)  # no eel of any length gets through its jets
        self._follows_length = ~is_pelton & (given.isna().to_numpy() | ("turbine_length_mm" in assumptions.given))
        self._lengths_mm = lengths_mm
        self._rack_mm = pd.to_numeric(obstacles.get("rack_mm", np.inf), errors="coerce")
        self._obstacles = obstacles
        of_plants = obstacles.reindex(columns=OF_PLANTS).astype(float)
        self._plants_here = of_plants.plants_here.fillna(1).to_numpy()
        self._plant_years = of_plants.rename(columns={"plant_built": "year_built", "plant_removed": "year_removed"})
        self._turning: dict[int, np.ndarray] = {}
        self.have_own_years = bool(of_plants[["plant_built", "plant_removed"]].notna().any(axis=None))
        self.in_use = set(default[obstacles.turbine.to_numpy(bool) & given.isna()])
        """The names of the defaults that play a part."""
        if self.in_use and len(lengths_mm):
            self.in_use.add("turbine_length_mm")
        if np.isfinite(self._rack_mm).any():
            self.in_use.add("safe_rack_mm")

    def turning(self, year: int) -> np.ndarray:
        """By obstacle."""
        if year not in self._turning:  # every draw asks
            is_standing = standing(self._obstacles, year) & standing(self._plant_years, year)
            self._turning[year] = self._obstacles.turbine.to_numpy(bool) & is_standing
        return self._turning[year]

    def by_obstacle(self, values: Values, family: str) -> np.ndarray:
        place, names = self._places[family]
        return np.array([values[name] for name in names], float)[place]

    def deaths(self, values: Values) -> np.ndarray:
        """By size class and obstacle, as if each had a turbine.

        A mortality that the user gives holds for eels of every length, unless the user also says what length it is for.
        """
        mortality = self.by_obstacle(values, "turbine_mortality")
        relative_length = self._lengths_mm / values["turbine_length_mm"] if len(self._lengths_mm) else np.ones(1)
        by_length = np.minimum(1, mortality * np.where(self._follows_length, relative_length[:, None], 1))
        is_open = ~np.asarray(self._rack_mm <= values["safe_rack_mm"])
        return is_open * self.by_obstacle(values, "turbine_share") * by_length / self._plants_here

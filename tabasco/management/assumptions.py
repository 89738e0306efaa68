"""The rates that surveys cannot tell. Each has a source, and may have a range."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tabasco.common.arguments import as_list
from tabasco.common.errors import InputError
from tabasco.common.ids import as_text
from tabasco.common.settings import suggestion
from tabasco.management.settings import Rate
from tabasco.model.model import Model

PLACEHOLDER = "a placeholder, not a measurement"
_NONE = Rate(value=0, source="none is assumed")
_OBSTACLE = "obstacle, plant or type"


class _Kind(NamedTuple):
    default: Rate | None
    varies_by: str
    is_share: bool = True


_KINDS = {
    "silvering_rate": _Kind(Rate(value=0.05, source="the rate that EDA has used"), "size class"),
    "silver_weight_kg": _Kind(Rate(value=0.3, range=(0.1, 0.8), source=PLACEHOLDER), "unit", False),
    "blocked_mortality": _Kind(Rate(value=0.3, range=(0.05, 0.8), source=PLACEHOLDER), ""),
    "turbine_share": _Kind(Rate(value=0.5, range=(0.2, 0.9), source=PLACEHOLDER), _OBSTACLE),
    "turbine_mortality": _Kind(Rate(value=0.25, range=(0.05, 0.6), source=PLACEHOLDER), _OBSTACLE),
    "glass_fishing": _Kind(_NONE, "unit"),
    "yellow_fishing": _Kind(_NONE, "unit"),
    "silver_fishing": _Kind(_NONE, "unit"),
    "pass_efficiency": _Kind(Rate(value=0.7, range=(0.3, 0.95), source=PLACEHOLDER), _OBSTACLE),
    "screen_efficiency": _Kind(Rate(value=0.9, range=(0.7, 1), source=PLACEHOLDER), _OBSTACLE),
    "b0_kg": _Kind(None, "unit or basin", False),
}

Values = Mapping[str, float]
"""One value for each assumption, by its full name."""


class Assumptions:
    """A name in brackets, such as `turbine_mortality[kaplan]`, overrides the plain one for what it names."""

    def __init__(self, given: Mapping[str, Any], model: Model, obstacles: pd.DataFrame, left_out: pd.DataFrame) -> None:
        """Plants that were `left_out` may be named, so that one file serves a country and each of its regions."""
        self._model = model
        self._types = sorted({*pd.concat([obstacles["type"], obstacles.plant_type, left_out["type"]]).dropna()})
        given = {self._spelt(key): value for key, value in given.items()}
        obstacle_ids = pd.concat([as_text(obstacles.obstacle_id), obstacles.plant_id.dropna(), left_out.id])
        self.b0_years = self._period(given.pop("b0_years", None))
        self.rates = {name: kind.default for name, kind in _KINDS.items() if kind.default}
        if not model.engine.keeps_blocked:
            self.rates["blocked_mortality"] = Rate(
                value=1, source=f"what the {model.engine.name} engine itself assumes"
            )
        self.given = set(given)
        for key, value in given.items():
            self.rates[key] = Rate.parse(
                value if isinstance(value, Mapping) else {"value": value}, f"[assumptions] {key}"
            )
            self._check(key, obstacle_ids)
        weighed = any(key.startswith("silver_weight_kg") for key in given)
        self.weighs_classes = bool(model.sizes.columns) and not weighed
        """Whether the weights of silver eels come from the size classes."""
        if self.b0_years and any(key.startswith("b0_kg") for key in given):
            raise InputError("[assumptions] b0_kg and b0_years both give B0. Keep one.")

    def _spelt(self, key: str) -> str:
        """Types are read in lower case."""
        family, bracket, label = key.strip().partition("[")
        return family.lower() + bracket + (label.lower() if label.lower()[:-1] in self._types else label)

    def _period(self, years: Any) -> list[int]:
        if years is None:
            return []
        known = self._model.years
        years = as_list(years)
        if not (len(years) == 2 and all(year in known for year in years)):
            raise InputError(f"[assumptions] b0_years: give two of the model's years, as in [{known[0]}, {known[-1]}].")
        return [year for year in known if min(years) <= year <= max(years)]

    def _check(self, key: str, obstacle_ids: pd.Series) -> None:
        parts = re.fullmatch(r"(\w+)(?:\[(.+)\])?", key)
        if not parts or parts[1] not in _KINDS:
            raise InputError(f"[assumptions] unknown key '{key}'. {suggestion(key, [*_KINDS, 'b0_years'])}")
        kind = _KINDS[parts[1]]
        (low, high) = self.rates[key].ends
        network = self._model.network
        if kind.is_share and not 0 <= low <= high <= 1:
            raise InputError(f"[assumptions] {key}: {low if low < 0 else high:g} is not a share. Give one from 0 to 1.")
        if not kind.is_share and low <= 0:
            raise InputError(f"[assumptions] {key}: {low:g} is not a weight. Give a number above 0.")
        if parts[1] in ("glass_fishing", "yellow_fishing") and high == 1:
            raise InputError(f"[assumptions] {key}: surveys found eels, so fishing did not take all. Give less than 1.")
        if parts[2] is not None:
            known = {
                "size class": self._model.sizes.labels if self._model.sizes.columns else [],
                "unit": self._model.basins.units,
                "unit or basin": [*self._model.basins.units, *as_text(network.basins)],
                _OBSTACLE: [*self._types, *obstacle_ids],
            }.get(kind.varies_by, [])
            if parts[2] not in list(known):
                hint = suggestion(parts[2], known) if len(known) else "Take the brackets out."
                case = kind.varies_by or "such case"
                raise InputError(f"[assumptions] {key}: there is no {case} '{parts[2]}'. {hint}")

    def central(self) -> Values:
        return {key: rate.value for key, rate in self.rates.items()}

    def drawn(self, seed: int, count: int) -> list[Values]:
        """Each range gives `count` evenly spaced quantiles of its triangle, in an order of its own.

        So few draws already follow it closely, and adding an assumption leaves the draws of the others as they were.
        """
        columns = {}
        for key, rate in self.rates.items():
            order = np.random.default_rng([seed, *key.encode()]).permutation(count)
            columns[key] = rate.quantiles((order + 0.5) / count)
        return [{key: float(column[k]) for key, column in columns.items()} for k in range(count)]

    def grown_share(self, eels_by_class: np.ndarray) -> float:
        """Of all eels, those long enough to turn silver."""
        return float(self._model.sizes.grown_shares @ eels_by_class / max(eels_by_class.sum(), 1e-300))

    def silvering(self, values: Values, eels_by_class: np.ndarray) -> np.ndarray:
        """By size class. The plain rate is of all eels, and is borne by those of 300 mm or more, whatever the breaks:

        rate of a class = its share of such eels × plain rate / the share of such eels in the whole stock
        """
        sizes = self._model.sizes
        of_grown_eels = min(1.0, values["silvering_rate"] / max(self.grown_share(eels_by_class), 1e-300))
        plain = sizes.grown_shares * of_grown_eels
        return np.array(
            [values.get(f"silvering_rate[{label}]", own) for label, own in zip(sizes.labels, plain, strict=True)]
        )

    def table(self, unused: set[str]) -> pd.DataFrame:
        rows = [
            (key, rate.value, *rate.ends, rate.source)
            for key, rate in self.rates.items()
            if key in self.given or key not in unused
        ]
        return pd.DataFrame(rows, columns=["name", "value", "low", "high", "source"])


def spread_over(values: Values, family: str, *labels: pd.Series) -> np.ndarray:
    """A family's value for each row. Later `labels` are the more particular, and win."""
    found = np.full(len(labels[0]), values.get(family, np.nan))
    if named := {key[len(family) + 1 : -1]: value for key, value in values.items() if key.startswith(family + "[")}:
        for label in labels:
            own = label.map(named).to_numpy(float)
            found = np.where(np.isnan(own), found, own)
    return found

"""The rates that surveys cannot tell. Each has a source, and may have a range."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from tabasco.common.arguments import as_list
from tabasco.common.errors import InputError
from tabasco.common.ids import as_text
from tabasco.common.rates import PLACEHOLDER, Rate, value_for
from tabasco.common.settings import suggestion
from tabasco.common.still_water import WATER_TYPES
from tabasco.model.model import Model
from tabasco.model.terms.still_water import DENSITY

YOUNG_STAGES = ("glass", "ongrown", "yellow")
_NONE = Rate(value=0, source="none is assumed")
_OBSTACLE = "obstacle, plant or type"
_HEISEY = "Heisey and others (2019), with its 90% interval; small, fast turbines kill more"


class _Kind(NamedTuple):
    default: Rate | None
    varies_by: str
    values: Literal["share", "positive", "not negative"] = "share"


_KINDS = {
    "silvering_rate": _Kind(
        Rate(value=0.05, range=(0.02, 0.09), source="the rate that EDA has used; the range is our own guess"),
        "size class",
    ),
    "silver_weight_kg": _Kind(Rate.placeholder(0.3, 0.1, 0.8), "unit", "positive"),
    "blocked_mortality": _Kind(Rate.placeholder(0.3, 0.05, 0.8), ""),
    "turbine_share": _Kind(Rate.placeholder(0.5, 0.2, 0.9), _OBSTACLE),
    "turbine_mortality": _Kind(Rate.placeholder(0.25, 0.05, 0.6), _OBSTACLE),
    "turbine_length_mm": _Kind(Rate.placeholder(700, 550, 900), "", "positive"),
    "safe_rack_mm": _Kind(Rate(value=20, source="as EDA takes it"), "", "not negative"),
    "glass_fishing": _Kind(_NONE, "unit"),
    "yellow_fishing": _Kind(_NONE, "unit"),
    "silver_fishing": _Kind(_NONE, "unit"),
    "stocked_share": _Kind(None, "unit"),
    "pass_efficiency": _Kind(Rate.placeholder(0.7, 0.3, 0.95), _OBSTACLE),
    "screen_efficiency": _Kind(Rate.placeholder(0.9, 0.7, 1), _OBSTACLE),
    "b0_kg": _Kind(None, "unit or basin", "positive"),
    DENSITY: _Kind(None, "type of still water", "not negative"),
    "silvering_spread": _Kind(Rate(value=0.4, source=PLACEHOLDER), "", "positive"),
    "eel_weight_kg": _Kind(None, "stage", "positive"),
    "silver_per_eel": _Kind(None, "stage"),
    "years_to_silver": _Kind(None, "stage", "not negative"),
}
_NAMED_DEFAULTS = {
    "turbine_mortality[kaplan]": Rate(value=0.193, range=(0.129, 0.257), source=_HEISEY),
    "turbine_mortality[francis]": Rate(value=0.049, range=(0, 0.102), source=_HEISEY),
    "turbine_mortality[pelton]": Rate.placeholder(1, 0.8, 1),
    "turbine_mortality[vlh]": Rate.placeholder(0.03, 0, 0.1),
    "eel_weight_kg[glass]": Rate(value=0.00029, source="Pedersen and others (2023)"),
    "eel_weight_kg[ongrown]": Rate.placeholder(0.005, 0.002, 0.02),
    "eel_weight_kg[yellow]": Rate.placeholder(0.15, 0.08, 0.3),
    "silver_per_eel[glass]": Rate.placeholder(0.05, 0.01, 0.1),
    "silver_per_eel[ongrown]": Rate.placeholder(0.15, 0.05, 0.3),
    "silver_per_eel[yellow]": Rate.placeholder(0.6, 0.4, 0.8),
    "years_to_silver[glass]": Rate(value=10, source=PLACEHOLDER),
    "years_to_silver[ongrown]": Rate(value=9, source=PLACEHOLDER),
    "years_to_silver[yellow]": Rate(value=3, source=PLACEHOLDER),
}
"""A plain value that the user gives takes the place of these."""

Values = Mapping[str, float]
"""One value for each assumption, by its full name."""


class Assumptions:
    """A name in brackets, such as `turbine_mortality[kaplan]`, overrides the plain one for what it names."""

    def __init__(self, given: Mapping[str, Any], model: Model, obstacles: pd.DataFrame, left_out: pd.DataFrame) -> None:
        """Plants that were `left_out` may be named, so that one file serves a country and each of its regions."""
        self._model = model
        types = [obstacles["type"], obstacles.plant_type, left_out["type"]]
        if "turbine_type" in obstacles:
            types.append(as_text(obstacles.turbine_type).str.lower())
        self._types = sorted({*pd.concat(types).dropna(), "kaplan", "francis", "pelton", "vlh"})
        given = {self._spelt(key): value for key, value in given.items()}
        obstacle_ids = pd.concat([as_text(obstacles.obstacle_id), obstacles.plant_id.dropna(), left_out.id])
        self.b0_years = self._period(given.pop("b0_years", None))
        self.no_turbines = self._units_with_none(given.pop("no_turbines", []))
        """The units that the user says have none."""
        self.rates = {name: kind.default for name, kind in _KINDS.items() if kind.default}
        named = _NAMED_DEFAULTS | model.still_water.rates
        self.rates |= {key: rate for key, rate in named.items() if key.partition("[")[0] not in given}
        if not model.engine.keeps_blocked:
            self.rates["blocked_mortality"] = Rate(
                value=1, source=f"what the {model.engine.name} engine itself assumes"
            )
        self.given = set(given)
        for key, value in given.items():
            self.rates[key] = Rate.read(value, f"[assumptions] {key}")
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

    def _units_with_none(self, given: Any) -> list[str]:
        known = list(self._model.basins.units)
        units = [str(unit) for unit in as_list(given)]
        if odd := [unit for unit in units if unit not in known]:
            raise InputError(
                f"[assumptions] no_turbines: no basin is in the unit '{odd[0]}'. {suggestion(odd[0], known)}"
            )
        return units

    def _check(self, key: str, obstacle_ids: pd.Series) -> None:
        parts = re.fullmatch(r"(\w+)(?:\[(.+)\])?", key)
        if not parts or parts[1] not in _KINDS:
            raise InputError(
                f"[assumptions] unknown key '{key}'. {suggestion(key, [*_KINDS, 'b0_years', 'no_turbines'])}"
            )
        kind = _KINDS[parts[1]]
        low, high = self.rates[key].ends
        network = self._model.network
        if kind.values == "share" and not 0 <= low <= high <= 1:
            raise InputError(f"[assumptions] {key}: {low if low < 0 else high:g} is not a share. Give one from 0 to 1.")
        if kind.values == "positive" and low <= 0:
            raise InputError(f"[assumptions] {key}: {low:g} is too small. Give a number above 0.")
        if low < 0:
            raise InputError(f"[assumptions] {key}: {low:g} is negative. Give 0 or more.")
        if parts[1] == "years_to_silver" and (low != high or low % 1):
            raise InputError(f"[assumptions] {key}: give one whole number of years.")
        if parts[1] == DENSITY and not self._model.still_water.is_given:
            raise InputError(f'[assumptions] {key}: the study has no still water. Add water = "…" to its [network].')
        if parts[1] == "stocked_share" and high == 1:
            raise InputError(f"[assumptions] {key}: Bbest rests on the wild eels, so there must be some. Give under 1.")
        if parts[1] in ("glass_fishing", "yellow_fishing") and high == 1:
            raise InputError(f"[assumptions] {key}: surveys found eels, so fishing did not take all. Give less than 1.")
        if parts[2] is not None:
            known = {
                "size class": self._model.sizes.labels if self._model.sizes.columns else [],
                "unit": self._model.basins.units,
                "unit or basin": [*self._model.basins.units, *as_text(network.basins)],
                _OBSTACLE: [*self._types, *obstacle_ids],
                "type of still water": list(WATER_TYPES),
                "stage": list(YOUNG_STAGES),
            }.get(kind.varies_by, [])
            if parts[2] not in list(known):
                hint = suggestion(parts[2], known) if len(known) else "Take the brackets out."
                case = kind.varies_by or "such case"
                raise InputError(f"[assumptions] {key}: there is no {case} '{parts[2]}'. {hint}")

    def central(self) -> Values:
        return {key: rate.value for key, rate in self.rates.items()}

    def drawn(self, seed: int, count: int) -> list[Values]:
        columns = {key: rate.drawn(key, count, seed) for key, rate in self.rates.items()}
        return [{key: float(column[k]) for key, column in columns.items()} for k in range(count)]

    def is_given(self, family: str, labels: pd.Series) -> np.ndarray:
        """For each label: whether the user gave a value that holds for it."""
        return names_over(self.given, family, labels).notna().to_numpy()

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

    def table(self, in_use: set[str]) -> pd.DataFrame:
        """Those that are given, and the defaults that are `in_use`."""
        listed = in_use | self.given
        rows = [(key, rate.value, *rate.ends, rate.source) for key, rate in self.rates.items() if key in listed]
        return pd.DataFrame(rows, columns=["name", "value", "low", "high", "source"])


def names_over(names: Collection[str], family: str, *labels: pd.Series) -> pd.Series:
    """For each row, which of a family's `names` holds, if any. Later `labels` are the more particular, and win."""
    found = pd.Series(family if family in names else None, labels[0].index, "str")
    by_label = {name[len(family) + 1 : -1]: name for name in names if name.startswith(family + "[")}
    for label in labels:
        found = label.map(by_label).astype("str").fillna(found)
    return found


def spread_over(values: Values, family: str, labels: Iterable[str]) -> np.ndarray:
    """A family's value for each of a few labels. It is 0 where the family has none."""
    return np.array([value_for(values, family, label) for label in labels], float)

"""Lakes, reservoirs and marshes, which no survey tells of."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from tabasco.common.errors import InputError
from tabasco.common.rates import PLACEHOLDER, Rate, value_for
from tabasco.common.settings import Section, suggestion
from tabasco.common.still_water import WATER_TYPES
from tabasco.model.terms.term import Context, Stored, Term
from tabasco.network import Network

DENSITY = "still_water_density"
_UNKNOWN_DENSITY = Rate.placeholder(0.5, 0.1, 1)


def _by_type(given: Any) -> Any:
    """One rate stands for `all` the types."""
    if given is None:
        return None
    is_one_rate = not isinstance(given, Mapping) or "value" in given
    found = {}
    for kind, value in ({"all": given} if is_one_rate else given).items():
        if kind not in ("all", *WATER_TYPES):
            raise ValueError(f"'{kind}' is no type of still water. {suggestion(kind, WATER_TYPES)}")
        rate = Rate.read(value, f"[model] {DENSITY}")
        if rate.ends[0] < 0:
            raise ValueError("a density cannot be negative. Give it as a multiple of the river's, such as 0.5.")
        found[kind] = rate.model_dump(mode="json")
    return found


class _Keys(Section):
    still_water_density: Annotated[dict[str, Any] | None, BeforeValidator(_by_type)] = None


class _ByNetwork(WeakKeyDictionary[Network, np.ndarray]):
    """It forgets a scenario's network once that is gone. A weak reference cannot be pickled, so a copy starts empty."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


class StillWaterTerm(Term):
    """eels in still water = its area × still_water_density × the density of the piece of river that it lies on

    It has no parameter, and changes no fit. Its eels share their basin's recruits with those of the rivers.
    """

    name = "still_water"
    keys = _Keys
    off: ClassVar[dict[str, Any]] = {DENSITY: {}}

    @classmethod
    def choose(cls, study: Context) -> Stored:
        if study.water is None:
            if study.settings.still_water_density:
                raise InputError(f'[model] {DENSITY} needs water = "…" in [network], or a column still_water_m2.')
            return {}
        stretches = study.water.assign(type=pd.Index(WATER_TYPES).get_indexer(study.water["type"]))
        return {name: values.to_numpy() for name, values in stretches.items()}

    def __init__(self, study: Context, stored: Stored) -> None:
        self.is_given = bool(stored)
        self.rates: dict[str, Rate] = {}
        """By their names as assumptions."""
        if not self.is_given:
            return
        self._stretches = pd.DataFrame(dict(stored))
        self._relative_areas = _ByNetwork()
        given = study.settings.still_water_density
        if any(WATER_TYPES[k] not in given for k in set(stored["type"].tolist())) or "all" in given:
            self.rates[DENSITY] = Rate(**given["all"]) if "all" in given else _UNKNOWN_DENSITY
        self.rates |= {f"{DENSITY}[{kind}]": Rate(**given[kind]) for kind in WATER_TYPES if kind in given}
        self.central = self.densities({name: rate.value for name, rate in self.rates.items()})

        self.caveats = []
        if any(rate.source == PLACEHOLDER for rate in self.rates.values()):
            self.caveats.append(
                f"Surveys say nothing of lakes. Their density is taken as {_UNKNOWN_DENSITY.value:g} times the "
                f"river's, which is a placeholder. Give {DENSITY} in [model]."
            )
        if (study.network.reaches.length_km.to_numpy()[stored["reach"]] == 0).any():
            self.caveats.append("Still water on a reach that has no length holds no eels. Give it to the next reach.")

    @staticmethod
    def densities(values: Mapping[str, Any]) -> tuple[Any, ...]:
        """By type, from values by the names of the assumptions."""
        return tuple(value_for(values, DENSITY, kind) for kind in WATER_TYPES)

    def drawn_densities(self, count: int) -> np.ndarray:
        """By draw and type."""
        values = {DENSITY: np.zeros(count)} | {name: rate.drawn(name, count) for name, rate in self.rates.items()}
        return np.column_stack(self.densities(values))

    def relative_areas(self, network: Network) -> np.ndarray:
        """By type and piece: the area of still water ÷ that of the river. An obstacle may cut a stretch in two."""
        if network not in self._relative_areas:
            pieces = network.pieces
            reach_km = network.reaches.length_km.to_numpy()[pieces.reach]
            wet = np.flatnonzero(pieces.area_m2 > 0)
            foot = pieces.bottom[wet]
            head = foot + pieces.length_km[wet] / reach_km[wet]
            places = pd.DataFrame({"piece": wet, "reach": pieces.reach[wet], "foot": foot, "head_end": head})
            pairs = self._stretches.merge(places, on="reach")
            overlap = np.maximum(np.minimum(pairs.top, pairs.head_end) - np.maximum(pairs.bottom, pairs.foot), 0)
            area_m2 = pairs.area_m2 * overlap / (pairs.top - pairs.bottom)
            river_m2 = pieces.area_m2[pairs.piece]
            found = np.zeros((len(WATER_TYPES), len(pieces.end)))
            np.add.at(found, (pairs["type"], pairs.piece), area_m2 / river_m2)
            self._relative_areas[network] = found
        return self._relative_areas[network]

    def per_river_eel(self, network: Network, densities: Sequence[float] | None = None) -> np.ndarray:
        """By piece: the eels in still water for each one in the river."""
        if not self.is_given:
            return np.zeros(len(network.pieces.end))
        return np.dot(densities or self.central, self.relative_areas(network))

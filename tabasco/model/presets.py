"""Fill in what a study leaves unsaid, from its preset and from how much data it has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.model.catch import default_efficiency
from tabasco.model.recruitment import outlet_units
from tabasco.model.settings import ModelSettings
from tabasco.model.sizes import EDA_BREAKS_MM
from tabasco.network import Network
from tabasco.numerics.parameters import Override

_PUBLISHED: dict[str, Any] = {
    "engine": "gaussian",
    "likelihood": "censored-lognormal",
    "recruitment": "free",
    "unit_effects": "free",
    "passability_by": (),
    "habitat": (),
    "smooth_knots": 0,
    "branch_effects": 0,
    "trend_by": (),
    "site_effects": False,
    "visit_correlation": 0.0,
    "size_classes": (),
    "intervals": "wald",
}
_MANY_SITES = 100
_MANY_LENGTHS = 300


def resolve(
    settings: ModelSettings,
    network: Network,
    surveys: pd.DataFrame,
    measured: int,
    overrides: Mapping[str, Override],
    simulating: bool,
) -> ModelSettings:
    """Settings in which no key is None. Results store these, so a later change of preset cannot alter them.

    `measured` is the number of eels in the surveys that have a length.
    """
    if settings.preset == "2016":
        chosen = _PUBLISHED | {"spread_by": ("width",) if settings.engine == "mirror" else ()}
    else:
        chosen = _recommended(settings, network, surveys, measured)
    stated = overrides.get("efficiency", Override()).value
    chosen["efficiency"] = stated or ("none" if simulating else default_efficiency(surveys))
    if simulating:
        chosen |= _as_given(overrides)
    if isinstance(settings.size_classes, bool):
        settings = settings.model_copy(update={"size_classes": EDA_BREAKS_MM if settings.size_classes else ()})
    chosen["reference_unit"] = _reference_unit(settings, network, surveys, overrides, simulating)
    chosen["reference_protocol"] = _reference_protocol(settings, surveys)
    resolved = settings.model_copy(update={key: v for key, v in chosen.items() if getattr(settings, key) is None})
    _check_engine(resolved, settings)
    return resolved


def _recommended(settings: ModelSettings, network: Network, surveys: pd.DataFrame, measured: int) -> dict[str, Any]:
    """Each part of the full model comes in once there are sites enough to tell it from the others."""
    sites, years = surveys.site_id.nunique(), surveys.year.nunique()
    repeats, many = len(surveys) - sites, sites >= _MANY_SITES
    varied, inland = np.ptp(network.pieces.catchment_km2) > 0, network.reaches.sea_distance_km.max() > 0
    # With many sites, weighting repeat visits predicts better than site effects. With few, a sandwich is too rough.
    site_effects = not many and sites >= 8 and repeats >= 10 if settings.site_effects is None else settings.site_effects
    return {
        "engine": "mirror",
        "likelihood": "negative-binomial",
        "recruitment": "walk" if years >= 5 and len(surveys) >= 100 else "trend" if years >= 3 else "free",
        "unit_effects": "shrunk",
        "spread_by": ("width", "unit") if sites >= 200 else ("width",),
        "passability_by": ("height", "type", "fish_pass") if sites >= 50 else ("height",),
        "habitat": ("log(catchment_km2)",) if sites >= 50 and varied else (),
        "smooth_knots": min(200, sites // 4) if many and network.has_geometry else 0,
        "branch_effects": min(300, sites // 4) if many else 0,
        "trend_by": ("sqrt(sea_distance_km)",) if many and years >= 10 and inland else (),
        "site_effects": site_effects,
        "visit_correlation": 0.3 if many and repeats and not site_effects else 0.0,
        "size_classes": EDA_BREAKS_MM if measured >= _MANY_LENGTHS else (),
        "intervals": "clustered" if repeats else "wald",
    }


def _as_given(overrides: Mapping[str, Override]) -> dict[str, Any]:
    """A simulation has the parts that it is given parameters for."""

    def indices(family: str) -> tuple[str, ...]:
        return tuple(name[len(family) + 1 : -1] for name in overrides if name.startswith(family + "["))

    by = {"height": "passability_height", "type": "passability_type", "fish_pass": "passability_fish_pass"}
    return {
        "recruitment": "trend" if "recruitment_trend" in overrides else "free",
        "unit_effects": "free",
        "spread_by": indices("spread") + ("unit",) * bool(indices("unit_spread")),
        "passability_by": tuple(key for key, start in by.items() if any(name.startswith(start) for name in overrides)),
        "habitat": indices("habitat"),
        "smooth_knots": 0,
        "branch_effects": 0,
        "trend_by": indices("trend"),
        "site_effects": "site_sd" in overrides,
        "visit_correlation": 0.0,
        "size_classes": (),
    }


def _reference_unit(
    settings: ModelSettings,
    network: Network,
    surveys: pd.DataFrame,
    overrides: Mapping[str, Override],
    simulating: bool,
) -> str:
    unit = outlet_units(network)
    units = sorted(set(unit[network.pieces.downstream < 0]))
    if settings.reference_unit is not None:
        if settings.reference_unit not in units:
            raise InputError(
                f"[model] reference_unit: no basin of this study is in the unit '{settings.reference_unit}'. "
                + suggestion(settings.reference_unit, units)
            )
        return settings.reference_unit
    without_effect = [name for name in units if f"unit_effect[{name}]" not in overrides]
    if simulating and len(without_effect) == 1:
        return without_effect[0]
    return str(pd.Series(unit[network.locate(surveys.reach_id, surveys.position)] if len(surveys) else unit).mode()[0])


def _reference_protocol(settings: ModelSettings, surveys: pd.DataFrame) -> str:
    protocols = sorted(set(surveys.protocol))
    if settings.reference_protocol is None:
        return "complete" if "complete" in protocols or not protocols else str(surveys.protocol.mode()[0])
    if protocols and settings.reference_protocol not in protocols:
        raise InputError(
            f"[model] reference_protocol: no survey has the protocol '{settings.reference_protocol}'. "
            + suggestion(settings.reference_protocol, protocols)
        )
    return settings.reference_protocol


def _check_engine(resolved: ModelSettings, given: ModelSettings) -> None:
    if resolved.engine != "gaussian" and (resolved.drains == "open" or resolved.spread == "drain"):
        key = 'drains = "open"' if resolved.drains == "open" else 'spread = "drain"'
        raise InputError(
            f"[model] {key} belongs to the Gaussian engine, and this study has the {resolved.engine} engine. "
            'Take the key out, or add engine = "gaussian".'
        )
    if resolved.engine == "markov" and given.spread_by:
        raise InputError("[model] spread_by: the Markov engine has no σ to vary. Take the key out.")

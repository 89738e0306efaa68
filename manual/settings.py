"""The reference of keys and parameters. Names, defaults and bounds come from the code, and words from meanings.toml."""

import json
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from manual.tables import table
from tabasco.common.rates import Rate
from tabasco.common.settings import Section
from tabasco.inputs.reading import Inputs, read_inputs
from tabasco.inputs.silver_counts import CountSource
from tabasco.inputs.sources import NetworkSource, ObstacleSource, Source, SurveySource
from tabasco.management import assumptions
from tabasco.management.settings import Actions, Dam, Ices, ScenarioFile, Utility
from tabasco.model.model import Model
from tabasco.model.presets import read_settings
from tabasco.model.rivals import Rival
from tabasco.model.specification import Specification
from tabasco.model.terms import TERMS
from tabasco.numerics.parameters import Override, Parameter
from tabasco.numerics.priors import Prior
from tabasco.report import labels

_PRESETS = ("recommended", "2026", "2016")
_LABELS = {"parameters": labels.PARAMETERS, "assumptions": labels.ASSUMPTIONS}
_VARIANTS: list[dict[str, Any]] = [
    {"recruitment": "trend", "recruitment_index": dict.fromkeys(range(1990, 2024), 1.0), "efficiency": 0.8},
    {"preset": "2026"},
    {"preset": "2026", "engine": "gaussian", "spread": "drain", "likelihood": "delta-lognormal"},
    {"preset": "2026", "engine": "markov"},
]
"""Models that have the parameters which the default one lacks."""


class _Member(Rival):
    name: str


class Meanings:
    """`lacking` gathers the names that were asked for and have no entry, and `unlabelled` those with no label."""

    def __init__(self) -> None:
        self.tables = tomllib.loads(Path(__file__).with_name("meanings.toml").read_text(encoding="utf-8"))
        self.lacking: list[str] = []
        self.unlabelled: list[str] = []

    def of(self, section: str, name: str) -> tuple[str, str, str]:
        """The meaning, the unit, and any words that stand in for the code's default."""
        entry = self.tables[section].get(name)
        if entry is None:
            self.lacking.append(f"[{section}] {name}")
        meaning, unit, default = [*(entry or []), "", "", ""][:3]
        if section in _LABELS:
            if name not in _LABELS[section]:
                self.unlabelled.append(name)
            unit = _LABELS[section].get(name, ("", ""))[1]
        return meaning, unit, default


@cache
def _large_study() -> Inputs:
    """Made-up data that are rich enough for every preset to use all of its parts. It is never fitted."""
    rng = np.random.default_rng(0)
    reaches = pd.DataFrame({"reach_id": range(1, 481)})
    reaches["downstream_id"] = (reaches.reach_id - 12).clip(lower=0)
    reaches["unit"] = np.where(reaches.reach_id % 2, "A", "B")
    for name in ("length_km", "width_m", "catchment_km2", "altitude_m", "slope_permille"):
        reaches[name] = rng.uniform(2, 30, len(reaches))
    obstacles = reaches[["reach_id"]][::6].assign(type=["weir", "dam"] * 40, height_m=[0.5, 2, 4, None] * 20)
    obstacles = obstacles.assign(fish_pass=rng.random(80) < 0.4, eel_pass=rng.random(80) < 0.3)
    surveys = reaches[["reach_id"]].loc[reaches.index.repeat(2)].reset_index(drop=True)
    surveys = surveys.assign(operation_id=surveys.index, year=rng.integers(2010, 2024, 960), area_m2=500, count=9)
    surveys["protocol"] = np.where(surveys.index % 5, "complete", "points")
    lengths = pd.DataFrame({"operation_id": surveys.index, "length_mm": rng.uniform(80, 900, 960)})
    row, basin = np.divmod(reaches.index, 12)  # the smooth map needs places: twelve rivers that flow west, side by side
    tops = np.column_stack([400_000 + 5000 * (row + 1), 6_700_000 + 5000 * basin])
    lines = shapely.linestrings(np.stack([tops, tops - [5000, 0]], axis=1))
    network = NetworkSource(source=gpd.GeoDataFrame(reaches, geometry=lines, crs=2154))
    return read_inputs(network, ObstacleSource(source=obstacles), SurveySource(source=surveys, lengths=lengths))


def _specification(keys: dict[str, Any]) -> Specification:
    study = _large_study()
    return Specification.choose(read_settings(keys), {}, study.network, study.surveys, study.lengths, study.water)


def _as_toml(value: Any) -> str:
    if value is None or value in ((), [], {}):
        return "none"
    return f"`{json.dumps(value, ensure_ascii=False)}`"


def _keys(meanings: Meanings, section: str, kind: type[Section], without: Any = ()) -> str:
    rows = []
    for name, field in kind.model_fields.items():
        if name not in without:
            meaning, unit, words = meanings.of(section, name)
            default = words or (
                "required" if field.is_required() else _as_toml(field.get_default(call_default_factory=True))
            )
            rows.append((f"`{name}`", meaning, unit, default))
    return table(["Key", "Meaning", "Unit", "Default"], rows)


def _model_keys(meanings: Meanings) -> str:
    presets = {preset: _specification({"preset": preset}).settings.by_key for preset in _PRESETS}
    rows = []
    for name, usual in presets["recommended"].items():
        meaning, unit, words = meanings.of("model", name)
        others = [f"{key}: {_as_toml(each[name])}" for key, each in presets.items() if each[name] != usual]
        rows.append((f"`{name}`", meaning, unit, words or "<br>".join([_as_toml(usual), *others])))
    return table(["Key", "Meaning", "Unit", "Default"], rows)


def _rate(rate: Rate) -> str:
    between = " ({:g} to {:g})".format(*rate.range) if rate.range else ""
    return f"{rate.value:g}{between}: {rate.source}"


def _assumptions(meanings: Meanings) -> str:
    rows = []
    defaults = {name: kind.default for name, kind in assumptions._KINDS.items()}
    for name, rate in (defaults | dict.fromkeys(["b0_years", "no_turbines"])).items():
        meaning, unit, words = meanings.of("assumptions", name)
        named = {key: own for key, own in assumptions._NAMED_DEFAULTS.items() if key.startswith(f"{name}[")}
        by_stage = "<br>".join(f"`{key.removeprefix(name)}` {_rate(own)}" for key, own in named.items())
        rows.append((f"`{name}`", meaning, unit, words or (_rate(rate) if rate else by_stage or "none")))
    return table(["Key", "Meaning", "Unit", "Default"], rows)


def keys_page(meanings: Meanings) -> str:
    common = Source.model_fields
    sections = {
        "## The study file": "",
        "### Every source": _keys(meanings, "source", Source),
        "### `[network]`": _keys(meanings, "network", NetworkSource, common),
        "### `[obstacles]`": _keys(meanings, "obstacles", ObstacleSource, common),
        "### `[surveys]`": _keys(meanings, "surveys", SurveySource, common),
        "### `[model]`": _model_keys(meanings),
        "### A parameter in `[parameters]`": _keys(meanings, "override", Override),
        "### A parameter in `[priors]`": _keys(meanings, "prior", Prior),
        "### `[[member]]`": _keys(meanings, "member", _Member),
        "## The scenario file": _keys(meanings, "file", ScenarioFile),
        "### `[assumptions]`": _assumptions(meanings),
        "### An assumption with a range": _keys(meanings, "rate", Rate),
        "### `[counts]`": _keys(meanings, "counts", CountSource, common),
        "### `[ices]`": _keys(meanings, "ices", Ices),
        "### `[[scenario]]`": _keys(meanings, "scenario", Actions),
        "### A dam in `build`": _keys(meanings, "build", Dam),
        "### `[utility]`": _keys(meanings, "utility", Utility),
    }
    notes = meanings.tables["notes"]
    return "\n\n".join(f"{title}\n\n{notes.get(title.strip('# '), '')}\n\n{rows}" for title, rows in sections.items())


def _parameters(keys: dict[str, Any]) -> dict[str, Parameter]:
    """One of each family, and one that is estimated if there is any."""
    study = _large_study()
    found = [each for each in Model(_specification(keys), study.network, study.surveys).parameters.items if each.listed]
    return {each.family: each for each in sorted(found, key=lambda each: not each.fixed)}


def _range(parameter: Parameter) -> str:
    def number(value: float) -> str:
        return f"{value:,.5g}".replace("-", "−") if not 0 < value < 1e-4 else f"{value:.6f}"

    start = f"{'fixed at' if parameter.fixed else 'from'} {number(parameter.start)}"
    return f"{start}, within {number(parameter.lower)} to {number(parameter.upper)}"


def parameters_page(meanings: Meanings) -> str:
    published = _parameters({"preset": "2016"})
    usual = _parameters({"passability_by": ["height", "type", "fish_pass", "eel_pass"]})
    for keys in _VARIANTS:
        usual = _parameters(keys) | usual
    names = [*published, *usual, *(family for term in TERMS for family in term.families)]
    order = list(meanings.tables["parameters"])
    rows = []
    for name in sorted(set(names), key=lambda name: order.index(name) if name in order else len(order)):
        meaning, unit, words = meanings.of("parameters", name)
        parameter = usual.get(name) or published.get(name)
        default = words or (_range(parameter) if parameter else "")
        if name in published and _range(published[name]) != default:
            default += f"<br>2016: {_range(published[name])}"
        label = labels.PARAMETERS.get(name, ("",))[0]
        rows.append((f"`{name}`", f"**{label}.** {meaning}", unit, default))
    return table(["Parameter", "Meaning", "Unit", "Start and bounds"], rows)

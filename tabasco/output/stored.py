"""All that is needed to load a fit again, as Parquet, JSON and plain arrays."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.fitting.estimate import Estimate, FieldEstimate
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.gis_io.writing import write_json
from tabasco.inputs.record import Record
from tabasco.model.model import Model
from tabasco.model.population import Alteration
from tabasco.model.presets import stored_settings
from tabasco.model.specification import Specification
from tabasco.network import Network
from tabasco.numerics.parameters import Override
from tabasco.output.migrations import MIGRATIONS
from tabasco.results.ensemble import EnsembleFit, Trial
from tabasco.results.fitted import FittedModel

FORMAT_VERSION = len(MIGRATIONS) + 1

_RECORDED = ("warnings", "formats", "rows_read", "hashes", "seconds", "sources", "priors")


def store(fit: FittedModel, folder: Path) -> None:
    """The members of an ensemble share the tables. The files of all but the first begin with `member_`."""
    folder.mkdir()
    model = fit.model
    record = fit.record
    frames = {
        "reaches": model.network.reaches,
        "other_reaches": model.network.reaches.iloc[:0] if record.other_reaches is None else record.other_reaches,
        "obstacles": model.network.obstacles,
        "surveys": model.surveys,
        "excluded": record.excluded,
        "problems": record.problems,
    }
    if alteration := fit.population.alteration:
        frames["scenario_obstacles"] = alteration.network.obstacles
    shared: dict[str, Any] = {"record": {key: getattr(record, key) for key in _RECORDED}}
    if isinstance(fit, EnsembleFit):
        frames |= {f"member_{name}": table for name, table in fit.trial._asdict().items()}
        shared["members"] = list(fit.fits)
    for name, frame in frames.items():
        frame.to_parquet(folder / f"{name}.parquet", index=False)
    for k, member in enumerate(fit.members):
        _store_member(member, folder, _prefix(k), {} if k else shared)


def _prefix(number: int) -> str:
    return f"member_{number + 1}_" if number else ""


def _store_member(fit: FittedModel, folder: Path, prefix: str, also: dict[str, Any]) -> None:
    specification = fit.model.specification
    estimate = asdict(replace(fit.estimate, field=None))
    del estimate["field"]
    if fit.estimate.field:  # noisy numbers hardly compress, so no time is spent on that
        np.savez(folder / f"{prefix}field.npz", **fit.estimate.field.as_arrays())
    arrays: dict[str, Any] = asdict(fit.uncertainty) | {"x": estimate.pop("x"), "extremes": fit.doubt.extremes}
    choices: dict[str, dict[str, Any]] = {term: {} for term in specification.choices}
    for term, chosen in specification.choices.items():
        for key, value in chosen.items():
            if isinstance(value, np.ndarray):
                arrays[f"{term}.{key}"] = value
            else:
                choices[term][key] = value
    if alteration := fit.population.alteration:
        arrays |= {"scenario_passability": alteration.passability, "scenario_recruitment": alteration.recruitment}
    (np.savez if fit.estimate.field else np.savez_compressed)(folder / f"{prefix}arrays.npz", **arrays)
    description = {
        "names": fit.model.parameters.names,
        "settings": specification.settings.as_json(),
        "overrides": {name: given.model_dump(exclude_none=True) for name, given in specification.overrides.items()},
        "years": specification.years,
        "simulating": specification.simulating,
        "stated": sorted(specification.stated),
        "choices": choices,
        "estimate": estimate,
    }
    write_json(description | also, folder / f"{prefix}fit.json")


def _read_arrays(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        return dict(np.load(file, allow_pickle=False))


def _read_member(folder: Path, prefix: str) -> tuple[dict[str, Any], dict[str, Any]]:
    stored = json.loads((folder / f"{prefix}fit.json").read_text(encoding="utf-8"))
    return stored, _read_arrays(folder / f"{prefix}arrays.npz")


def recall(folder: Path, format_version: int) -> FittedModel:
    stored, arrays = _read_member(folder, "")
    for migrate in MIGRATIONS[format_version - 1 :]:
        migrate(stored, arrays)
    reaches, others, obstacles, surveys, problems = (
        gpd.read_parquet(folder / f"{name}.parquet")
        for name in ("reaches", "other_reaches", "obstacles", "surveys", "problems")
    )
    excluded = pd.read_parquet(folder / "excluded.parquet")
    record = Record(
        excluded=excluded, problems=problems, other_reaches=others if len(others) else None, **stored["record"]
    )
    network = Network(reaches, obstacles)
    altered = None
    if "scenario_passability" in arrays:
        altered = Network(reaches, gpd.read_parquet(folder / "scenario_obstacles.parquet"))

    def member(prefix: str, stored: dict[str, Any], arrays: dict[str, Any]) -> FittedModel:
        model = Model(_specification(stored, arrays), network, surveys)
        if model.parameters.names != stored["names"]:
            raise ValueError("its parameters do not match its model")
        alteration = None
        if altered:
            alteration = Alteration(altered, arrays.pop("scenario_passability"), arrays.pop("scenario_recruitment"))
        field = FieldEstimate.from_arrays(_read_arrays(folder / f"{prefix}field.npz")) if model.has_field else None
        estimate = Estimate(x=arrays.pop("x"), field=field, **stored["estimate"])
        extremes = arrays.pop("extremes", None)
        return FittedModel(model, estimate, Uncertainty.from_arrays(arrays), record, alteration, extremes=extremes)

    first = member("", stored, arrays)
    if "members" not in stored:
        return first
    prefixes = map(_prefix, range(1, len(stored["members"])))
    fits = [first, *(member(prefix, *_read_member(folder, prefix)) for prefix in prefixes)]
    trial = Trial(*(pd.read_parquet(folder / f"member_{name}.parquet") for name in Trial._fields))
    return EnsembleFit(dict(zip(stored["members"], fits, strict=True)), trial)


def _specification(stored: dict[str, Any], arrays: dict[str, Any]) -> Specification:
    """It takes the terms' own arrays out of `arrays`."""
    for name in [name for name in arrays if "." in name]:
        term, _, key = name.partition(".")
        stored["choices"].setdefault(term, {})[key] = arrays.pop(name)
    return Specification(
        settings=stored_settings(stored["settings"]),
        overrides={name: Override.model_validate(given) for name, given in stored["overrides"].items()},
        years=tuple(stored["years"]),
        simulating=stored["simulating"],
        choices=stored["choices"],
        stated=frozenset(stored.get("stated", ())),
    )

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
from tabasco.model.joint_draws import Draws
from tabasco.model.model import Model
from tabasco.model.population import Alteration, Field
from tabasco.model.presets import stored_settings
from tabasco.model.specification import Specification
from tabasco.network import Network
from tabasco.numerics.parameters import Override
from tabasco.output.migrations import MIGRATIONS
from tabasco.results.fitted import FittedModel

FORMAT_VERSION = len(MIGRATIONS) + 1

_RECORDED = ("warnings", "formats", "rows_read", "hashes", "seconds", "sources", "priors")


def store(fit: FittedModel, folder: Path) -> None:
    folder.mkdir()
    model = fit.model
    record = fit.record
    specification = fit.model.specification
    frames = {
        "reaches": model.network.reaches,
        "other_reaches": model.network.reaches.iloc[:0] if record.other_reaches is None else record.other_reaches,
        "obstacles": model.network.obstacles,
        "surveys": model.surveys,
        "excluded": record.excluded,
        "problems": record.problems,
    }
    estimate = asdict(replace(fit.estimate, field=None))
    del estimate["field"]
    if fit.estimate.field:
        _store_field(fit.estimate.field, folder / "field.npz")
    arrays = asdict(fit.uncertainty) | {"x": estimate.pop("x"), "extremes": fit.doubt.extremes}
    choices: dict[str, dict[str, Any]] = {term: {} for term in specification.choices}
    for term, chosen in specification.choices.items():
        for key, value in chosen.items():
            if isinstance(value, np.ndarray):
                arrays[f"{term}.{key}"] = value
            else:
                choices[term][key] = value
    if alteration := fit.population.alteration:
        frames["scenario_obstacles"] = alteration.network.obstacles
        arrays |= {"scenario_passability": alteration.passability, "scenario_recruitment": alteration.recruitment}
    for name, frame in frames.items():
        frame.to_parquet(folder / f"{name}.parquet", index=False)
    np.savez_compressed(folder / "arrays.npz", **arrays)
    description = {
        "names": model.parameters.names,
        "settings": specification.settings.as_json(),
        "overrides": {name: given.model_dump(exclude_none=True) for name, given in specification.overrides.items()},
        "years": specification.years,
        "simulating": specification.simulating,
        "stated": sorted(specification.stated),
        "choices": choices,
        "estimate": estimate,
        "record": {key: getattr(record, key) for key in _RECORDED},
    }
    write_json(description, folder / "fit.json")


def _store_field(field: FieldEstimate, path: Path) -> None:
    """Noisy numbers hardly compress, so no time is spent on that."""
    arrays: dict[str, Any] = {
        "mode": field.mode,
        "mean_state": field.mean_state,
        "spread_hessian": field.spread_hessian,
    }
    np.savez(path, **arrays, **field.mean._asdict(), **field.draws._asdict())


def _recall_field(path: Path) -> FieldEstimate:
    with path.open("rb") as file:
        arrays = dict(np.load(file, allow_pickle=False))
    mean = Field(*(arrays[name] for name in Field._fields))
    draws = Draws(arrays["x"], arrays["nodes"])
    return FieldEstimate(arrays["mode"], arrays["mean_state"], arrays["spread_hessian"], mean, draws)


def recall(folder: Path, format_version: int) -> FittedModel:
    stored = json.loads((folder / "fit.json").read_text(encoding="utf-8"))
    with (folder / "arrays.npz").open("rb") as file:
        arrays = dict(np.load(file, allow_pickle=False))
    for migrate in MIGRATIONS[format_version - 1 :]:
        migrate(stored, arrays)
    reaches, others, obstacles, surveys, problems = (
        gpd.read_parquet(folder / f"{name}.parquet")
        for name in ("reaches", "other_reaches", "obstacles", "surveys", "problems")
    )
    for name in [name for name in arrays if "." in name]:
        term, _, key = name.partition(".")
        stored["choices"].setdefault(term, {})[key] = arrays.pop(name)
    specification = Specification(
        settings=stored_settings(stored["settings"]),
        overrides={name: Override.model_validate(given) for name, given in stored["overrides"].items()},
        years=tuple(stored["years"]),
        simulating=stored["simulating"],
        choices=stored["choices"],
        stated=frozenset(stored.get("stated", ())),
    )
    model = Model(specification, Network(reaches, obstacles), surveys)
    if model.parameters.names != stored["names"]:
        raise ValueError("its parameters do not match its model")
    alteration = None
    if "scenario_passability" in arrays:
        altered = Network(reaches, gpd.read_parquet(folder / "scenario_obstacles.parquet"))
        alteration = Alteration(altered, arrays.pop("scenario_passability"), arrays.pop("scenario_recruitment"))
    field = _recall_field(folder / "field.npz") if model.has_field else None
    estimate = Estimate(x=arrays.pop("x"), field=field, **stored["estimate"])
    extremes = arrays.pop("extremes", None)
    arrays |= {"effective_parameters": float(arrays["effective_parameters"]), "method": str(arrays["method"])}
    excluded = pd.read_parquet(folder / "excluded.parquet")
    record = Record(
        excluded=excluded, problems=problems, other_reaches=others if len(others) else None, **stored["record"]
    )
    return FittedModel(model, estimate, Uncertainty(**arrays), record, alteration, extremes=extremes)

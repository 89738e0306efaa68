"""All that is needed to load a fit again, as Parquet, JSON and plain arrays."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.api.fit import Fit
from tabasco.fitting.estimate import Estimate
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.gis_io.writing import write_json
from tabasco.inputs.record import Record
from tabasco.model.catch import Efficiency
from tabasco.model.model import Model
from tabasco.model.population import Alteration
from tabasco.model.settings import ModelSettings
from tabasco.model.specification import Specification
from tabasco.network import Network
from tabasco.numerics.parameters import Override

FORMAT_VERSION = 2

_CHOICES = ("simulating", "free_catchment_exponent", "smooth_range_km", "limits", "class_weights_g")
_RECORDED = ("warnings", "formats", "rows_read", "hashes", "seconds", "sources", "priors")


def store(fit: Fit, folder: Path) -> None:
    folder.mkdir()
    model, record, specification = fit._model, fit._record, fit._model.specification
    frames = {
        "reaches": model.network.reaches,
        "other_reaches": model.network.reaches.iloc[:0] if record.other_reaches is None else record.other_reaches,
        "obstacles": model.network.obstacles,
        "surveys": model.surveys,
        "excluded": record.excluded,
        "problems": record.problems,
    }
    estimate, arrays = asdict(fit._estimate), asdict(fit._uncertainty)
    arrays |= {"x": estimate.pop("x"), "knots_km": specification.knots_km, "branches": specification.branches}
    if alteration := fit._population.alteration:
        frames["scenario_obstacles"] = alteration.network.obstacles
        arrays |= {"scenario_passability": alteration.passability, "scenario_recruitment": alteration.recruitment}
    for name, frame in frames.items():
        frame.to_parquet(folder / f"{name}.parquet", index=False)
    np.savez_compressed(folder / "arrays.npz", **arrays)
    description = {
        "names": model.parameters.names,
        "settings": specification.settings.model_dump(mode="json"),
        "overrides": {name: given.model_dump(exclude_none=True) for name, given in specification.overrides.items()},
        "years": specification.years,
        "efficiency": specification.efficiency,
        "choices": {key: getattr(specification, key) for key in _CHOICES},
        "estimate": estimate,
        "record": {key: getattr(record, key) for key in _RECORDED},
    }
    write_json(description, folder / "fit.json")


def _from_format_1(stored: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Format 1 has none of the parts that these switch off."""
    stored["settings"] |= {"branch_effects": 0, "trend_by": (), "visit_correlation": 0, "size_classes": ()}
    stored["settings"] |= {"efficiency": "none", "intervals": "wald"}
    stored["choices"] |= {"limits": {}, "class_weights_g": ()}
    stored["efficiency"], count = None, len(stored["names"])
    arrays |= {"branches": np.empty(0, int), "confounded": np.full(count, -1), "draws": np.empty((0, count))}
    arrays["method"] = "none" if stored["choices"]["simulating"] else "wald"


def recall(folder: Path, format_version: int) -> Fit:
    stored = json.loads((folder / "fit.json").read_text(encoding="utf-8"))
    with (folder / "arrays.npz").open("rb") as file:
        arrays = dict(np.load(file, allow_pickle=False))
    if format_version == 1:
        _from_format_1(stored, arrays)
    reaches, others, obstacles, surveys, problems = (
        gpd.read_parquet(folder / f"{name}.parquet")
        for name in ("reaches", "other_reaches", "obstacles", "surveys", "problems")
    )
    specification = Specification(
        settings=ModelSettings.model_validate(stored["settings"]),
        overrides={name: Override.model_validate(given) for name, given in stored["overrides"].items()},
        years=tuple(stored["years"]),
        knots_km=arrays.pop("knots_km"),
        branches=arrays.pop("branches"),
        efficiency=stored["efficiency"] and Efficiency(*stored["efficiency"]),
        **stored["choices"],
    )
    model, alteration = Model(specification, Network(reaches, obstacles), surveys), None
    if model.parameters.names != stored["names"]:
        raise ValueError("its parameters do not match its model")
    if "scenario_passability" in arrays:
        altered = Network(reaches, gpd.read_parquet(folder / "scenario_obstacles.parquet"))
        alteration = Alteration(altered, arrays.pop("scenario_passability"), arrays.pop("scenario_recruitment"))
    estimate = Estimate(x=arrays.pop("x"), **stored["estimate"])
    arrays |= {"effective_parameters": float(arrays["effective_parameters"]), "method": str(arrays["method"])}
    excluded, other_reaches = pd.read_parquet(folder / "excluded.parquet"), others if len(others) else None
    record = Record(excluded=excluded, problems=problems, other_reaches=other_reaches, **stored["record"])
    return Fit(model, estimate, Uncertainty(**arrays), record, alteration)

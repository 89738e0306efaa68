"""The results folder: files for people, and under `model/` all that is needed to load the fit again."""

import json
import os
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.errors import InputError
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.gis_io.atomic import replacing, restore
from tabasco.gis_io.qgis import style_table, views_of, write_project
from tabasco.gis_io.writing import write_csv, write_geopackage
from tabasco.model.model import Model, Specification
from tabasco.model.settings import ModelSettings, Override
from tabasco.network import Network
from tabasco.results.fit import Estimate, Fit
from tabasco.results.record import Record

FORMAT_VERSION = 1
_SUMMARY = "summary.json"


def _write_json(content: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def save(fit: Fit, folder: Path, year: int) -> None:
    from tabasco.report.page import write_report

    started = time.perf_counter()
    with replacing(folder, _SUMMARY, outdated=["results.qgz"]) as staged:
        layers = {"reaches": fit.reaches(year), "obstacles": fit.obstacles(year), "surveys": fit.surveys()}
        layers["problems"] = fit.problems
        geometry_columns = write_geopackage(layers, staged / "results.gpkg")
        if fit.network.has_geometry:
            views = views_of(layers, year)
            write_geopackage({"layer_styles": style_table(views, layers, geometry_columns)}, staged / "results.gpkg")
            write_project(views, layers, "results.gpkg", staged / "results.qgz")
        write_report(fit, layers["reaches"], year, staged / "report.html")
        tables = {
            "parameters": fit.tidy(),
            "stock": fit.stock(),
            "correlation": fit.correlation().reset_index(),
            "excluded": fit.excluded,
        }
        for name, table in tables.items():
            write_csv(table, staged / f"{name}.csv")
        _save_model(fit, staged / "model")
        summary = {"format_version": FORMAT_VERSION, "year": year} | fit.summary()
        summary["seconds"]["write"] = time.perf_counter() - started
        _write_json(summary, staged / _SUMMARY)


def _save_model(fit: Fit, folder: Path) -> None:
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
    for name, frame in frames.items():
        frame.to_parquet(folder / f"{name}.parquet", index=False)
    estimate, uncertainty = asdict(fit._estimate), asdict(fit._uncertainty)
    np.savez_compressed(folder / "arrays.npz", x=estimate.pop("x"), knots_km=specification.knots_km, **uncertainty)
    description = {
        "names": model.parameters.names,
        "settings": specification.settings.model_dump(mode="json"),
        "overrides": {name: given.model_dump(exclude_none=True) for name, given in specification.overrides.items()},
        "years": specification.years,
        "choices": {
            key: getattr(specification, key) for key in ("simulating", "free_catchment_exponent", "smooth_range_km")
        },
        "estimate": estimate,
        "record": {
            key: getattr(record, key) for key in ("warnings", "formats", "rows_read", "hashes", "seconds", "sources")
        },
    }
    _write_json(description, folder / "fit.json")


def load(folder: str | os.PathLike[str]) -> Fit:
    """Open a results folder. Its inputs are not needed, and nothing is fitted again."""
    folder = Path(folder)
    try:
        restore(folder, _SUMMARY)
        if not (folder / _SUMMARY).is_file():
            raise InputError(f"{folder} is not a results folder: it has no {_SUMMARY}. Give the --out folder of a run.")
        found = json.loads((folder / _SUMMARY).read_text(encoding="utf-8"))["format_version"]
        if found > FORMAT_VERSION:
            raise InputError(f"{folder} has format {found}, from a later tabasco. Upgrade tabasco to open it.")
        return _load_model(folder / "model")
    except (OSError, ValueError, KeyError, TypeError, BadZipFile) as error:
        raise InputError(
            f"{folder} is damaged or incomplete ({error}). Copy it again whole, or run the study again."
        ) from None


def _load_model(folder: Path) -> Fit:
    stored = json.loads((folder / "fit.json").read_text(encoding="utf-8"))
    with (folder / "arrays.npz").open("rb") as file:
        arrays = dict(np.load(file, allow_pickle=False))
    reaches, others, obstacles, surveys, problems = (
        gpd.read_parquet(folder / f"{name}.parquet")
        for name in ("reaches", "other_reaches", "obstacles", "surveys", "problems")
    )
    specification = Specification(
        settings=ModelSettings.model_validate(stored["settings"]),
        overrides={name: Override.model_validate(given) for name, given in stored["overrides"].items()},
        years=tuple(stored["years"]),
        knots_km=arrays.pop("knots_km"),
        **stored["choices"],
    )
    model = Model(specification, Network(reaches, obstacles), surveys)
    if model.parameters.names != stored["names"]:
        raise ValueError("its parameters do not match its model")
    estimate = Estimate(x=arrays.pop("x"), **stored["estimate"])
    uncertainty = Uncertainty(effective_parameters=float(arrays.pop("effective_parameters")), **arrays)
    excluded = pd.read_parquet(folder / "excluded.parquet")
    return Fit(
        model,
        estimate,
        uncertainty,
        Record(excluded=excluded, problems=problems, other_reaches=others if len(others) else None, **stored["record"]),
    )

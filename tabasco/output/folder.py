"""The results folder: files for people, and under `model/` the fit itself."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.threads import plain_algebra
from tabasco.gis_io.atomic import replacing, restore
from tabasco.gis_io.writing import write_csv, write_json
from tabasco.output.qgis import views_of, write_map
from tabasco.output.stored import FORMAT_VERSION, recall, store
from tabasco.report.language import Language
from tabasco.report.map_data import map_data
from tabasco.report.page import order_pictures, write_report
from tabasco.report.subjects import FitSubject, ScenarioSubject
from tabasco.results.ensemble import EnsembleFit
from tabasco.results.fitted import FittedModel

_SUMMARY = "summary.json"
_SOMETIMES = (
    *("results.qgz", "size_classes.csv", "optima.csv", "posterior.nc", "change.csv", "assumptions.csv"),
    *("calibration.csv", "site_trends.csv", "model/scenario_obstacles.parquet", "model/field.npz"),
    *("members.csv", "member_scores.csv", "member_parameters.csv", "doubt.csv"),
)


@plain_algebra()
def save_folder(
    fit: FitSubject,
    fitted: FittedModel,
    folder: Path,
    year: int,
    language: Language,
    scenario: ScenarioSubject | None = None,
) -> None:
    started = time.perf_counter()
    outdated = [*_SOMETIMES, *(f"model/{path.name}" for path in folder.glob("model/member_*"))]
    with replacing(folder, _SUMMARY, outdated) as staged, ThreadPoolExecutor(1) as aside:
        pictures = order_pictures(fit, language)
        stored = aside.submit(store, fitted, staged / "model")
        reaches = scenario.reaches() if scenario else fit.reaches(year)
        layers = {"reaches": reaches, "obstacles": fit.obstacles(year), "surveys": fit.surveys()}
        layers["problems"] = fit.problems
        mapped = aside.submit(write_map, layers, views_of(layers, year), staged / "results.gpkg", language)
        for name, table in _tables(fit, fitted, year, scenario).items():
            write_csv(table, staged / f"{name}.csv")
        if fitted.uncertainty.method == "posterior" and not scenario and find_spec("arviz"):
            fit.to_arviz().to_netcdf(str(staged / "posterior.nc"))
        on_map = map_data(layers, year, fit.years, fitted.eels_by_year, language) if fit.network.has_geometry else None
        write_report(fit, on_map, year, staged / "report.html", pictures, scenario, language)
        summary: dict[str, Any] = {"format_version": FORMAT_VERSION, "year": year, "language": language.code}
        summary |= fit.summary()
        summary["warnings"] = scenario.warnings if scenario else summary["warnings"]
        stored.result(), mapped.result()
        summary["seconds"]["write"] = time.perf_counter() - started
        write_json(summary, staged / _SUMMARY)


def _tables(
    fit: FitSubject, fitted: FittedModel, year: int, scenario: ScenarioSubject | None
) -> dict[str, pd.DataFrame]:
    tables = {
        "parameters": fit.tidy(),
        "stock": fit.stock(),
        "trend": fit.trend(),
        "correlation": fit.correlation().reset_index(),
        "excluded": fit.excluded,
    }
    if len(fitted.model.surveys):
        tables |= {"calibration": fit.calibration(), "site_trends": fit.site_trends()}
    if fitted.model.sizes.columns:
        tables["size_classes"] = fit.size_classes()
    if fitted.estimate.diagnostics.get("optima"):
        tables["optima"] = fit.optima()
    if isinstance(fitted, EnsembleFit):
        trial = fitted.trial
        tables |= {"members": trial.stocks, "member_scores": trial.scores, "member_parameters": trial.parameters}
        tables["doubt"] = fitted.sources_of_doubt(year)
    return tables | ({"change": scenario.change(), "assumptions": scenario.assumptions} if scenario else {})


def map_year(folder: Path) -> int:
    """Of a folder that loads."""
    return int(json.loads((folder / _SUMMARY).read_text(encoding="utf-8"))["year"])


def report_language(folder: Path) -> str:
    """Of a folder that loads. Those that do not say are in English."""
    return str(json.loads((folder / _SUMMARY).read_text(encoding="utf-8")).get("language", "en"))


def load_folder(folder: Path) -> FittedModel:
    try:
        restore(folder, _SUMMARY)
        if not (folder / _SUMMARY).is_file():
            raise InputError(f"{folder} is not a results folder: it has no {_SUMMARY}. Give the --out folder of a run.")
        summary = json.loads((folder / _SUMMARY).read_text(encoding="utf-8"))
        if "kind" in summary:
            raise InputError(f"{folder} holds {summary['kind']} results, and no fit. Give the --out folder of a run.")
        if (found := summary["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{folder} has format {found}, from a later tabasco. Upgrade tabasco to open it.")
        return recall(folder / "model", found)
    except (OSError, ValueError, KeyError, TypeError, BadZipFile) as error:
        raise InputError(
            f"{folder} is damaged or incomplete ({error}). Copy it again whole, or run the study again."
        ) from None

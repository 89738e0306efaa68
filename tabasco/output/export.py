"""The tables that an export holds."""

import os
from pathlib import Path

import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.gis_io.exporting import FORMATS, export_files, export_postgis
from tabasco.gis_io.postgis import is_database
from tabasco.results.ensemble import EnsembleFit
from tabasco.results.fitted import FittedModel

_YEARLY = ["year", "reach_id", "eels", "density_100m2", "density_lower", "density_upper"]
_YEARLY += ["eels_no_obstacles", "density_100m2_no_obstacles"]


def export(
    fit: FittedModel,
    warnings: list[str],
    to: str | os.PathLike[str],
    kind: str,
    year: int,
    all_years: bool,
    schema: str,
    replace: bool,
) -> None:
    if kind not in FORMATS:
        raise InputError(f"The format '{kind}' is not known. {suggestion(kind, FORMATS)}")
    if "://" in str(to) and not is_database(to):
        raise InputError("An export goes to a folder, or to a postgresql:// URL.")
    tables = {
        "reaches": fit.reaches(year).assign(map_year=year),
        "obstacles": fit.obstacles(year).assign(map_year=year),
        "surveys": fit.surveys,
        "parameters": fit.parameters,
        "stock": fit.stock(),
        "warnings": pd.DataFrame({"warning": warnings}, dtype="str"),
    }
    if fit.model.sizes.columns:
        tables["size_classes"] = fit.size_classes()
    if isinstance(fit, EnsembleFit):
        tables["members"] = fit.trial.stocks
    if all_years:
        yearly = [*_YEARLY, "still_water_eels"] if fit.model.still_water.is_given else _YEARLY
        tables["reach_years"] = pd.concat(fit.reaches(each).assign(year=each)[yearly] for each in fit.model.years)
    if is_database(to):
        export_postgis(tables, str(to), schema, replace)
    else:
        export_files(tables, Path(to), kind)

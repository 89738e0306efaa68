"""Write a design, or a stated power."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tabasco.gis_io.table_folder import save_tables
from tabasco.output.qgis import design_views, write_map
from tabasco.report.language import Language
from tabasco.report.subjects import DesignSubject, PowerSubject


def save_design(design: DesignSubject, folder: Path, language: Language, asked: Mapping[str, Any]) -> None:
    from tabasco.report.plot_words import translated  # these import matplotlib
    from tabasco.report.surveying import plot_design, plot_effort

    figures = {"curve": translated(plot_effort(design), language)}
    if design.reaches.crs is not None:
        figures["map"] = translated(plot_design(design), language)
    tables = {
        "sites": pd.DataFrame(design.sites.drop(columns="geometry")),
        "curve": design.curve,
        "units": design.units,
        "protocols": design.protocols,
        "excluded": design.excluded,
    }
    summary = {
        **asked,
        "n_sites": len(design.sites),
        "cost": float(design.sites.cost.sum()),
        "warnings": design.warnings,
    }

    def write_layers(staged: Path) -> None:
        write_map({"reaches": design.reaches, "sites": design.sites}, design_views(), staged / "design.gpkg", language)

    save_tables(folder, "design", summary, tables, figures, ["design.qgz", "map.png"], write_layers)


def save_power(power: PowerSubject, folder: Path, language: Language, asked: Mapping[str, Any]) -> None:
    from tabasco.report.plot_words import translated
    from tabasco.report.surveying import plot_power

    tables = {"power": power.units, "curve": power.curve, "excluded": power.excluded}
    figures = {"curve": translated(plot_power(power), language)}
    save_tables(folder, "power", {**asked, "warnings": power.warnings}, tables, figures)

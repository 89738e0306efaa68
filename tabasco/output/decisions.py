"""Write a manager's results: tables, a picture, and layers for QGIS."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from tabasco.gis_io.table_folder import save_tables
from tabasco.output.qgis import sized_view, survival_view, write_map
from tabasco.report.language import language_named
from tabasco.report.subjects import ManagementSubject

_VIEWS = {
    "turbine_deaths": ("Silver eels killed in turbines", "#d7301f"),
    "blocked_deaths": ("Deaths below obstacles, in silver eels", "#fdae61"),
    "gain": ("Gain if it alone went", "#54278f"),
    "eels_regained": ("Eels regained above it", "#1b7837"),
    "habitat_regained_m2": ("Water up to the next obstacles", "#2166ac"),
    "cost": ("Obstacles to remove, sized by cost", "#54278f"),
}


def save_results(
    management: ManagementSubject,
    folder: Path,
    kind: str,
    tables: Mapping[str, pd.DataFrame],
    figures: Mapping[str, Any],
    obstacles: gpd.GeoDataFrame | None = None,
    warnings: Sequence[str] = (),
    write_more: Callable[[Path], None] | None = None,
    outdated: Sequence[str] = (),
    *,
    language: str = "en",
    **summary: Any,
) -> None:
    from tabasco.report.plot_words import translated  # which imports matplotlib

    words = language_named(language)

    def write_layers(staged: Path) -> None:
        if write_more:
            write_more(staged)
        if obstacles is not None:
            hidden = {"gain", "eels_regained", "habitat_regained_m2"} - {summary.get("by")}
            views = [
                sized_view(title, "obstacles", obstacles[column], colour, visible=column not in hidden)
                for column, (title, colour) in _VIEWS.items()
                if column in obstacles
            ]
            views.sort(key=lambda view: not view.visible)
            layers = {"reaches": management.reaches(), "obstacles": obstacles}
            write_map(layers, [*views, survival_view()], staged / f"{kind}.gpkg", words)

    tables = {**tables, "assumptions": management.assumptions, "excluded": management.excluded}
    if obstacles is not None:
        tables["obstacles"] = pd.DataFrame(obstacles.drop(columns="geometry"))
    summary = {"year": management.year, **summary, "warnings": [*warnings, *management.warnings]}
    figures = {name: translated(figure, words) for name, figure in figures.items()}
    save_tables(folder, kind, summary, tables, figures, [f"{kind}.qgz", *outdated], write_layers)

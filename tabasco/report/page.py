"""`report.html`: one file that needs no network."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.ids import as_text
from tabasco.fitting.uncertainty import METHODS
from tabasco.report import background
from tabasco.report.legends import ALIASES, density_legend, least_drawn, line_widths
from tabasco.report.rendering import encoded, write_page
from tabasco.report.subjects import FitSubject, ScenarioSubject

Pictures = Callable[[], dict[str, bytes]]

_MOST_POINTS = 500_000
_SHOWN = ["density_100m2", "density_100m2_no_obstacles", "density_lower", "density_upper"]
_SHOWN += ["eels", "sea_distance_km", "obstacles_downstream"]


def _packed(values: Any, kind: str = "<f4") -> str:
    return encoded(np.asarray(values, kind).tobytes())


def _map_data(reaches: gpd.GeoDataFrame, surveys: gpd.GeoDataFrame) -> dict[str, Any]:
    legend = density_legend(reaches.density_100m2)
    least_km2 = least_drawn(reaches.catchment_km2)
    reaches = reaches[~(reaches.catchment_km2 <= least_km2)]
    lines = reaches.geometry.to_numpy()
    west, south, east, north = reaches.total_bounds
    tolerance = max(east - west, north - south) / 1e5
    while shapely.get_num_coordinates(lines).sum() > max(_MOST_POINTS, 2.5 * len(lines)):
        lines = shapely.simplify(lines, tolerance, preserve_topology=False)
        tolerance = 3 * tolerance
    unit, units = pd.factorize(reaches.unit)

    def on_page(shapes: Any) -> str:
        return _packed((shapely.get_coordinates(shapes) - [west, north]) * [1, -1])

    return {
        "least_km2": max(least_km2, 0),
        "size": [east - west, north - south],
        "points": on_page(lines),
        "starts": _packed(np.append(0, np.cumsum(shapely.get_num_coordinates(lines))), "<u4"),
        "widths": _packed(line_widths(reaches.width_m) * (18 if len(lines) < 10_000 else 9), "u1"),
        "ids": as_text(reaches.reach_id).tolist(),
        "units": units.tolist(),
        "unit": _packed(unit, "<u2"),
        "values": [[ALIASES[name], _packed(reaches[name])] for name in _SHOWN],
        "surveys": on_page(surveys.geometry.drop_duplicates()),
        "legend": legend._asdict() | {"labels": legend.labels},
    }


def order_pictures(fit: FitSubject) -> Pictures:
    plots = ["plot_stock"]
    if not fit.correlation().empty:
        plots += ["plot_correlation", "plot_singular_values"]
    if not fit.surveys().empty:
        plots += ["plot_observed", "plot_calibration", "plot_residuals", "plot_data"]
        if fit.network.has_geometry:
            plots.append("plot_residual_map")
    return background.order(plots, fit)


def write_report(
    fit: FitSubject,
    reaches: gpd.GeoDataFrame,
    year: int,
    path: Path,
    pictures: Pictures,
    scenario: ScenarioSubject | None,
) -> None:
    stock = fit.stock()
    surveys = fit.surveys()
    summary = fit.summary()
    shown = _map_data(reaches, surveys) if fit.network.has_geometry else None
    files = pictures()
    if scenario and scenario.fit.network.has_geometry:
        files |= background.paint(["plot_change"], scenario)
    if "members" in summary and not scenario:
        files |= background.paint(["plot_members"], fit)
    write_page(
        "report.html",
        path,
        files,
        fit=fit,
        scenario=scenario,
        warnings=(scenario or fit).warnings,
        intervals=METHODS[summary["intervals"]],
        sizes=fit.size_classes() if summary["model"]["size_classes"] else None,
        summary=summary,
        year=year,
        stock=stock[stock.year == year].merge(fit.trend(), on="unit", suffixes=("", "_change")),
        surveys=surveys,
        left_out=fit.excluded.value_counts(["table", "reason"]).reset_index(),
        repaired=fit.problems.value_counts(["table", "kind"]).reset_index(),
        map=shown,
    )

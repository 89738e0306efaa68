"""Maps as figures."""

from typing import Any

import numpy as np
import shapely
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from tabasco.common.errors import InputError
from tabasco.report.figures import panels, surveys_of
from tabasco.report.legends import CHANGE, RESIDUAL, Legend, density_legend, line_widths
from tabasco.report.subjects import FitSubject, ScenarioSubject


def _draw(ax: Any, lines: np.ndarray, colour: str, width: float) -> None:
    points, line = shapely.get_coordinates(lines, return_index=True)
    points = np.insert(points, np.flatnonzero(np.diff(line)) + 1, np.nan, axis=0)
    ax.plot(*points.T, color=colour, linewidth=width, solid_capstyle="round", zorder=1 + width / 10)


def _scale_bar(ax: Any, width_m: float) -> None:
    """The longest of 1, 2 or 5 times a power of ten that is under a quarter of the map's width."""
    most_km = max(width_m / 4000, 0.001)
    power = 10 ** np.floor(np.log10(most_km))
    km = next(step * power for step in (5, 2, 1) if step * power <= most_km)
    below = {"bbox_to_anchor": (0, 0), "bbox_transform": ax.transAxes, "frameon": False, "sep": 3}
    ax.add_artist(AnchoredSizeBar(ax.transData, 1000 * km, f"{km:g} km", "upper left", **below))


def map_canvas(reaches: Any) -> tuple[Figure, Any]:
    if reaches.crs is None:
        raise InputError("A map needs reaches with geometry, and this network is a bare table.")
    west, south, east, north = reaches.total_bounds
    figure, (ax,) = panels(1, 1, float(np.clip(6 * (east - west + 1) / (north - south + 1), 3, 9)) + 2, 6)
    ax.set_aspect("equal")
    ax.set_axis_off()
    _scale_bar(ax, east - west)
    return figure, ax


def map_key(figure: Figure, legend: Legend, title: str, **style: Any) -> None:
    handles = [Line2D([], [], color=colour, **style) for colour in legend.colours]
    figure.legend(handles[::-1], legend.labels[::-1], title=title, loc="outside right center", frameon=False)


def colour_rivers(ax: Any, reaches: Any, column: str, legend: Legend) -> None:
    classes = legend.classes(reaches[column])
    widths = line_widths(reaches.width_m)
    lines = reaches.geometry.to_numpy()
    for k, width in np.unique(np.column_stack([classes, widths]), axis=0):
        drawn = lines[(classes == k) & (widths == width)]
        _draw(ax, drawn, legend.colours[int(k)], width * (2 if len(lines) < 10_000 else 0.7))


def plot_change(scenario: ScenarioSubject) -> Figure:
    """Map the relative change that a scenario makes to the eels of each reach.

    Parameters
    ----------
    scenario : Scenario
        Its network must have geometry.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> tabasco.report.plot_change(scenario).legends[0].get_title().get_text().splitlines()
    ['Change in eels', '(share of the present)']
    """
    figure, ax = map_canvas(scenario.fit.network.reaches)
    colour_rivers(ax, scenario.reaches(), "relative_change", CHANGE)
    map_key(figure, CHANGE, CHANGE.title.replace(" (", "\n("), linewidth=4)
    return figure


def plot_density(fit: FitSubject, year: int | None = None, *, obstacles: bool = True, surveys: bool = False) -> Figure:
    """Map the density in each reach, in eels per 100 m².

    Parameters
    ----------
    fit : Fit
        Its network must have geometry.
    year : int, optional
        One of the fit's years. By default, the last.
    obstacles : bool, default True
        If false, map the density as it would be with no obstacle, in the same colours.
    surveys : bool, default False
        Whether to mark the surveys, as rings beneath the rivers.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> figure = tabasco.report.plot_density(fit, 2021, obstacles=False)
    >>> figure.legends[0].get_title().get_text().splitlines()
    ['Eels per 100 m²', 'in 2021,', 'without obstacles']
    """
    figure, ax = map_canvas(fit.network.reaches)
    reaches = fit.reaches(year)
    legend = density_legend(reaches.density_100m2)
    colour_rivers(ax, reaches, "density_100m2" if obstacles else "density_100m2_no_obstacles", legend)
    if surveys:
        ax.scatter(
            *shapely.get_coordinates(fit.surveys().geometry).T,
            s=22,
            facecolor="none",
            edgecolor="#555555",
            linewidth=0.5,
            zorder=0.5,
        )
    map_key(
        figure,
        legend,
        f"{legend.title}\nin {year or fit.years[-1]}" + ("" if obstacles else ",\nwithout obstacles"),
        linewidth=4,
    )
    return figure


def plot_residual_map(fit: FitSubject) -> Figure:
    """Map the mean residual of each site, which is above 0 where there were more eels than expected.

    Parameters
    ----------
    fit : Fit
        It must have surveys, and a network with geometry.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> tabasco.report.plot_residual_map(fit).legends[0].get_title().get_text()
    'Mean residual'
    """
    figure, ax = map_canvas(fit.network.reaches)
    surveys = surveys_of(fit)
    reaches = fit.network.reaches
    _draw(ax, reaches.nlargest(8000, "catchment_km2").geometry.to_numpy(), "#c9d6e2", 0.5)
    sites = surveys.assign(x=surveys.geometry.x, y=surveys.geometry.y).groupby("site_id")[["x", "y", "residual"]].mean()
    sites = sites.sort_values("residual", key=abs)
    colours = np.array(RESIDUAL.colours)[RESIDUAL.classes(sites.residual)]
    ax.scatter(sites.x, sites.y, s=16, c=colours, edgecolor="#555555", linewidth=0.3, zorder=3)
    map_key(figure, RESIDUAL, "Mean residual", marker="o", linestyle="", markeredgecolor="#555555")
    return figure

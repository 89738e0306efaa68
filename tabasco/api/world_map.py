"""Maps of a made-up world, one for each group of ages, in the same colours."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tabasco.report.figures import panels
from tabasco.report.legends import density_legend, line_widths


def density_maps(by_title: Mapping[str, gpd.GeoDataFrame], year: int) -> Figure:
    """Each table has the same reaches, with their `density_100m2`."""
    reaches = next(iter(by_title.values()))
    west, south, east, north = reaches.total_bounds
    columns = min(len(by_title), 2)
    rows = -(-len(by_title) // columns)
    height = float(np.clip(5 * (north - south + 1) / (east - west + 1), 1.5, 7)) + 0.4
    figure, axes = panels(rows, columns, 5 * columns + 1.8, max(height * rows, 3))
    for ax in axes:
        ax.set_axis_off()

    legend = density_legend(np.concatenate([table.density_100m2 for table in by_title.values()]))
    parts, reach = shapely.get_parts(reaches.geometry.to_numpy(), return_index=True)
    points, part = shapely.get_coordinates(parts, return_index=True)
    lines = np.split(points, np.flatnonzero(np.diff(part)) + 1)
    reach = reach[np.unique(part)]
    widths = line_widths(reaches.width_m)[reach] * (1.3 if len(reaches) < 10_000 else 0.5)
    for ax, (title, table) in zip(axes, by_title.items(), strict=False):
        colours = np.array(legend.colours)[legend.classes(table.density_100m2)][reach]
        ax.add_collection(LineCollection(lines, colors=colours.tolist(), linewidths=widths, capstyle="round"))
        ax.autoscale()
        ax.set_aspect("equal")
        ax.set_title(f"{title}: {table.eels.sum():,.0f} eels", fontsize=10)

    handles = [Line2D([], [], color=colour, linewidth=4) for colour in legend.colours]
    title = f"{legend.title}\nin {year}, made up"
    figure.legend(handles[::-1], legend.labels[::-1], title=title, loc="outside right center", frameon=False)
    return figure

"""A map of the mouths that were guessed, for `tabasco check`."""

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from tabasco.common.ids import as_text
from tabasco.network import Network
from tabasco.report.figures import BLUE, ORANGE, literal, panels

_MOST_LABELS = 10


def plot_mouths(network: Network, mouths: gpd.GeoDataFrame) -> Figure:
    """Those of the longest rivers are drawn larger, and labelled with their reach's id."""
    reaches = network.reaches
    figure, (ax,) = panels(1, 1, 9, 8)
    for reaches_sea, colour, label in ((True, BLUE, "leads to a mouth"), (False, "0.65", "cut off from the sea")):
        lines = reaches.geometry[reaches.reaches_sea == reaches_sea].to_numpy()
        if len(lines):
            points = np.split(shapely.get_coordinates(lines), np.cumsum(shapely.get_num_coordinates(lines))[:-1])
            ax.add_collection(LineCollection(points, colors=colour, linewidths=0.7, label=label))
    km_by_basin = reaches.length_km.groupby(as_text(reaches.basin_id)).sum()
    mouths = mouths.assign(km=mouths.id.map(km_by_basin)).dropna(subset="km").sort_values("km", ascending=False)
    size = 12 + 110 * np.sqrt(mouths.km / mouths.km.max())
    ax.scatter(mouths.geometry.x, mouths.geometry.y, size, ORANGE, edgecolors="white", zorder=3, label="guessed mouth")
    west, south, east, north = reaches.total_bounds
    labelled: list[shapely.Point] = []
    for mouth in mouths.head(_MOST_LABELS).itertuples():
        if any(mouth.geometry.distance(other) < max(east - west, north - south) / 6 for other in labelled):
            continue  # the labels would overlap
        labelled.append(mouth.geometry)
        place = (mouth.geometry.x, mouth.geometry.y)
        ax.annotate(literal(mouth.id), place, xytext=(6, 4), textcoords="offset points", fontsize=7)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    ax.set_title("Is each of these mouths at the sea? If not, give outlets.")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure

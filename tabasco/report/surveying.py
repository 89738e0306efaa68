"""Plots of a design, and of the power to detect a change."""

import itertools

import shapely
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tabasco.report.figures import BLUE, ORANGE, grid, literal, whole_years
from tabasco.report.legends import WORTH
from tabasco.report.maps import colour_rivers, map_canvas, map_key
from tabasco.report.subjects import DesignSubject, PowerSubject
from tabasco.surveying.power import ENOUGH

_MOST_PANELS = 24
_MARKS = (("o", "#e66101"), ("s", "#fdb863"), ("^", "#e7298a"), ("D", "#ffffff"), ("v", "#a6761d"))


def _title(unit: str) -> str:
    return "All units" if unit == "all" else literal(unit)


def plot_design(design: DesignSubject) -> Figure:
    """Map the new sites by protocol, over what one site would be worth in each reach.

    Parameters
    ----------
    design : Design
        Its rivers must have geometry.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> tabasco.report.plot_design(design).legends[-1].get_title().get_text()
    'New sites'
    """
    figure, ax = map_canvas(design.reaches)
    colour_rivers(ax, design.reaches, "worth", WORTH)
    map_key(figure, WORTH, WORTH.title.replace(" (", "\n("), linewidth=4)
    sites = design.sites
    protocols = sites.protocol + (" + " + sites.second_protocol).fillna("")
    marks = {}
    for (name, own), (marker, colour) in zip(sites.groupby(protocols), itertools.cycle(_MARKS)):
        style = {"marker": marker, "color": colour, "edgecolor": "k", "linewidth": 0.6, "s": 30, "zorder": 3}
        marks[f"{literal(name)} ({len(own)})"] = ax.scatter(*shapely.get_coordinates(own.geometry).T, **style)
    figure.legend(marks.values(), marks, title="New sites", loc="outside right upper", frameon=False)
    return figure


def plot_effort(design: DesignSubject) -> Figure:
    """Plot the width of the interval against the number of new sites, designed and random.

    Parameters
    ----------
    design : Design
        It has a panel for each unit that it aims at, up to 24.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> [line.get_label() for line in tabasco.report.plot_effort(design).axes[0].lines]
    ['designed sites', 'random sites']
    """
    curves = list(design.curve.groupby("unit", sort=False))[:_MOST_PANELS]
    figure, axes = grid(len(curves), 3 if len(curves) == 1 else 1.8)
    for ax, (unit, curve) in zip(axes, curves, strict=True):
        ax.plot(curve.sites, curve.width, color=BLUE, label="designed sites")
        ax.plot(curve.sites, curve.random_width, color=ORANGE, linestyle="--", label="random sites")
        ax.set_ylim(0, 1.05 * curve.width.max())
        ax.set_title(_title(unit), fontsize=10)
        whole_years(ax, 5)
    axes[0].legend(frameon=False, loc="lower left")
    figure.supxlabel("New sites", fontsize=10)
    label = "Width of the stock's interval" if design.target == "stock" else "Width of the trend's interval"
    figure.supylabel(label, fontsize=10)
    return figure


def plot_power(power: PowerSubject) -> Figure:
    """Plot the chance of detecting the change against the years of surveys, with a line at 80%.

    Parameters
    ----------
    power : Power
        It has a panel for all the units together, and one for each of the first 23.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> tabasco.report.plot_power(tabasco.power(default_fit)).axes[0].get_title()
    'All units'
    """
    *units, whole = power.curve.groupby("unit", sort=False)
    curves = [whole, *units][:_MOST_PANELS] if len(units) > 1 else [whole]
    figure, axes = grid(len(curves), 3 if len(curves) == 1 else 1.6, sharey=True)
    for ax, (unit, curve) in zip(axes, curves, strict=True):
        ax.axhline(ENOUGH, color="#888888", linestyle="--", linewidth=0.8)
        ax.plot(curve.years, curve.power, color=BLUE)
        ax.plot(power.years, curve.power.iloc[power.years - 1], "o", color=ORANGE)
        ax.set(xlim=(0, None), ylim=(0, 1.05))
        ax.set_title(_title(unit), fontsize=10)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    figure.suptitle(f"A change of {power.change:.0%} every {power.years} years", fontsize=11)
    figure.supxlabel("Years from the first season", fontsize=10)
    figure.supylabel("Chance of detecting it", fontsize=10)
    return figure

"""Plots of escapement, of a ranking and of a budget."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tabasco.management.escapement import TARGET
from tabasco.report.figures import BLUE, ORANGE, in_thousands, literal, panels, whole_years
from tabasco.report.legends import gain_words


def plot_escapement(table: pd.DataFrame) -> Figure:
    """Plot the total escapement by year against its target, and the deaths below obstacles and in turbines.

    Parameters
    ----------
    table : DataFrame
        From `Management.escapement`. The target, 40% of B0, is drawn only if the table has a B0.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> figure = tabasco.report.plot_escapement(management.escapement())
    >>> [panel.get_ylabel() for panel in figure.axes]
    ['Silver eels reaching the sea (kg)', 'Deaths, in silver eels']
    """
    total = table[table.iloc[:, 1] == "all"]
    figure, (biomass, deaths) = panels(1, 2, 9, 3.8)
    series = [
        (biomass, "bbest_kg", "Bbest", ORANGE),
        (biomass, "bcurrent_kg", "Bcurrent", BLUE),
        (deaths, "blocked_deaths", "below obstacles", ORANGE),
        (deaths, "turbine_deaths", "in turbines", BLUE),
    ]
    for ax, name, label, colour in series:
        ax.fill_between(
            total.year, total[f"{name}_lower"], total[f"{name}_upper"], color=colour, alpha=0.2, linewidth=0
        )
        ax.plot(total.year, total[name], ".-", color=colour, label=label)
    if total.b0_kg.notna().any():
        biomass.axhline(TARGET * total.b0_kg.iloc[0], color="k", linestyle="--", linewidth=1, label="40% of B0")
    for ax, label in ((biomass, "Silver eels reaching the sea (kg)"), (deaths, "Deaths, in silver eels")):
        ax.set(ylabel=label, ylim=(0, None))
        ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
        in_thousands(ax.yaxis)
        whole_years(ax)
    return figure


def plot_ranking(ranking: pd.DataFrame, top: int = 20, measure: str = "Silver eels", *, by: str = "gain") -> Figure:
    """Plot the first obstacles of a ranking, with 95% intervals.

    A hollow point is an obstacle whose place on the river is in doubt.

    Parameters
    ----------
    ranking : DataFrame
        From `Management.rank`.
    top : int, default 20
        How many obstacles to show.
    measure : str, default "Silver eels"
        The unit of `gain`, for the axis. It changes no number.
    by : {"gain", "eels_regained", "habitat_regained_m2"}, default "gain"
        The column to sort by and to show.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> figure = tabasco.report.plot_ranking(management.rank(), top=3)
    >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
    ['W104', 'W106', 'W102']
    """
    first = ranking.sort_values(by, ascending=False, kind="stable").head(top)
    figure, (ax,) = panels(1, 1, 8, 1.4 + 0.22 * len(first))
    rows = np.arange(len(first))
    labels = first.obstacle_id.astype(str)
    if "name" in first:
        labels = labels + " " + first["name"].astype("str").fillna("").str[:32]
    if f"{by}_lower" in first:
        ax.hlines(rows, first[f"{by}_lower"], first[f"{by}_upper"], color=BLUE, alpha=0.5)
    doubtful = first.reindex(columns=["place_in_doubt"]).place_in_doubt.fillna("").to_numpy() != ""
    ax.plot(first[by][~doubtful], rows[~doubtful], "o", color=BLUE, markersize=5)
    if doubtful.any():
        hollow = {"color": ORANGE, "markerfacecolor": "white", "markersize": 5}
        ax.plot(first[by][doubtful], rows[doubtful], "o", label="its place on the river is in doubt", **hollow)
        ax.legend(frameon=False, loc="lower right")
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set_yticks(rows, [literal(label) for label in labels])
    ax.set(xlabel=f"{gain_words(by, measure)}, if it alone went", ylim=(len(first) - 0.5, -0.5))
    in_thousands(ax.xaxis)
    return figure


def plot_budget(curve: pd.DataFrame, measure: str = "Silver eels", *, by: str = "gain") -> Figure:
    """Plot the best gain for each budget, and the bound that no set of obstacles exceeds.

    Parameters
    ----------
    curve : DataFrame
        The `curve` of a plan.
    measure : str, default "Silver eels"
        The unit of `gain`, for the axis. It changes no number.
    by : {"gain", "eels_regained", "habitat_regained_m2"}, default "gain"
        The goal that the plan was made for, which names the axis.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> plan = management.plan(5, dict.fromkeys(fit.network.obstacles.obstacle_id, 1))
    >>> tabasco.report.plot_budget(plan.curve).axes[0].get_ylabel()
    'Silver eels gained in a year'
    """
    figure, (ax,) = panels(1, 1, 7, 3.8)
    if curve.most_possible.notna().any():
        ax.step(
            curve.budget, curve.most_possible, where="post", color=ORANGE, linestyle="--", label="no set gains more"
        )
    ax.step(curve.budget, curve.gain, where="post", color=BLUE, label="the best set found")
    ax.set(xlabel="Budget", ylabel=gain_words(by, measure))
    in_thousands(ax.xaxis)
    in_thousands(ax.yaxis)
    ax.legend(frameon=False, loc="lower right")
    return figure

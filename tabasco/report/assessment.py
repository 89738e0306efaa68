"""Plots of an ensemble's members, of units against their targets, and of the model beside other evidence."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tabasco.common.errors import InputError
from tabasco.management.escapement import TARGET
from tabasco.report.figures import BLUE, ORANGE, grid, in_thousands, literal, panels, whole_years

_MORTALITY_LIMIT = -math.log(TARGET)
_MOST_STATIONS = 12
_DASHES = ("-", "--", "-.", ":")
_COLOURS = ("#d95f02", "#1b9e77", "#7570b3", "#e7298a", "#66a61e", "#a6761d", "#666666")


def plot_members(ensemble: Any) -> Figure:
    """Plot the total stock by each model of an ensemble, over the ensemble's own 95% interval.

    Parameters
    ----------
    ensemble : Ensemble
        The results to draw.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> [text.get_text() for text in tabasco.report.plot_members(ensemble).legends[0].texts]
    ['ensemble', 'as given (50%)', 'by area (50%)']
    """
    if not hasattr(ensemble, "members"):
        raise InputError("This plot needs an ensemble. Get one from Study.ensemble().")
    total = ensemble.stock().query("unit == 'all'")
    figure, (ax,) = panels(1, 1, 9, 3.8)
    ax.fill_between(total.year, total.lower, total.upper, color=BLUE, alpha=0.15, linewidth=0)
    ax.plot(total.year, total.eels, ".-", color=BLUE, linewidth=2.5, label="ensemble")
    for k, (name, own) in enumerate(ensemble.members().query("unit == 'all'").groupby("member", sort=False)):
        style = {"color": _COLOURS[k % len(_COLOURS)], "linestyle": _DASHES[k % len(_DASHES)], "linewidth": 1}
        marker = "." if len(own) == 1 else ""
        ax.plot(own.year, own.eels, marker=marker, label=f"{literal(name)} ({own.weight.iloc[0]:.0%})", **style)
    ax.set(ylabel="Eels", ylim=(0, None))
    in_thousands(ax.yaxis)
    whole_years(ax, 8)
    figure.legend(frameon=False, loc="outside right center", title="Model (weight)", fontsize=9)
    return figure


def plot_precautionary(table: pd.DataFrame, year: int | None = None) -> Figure:
    """Draw each unit on the precautionary diagram: its Bcurrent ÷ B0 against its lifetime mortality, ΣA.

    The limit on ΣA is 0.92, and falls in proportion to the escapement when that is below its target.
    A hollow point lacks a cause of death. A unit with no B0, or no ΣA, is named below the diagram.

    Parameters
    ----------
    table : DataFrame
        From `Management.escapement`.
    year : int, optional
        By default, the table's last.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> own = tabasco.Management(fit, {"b0_kg[North]": 90_000, "b0_kg[South]": 50_000}, draws=0)
    >>> [text.get_text() for text in tabasco.report.plot_precautionary(own.escapement()).axes[0].texts]
    ['North', 'South', 'all']
    """
    year = table.year.max() if year is None else year
    rows = table[table.year == year].rename(columns={table.columns[1]: "name"})
    if rows.empty:
        raise InputError(f"The table has no year {year}. Choose one from {table.year.min()} to {table.year.max()}.")
    rows = rows.head(1) if len(rows) == 2 else rows
    is_placed = (rows.share_of_b0 > 0) & np.isfinite(rows.sum_a)
    shown = rows[is_placed]
    left = np.nanmin([0.03, *(0.7 * shown.share_of_b0)])
    right = np.nanmax([1.2, *(1.5 * shown.share_of_b0)])
    top = np.nanmax([1.5, *(1.2 * shown.sum_a)])

    figure, (ax,) = panels(1, 1, 7.5, 5)
    share = np.sort(np.append(np.geomspace(left, right, 100), TARGET))
    limit = _MORTALITY_LIMIT * np.minimum(share / TARGET, 1)
    for side, under, over in ((share <= TARGET, "#fdf0cf", "#f6c9b0"), (share >= TARGET, "#d5e5f3", "#fdf0cf")):
        ax.fill_between(share[side], 0, limit[side], color=under, linewidth=0)
        ax.fill_between(share[side], limit[side], top, color=over, linewidth=0)
    ax.plot(share, limit, color="#555555", linewidth=0.8)
    ax.axvline(TARGET, color="#555555", linewidth=0.8)
    ax.hlines(shown.sum_a, shown.share_of_b0_lower, shown.share_of_b0_upper, color=BLUE, alpha=0.35, linewidth=1)
    ax.vlines(shown.share_of_b0, shown.sum_a_lower, shown.sum_a_upper, color=BLUE, alpha=0.35, linewidth=1)
    for k, row in enumerate(shown.itertuples()):
        face = BLUE if row.not_given in ("", "stocking") else "white"
        ax.plot(
            row.share_of_b0,
            row.sum_a,
            "s" if row.name == "all" else "o",
            color=BLUE,
            markerfacecolor=face,
            clip_on=False,
        )
        offset = (12, 5 + 9 * (k % 3) * (np.ptp(shown.sum_a) < top / 10))
        place = (row.share_of_b0, row.sum_a)
        leader = {"arrowstyle": "-", "linewidth": 0.4, "relpos": (0, 0.5), "shrinkA": 0}
        ax.annotate(literal(row.name), place, offset, textcoords="offset points", fontsize=8, arrowprops=leader)
    ax.set(xscale="log", xlim=(left, right), ylim=(0, top), xlabel="Bcurrent ÷ B0", ylabel="Lifetime mortality, ΣA")
    ticks = [tick for tick in (0.0001, 0.001, 0.01, 0.03, 0.1, TARGET, 1, 3, 10) if left <= tick <= right]
    ax.set_xticks(ticks, [f"{100 * tick:g}%" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.set_title(f"Precautionary diagram, {year}", fontsize=10)
    if len(missing := rows.name[~is_placed]):
        names = ", ".join(map(literal, missing[:12])) + (", and others" if len(missing) > 12 else "")
        figure.supxlabel(f"Not drawn, for want of B0 or ΣA: {names}", fontsize=8, wrap=True)
    return figure


def plot_counts(table: pd.DataFrame) -> Figure:
    """Plot the silver eels that were counted and predicted at each place, with 95% intervals, for up to 12 places.

    Parameters
    ----------
    table : DataFrame
        From `Management.counts`.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> trap = pd.DataFrame({"reach_id": 1, "year": [2022, 2023], "silver_eels": [38_400, 34_200]})
    >>> tabasco.report.plot_counts(tabasco.Management(fit, counts=trap, draws=0).counts()).axes[0].get_title()
    'Reach 1'
    """
    stations = table.reach_id.value_counts().index[:_MOST_STATIONS]
    figure, axes = grid(len(stations), 2.4)
    series = (("counted", "k", 0), ("predicted", ORANGE, -0.2), ("calibrated", BLUE, 0.2))
    for ax, reach_id in zip(axes, stations, strict=True):
        own = table[table.reach_id == reach_id]
        for name, colour, shift in (each for each in series if each[0] in table):
            ax.vlines(own.year + shift, own[f"{name}_lower"], own[f"{name}_upper"], color=colour, alpha=0.5)
            ax.plot(own.year + shift, own[name], "s" if shift == 0 else "o", color=colour, markersize=4, label=name)
        ax.set_title(f"Reach {literal(reach_id)}", fontsize=10)
        ax.set(ylim=(0, None), xlim=(own.year.min() - 0.7, own.year.max() + 0.7))
        in_thousands(ax.yaxis)
        whole_years(ax)
    figure.supylabel("Silver eels in a year", fontsize=10)
    figure.legend(*axes[0].get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=3)
    return figure


def plot_recruitment(table: pd.DataFrame) -> Figure:
    """Plot the stock of yellow eels beside the recruitment index, each against its own geometric mean.

    Parameters
    ----------
    table : DataFrame
        From `Management.recruitment`.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> table = fit.stock().query("unit == 'all'").assign(recruitment_index=5.0, averaged_index=6.0, lag_years=2)
    >>> [text.get_text() for text in tabasco.report.plot_recruitment(table).legends[0].texts]
    ['yellow eels', 'recruitment index', 'its mean over 5 years']
    """
    usual, usual_index = (np.exp(np.log(table[name]).mean()) for name in ("eels", "recruitment_index"))
    figure, (ax,) = panels(1, 1, 8, 3.8)
    ax.fill_between(table.year, table.lower / usual, table.upper / usual, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(table.year, table.eels / usual, ".-", color=BLUE, label="yellow eels")
    ax.plot(
        table.year, table.recruitment_index / usual_index, "o", color=ORANGE, markersize=3, label="recruitment index"
    )
    if (lag := table.lag_years.iloc[0]) > 0:
        averaged = table.averaged_index / np.exp(np.log(table.averaged_index).mean())
        ax.plot(table.year, averaged, color=ORANGE, label=f"its mean over {2 * lag + 1:.0f} years")
    ax.set(yscale="log", ylabel="Multiple of its own mean")
    low, high = ax.get_ylim()
    ticks = [tick for tick in 2.0 ** np.arange(-6, 7) if low <= tick <= high]
    ax.set_yticks(ticks, [f"{tick:.3g}" for tick in ticks])
    ax.set_yticks([], minor=True)
    whole_years(ax, 8)
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    return figure

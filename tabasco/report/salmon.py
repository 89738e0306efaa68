"""Plots of the salmon models, each from the tables that users get."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from tabasco.report.figures import BLUE, ORANGE, in_thousands, literal, panels, whole_years

_SEXES = {"all": ("both sexes", "0.25"), "F": ("females", ORANGE), "M": ("males", BLUE)}
_QUANTITIES = {"survival": "Survival of the first summer", "maturation": "Maturing after one winter"}
_MOST_COLUMNS = 4
_MOST_ACTIONS_BY_YEAR = 12


def _grid(count: int, height: float = 2.5, **shared: Any) -> tuple[Figure, list[Any]]:
    rows = math.ceil(count / _MOST_COLUMNS)
    columns = math.ceil(count / rows)
    figure, axes = panels(rows, columns, max(3 * columns, 6), height * rows + 0.6, **shared)
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def _band(ax: Any, x: Any, middle: Any, lower: Any, upper: Any, colour: str, label: str | None = None) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, middle, color=colour, label=label)


def _dots(ax: Any, x: Any, rows: pd.DataFrame, name: str, colour: str, hollow: Any, label: str | None = None) -> None:
    ax.vlines(x, rows.lower, rows.upper, color=colour, linewidth=1)
    ax.plot(x[~hollow], rows[name][~hollow], "o", color=colour, markersize=4, label=label)
    ax.plot(x[hollow], rows[name][hollow], "o", color=colour, markersize=4, markerfacecolor="white")


def _legend(figure: Figure, ax: Any, hollow: str | None = None) -> None:
    if hollow:
        ax.plot([], [], "o", color="0.25", markersize=4, markerfacecolor="white", label=hollow)
    figure.legend(*ax.get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=4, fontsize=9)


def plot_returns(totals: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(1, 1, 8, 3.8)
    partial = totals.recapture == "partial"
    ax.bar(totals.year, totals.caught, color="0.85", label="caught at the trap")
    _dots(ax, totals.year, totals, "returns", BLUE, partial, "returns")
    ax.set(ylabel="Adults (mean and 95% interval)", ylim=(0, None))
    whole_years(ax, 8)
    _legend(figure, ax, "pass trapped in part" if partial.any() else None)
    return figure


def plot_eggs(eggs: pd.DataFrame) -> Figure:
    figure, axes = _grid(eggs.zone.nunique(), sharey=True)
    for ax, (zone, own) in zip(axes, eggs.groupby("zone", sort=False), strict=True):
        _dots(ax, own.year, own, "eggs", BLUE, own.eggs.isna())
        ax.set_title(literal(zone), fontsize=10)
        in_thousands(ax.yaxis)
        whole_years(ax)
    axes[0].set_ylim(bottom=0)
    figure.supylabel("Eggs (mean and 95% interval)", fontsize=10)
    return figure


def plot_checks(checks: pd.DataFrame) -> Figure:
    """One panel for each kind of observation. Points far from the diagonal are those that the model misses."""
    figure, axes = _grid(checks.quantity.nunique(), 3)
    for ax, (quantity, own) in zip(axes, checks.groupby("quantity", sort=False), strict=True):
        outside = ~own.observed.between(own.lower, own.upper)
        ax.vlines(own.observed, own.lower, own.upper, color=np.where(outside, ORANGE, BLUE), alpha=0.35, linewidth=1)
        ax.plot(own.observed[~outside], own.expected[~outside], ".", color=BLUE, label="within the model's 95% range")
        ax.plot(own.observed[outside], own.expected[outside], ".", color=ORANGE, label="outside it")
        ends = [own.observed.min(), own.observed.max()]
        ax.plot(ends, ends, color="0.3", linewidth=0.8)
        if ends[1] > 30 * ends[0]:
            for set_scale, axis in ((ax.set_xscale, ax.xaxis), (ax.set_yscale, ax.yaxis)):
                set_scale("log") if ends[0] > 0 else set_scale("symlog", linthresh=1, linscale=0.4)
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter("")
        if ends[0] == 0:
            ax.set(xlim=(-0.3, None), ylim=(-0.3, None))
        ax.set_title(str(quantity), fontsize=10)
        ax.set_xlabel("Observed")
    axes[0].set_ylabel("From the model")
    _legend(figure, axes[0])
    return figure


def plot_recruitment(curves: pd.DataFrame, points: pd.DataFrame) -> Figure:
    figure, axes = _grid(curves.zone.nunique(), 2.8, sharey=True)
    for ax, (zone, curve) in zip(axes, curves.groupby("zone", sort=False), strict=True):
        _band(ax, curve.eggs_m2, curve.density_m2, curve.lower, curve.upper, ORANGE, "a median year, with 95% interval")
        own = points[points.zone == zone]
        ax.plot(own.eggs_m2, own.density_m2, "o", color=BLUE, markersize=3.5, label="each year")
        ax.set_title(literal(zone), fontsize=10)
    axes[0].set_ylim(bottom=0)
    figure.supxlabel("Eggs per m²", fontsize=10)
    figure.supylabel("Wild juveniles per m²", fontsize=10)
    _legend(figure, axes[0])
    return figure


def plot_history(juveniles: pd.DataFrame, parameters: pd.DataFrame) -> Figure:
    figure, (top, middle, bottom) = panels(3, 1, 8, 7, sharex=True)
    for (origin, own), colour in zip(juveniles.groupby("origin", sort=False), (BLUE, ORANGE), strict=True):
        own = own[own.juveniles > 0]
        if len(own):
            _dots(top, own.year + 0.2 * (origin == "stocked"), own, "juveniles", colour, own.filled_in, str(origin))
    top.set(ylabel="Autumn juveniles", ylim=(0, None))
    in_thousands(top.yaxis)
    for ax, name in ((middle, "egg_survival"), (bottom, "year_effect")):
        own = parameters[parameters.name.str.startswith(f"{name}[")]
        _band(ax, own.name.str[len(name) + 1 : -1].astype(int), own["median"], own.lower, own.upper, BLUE)
    middle.set(ylabel="Survival of eggs,\nwithout crowding", yscale="log")
    middle.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    middle.yaxis.set_major_formatter("{x:g}")
    middle.yaxis.set_minor_formatter("")
    bottom.axhline(0, color="0.3", linewidth=0.8)
    bottom.set(ylabel="Effect of the sea (ln),\nby year of the 1SW run")
    whole_years(bottom, 8)
    _legend(figure, top, "not all surveyed" if juveniles.filled_in.any() else None)
    return figure


def plot_curves(curves: pd.DataFrame) -> Figure:
    figure, axes = panels(1, 2, 8, 3.5)
    for ax, (quantity, title), mark in zip(axes, _QUANTITIES.items(), ("smolt", "summer"), strict=True):
        for sex, own in curves[curves.quantity == quantity].groupby("sex"):
            label, colour = _SEXES[str(sex)]
            _band(ax, own.length_mm, own.estimate, own.lower, own.upper, colour, label)
        ax.set(xlabel=f"Length of the scale at the {mark} mark (mm)", ylabel=title, ylim=(0, None))
    axes[1].set_ylim(top=1)
    _legend(figure, axes[1])
    return figure


def plot_cohorts(cohorts: pd.DataFrame) -> Figure:
    figure, axes = panels(2, 1, 8, 5.5, sharex=True)
    for ax, (quantity, title) in zip(axes, _QUANTITIES.items(), strict=True):
        for sex, own in cohorts[cohorts.quantity == quantity].groupby("sex"):
            label, colour = _SEXES[str(sex)]
            _dots(ax, own.cohort + 0.15 * (sex == "M"), own, "estimate", colour, own.filled_in, label)
        ax.set(ylabel=title, ylim=(0, None))
    axes[1].set(xlabel="Smolt year", ylim=(0, 1))
    whole_years(axes[1], 8)
    _legend(figure, axes[1], "an abundance is missing" if cohorts.filled_in.any() else None)
    return figure


def plot_actions(actions: pd.DataFrame) -> Figure:
    titles = {"adults": "Adults", "wild_percent": "Wild, %"} | ({"harvest": "Harvest"} if actions.harvest.any() else {})
    figure, axes = panels(1, len(titles) + 1, 9.5, 1.4 + 0.3 * len(actions), sharey=True)
    rows = np.arange(len(actions))
    for ax, (name, title) in zip(axes, titles.items(), strict=False):
        ax.hlines(rows, actions[f"{name}_lower"], actions[f"{name}_upper"], color=BLUE)
        ax.plot(actions[name], rows, "o", color=BLUE, clip_on=False)
        ax.set(xlabel=title, xlim=(0, 100 if name == "wild_percent" else None))
    axes[-1].barh(rows, actions.chance_above_limit, height=0.6, color=ORANGE)
    axes[-1].set(xlabel="Chance of meeting\nthe conservation limit", xlim=(0, 1))
    axes[0].set_yticks(rows, map(literal, actions.action))
    axes[0].invert_yaxis()
    figure.suptitle("Means over the last years: median and 95% range", fontsize=10)
    return figure


def plot_years(years: pd.DataFrame, limit: float) -> Figure:
    """Of many actions, some that are evenly spaced."""
    names = years.action.unique()
    shown = names[np.unique(np.linspace(0, len(names) - 1, _MOST_ACTIONS_BY_YEAR).round().astype(int))]
    figure, axes = _grid(len(shown), sharey=True)
    for ax, name in zip(axes, shown, strict=True):
        own = years[years.action == name]
        _band(ax, own.year, own.spawners, own.spawners_lower, own.spawners_upper, BLUE, "median and 95% range")
        ax.axhline(limit, color=ORANGE, linestyle="--", linewidth=1, label="conservation limit (median)")
        ax.set_title(literal(name), fontsize=10)
        whole_years(ax)
    axes[0].set_ylim(bottom=0)
    figure.supylabel("Spawners", fontsize=10)
    _legend(figure, axes[0])
    return figure

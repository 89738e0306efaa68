"""Plots of a trap series."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import expit

from tabasco.report.figures import BLUE, ORANGE, in_thousands, literal, panels, whole_years


def plot_abundance(years: pd.DataFrame, modelled: pd.DataFrame | None) -> Figure:
    figure, (ax,) = panels(1, 1, 8, 3.8)
    if modelled is not None:
        ax.fill_between(modelled.year, modelled.lower, modelled.upper, color=ORANGE, alpha=0.2, linewidth=0)
        ax.plot(modelled.year, modelled.silver_eels, ".-", color=ORANGE, label="modelled, from the river above")
    ax.vlines(years.year, years.lower, years.upper, color=BLUE)
    for filled_in, own in years.groupby("filled_in"):
        label, face = ("trap, with no recapture trial", "white") if filled_in else ("trap", BLUE)
        ax.plot(own.year, own["median"], "o", color=BLUE, markerfacecolor=face, label=label)
    ax.set(ylabel="Fish (median and 95% interval)", ylim=(0, None))
    in_thousands(ax.yaxis)
    whole_years(ax, 8)
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    return figure


def plot_efficiency(
    rows: pd.DataFrame,
    draws: Mapping[str, np.ndarray],
    covariates: Sequence[str],
    against: str | None,
    *,
    intervals: bool,
) -> Figure:
    """The typical year has logit efficiency = intercept + Σ slope × covariate."""
    figure, (ax,) = panels(1, 1, 7, 4)
    against = against or (covariates[0] if covariates else "year")
    grid = np.linspace(rows[against].min(), rows[against].max(), 60)
    logit = np.repeat(draws["intercept"][..., None], len(grid), axis=-1)
    for name in covariates:
        value = grid if name == against else rows[name].mean()
        logit = logit + draws[f"{name}_slope"][..., None] * value
    lower, middle, upper = expit(np.quantile(logit, [0.025, 0.5, 0.975], axis=(0, 1)))
    if intervals:
        ax.fill_between(grid, lower, upper, color=ORANGE, alpha=0.2, linewidth=0)
    ax.plot(grid, middle, color=ORANGE, label="typical year")
    lower, middle, upper = np.quantile(draws["efficiency"], [0.025, 0.5, 0.975], axis=(0, 1))
    if intervals:
        ax.vlines(rows[against], lower, upper, color=BLUE, alpha=0.6)
    ax.plot(rows[against], middle, "o", color=BLUE, markersize=4, label="each year")
    ax.plot(rows[against], rows.recaptured / rows.marked, "kx", markersize=5, label="recaptured ÷ marked")
    ax.set(xlabel=literal(against), ylabel="Efficiency of the trap", ylim=(0, 1))
    if against == "year":
        whole_years(ax, 8)
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    return figure

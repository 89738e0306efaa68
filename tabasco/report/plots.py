"""Plots of the stock, the parameters, the residuals and the data."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.model.covariates import LOWEST_TERRAIN
from tabasco.numerics.rank import rank_threshold
from tabasco.report.figures import BLUE, ORANGE, grid, in_thousands, literal, panels, surveys_of, whole_years
from tabasco.report.subjects import FitSubject

_MOST_UNITS = 11


def plot_stock(fit: FitSubject) -> Figure:
    """Plot the eels by year, with 95% intervals and the trend: in all, and in up to 11 of the largest units.

    A hollow point has no interval.

    Parameters
    ----------
    fit : Fit
        The results to draw.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> figure = tabasco.report.plot_stock(fit)
    >>> [panel.get_title() for panel in figure.axes]
    ['All units', 'North', 'South']
    >>> figure.savefig("stock.png")
    """
    stock = fit.stock()
    trend = fit.trend().set_index("unit")
    units = stock.groupby("unit").eels.sum().drop("all").nlargest(_MOST_UNITS).index
    units = ["all", *(sorted(units) if len(units) > 1 else [])]
    figure, axes = grid(len(units), 1.9, sharex=True)
    for ax, unit in zip(axes, units, strict=True):
        own = stock[stock.unit == unit]
        change = trend.yearly_change[unit]
        ax.vlines(own.year, own.lower, own.upper, color=BLUE, alpha=0.45)
        ax.scatter(own.year, own.eels, s=12, edgecolor=BLUE, facecolor=np.where(own.lower.isna(), "white", BLUE))
        if np.isfinite(change):
            geometric_mean = np.exp(np.log(own.eels).mean())
            ax.plot(own.year, geometric_mean * (1 + change) ** (own.year - own.year.mean()), color=ORANGE)
        ax.set_title("All units" if unit == "all" else literal(unit), fontsize=10, y=1)
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_locator(MaxNLocator(3))
        in_thousands(ax.yaxis)
        whole_years(ax)
    figure.supylabel("Eels", fontsize=10)
    return figure


def plot_correlation(fit: FitSubject) -> Figure:
    """Plot the correlations between the estimates that are determined.

    Of more than six years, only the first and the last are shown.

    Parameters
    ----------
    fit : Fit
        The results to draw.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> tabasco.report.plot_correlation(fit).axes[0].images[0].get_array().shape
    (10, 10)
    """
    matrix = fit.correlation()
    if matrix.empty:
        raise InputError("This plot needs parameters that were estimated, and are determined.")
    years = [name for name in matrix if name.startswith("log_recruitment[")]
    hidden = years[1:-1] if len(years) > 6 else []
    matrix = matrix.drop(index=hidden, columns=hidden)
    figure, (ax,) = panels(1, 1, 7, 6)
    figure.colorbar(ax.imshow(matrix, cmap="PuOr", vmin=-1, vmax=1), shrink=0.6, label="Correlation")
    names = [literal(name) for name in matrix]
    ax.set_xticks(range(len(names)), names, rotation=90)
    ax.set_yticks(range(len(names)), names)
    return figure


def plot_singular_values(fit: FitSubject) -> Figure:
    """Plot the Hessian's singular values.

    One below the line is a direction that the surveys do not determine.

    Parameters
    ----------
    fit : Fit
        The results to draw.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> tabasco.report.plot_singular_values(fit).axes[0].get_ylabel()
    'log₁₀ singular value'
    """
    values = fit.singular_values()
    threshold = rank_threshold(values)
    if not threshold:
        raise InputError("This plot needs parameters that were estimated.")
    figure, (ax,) = panels(1, 1, 6, 2.6)
    ax.plot(np.arange(len(values)) + 1, np.log10(np.maximum(values, threshold * 1e-4)), "o", color=BLUE, markersize=3)
    ax.axhline(np.log10(threshold), color=ORANGE, label="rank threshold")
    ax.set(xlabel="Order", ylabel="log₁₀ singular value")
    ax.legend(frameon=False, loc="upper right")
    return figure


def plot_observed(fit: FitSubject) -> Figure:
    """Plot the eels caught against the eels expected, with the means of twelve groups of surveys.

    Parameters
    ----------
    fit : Fit
        It must have surveys.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> tabasco.report.plot_observed(fit).axes[0].get_xlabel()
    'Eels expected'
    """
    surveys = surveys_of(fit).sort_values("expected_count")
    figure, (ax,) = panels(1, 1, 5.5, 4.5)
    ax.plot(surveys.expected_count, surveys["count"], ".", color=BLUE, markersize=3, alpha=0.3)
    means = surveys.groupby(np.arange(len(surveys)) * 12 // len(surveys))[["expected_count", "count"]].mean()
    top = 1.2 * max(surveys["count"].max(), surveys.expected_count.max(), 1)
    ax.plot([0, top], [0, top], color="k", linewidth=0.8, label="equal")
    ax.plot(means.expected_count, means["count"], "o-", color=ORANGE, markersize=4, label="group means")
    ax.set(
        xscale="symlog",
        yscale="symlog",
        xlim=(-0.1, top),
        ylim=(-0.1, top),
        xlabel="Eels expected",
        ylabel="Eels caught",
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
        axis.set_minor_locator(NullLocator())
    ax.legend(frameon=False, loc="upper left")
    return figure


def plot_residuals(fit: FitSubject) -> Figure:
    """Plot the residuals by distance to the sea and to the source, by unit and by year.

    Their means should stay near 0. If the reaches have `altitude_m`, that and the catchment have panels too.

    Parameters
    ----------
    fit : Fit
        It must have surveys.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> [panel.get_xlabel() for panel in tabasco.report.plot_residuals(fit).axes]
    ['Distance to the sea (km)', 'Distance to the source (km)', 'Unit', 'Year']
    """
    surveys = surveys_of(fit)
    reaches = fit.network.reaches.iloc[find(surveys.reach_id, fit.network.reaches.reach_id)].reset_index(drop=True)
    along = surveys.position * reaches.length_km
    unit, units = pd.factorize(reaches.unit, sort=True)
    against = {
        "Distance to the sea (km)": reaches.sea_distance_km + along,
        "Distance to the source (km)": reaches.source_distance_km - along,
        "Unit": pd.Series(unit),
        "Year": surveys.year,
    }
    if "altitude_m" in reaches:
        altitude = pd.to_numeric(reaches.altitude_m, errors="coerce").astype(float)
        against["Altitude (m)"] = altitude.where(altitude > LOWEST_TERRAIN)
        against["Catchment (log₁₀ km²)"] = np.log10(reaches.catchment_km2)
    rows = len(against) // 2
    figure, axes = panels(rows, 2, 9, 2.6 * rows, sharey=True)
    for ax, (label, x) in zip(axes, against.items(), strict=True):
        if label not in ("Unit", "Year"):
            jitter = np.zeros(len(x))
            group = (x.rank(method="first") - 1) * 12 // len(x)
        else:
            jitter = np.random.default_rng(1).uniform(-0.3, 0.3, len(x))  # the residuals took the seed 0
            group = x
        ax.plot(x + jitter, surveys.residual, ".", color=BLUE, markersize=2, alpha=min(0.6, 0.1 + 200 / len(x)))
        ax.axhline(0, color="k", linewidth=0.8)
        style = "o" if label == "Unit" else "o-"
        ax.plot(x.groupby(group).mean(), surveys.residual.groupby(group).mean(), style, color=ORANGE, markersize=4)
        ax.set_xlabel(label)
    axes[2].set_xticks(range(len(units)), [literal(name) for name in units], rotation=30 if len(units) > 4 else 0)
    whole_years(axes[3])
    figure.supylabel("Residual", fontsize=10)
    return figure


def plot_data(fit: FitSubject) -> Figure:
    """Plot the number of surveys used in each year, with eels and without.

    Parameters
    ----------
    fit : Fit
        It must have surveys.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> bars = tabasco.report.plot_data(fit).axes[0].patches
    >>> int(sum(bar.get_height() for bar in bars))
    900
    """
    surveys = surveys_of(fit)
    total = surveys.groupby("year").size()
    found = (surveys["count"] > 0).groupby(surveys.year).sum()
    figure, (ax,) = panels(1, 1, 8, 2.6)
    ax.bar(total.index, found, color=BLUE, label="with eels")
    ax.bar(total.index, total - found, bottom=found, color="#c8c8c8", label="without")
    ax.set_ylabel("Surveys")
    figure.legend(frameon=False, loc="outside right upper")
    whole_years(ax)
    return figure

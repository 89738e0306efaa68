"""The plot of predicted against caught, by group of surveys and as trends within sites."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from tabasco.report.figures import BLUE, ORANGE, literal, panels, surveys_of
from tabasco.report.subjects import FitSubject

_TITLES = {"unit": "Unit", "period": "Period", "catchment_km2": "Catchment (km²)", "protocol": "Protocol"}
_MOST_ROWS = 12
_WIDEST = 5.0


def _ratios(ax: Any, table: pd.DataFrame) -> None:
    ratio = table.predicted_over_caught
    factor = np.exp(np.minimum(2 * table.se / ratio, 10))
    rows = np.arange(len(table))
    ax.hlines(rows, ratio / factor, ratio * factor, color=BLUE, alpha=0.45)
    ax.plot(ratio.clip(1 / _WIDEST, _WIDEST), rows, "o", color=BLUE, markersize=4, clip_on=False)
    ax.axvline(1, color="k", linewidth=0.8)
    ax.set(xscale="log", xlim=(1 / _WIDEST, _WIDEST), xlabel="Predicted ÷ caught")
    ax.set_xticks([0.25, 0.5, 1, 2, 4], ["¼", "½", "1", "2", "4"])
    ax.xaxis.set_minor_locator(NullLocator())
    _name_rows(ax, table.group)


def _trends(ax: Any, table: pd.DataFrame) -> None:
    rows = np.arange(len(table))
    raw = 100 * table.raw_trend
    error = 100 * table.se
    fitted = 100 * table.fitted_trend
    ax.hlines(rows, raw - 2 * error, raw + 2 * error, color=BLUE, alpha=0.45)
    ax.plot(raw, rows, "o", color=BLUE, markersize=4, label="catches")
    ax.plot(fitted, rows, "x", color=ORANGE, markersize=5, label="model")
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set_xlabel("% a year")
    ax.set_title("Trend within sites", fontsize=10)
    _name_rows(ax, table.unit)


def _name_rows(ax: Any, names: pd.Series) -> None:
    ax.set_yticks(np.arange(len(names)), [literal(str(name)[:24]) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    return table.nlargest(_MOST_ROWS, "sites").sort_index()


def plot_calibration(fit: FitSubject) -> Figure:
    """Plot predicted ÷ caught by unit, period, size of river and protocol, and each unit's trend within sites.

    Bars reach two standard errors either way. A panel shows the twelve groups with most sites.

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
    >>> [panel.get_title() for panel in tabasco.report.plot_calibration(fit).axes[:4]]
    ['Unit', 'Period', 'Catchment (km²)', 'Protocol']
    """
    surveys_of(fit)
    table = fit.calibration()
    trends = fit.site_trends().dropna()
    figure, axes = panels(2, 3, 9, 5.4)
    for ax, (by, title) in zip(axes, _TITLES.items(), strict=False):
        _ratios(ax, _largest(table[table.by == by]))
        ax.set_title(title, fontsize=10)
    axes[5].set_axis_off()
    if trends.empty:
        axes[4].set_axis_off()
    else:
        _trends(axes[4], _largest(trends))
        axes[5].legend(*axes[4].get_legend_handles_labels(), frameon=False, loc="center left")
    return figure

"""Plots, each a function that returns a matplotlib figure."""

from tabasco.report.decisions import plot_budget, plot_escapement, plot_ranking
from tabasco.report.maps import plot_change, plot_density, plot_residual_map
from tabasco.report.plots import (
    plot_correlation,
    plot_data,
    plot_observed,
    plot_residuals,
    plot_singular_values,
    plot_stock,
)

__all__ = [
    "plot_budget",
    "plot_change",
    "plot_correlation",
    "plot_data",
    "plot_density",
    "plot_escapement",
    "plot_observed",
    "plot_ranking",
    "plot_residual_map",
    "plot_residuals",
    "plot_singular_values",
    "plot_stock",
]

"""The plots of a fit, each a function that returns a matplotlib figure."""

from tabasco.report.maps import plot_density, plot_residual_map
from tabasco.report.plots import (
    plot_correlation,
    plot_data,
    plot_observed,
    plot_residuals,
    plot_singular_values,
    plot_stock,
)

__all__ = [
    "plot_correlation",
    "plot_data",
    "plot_density",
    "plot_observed",
    "plot_residual_map",
    "plot_residuals",
    "plot_singular_values",
    "plot_stock",
]

"""Plots, each a function that returns a matplotlib figure."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tabasco.report.assessment import plot_counts, plot_members, plot_precautionary, plot_recruitment
    from tabasco.report.calibration import plot_calibration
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
    from tabasco.report.surveying import plot_design, plot_effort, plot_power

__all__ = [
    "plot_budget",
    "plot_calibration",
    "plot_change",
    "plot_correlation",
    "plot_counts",
    "plot_data",
    "plot_density",
    "plot_design",
    "plot_effort",
    "plot_escapement",
    "plot_members",
    "plot_observed",
    "plot_power",
    "plot_precautionary",
    "plot_ranking",
    "plot_recruitment",
    "plot_residual_map",
    "plot_residuals",
    "plot_singular_values",
    "plot_stock",
]


def __getattr__(name: str) -> Any:
    """Imported on first use, because a command leaves matplotlib to a second process."""
    if name in __all__:
        for home in ("plots", "maps", "calibration", "decisions", "assessment", "surveying"):
            module = importlib.import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__

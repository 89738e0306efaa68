"""What all plots share."""

import io
import math
from typing import Any

import geopandas as gpd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from tabasco.common.errors import InputError
from tabasco.report.subjects import FitSubject

BLUE = "#365c8d"
ORANGE = "#d95f02"


class _Figure(Figure):
    """Made without pyplot, which keeps global state and may want a screen. A notebook still shows it."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})  # savefig would draw it twice
    return buffer.getvalue()


def panels(rows: int, columns: int, width: float, height: float, **shared: Any) -> tuple[Figure, list[Any]]:
    figure = _Figure(figsize=(width, height), layout="constrained", dpi=110)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
    return figure, axes


def grid(count: int, row_height: float, **shared: Any) -> tuple[Figure, list[Any]]:
    """`count` panels, three to a row."""
    columns = min(3, count)
    rows = math.ceil(count / columns)
    figure, axes = panels(rows, columns, 9, 1 + row_height * rows, **shared)
    for ax in axes[count:]:
        ax.set_axis_off()
    return figure, axes[:count]


def literal(text: object) -> str:
    """A user's text, safe from being read as a formula."""
    return str(text).replace("$", r"\$")


def in_thousands(axis: Any) -> None:
    axis.set_major_formatter(EngFormatter())


def whole_years(ax: Any, most: int = 4) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter("{x:.0f}")


def surveys_of(fit: FitSubject) -> gpd.GeoDataFrame:
    surveys = fit.surveys()
    if surveys.empty:
        raise InputError("This plot needs surveys, and the study has none.")
    return surveys

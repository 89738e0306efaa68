"""Put a finished plot into the reader's language."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import Formatter, ScalarFormatter

from tabasco.report.language import Language


class _Ticks(Formatter):
    """Ticks are labelled anew at each drawing, so it is their formatter that must translate."""

    def __init__(self, english: Formatter, language: Language) -> None:
        self._english = english
        self._language = language

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._translated(self._english(x, pos))

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return [self._translated(label) for label in self._english.format_ticks(list(values))]

    def get_offset(self) -> str:
        return self._english.get_offset()

    def _translated(self, label: str) -> str:
        is_number = isinstance(self._english, ScalarFormatter) or not label.strip("0123456789.,%−- kMG")
        return self._language.number(label) if is_number else self._language.message(label)


def translated(figure: Figure, language: Language) -> Figure:
    """Changes the figure itself. A name that the language does not know, such as a unit's, stays as it is."""
    if language.code == "en":
        return figure
    texts: list[Any] = figure.findobj(Text)
    for text in set(texts):
        text.set_text(language.message(text.get_text()))
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(_Ticks(axis.get_major_formatter(), language))
    return figure

"""Printing. Results go to standard output; progress, warnings and errors to standard error."""

import io
import logging
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 80
_INTERRUPTED = 130  # the exit status after Ctrl-C


def _console(stderr: bool = False) -> Console:
    # No markup: an id such as `log_recruitment[2000]`, or any text of the user's, is printed as it is.
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def say(text: str = "") -> None:
    _console().print(text, soft_wrap=True)


def warn(text: str) -> None:
    _console(stderr=True).print(Text.assemble(("Warning: ", "yellow"), text), soft_wrap=True)


def warn_of(warnings: Iterable[str]) -> None:
    for text in warnings:
        warn(text)


def error(text: str) -> None:
    _console(stderr=True).print(Text.assemble(("Error: ", "bold red"), text), soft_wrap=True)


def number(value: float) -> str:
    """Four significant digits, with whole thousands written out, and a blank for no value."""
    if value != value:
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """Print a table, with numbers to the right."""
    cells = [list(row) for row in rows]
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column, name in enumerate(header):
        numeric = all(not isinstance(row[column], str) for row in cells)
        grid.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in cells:
        grid.add_row(*(Text(number(cell) if isinstance(cell, float) else str(cell)) for cell in row))
    say(f"\n{title}" if title else "")
    _console().print(grid)


def frame(rows: "pd.DataFrame", title: str | None = None) -> None:
    """Print a data frame; of a long one, its start and its last row."""
    shown = rows if len(rows) <= _MOST_ROWS else rows.iloc[[*range(_MOST_ROWS - 1), -1]]
    table([str(name) for name in rows], shown.itertuples(index=False), title)
    if len(shown) < len(rows):
        say(f"{len(rows) - len(shown):,} more rows are not shown.")


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.start = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            warn(record.getMessage())
        else:
            line = f"[{time.monotonic() - self.start:5.1f} s] {record.getMessage()}"
            _console(stderr=True).print(line, style="dim", soft_wrap=True)


@contextmanager
def progress_shown() -> Iterator[None]:
    """Show what the package logs while a command runs."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page lacks some signs, such as the true minus
    logger = logging.getLogger("tabasco")
    handler = _Progress()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    except (KeyboardInterrupt, SystemExit) as stop:
        if getattr(stop, "code", _INTERRUPTED) != _INTERRUPTED:
            raise
        _console(stderr=True).print(
            "Stopped. Any earlier results are as they were, and a job of many fits will resume."
        )
        raise SystemExit(_INTERRUPTED) from None
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)

"""Draw the report's pictures in a second process, while the first fits and writes.

A national run is a fifth quicker for it, as `benchmarks/shortcuts.py` measures. Drawing holds the interpreter's
lock, so a thread would gain nothing. Only commands start the process. Without it, or if it fails, the pictures are
drawn here.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from tabasco import report
from tabasco.common.threads import cores
from tabasco.report.language import language_named

if TYPE_CHECKING:
    from tabasco.report.subjects import FitSubject

_waiting: list[subprocess.Popen[bytes]] = []


def start() -> None:
    """It imports its libraries at once, and ends when this process does, however that ends."""
    if cores() > 1 and "matplotlib" not in sys.modules:
        with suppress(OSError):
            command = [sys.executable, "-P", "-m", __name__]
            pipe = subprocess.PIPE
            _waiting.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL))


def _likeness(fit: "FitSubject") -> SimpleNamespace:
    """All that the plots ask of a fit, and none of the model."""
    reaches = fit.network.reaches
    surveys = fit.surveys()
    needed = reaches.reach_id.isin(surveys.reach_id) | reaches.index.isin(reaches.catchment_km2.nlargest(8000).index)
    names = ("stock", "trend", "correlation", "singular_values", "surveys", "calibration", "site_trends")
    tables = {name: getattr(fit, name)().copy for name in names}
    return SimpleNamespace(
        network=SimpleNamespace(reaches=reaches[needed], has_geometry=fit.network.has_geometry),
        **tables,
    )


def paint(plots: Sequence[str], subject: Any, language: str) -> dict[str, bytes]:
    from tabasco.report.figures import png
    from tabasco.report.plot_words import translated

    return {name: png(translated(getattr(report, name)(subject), language_named(language))) for name in plots}


def order(plots: Sequence[str], fit: "FitSubject", language: str) -> Callable[[], dict[str, bytes]]:
    """Ask for the plots of these names as PNG files. The function returned waits for them."""
    likeness = _likeness(fit)
    if not _waiting:
        return lambda: paint(plots, likeness, language)
    process = _waiting.pop()
    pool = ThreadPoolExecutor(1)
    answer = pool.submit(process.communicate, pickle.dumps((plots, likeness, language)))
    pool.shutdown(wait=False)

    def collect() -> dict[str, bytes]:
        with suppress(OSError, pickle.UnpicklingError, EOFError):
            return dict(pickle.loads(answer.result()[0]))
        return paint(plots, likeness, language)

    return collect


if __name__ == "__main__":
    import gc
    import os

    gc.disable()
    from tabasco.report import maps, plots  # noqa: F401

    sys.stdout.buffer.write(pickle.dumps(paint(*pickle.load(sys.stdin.buffer))))
    sys.stdout.buffer.flush()
    os._exit(0)

"""Find the tabasco command, and run it in a process of its own."""

import os
import queue
import re
import shutil
import subprocess
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProcessingException, QgsProcessingFeedback

SETTING = "TABASCO_COMMAND"
_NOT_CONVERGED = 3
_HOW_TO_INSTALL = """\
tabasco is a program of its own, which is installed apart from QGIS. It needs Python 3.11 or later.
1. Open a terminal in the folder of tabasco's source, and run:
     python -m venv {home}
     {python} -m pip install .
2. Run this algorithm again. If you installed tabasco elsewhere, choose its command under
     Settings > Options > Processing > Providers > tabasco."""
# QGIS points these at its own Python, GDAL and PROJ, whose versions are not those that tabasco was installed with.
_OF_QGIS = re.compile(r"PYTHON(HOME|PATH|STARTUP|EXECUTABLE)|GDAL_(DATA|DRIVER_PATH)|PROJ_(LIB|DATA)|QT_.*")
_PERCENT_AT = {
    "Reading": 10,
    "Building": 15,
    "Compiling": 25,
    "Fitting": 35,
    "Measuring": 65,
    "Writing": 85,
}
"""Roughly how far a command is when it reports each step."""


class Cancelled(Exception):
    """The user stopped the algorithm."""


class Outcome(NamedTuple):
    warnings: list[str]
    converged: bool


def find() -> str:
    """The one in the settings; or else the one that `_HOW_TO_INSTALL` leads to, or one on the search path."""
    home = Path.home() / "tabasco-env"
    programs = home / ("Scripts" if os.name == "nt" else "bin")
    advice = _HOW_TO_INSTALL.format(home=f'"{home}"', python=f'"{programs / "python"}"')
    if chosen := ProcessingConfig.getSetting(SETTING):
        if found := shutil.which(chosen):
            return found
        raise QgsProcessingException(f"The settings say that tabasco is {chosen}, which is no program.\n{advice}")
    folders = [str(programs), *os.get_exec_path(), str(Path.home() / ".local" / "bin")]
    if found := shutil.which("tabasco", path=os.pathsep.join(folders)):
        return found
    raise QgsProcessingException(f"The tabasco command was not found.\n{advice}")


def run(program: str, arguments: Sequence[object], feedback: QgsProcessingFeedback) -> Outcome:
    """Show what it prints as it comes. Bad input, or any other failure, raises an error with the command's message."""
    words = [str(argument) for argument in arguments]
    feedback.pushCommandInfo(subprocess.list2cmdline(["tabasco", *words]))
    environment = {name: value for name, value in os.environ.items() if not _OF_QGIS.fullmatch(name)}
    try:
        process = subprocess.Popen(
            [program, *words],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment | {"PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"},
            encoding="utf-8",
            errors="replace",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise QgsProcessingException(f"{program} could not be started ({error}). Install tabasco again.") from None
    try:
        lines = _follow(process, feedback)
    except BaseException:
        process.kill()
        raise
    finally:
        process.wait()
    if process.returncode not in (0, _NOT_CONVERGED):
        _, is_explained, message = "\n".join(["", *lines]).partition("\nError: ")
        crash = "\n".join([f"tabasco stopped with the status {process.returncode}.", *lines[-10:]])
        raise QgsProcessingException(message if is_explained else crash)
    warnings = [line.removeprefix("Warning: ") for line in lines if line.startswith("Warning: ")]
    return Outcome(list(dict.fromkeys(warnings)), process.returncode == 0)


def _follow(process: "subprocess.Popen[str]", feedback: QgsProcessingFeedback) -> list[str]:
    """A thread waits for each line, so that a cancellation is seen even while the command prints nothing."""
    waiting: queue.Queue[str | None] = queue.Queue()

    def read(stream: IO[str]) -> None:
        with stream:
            for line in stream:
                waiting.put(line.rstrip())
        waiting.put(None)

    threading.Thread(target=read, args=[process.stdout], daemon=True).start()
    lines: list[str] = []
    while not feedback.isCanceled():
        with suppress(queue.Empty):
            if (line := waiting.get(timeout=0.1)) is None:
                return lines
            lines.append(line)
            _show(line, feedback)
    raise Cancelled


def _show(line: str, feedback: QgsProcessingFeedback) -> None:
    if step := re.match(r"\[ *[\d.]+ s\] ((\S+).*)", line):
        feedback.setProgressText(step[1])
        feedback.setProgress(max(feedback.progress(), _PERCENT_AT.get(step[2], 0)))
    elif line.startswith("Warning: "):
        feedback.pushWarning(line)
    elif line and not line.startswith("Error: "):
        feedback.pushConsoleInfo(line)

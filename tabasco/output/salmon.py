"""The draws that a salmon fit leaves in its folder, for a projection to start from."""

import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tabasco.common.errors import InputError

_DRAWS = "draws.npz"


def summary_of(folder: Path, command: str) -> dict[str, Any] | None:
    """None unless `tabasco salmon <command>` wrote the folder."""
    with suppress(OSError, ValueError, AttributeError):
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        if summary.get("kind") == f"salmon {command}":
            return summary
    return None


def write_draws(stored: Mapping[str, Any], folder: Path) -> None:
    np.savez_compressed(folder / _DRAWS, **stored)


def read_draws(folder: Path, command: str) -> dict[str, np.ndarray]:
    summary = summary_of(folder, command)
    if summary is None:
        raise InputError(f"{folder} holds no results of tabasco salmon {command}. Give the folder that it wrote.")
    if summary.get("format_version") != 1:
        raise InputError(f"{folder} was written by a later release of tabasco. Upgrade to read it.")
    try:
        with (folder / _DRAWS).open("rb") as file:
            return dict(np.load(file, allow_pickle=False))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{folder / _DRAWS} is missing or damaged. Run tabasco salmon {command} again.") from None

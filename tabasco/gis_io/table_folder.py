"""A folder of tables and pictures, for results that are not a fit."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tabasco.gis_io.atomic import replacing
from tabasco.gis_io.writing import write_csv, write_json


def save_tables(
    folder: Path,
    kind: str,
    summary: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    figures: Mapping[str, Any] | None = None,
    outdated: Sequence[str] = (),
    write_more: Callable[[Path], None] | None = None,
) -> None:
    """Only an earlier folder of the same `kind` is replaced."""
    with replacing(folder, "summary.json", outdated, kind) as staged:
        for name, table in tables.items():
            write_csv(table, staged / f"{name}.csv")
        for name, figure in (figures or {}).items():
            figure.savefig(staged / f"{name}.png", dpi=130)
        if write_more:
            write_more(staged)
        write_json({"format_version": 1, "kind": kind, **summary}, staged / "summary.json")

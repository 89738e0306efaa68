"""Where a study's data came from, and what became of each row."""

from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import pandas as pd

from tabasco.common.ids import as_text


@dataclass(frozen=True)
class Record:
    excluded: pd.DataFrame
    problems: gpd.GeoDataFrame
    """What was repaired or is in doubt, and where."""
    warnings: list[str]
    formats: dict[str, str]
    rows_read: dict[str, int]
    hashes: dict[str, str | None]
    seconds: dict[str, float]
    sources: dict[str, dict[str, Any]]
    other_reaches: gpd.GeoDataFrame | None
    """Those of the basins that were not run. New surveys are placed among them too, as the study's own were."""
    priors: dict[str, dict[str, Any]] = field(default_factory=dict)
    unused_columns: list[str] = field(default_factory=list)
    """Advice on the study file, which results do not keep."""

    def counts(self) -> pd.DataFrame:
        left = self.excluded.table.value_counts()
        rows = [
            (name, self.formats[name], read, read - left.get(name, 0), left.get(name, 0))
            for name, read in self.rows_read.items()
        ]
        return pd.DataFrame(rows, columns=["table", "format", "read", "used", "excluded"])


def left_out(table: str, ids: pd.Series, reason: Any) -> pd.DataFrame:
    return pd.DataFrame({"table": table, "id": as_text(ids).to_numpy(), "reason": reason}, dtype="str")


def tally(excluded: pd.DataFrame) -> str:
    return "; ".join(f"{count:,} because {reason}" for reason, count in excluded.reason.value_counts().items())

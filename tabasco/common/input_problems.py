"""What was repaired in the inputs, or is in doubt, and where."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.ids import as_text, list_a_few


class InputProblems:
    """Collects warnings, and the places to look at."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.unused_columns: list[str] = []
        """A sentence for each column that looks meaningful and was not used."""
        self._places: list[pd.DataFrame] = []

    def add(
        self, table: str, ids: pd.Series, kind: str, shapes: Any, advice: str | None = None, most_named: int = 5
    ) -> None:
        """Note some rows. With `advice`, which ends a warning, they matter enough to be warned of."""
        if len(ids):
            points = shapely.point_on_surface(np.asarray(shapes))
            self._places.append(
                pd.DataFrame({"table": table, "id": as_text(ids).to_numpy(), "kind": kind, "geometry": points})
            )
            if advice is not None:
                self.warnings.append(
                    f"{len(ids):,} of the {table}: {kind} ({list_a_few(ids, most_named)}). {advice}".strip()
                )

    def extend(self, other: "InputProblems") -> None:
        self.warnings += other.warnings
        self.unused_columns += other.unused_columns
        self._places += other._places

    def places(self, crs: Any) -> gpd.GeoDataFrame:
        columns = ["table", "id", "kind"]
        frame = (
            pd.concat(self._places, ignore_index=True) if self._places else pd.DataFrame(columns=[*columns, "geometry"])
        )
        return gpd.GeoDataFrame(frame[columns].astype("str"), geometry=gpd.GeoSeries(frame.geometry, crs=crs))

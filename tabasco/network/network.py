"""A river network with its obstacles."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find, list_a_few
from tabasco.network.pieces import Pieces, cut


class Network:
    """`reaches` and `obstacles` are not to be changed in place."""

    def __init__(self, reaches: gpd.GeoDataFrame, obstacles: gpd.GeoDataFrame) -> None:
        self.reaches = reaches.reset_index(drop=True)
        self.obstacles = obstacles.reset_index(drop=True)

    def __repr__(self) -> str:
        return f"<Network: {len(self.reaches)} reaches, {len(self.basins)} basins, {len(self.obstacles)} obstacles>"

    def _repr_html_(self) -> str:
        units = self.reaches.groupby("unit").agg(
            reaches=("reach_id", "size"), basins=("basin_id", "nunique"), km=("length_km", "sum")
        )
        return f"<p>{repr(self)[1:-1]}</p>{units.round().to_html(max_rows=20)}"

    @cached_property
    def pieces(self) -> Pieces:
        return cut(self.reaches, self.obstacles)

    @property
    def has_geometry(self) -> bool:
        return self.reaches.crs is not None

    @property
    def _outlets(self) -> pd.Series:
        return self.reaches.reach_id[self.reaches.downstream_id.isna() & self.reaches.reaches_sea]

    @property
    def basins(self) -> list[Any]:
        """The id of each basin, which is that of its outlet reach."""
        return list(self._outlets.tolist())

    def select(self, basins: Iterable[Any]) -> "Network":
        """The network of these basins alone."""
        wanted = np.array([str(basin) for basin in basins], object)
        outlets = self._outlets
        row = find(wanted, outlets)
        if (row < 0).any() or not len(row):
            raise InputError(
                f"basins: no basin has the id {list_a_few(wanted[row < 0]) or '(none given)'}. "
                f"Name each by the reach_id of its outlet, such as {list_a_few(outlets)}."
            )
        reaches = self.reaches[self.reaches.basin_id.isin(outlets.iloc[row])]
        return Network(reaches, self.obstacles[self.obstacles.reach_id.isin(reaches.reach_id)])

    def locate(self, reach_ids: Any, positions: Any) -> np.ndarray:
        """The piece at each place. A place exactly on an obstacle is on its downstream side."""
        return self.pieces.at(find(reach_ids, self.reaches.reach_id), np.asarray(positions, float))

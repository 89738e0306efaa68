"""Columns of the reaches that are sampled from rasters."""

from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.gis_io.files import file_digest
from tabasco.gis_io.rasters import sample_raster

_ALONG = (0.1, 0.3, 0.5, 0.7, 0.9)
_OWN_COLUMNS = ("unit", "geometry", "length_km", "width_m", "catchment_km2", "reaches_sea", "downstream_position")


def with_rasters(
    reaches: gpd.GeoDataFrame, rasters: Mapping[str, Path], warnings: list[str]
) -> tuple[gpd.GeoDataFrame, dict[str, str]]:
    """The reaches with a column for each raster, and the files' digests. A value is the mean at five points."""
    if not rasters:
        return reaches, {}
    if reaches.crs is None:
        raise InputError("[network] rasters: sampling a raster needs reaches with geometry. Give the column instead.")
    points = gpd.GeoSeries(pd.concat([reaches.geometry.interpolate(share, normalized=True) for share in _ALONG]))
    reaches = reaches.copy()
    for name, path in rasters.items():
        if name in _OWN_COLUMNS or name.endswith(("_id", "_distance_km")):
            raise InputError(f"[network] rasters: {name} is a column that the network is built from. Use another name.")
        samples = pd.DataFrame(sample_raster(path, points).reshape(len(_ALONG), -1))
        values = samples.mean().to_numpy()
        gaps = reaches.reach_id[np.isnan(values)]
        if len(gaps) == len(reaches):
            raise InputError(f"{path.name} has no value under any reach. Check its extent and its coordinate system.")
        if len(gaps):
            warnings.append(f"{path.name} has no value under {len(gaps):,} of the reaches ({list_a_few(gaps)}).")
        if name in reaches:
            warnings.append(f"The reaches' own {name} is replaced by that of {path.name}.")
        reaches[name] = values
    return reaches, {f"rasters.{name}": file_digest(path) for name, path in rasters.items()}

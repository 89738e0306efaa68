"""Read a GeoTIFF at many points."""

import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.extras import import_extra

_TILE = 2048  # cells along the side of what is read at a time, so that a raster of any size takes little memory


def _values(raster: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    to_cells = ~raster.transform
    with np.errstate(invalid="ignore"):
        column = np.floor(to_cells.a * x + to_cells.b * y + to_cells.c)
        row = np.floor(to_cells.d * x + to_cells.e * y + to_cells.f)
    inside = np.flatnonzero((row >= 0) & (row < raster.height) & (column >= 0) & (column < raster.width))
    cells = pd.DataFrame({"row": row[inside], "column": column[inside]}, inside).astype(int)
    found = np.full(len(x), np.nan)
    for _, tile in cells.groupby([cells.row // _TILE, cells.column // _TILE]):
        top, left = tile.min()
        window = (top, tile.row.max() + 1), (left, tile.column.max() + 1)
        block = raster.read(1, window=window, masked=True)
        found[tile.index] = block[tile.row - top, tile.column - left].astype(float).filled(np.nan)
    return np.where(np.isfinite(found), found * raster.scales[0] + raster.offsets[0], np.nan)


def sample_raster(path: Path, points: gpd.GeoSeries) -> np.ndarray:
    """The value of the cell under each point. It is NaN outside the raster, and where the raster has no data."""
    rasterio = import_extra("rasterio", "rasters")
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path in rasters.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            raster = rasterio.open(path.resolve(), driver="GTiff")
        with raster:
            if raster.crs is None or raster.transform.is_identity:
                raise InputError(f"{path.name} does not say where it lies. Give it a coordinate system in a GIS.")
            if raster.count > 1:
                raise InputError(f"{path.name} has {raster.count} bands. Save the one that you want as its own file.")
            there = points.to_crs(raster.crs.to_wkt())
            return _values(raster, there.x.to_numpy(), there.y.to_numpy())
    except rasterio.errors.RasterioError:
        raise InputError(f"{path.name} is not a GeoTIFF, or is damaged. Save it again as a GeoTIFF.") from None

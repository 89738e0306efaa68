"""Covariates of the reaches, sampled from GeoTIFFs."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Transformer

from tabasco import InputError, Study

WEST, NORTH, CELL = 2.9, 46.6, 0.001


@pytest.fixture
def rivers():
    lines = [[(700_000, 6_600_000), (702_000, 6_600_000)], [(702_000, 6_600_000), (702_000, 6_603_000)]]
    columns = {"reach_id": [1, 2], "downstream_id": [None, 1], "width_m": 5.0, "catchment_km2": [20.0, 10.0]}
    return gpd.GeoDataFrame(columns, geometry=shapely.linestrings(lines), crs=2154)


def write(path, values=None, west=WEST, crs="EPSG:4326", scale=1.0, bands=1):
    """By default, 1,000 × the degrees east of WEST, plus 2,000 × the degrees south of NORTH."""
    row, column = np.mgrid[:200, :200] + 0.5
    values = column + 2 * row if values is None else values(column, row)
    shape = {"width": 200, "height": 200, "count": bands, "dtype": "float32", "nodata": -9999}
    with rasterio.open(path, "w", crs=crs, transform=rasterio.Affine(CELL, 0, west, 0, -CELL, NORTH), **shape) as file:
        file.write(np.tile(values / scale, (bands, 1, 1)))
        file.scales = [scale] * bands
    return path


def study(rivers, path, name="altitude_m"):
    return Study({"source": rivers, "rasters": {name: path}})


def test_a_raster_in_other_coordinates_gives_the_mean_along_each_reach(rivers, tmp_path):
    rivers.to_file(tmp_path / "rivers.gpkg")
    write(tmp_path / "dem.tif", scale=0.1)
    (tmp_path / "study.toml").write_text('[network]\nsource = "rivers.gpkg"\nrasters = { altitude_m = "dem.tif" }')
    lon, lat = Transformer.from_crs(2154, 4326, always_xy=True).transform([701_000, 702_000], [6_600_000, 6_601_500])
    expected = 1000 * (np.array(lon) - WEST) + 2000 * (NORTH - np.array(lat))
    np.testing.assert_allclose(Study.from_file(tmp_path / "study.toml").network.reaches.altitude_m, expected, atol=1.5)


def test_cells_with_no_data_are_not_numbers_and_are_warned_of(rivers, tmp_path):
    found = study(rivers, write(tmp_path / "dem.tif", lambda column, row: np.where(column > 115, -9999, 7)))
    np.testing.assert_array_equal(found.network.reaches.altitude_m, [7, np.nan])
    assert "dem.tif has no value under 1 of the reaches (2)." in found.warnings


def test_a_raster_that_cannot_be_used_is_refused_with_its_cause(rivers, tmp_path):
    whole = write(tmp_path / "dem.tif")
    (tmp_path / "cut.tif").write_bytes(whole.read_bytes()[:5000])
    (tmp_path / "text.tif").write_text("1 2 3")
    for path, message in [
        (tmp_path / "absent.tif", "does not exist"),
        (tmp_path / "cut.tif", "is damaged"),
        (tmp_path / "text.tif", "is not a GeoTIFF"),
        (write(tmp_path / "far.tif", west=20), "no value under any reach"),
        (write(tmp_path / "lost.tif", crs=None), "does not say where it lies"),
        (write(tmp_path / "colour.tif", bands=3), "has 3 bands"),
    ]:
        with pytest.raises(InputError, match=message):
            _ = study(rivers, path).network
    with pytest.raises(InputError, match="needs reaches with geometry"):
        _ = study(rivers.drop(columns="geometry").assign(length_km=2.0), whole).network
    with pytest.raises(InputError, match="the network is built from"):
        _ = study(rivers, whole, "width_m").network

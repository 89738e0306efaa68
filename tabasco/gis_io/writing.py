"""Write tables and layers."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio

from tabasco.errors import OutputError


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    safe = {
        name: column.mask(column.str.match(r"[=+\-@\t\r]") & ~column.str.fullmatch(r"[-+]?\d+(\.\d+)?"), "'" + column)
        for name, column in table.items()
        if column.dtype == "str"
    }
    table.assign(**safe).to_csv(path, index=False, lineterminator="\n")


def _distinct(names: list[str]) -> list[str]:
    """SQLite takes `Name` and `name` for one column."""
    found: dict[str, str] = {}
    for name in names:
        while name.lower() in found:
            name += "_"
        found[name.lower()] = name
    return list(found.values())


def write_geopackage(layers: Mapping[str, gpd.GeoDataFrame], path: Path) -> None:
    """A layer with no coordinate system has no geometry, and is written as a plain table."""
    for name, layer in layers.items():
        *columns, key, shape = _distinct([*layer.columns.drop("geometry"), "fid", "geom"])
        table = pd.DataFrame(layer.drop(columns="geometry")).set_axis(columns, axis=1)
        spatial = {}
        if layer.crs is not None:
            table = gpd.GeoDataFrame(table, geometry=layer.geometry)
            spatial = {"geometry_type": "LineString" if name == "reaches" else "Point"}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.write_dataframe(
                table,
                path,
                layer=name,
                driver="GPKG",
                use_arrow=True,
                dataset_options={"VERSION": "1.2"},  # which older QGIS opens without a warning
                layer_options={"FID": key, "GEOMETRY_NAME": shape},
                **spatial,
            )


def replace_csv(table: pd.DataFrame, path: Path) -> None:
    """`write_csv`, such that a failure leaves any earlier file whole."""
    staged = path.with_name(f".{path.name}.new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_csv(table, staged)
        staged.replace(path)
    except OSError as error:
        with suppress(OSError):
            staged.unlink()
        raise OutputError(
            f"{path} could not be written ({error.strerror}). Close it if it is open, or choose another name."
        ) from None

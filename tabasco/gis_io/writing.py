"""Write tables and layers."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataSourceError

from tabasco.common.errors import OutputError


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    safe = {
        name: column.mask(column.str.match(r"[=+\-@\t\r]") & ~column.str.fullmatch(r"[-+]?\d+(\.\d+)?"), "'" + column)
        for name, column in table.items()
        if column.dtype == "str"
    }
    table.assign(**safe).to_csv(path, index=False, lineterminator="\n")


def write_json(content: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def _distinct(names: list[str]) -> list[str]:
    """SQLite takes `Name` and `name` for one column."""
    found: dict[str, str] = {}
    for name in names:
        while name.lower() in found:
            name += "_"
        found[name.lower()] = name
    return list(found.values())


def write_geopackage(layers: Mapping[str, pd.DataFrame], path: Path) -> dict[str, str]:
    """Returns each layer's geometry column. One with no coordinate system is written as a plain table."""
    geometry_columns = {}
    for name, layer in layers.items():
        table = pd.DataFrame(layer.drop(columns="geometry", errors="ignore"))
        *columns, key, shape = _distinct([*table, "fid", "geom"])
        table = table.set_axis(columns, axis=1)
        spatial = {}
        geometry_columns[name] = shape
        if isinstance(layer, gpd.GeoDataFrame) and layer.crs is not None:
            table = gpd.GeoDataFrame(table, geometry=layer.geometry)
            spatial = {"geometry_type": "LineString" if name == "reaches" else "Point"}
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
    return geometry_columns


def layer_names(path: Path) -> set[str]:
    with suppress(DataSourceError):
        return {name for name, _ in pyogrio.list_layers(path)}
    return set()


def replace_file(path: Path, write: Callable[[Path], object]) -> None:
    """Call `write` such that a failure leaves any earlier file whole."""
    staged = path.with_name(f".new-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        staged.unlink(missing_ok=True)
        write(staged)
        staged.replace(path)
    except (OSError, DataSourceError) as error:
        with suppress(OSError):
            staged.unlink()
        raise OutputError(
            f"{path} could not be written ({error}). Close it if it is open, or choose another name."
        ) from None


def write_workbook(table: pd.DataFrame, sheet_name: str, path: Path) -> None:
    """Text is stored as text, so that a spreadsheet never runs it as a formula. A missing value is an empty cell."""
    from openpyxl import Workbook  # slow to import, and seldom needed
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    sheet = book.active
    sheet.title = sheet_name
    for row, values in enumerate([table.columns, *table.itertuples(index=False)], 1):
        for column, value in enumerate(values, 1):
            if isinstance(value, str):
                sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub(" ", value)).data_type = "s"
            elif not pd.isna(value):
                sheet.cell(row, column, value)
    book.save(path)

"""Open a file of any format as a data frame, indexed by the row numbers that its user sees."""

import hashlib
import json
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow
import pyarrow.parquet
import pyogrio
import shapely
from python_calamine import CalamineError, CalamineWorkbook

from tabasco.common.errors import InputError
from tabasco.gis_io import limits
from tabasco.gis_io.text import from_rows, read_csv, read_text, require_file

TEXT = (".csv", ".tsv", ".txt")
JSON = (".json", ".geojson", ".geojsonl", ".geojsons")
SHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
PARQUET = (".parquet", ".geoparquet")
XML = (".gml", ".kml", ".gpx")
SUFFIXES = (*TEXT, *JSON, *SHEETS, *PARQUET, *XML, ".shp", ".gpkg", ".fgb", ".sqlite", ".tab", ".mif", ".zip")
_MARGIN_BYTES = 4096
_DAMAGED = (
    *(OSError, ValueError, RuntimeError, EOFError, KeyError, TypeError, zlib.error, zipfile.BadZipFile),
    *(pyarrow.ArrowException, CalamineError, shapely.errors.ShapelyError),
)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into an error that names the file."""
    require_file(path)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Measured")  # M values play no part
            yield
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Split the study by basins.") from None
    except _DAMAGED as error:
        raise InputError(f"{path} cannot be read ({error}). Save it as CSV, GeoPackage or GeoParquet.") from None


def choose_layer(path: Path, names: list[str], wanted: str | None) -> str:
    if wanted not in names and (wanted or len(names) != 1):
        raise InputError(f'{path} has the layers {", ".join(names) or "(none)"}. Name one of them with layer = "…".')
    return wanted or names[0]


def _gdal_layer(path: Path, wanted: str | None) -> str:
    return choose_layer(path, [name for name, _ in pyogrio.list_layers(path) if name != "layer_styles"], wanted)


def count_rows(path: Path, layer: str | None) -> int:
    """Quickly, and in little memory. A workbook has limits of its own, and counts for none."""
    suffix = path.suffix.lower()
    with reading(path):
        if suffix in (*TEXT, *JSON, *XML):
            limits.within_limit(path, path.stat().st_size, limits.MOST_TEXT_BYTES, "bytes")
        if suffix in (*TEXT, *JSON):
            with path.open("rb") as stream:
                return limits.count_lines(stream) if suffix in TEXT else limits.count_json_rows(stream)
        if suffix in PARQUET:
            return int(pyarrow.parquet.read_metadata(path).num_rows)
        if suffix not in SHEETS:
            return int(pyogrio.read_info(path, _gdal_layer(path, layer), force_feature_count=True)["features"])
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                limits.check_workbook(path, archive)
        return 0


def read_file(path: Path, layer: str | None) -> pd.DataFrame:
    suffix = path.suffix.lower()
    with reading(path):
        if suffix in TEXT:
            return read_csv(path)
        if suffix in SHEETS:
            return _read_sheet(path, layer)
        if suffix in PARQUET:
            has_geometry = b"geo" in (pyarrow.parquet.read_metadata(path).metadata or {})
            return numbered(gpd.read_parquet(path) if has_geometry else pd.read_parquet(path))
        if suffix == ".json" and (page := _read_json_page(path)) is not None:
            return page
        frame = numbered(_read_gdal(path, _gdal_layer(path, layer)))
        if suffix in (*JSON, *XML):
            frame.attrs["announced_rows"] = _features_announced(path)
        return frame


def _features_announced(path: Path) -> int:
    """A web feature service says, before or after its features, how many the whole query has. Otherwise 0."""
    with path.open("rb") as stream:
        start = stream.read(_MARGIN_BYTES)
        stream.seek(max(path.stat().st_size - _MARGIN_BYTES, 0))
        found = re.search(rb'(?:numberMatched|totalFeatures)(?:"\s*:\s*|=")(\d{1,12})', start + stream.read())
    return int(found[1]) if found else 0


def _read_gdal(path: Path, layer: str) -> pd.DataFrame:
    try:
        return pyogrio.read_dataframe(path, layer=layer, use_arrow=True)
    except (NotImplementedError, shapely.errors.GEOSException, pyogrio.errors.GeometryError):
        pass
    # The slower reader straightens curves, but rounds long ids, so it is asked only for the shapes.
    shapes = pyogrio.read_dataframe(path, layer=layer, columns=[], use_arrow=False).geometry
    cells = pyogrio.read_dataframe(path, layer=layer, read_geometry=False, use_arrow=True)
    return gpd.GeoDataFrame(cells, geometry=shapes)


def _read_json_page(path: Path) -> pd.DataFrame | None:
    """A list of rows, alone or under `data` as web services give it. None for JSON that is left to GDAL."""
    text = read_text(path)
    if '"Feature' in text or '"features"' in text or '"Topology"' in text:
        return None
    content = json.loads(text, parse_int=str, parse_float=str, parse_constant=lambda _: None)  # ids keep every digit
    rows = content.get("data") if isinstance(content, dict) else content
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f'{path} is neither GeoJSON nor a list of rows, alone or under "data". Save it as CSV.')
    frame = numbered(pd.DataFrame(rows, dtype=object).map(str, na_action="ignore").astype("str"))
    if isinstance(content, dict) and str(content.get("count")).isdecimal():
        frame.attrs["announced_rows"] = int(content["count"])
    return frame


def _read_sheet(path: Path, sheet: str | None) -> pd.DataFrame:
    with CalamineWorkbook.from_path(path) as book:
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        chosen = sheets[choose_layer(path, [name for name, cells in sheets.items() if cells.height], sheet)]
        rows = chosen.to_python(skip_empty_area=False)
    texts = (
        [f"{cell:.0f}" if isinstance(cell, float) and cell % 1 == 0 else str(cell) for cell in row] for row in rows
    )
    return from_rows(enumerate(texts, 1), path, None)


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    named_index = frame.index.name is not None and frame.index.name not in frame
    return frame.reset_index(drop=not named_index).set_axis(range(1, len(frame) + 1))


def file_digest(*paths: Path) -> str:
    digest = hashlib.sha256()
    for path in paths:
        parts = sorted(path.iterdir()) if path.is_dir() else [path]
        if path.suffix.lower() == ".shp":
            parts += [path.with_suffix(suffix) for suffix in (".dbf", ".prj")]
        for part in filter(Path.is_file, parts):
            with reading(part):
                digest.update(part.read_bytes())
    return digest.hexdigest()

"""Open a file of any format as a data frame, indexed by the row numbers that its user sees."""

import hashlib
import warnings
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow
import pyarrow.parquet
import pyogrio
from python_calamine import CalamineError, CalamineWorkbook

from tabasco.common.errors import InputError
from tabasco.gis_io.text import from_rows, read_csv

MOST_ROWS = 50_000_000
MOST_TEXT_BYTES = 4 * 2**30


def _within_limit(path: Path, count: int, limit: int = MOST_ROWS, unit: str = "rows") -> None:
    if count > limit:
        raise InputError(f"{path} has {count:,} {unit}, and the limit is {limit:,}. Split the study by basins.")


def _one_of(path: Path, names: list[str], wanted: str | None) -> str:
    if wanted not in names and (wanted or len(names) != 1):
        raise InputError(f'{path} has the layers {", ".join(names) or "(none)"}. Name one of them with layer = "…".')
    return wanted or names[0]


def read_file(path: Path, layer: str | None) -> pd.DataFrame:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path; in a study file it is relative to that file.")
    suffix = path.suffix.lower()
    try:
        if suffix in (".csv", ".tsv", ".txt"):
            _within_limit(path, path.stat().st_size, MOST_TEXT_BYTES, "bytes")
            return read_csv(path)
        if suffix in (".xlsx", ".xlsm", ".xls", ".ods"):
            return _read_sheet(path, layer)
        if suffix in (".parquet", ".geoparquet"):
            metadata = pyarrow.parquet.read_metadata(path)
            _within_limit(path, metadata.num_rows)
            return numbered(gpd.read_parquet(path) if b"geo" in (metadata.metadata or {}) else pd.read_parquet(path))
        source = str(path)
        if suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                names = [
                    name for name in archive.namelist() if name.lower().endswith(".shp") and "__MACOSX" not in name
                ]
            shapefiles = {Path(name).stem: name for name in names}
            source, layer = f"/vsizip/{path}/{shapefiles[_one_of(path, list(shapefiles), layer)]}", None
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Measured")  # M values play no part
            layer = _one_of(path, [name for name, _ in pyogrio.list_layers(source) if name != "layer_styles"], layer)
            _within_limit(path, pyogrio.read_info(source, layer)["features"])
            return numbered(pyogrio.read_dataframe(source, layer=layer, use_arrow=True))
    except (OSError, ValueError, RuntimeError, pyarrow.ArrowException, CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read ({error}). Save it as CSV, GeoPackage or GeoParquet.") from None


def _read_sheet(path: Path, sheet: str | None) -> pd.DataFrame:
    with CalamineWorkbook.from_path(path) as book:
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        chosen = sheets[_one_of(path, [name for name, cells in sheets.items() if cells.height], sheet)]
        rows = chosen.to_python(skip_empty_area=False)
    texts = (
        [f"{cell:.0f}" if isinstance(cell, float) and cell % 1 == 0 else str(cell) for cell in row] for row in rows
    )
    return from_rows(enumerate(texts, 1), path, None)


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    named_index = frame.index.name is not None and frame.index.name not in frame
    return frame.reset_index(drop=not named_index).set_axis(range(1, len(frame) + 1))


def file_digest(path: Path) -> str:
    parts = sorted(path.iterdir()) if path.is_dir() else [path]
    if path.suffix.lower() == ".shp":
        parts += [path.with_suffix(suffix) for suffix in (".dbf", ".prj")]
    digest = hashlib.sha256()
    for part in filter(Path.is_file, parts):
        digest.update(part.read_bytes())
    return digest.hexdigest()

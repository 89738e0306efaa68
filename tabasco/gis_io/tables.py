"""One way to read any table or layer, to find its columns, and to turn its cells into values."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pyogrio
import shapely

from tabasco.errors import InputError
from tabasco.gis_io.text import read_csv
from tabasco.ids import as_text, tidy_ids
from tabasco.section import suggestion

_TRUTH = dict.fromkeys(("1", "true", "t", "yes", "y", "oui", "vrai"), True)
_TRUTH |= dict.fromkeys(("0", "false", "f", "no", "n", "non", "faux"), False)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())


def _read(path: Path, layer: str | None) -> pd.DataFrame:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path; in a study file it is relative to that file.")
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        return read_csv(path)
    try:
        if path.suffix.lower() in (".parquet", ".geoparquet"):
            spatial = b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
            frame = gpd.read_parquet(path) if spatial else pd.read_parquet(path)
        else:
            layers = [name for name, _ in pyogrio.list_layers(path) if name != "layer_styles"]
            if layer not in layers and (layer or len(layers) != 1):
                raise InputError(f'{path} has the layers {", ".join(layers)}. Name one of them with layer = "…".')
            frame = pyogrio.read_dataframe(path, layer=layer or layers[0], use_arrow=True)
    except (OSError, ValueError, RuntimeError, pyarrow.ArrowException) as error:
        raise InputError(f"{path} cannot be read ({error}). Save it as CSV, GeoPackage or GeoParquet.") from None
    return _numbered(frame)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    named_index = frame.index.name is not None and frame.index.name not in frame
    return frame.reset_index(drop=not named_index).set_axis(range(1, len(frame) + 1))


class Table:
    """`known` gives each of the product's columns the other names that it goes by."""

    def __init__(
        self,
        source: Any,
        what: str,
        known: Mapping[str, Sequence[str]],
        columns: Mapping[str, str],
        layer: str | None = None,
    ) -> None:
        self.digest: str | None = None
        if isinstance(source, pd.DataFrame):
            self.name, frame = f"The {what} table", _numbered(source)
        elif isinstance(source, str | os.PathLike):
            self.name, frame, self.digest = str(source), _read(Path(source), layer), _digest(Path(source))
        else:
            raise InputError(f"The source of the {what} must be a path or a data frame, not {type(source).__name__}.")
        self._separator = frame.attrs.get("separator")
        self.geometry: gpd.GeoSeries | None = None
        if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name:
            self.geometry = None if frame.geometry.isna().all() else frame.geometry
            frame = pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
        self.frame = frame.rename(columns=str)
        if self.frame.columns.has_duplicates:
            raise InputError(
                f"{self.name} has two columns '{frame.columns[frame.columns.duplicated()][0]}'. Rename one."
            )
        self.digest = self.digest or self._content_digest()
        self.found = self._match(known, columns)

    def _content_digest(self) -> str:
        digest = hashlib.sha256(self.frame.to_csv().encode())
        if self.geometry is not None:
            digest.update(b"".join(shapely.to_wkb(self.geometry.dropna().to_numpy())))
        return digest.hexdigest()

    def _match(self, known: Mapping[str, Sequence[str]], columns: Mapping[str, str]) -> dict[str, str]:
        if unknown := [name for name in columns if name not in known]:
            raise InputError(
                f"{self.name}: columns has the unknown key '{unknown[0]}'. {suggestion(unknown[0], known)}"
            )
        found = {}
        for name, others in known.items():
            for wanted in [columns[name]] if name in columns else [name, *others]:
                forms = (_plain(wanted), _plain(wanted[:10]))  # a Shapefile cuts names at 10 letters
                matches = [wanted] if wanted in self.frame else [c for c in self.frame if _plain(c) in forms]
                if len(matches) > 1:
                    raise InputError(f"{self.name}: both {' and '.join(matches)} could be {name}. Rename one.")
                if matches:
                    found[name] = matches[0]
                    break
        return found

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                raise InputError(
                    f"{self.name} has no column for {name}. Its columns are {', '.join(self.frame)}. "
                    f'Add one, or say which it is with columns = {{ {name} = "…" }}.'
                )

    def refuse(self, bad: Any, name: str, fault: str) -> None:
        """Raise an error for the first of the `bad` rows, if there is one."""
        if np.any(bad):
            self._fail(self.frame.index[np.asarray(bad, bool)], self.found[name], fault)

    def _fail(self, rows: pd.Index, column: str, fault: str) -> NoReturn:
        value = self.frame[column][rows[0]]
        more = f" {len(rows) - 1:,} more rows have the same fault." if len(rows) > 1 else ""
        raise InputError(f"{self.name}, row {rows[0]}: {column} {'' if pd.isna(value) else f'= {value} '}{fault}{more}")

    def cells(self, name: str) -> pd.Series:
        return self.frame[self.found[name]] if name in self else pd.Series(None, self.frame.index, "str")

    def text(self, name: str) -> pd.Series:
        return as_text(self.cells(name))

    def ids(self, name: str, unique: bool = False) -> pd.Series:
        ids = tidy_ids(self.cells(name))
        if unique:
            self.refuse(ids.isna(), name, "is empty. Give every row an id.")
            self.refuse(ids.duplicated(), name, "is a duplicate: an earlier row has that id. Give each row its own.")
        return ids

    def _parsed(self, cells: pd.Series) -> pd.Series:
        if pd.api.types.is_numeric_dtype(cells):
            return cells.astype(float)
        text = as_text(cells).str.replace("−", "-").str.replace("[ \u00a0\u202f]", "", regex=True)
        # A comma is a decimal sign unless it may mark thousands: beside a point, or always before three digits.
        commas = text[text.str.contains(",", na=False)]
        thousands = commas.str.fullmatch(r"-?[1-9]\d{0,2},\d{3}").all() and self._separator != ";"
        if not thousands and not text.str.contains(".", regex=False, na=False).any():
            text = text.str.replace(",", ".")
        return text.where(text.str.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")).astype(float)

    def numbers(self, name: str) -> pd.Series:
        """NaN for an empty cell or an absent column."""
        cells = self.cells(name)
        values = self._parsed(cells)
        filled = cells.notna() if pd.api.types.is_numeric_dtype(cells) else as_text(cells).notna()
        self.refuse(filled & ~np.isfinite(values), name, "is not a number. Write it like 1250.5, or leave it empty.")
        return values

    def flags(self, name: str) -> pd.Series:
        text = self.text(name).str.lower()
        self.refuse(text.notna() & ~text.isin(_TRUTH), name, "is neither true nor false. Write 1 or 0.")
        return text.isin([word for word, truth in _TRUTH.items() if truth])

    def years(self, name: str) -> pd.Series:
        """From years or dates. The order of day and month plays no part."""
        text = self.text(name)
        forms = r"^(\d{4})(?:$|[-/.]\d|\d{4}$)|^\d{1,2}[-/. ]\w+\.?[-/. ](\d{4})\b|^\w+\.? \d{1,2},? (\d{4})\b"
        years = text.str.extract(forms).astype(float).max(axis=1)
        self.refuse(
            text.notna() & ~years.between(1000, 2999), name, "has no year of four digits. Write it like 2009-07-31."
        )
        return years

    def with_others(self, values: Mapping[str, pd.Series]) -> pd.DataFrame:
        """`values`, then the user's own columns, as numbers where that loses nothing."""
        rest = self.frame.drop(columns=list(set(self.found.values())))
        for column in rest:
            if rest[column].dtype == object or rest[column].dtype == "str":
                text = rest[column].astype("str")
                parsed, coded = self._parsed(text), text.str.match(r"0\d|\d{16}").any()
                rest[column] = parsed if parsed.count() == text.count() and not coded else text
        return pd.DataFrame(values).join(rest.rename(columns={name: f"{name}_input" for name in [*values, "geometry"]}))


def _digest(path: Path) -> str:
    parts = sorted(path.iterdir()) if path.is_dir() else [path]
    if path.suffix.lower() == ".shp":
        parts += [path.with_suffix(suffix) for suffix in (".dbf", ".prj")]
    digest = hashlib.sha256()
    for part in filter(Path.is_file, parts):
        digest.update(part.read_bytes())
    return digest.hexdigest()

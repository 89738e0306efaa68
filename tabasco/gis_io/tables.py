"""One way to read any table or layer, to find its columns, and to turn its cells into values."""

import copy
import hashlib
import os
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, tidy_ids
from tabasco.common.settings import suggestion
from tabasco.gis_io.files import file_digest, numbered, read_file
from tabasco.gis_io.postgis import is_database, read_postgis

_GROUPED = r"-?[1-9]\d{0,2}\.\d{3}"
_TRUTH = dict.fromkeys(("1", "true", "t", "yes", "y", "oui", "vrai"), True)
_TRUTH |= dict.fromkeys(("0", "false", "f", "no", "n", "non", "faux"), False)


def plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())


class Table:
    """`known` gives each of the product's columns the other names that it goes by."""

    def __init__(
        self,
        source: Any,
        what: str,
        known: Mapping[str, Sequence[str]],
        columns: Mapping[str, str] | None = None,
        layer: str | None = None,
        query: str | None = None,
    ) -> None:
        self.digest: str | None = None
        if isinstance(source, pd.DataFrame):
            self.name, frame = f"The {what} table", numbered(source)
        elif is_database(source):
            self.name = f"{layer or 'The query'} in PostGIS"
            frame = numbered(read_postgis(source, layer, query))
        elif isinstance(source, str | os.PathLike):
            self.name, frame, self.digest = str(source), read_file(Path(source), layer), file_digest(Path(source))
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
        self.mapped = dict(columns or {})
        self._renamable = columns is not None
        if unknown := [name for name in self.mapped if name not in known]:
            raise InputError(
                f"{self.name}: columns has the unknown key '{unknown[0]}'. {suggestion(unknown[0], known)}"
            )
        self._known = known
        self.found = self._match(known)
        self._made: dict[str, pd.Series] = {}
        self._passed_on: set[str] = set()
        self._read_by_layout: set[str] = set()

    def _content_digest(self) -> str:
        digest = hashlib.sha256(self.frame.to_csv().encode())
        if self.geometry is not None:
            digest.update(b"".join(shapely.to_wkb(self.geometry.dropna().to_numpy())))
        return digest.hexdigest()

    def _match(self, known: Mapping[str, Sequence[str]]) -> dict[str, str]:
        found: dict[str, str] = {}
        for name, others in known.items():
            for wanted in [self.mapped[name]] if name in self.mapped else [name, *others]:
                matches = self._columns_called(wanted, taken=found.values())
                if len(matches) > 1:
                    raise InputError(f"{self.name}: both {' and '.join(matches)} could be {name}. Rename one.")
                if matches:
                    found[name] = matches[0]
                    break
        return found

    def _columns_called(self, wanted: str, taken: Collection[str] = ()) -> list[str]:
        """A Shapefile cuts names at 10 letters. Such a name goes to the first column that it could stand for."""
        if wanted in self.frame:
            return [wanted]
        whole = [column for column in self.frame if plain(column) == plain(wanted)]
        return whole or [c for c in self.frame if plain(c) == plain(wanted[:10]) and c not in taken]

    def __contains__(self, name: str) -> bool:
        return name in self.found or name in self._made

    def has_column(self, *names: str) -> bool:
        """Whether the source itself has a column of each of these names."""
        return all(self._columns_called(name) for name in names)

    def view(self, known: Mapping[str, Sequence[str]]) -> "Table":
        """The same rows, with other columns to find."""
        other = copy.copy(self)
        other._known = known
        other.found = self._match(known)
        return other

    def take(self, rows: pd.Index) -> "Table":
        """The same table with only these rows."""
        other = copy.copy(self)
        other.frame = self.frame.loc[rows]
        other.geometry = None if self.geometry is None else self.geometry.loc[rows]
        other._made = {name: values.loc[rows] for name, values in self._made.items()}
        return other

    def converted(self, theirs: "Table", made: Mapping[str, pd.Series], rows: pd.Index | None) -> "Table":
        """With the columns that a layout found in its view, `theirs`, and those that it `made`.

        A column that the user named or mapped wins, unless the layout made its own from that very column.
        """
        other = copy.copy(self)
        other.found = {name: column for name, column in theirs.found.items() if name in self._known} | self.found
        other._made = {name: made[name] for name in made if name not in self or name in theirs._known}
        other._passed_on = set(other.found.values()) - set(self.found.values())
        other._read_by_layout = set(theirs.found.values())
        if rows is None:
            return other
        other.frame = self.frame[list(dict.fromkeys(other.found.values()))]
        other._passed_on = set()
        return other.take(rows)

    def pass_on_as(self, name: str) -> None:
        """Let a column come through among the user's own, under the product's name for it."""
        if name in self:
            self.frame = self.frame.assign(**{name: self.cells(name)})
            self._read_by_layout = self._read_by_layout | {name, self.found.get(name, name)}
            self.found = {key: column for key, column in self.found.items() if key != name}

    def number_rows(self, name: str) -> None:
        """Let the numbers of the rows stand in for a missing column of ids."""
        self._made = self._made | {name: self.frame.index.to_series()}

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                remedy = f'say which it is with columns = {{ {name} = "…" }}' if self._renamable else "rename one"
                raise InputError(
                    f"{self.name} has no column for {name}. Its columns are {', '.join(self.frame)}. "
                    f"Add one, or {remedy}."
                )

    def refuse(self, bad: Any, name: str, fault: str) -> None:
        """Raise an error for the first of the `bad` rows, if there is one."""
        if not np.any(bad):
            return
        rows = self.frame.index[np.asarray(bad, bool)]
        value = self.cells(name)[rows[0]]
        shown = "" if pd.isna(value) else f"= {value} "
        more = f" {len(rows) - 1:,} more rows have the same fault." if len(rows) > 1 else ""
        raise InputError(f"{self.name}, row {rows[0]}: {self.found.get(name, name)} {shown}{fault}{more}")

    def cells(self, name: str) -> pd.Series:
        if name in self._made:
            return self._made[name]
        return self.frame[self.found[name]] if name in self.found else pd.Series(None, self.frame.index, "str")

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
        if self._separator == ";" and (grouped := as_text(cells).str.fullmatch(_GROUPED)).any():
            text = as_text(self.frame.to_numpy().ravel())
            if text[text.str.fullmatch(r"-?\d*\.\d+")].str.fullmatch(_GROUPED).all():
                self.refuse(grouped, name, "has a point that may mark thousands. Drop it, or use a decimal comma.")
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
        rest = self.frame.drop(columns=list(set(self.found.values()) - self._passed_on))
        for column in rest:
            if rest[column].dtype == object or rest[column].dtype == "str":
                text = rest[column].astype("str")
                parsed, coded = self._parsed(text), text.str.match(r"0\d|\d{16}").any()
                rest[column] = parsed if parsed.count() == text.count() and not coded else text
        return pd.DataFrame(values).join(rest.rename(columns={name: f"{name}_input" for name in [*values, "geometry"]}))

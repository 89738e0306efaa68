"""One way to read any table or layer, to find its columns, and to turn its cells into values."""

import copy
import hashlib
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, plain, tidy_ids
from tabasco.common.settings import suggestion
from tabasco.gis_io.files import file_digest, numbered
from tabasco.gis_io.postgis import is_database, read_postgis
from tabasco.gis_io.several_files import Part, read_parts, stack

_GROUPED = r"-?[1-9]\d{0,2}\.\d{3}"
_TRUTH = dict.fromkeys(("1", "true", "t", "yes", "y", "oui", "vrai"), True)
_TRUTH |= dict.fromkeys(("0", "false", "f", "no", "n", "non", "faux"), False)


def _read(source: Any, what: str, layer: str | None, query: str | None) -> tuple[list[Part], str | None]:
    """What each file of a source holds, and the digest of those files."""
    if isinstance(source, pd.DataFrame):
        return [Part(f"The {what} table", numbered(source))], None
    if is_database(source):
        return [Part(f"{layer or 'The query'} in PostGIS", numbered(read_postgis(source, layer, query)))], None
    listed = source if isinstance(source, list | tuple) else [source]
    if not listed or not all(isinstance(each, str | os.PathLike) for each in listed):
        raise InputError(
            f"The source of the {what} must be a path, a list of paths or a data frame, not {type(source).__name__}."
        )
    paths = [Path(each) for each in listed]
    return read_parts(paths, layer), file_digest(*paths)


def _has_only_grouped_points(text: pd.Series) -> bool:
    """A number such as 12.0 may be an id, and says nothing of how decimals are marked."""
    with_points = text[text.str.fullmatch(r"-?\d*\.([1-9]|\d{2,})")]
    return bool(with_points.str.fullmatch(_GROUPED).all())


def _has_decimal_commas(text: pd.Series) -> bool:
    """1,200 may have a comma for thousands, and a column that has 1,2,3 holds lists."""
    with_commas = text[text.str.fullmatch(r"-?\d+(,\d+)+")]
    is_list = with_commas.str.count(",") > 1
    return not is_list.any() and not with_commas.str.fullmatch(_GROUPED.replace(r"\.", ",")).all()


class Table:
    """`known` gives each of the product's columns the other names that it goes by.

    A source is a data frame, a path, a list of paths, a PostGIS connection, or a dict of `source`, `layer` and `query`.
    """

    def __init__(
        self,
        source: Any,
        what: str,
        known: Mapping[str, Sequence[str]],
        columns: Mapping[str, str] | None = None,
        layer: str | None = None,
        query: str | None = None,
    ) -> None:
        if isinstance(source, Mapping) and "source" in source:
            layer = source.get("layer")
            query = source.get("query")
            source = source["source"]
        self._parts, digest = _read(source, what, layer, query)
        self.name = self._parts[0].name
        self.warnings: list[str] = []
        frame = self._parts[0].frame
        self._origin: pd.MultiIndex | None = None
        if len(self._parts) > 1:
            self.name += f" (with {len(self._parts) - 1:,} more)"
            frame, self.warnings = stack(self._parts)
            self._origin = frame.index
            frame = frame.set_axis(range(1, len(frame) + 1))
        separators = {part.frame.attrs.get("separator") for part in self._parts}
        self._separator = separators.pop() if len(separators) == 1 else None
        self.announced_rows: int = max(part.frame.attrs.get("announced_rows", 0) for part in self._parts)
        """How many rows a web service said that the whole query has; 0 if it did not say."""
        if self.announced_rows > len(frame):
            self.warnings.append(
                f"{self.name} has {len(frame):,} of the {self.announced_rows:,} rows of its query. "
                "Get the other pages, and list them all."
            )
        self.geometry: gpd.GeoSeries | None = None
        if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name:
            self.geometry = None if frame.geometry.isna().all() else frame.geometry
            frame = pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
        self.frame = frame.rename(columns=str)
        if self.frame.columns.has_duplicates:
            raise InputError(
                f"{self.name} has two columns '{frame.columns[frame.columns.duplicated()][0]}'. Rename one."
            )
        self._as_given = self.frame
        self.digest: str = digest or self._content_digest()
        self._by_plain_name: dict[str, list[str]] = {}
        for column in self.frame:
            self._by_plain_name.setdefault(plain(column), []).append(column)
        self.mapped = dict(columns or {})
        self._renamable = columns is not None
        if unknown := [name for name in self.mapped if name not in known]:
            raise InputError(
                f"{self.name}: columns has the unknown key '{unknown[0]}'. {suggestion(unknown[0], known)}"
            )
        self._known = known
        self.found = self._match(known)
        self._made: dict[str, pd.Series] = {}
        self._numbered: str | None = None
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
        whole = self._by_plain_name.get(plain(wanted), [])
        if len(whole) > 1:  # OBJECT_ID beside OBJECTID
            whole = [column for column in whole if column.lower() == wanted.lower()] or whole
        return whole or [column for column in self._by_plain_name.get(plain(wanted[:10]), []) if column not in taken]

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

    def file_numbers(self) -> np.ndarray:
        """For each row, which of the source's files it came from."""
        if self._origin is None:
            return np.zeros(len(self.frame), int)
        return self._origin.get_level_values(0).to_numpy()[self.frame.index - 1]

    def _where(self, row: int) -> str:
        part, own_row = (0, row) if self._origin is None else self._origin[row - 1]
        return f"{self._parts[part].name}, row {own_row}"

    def repeated_rows(self, only_across_files: bool = False) -> pd.Series:
        """A mask of the rows that equal an earlier one in every cell."""
        cells = self.frame.astype("str")
        if self.geometry is not None:
            cells[" geometry"] = self.geometry.to_wkb()
        if only_across_files:
            cells[" twin"] = cells.groupby([*cells, self.file_numbers()], dropna=False).cumcount()
        return cells.duplicated().reindex(self.frame.index, fill_value=False)

    def unused_columns(self) -> pd.DataFrame:
        """Those that are neither one of the product's columns, nor read by a layout, nor empty."""
        used = {*self.found.values(), *self._read_by_layout}
        return self._as_given[[column for column in self._as_given if column not in used]].dropna(axis=1, how="all")

    def pass_on_as(self, name: str) -> None:
        """Let a column come through among the user's own, under the product's name for it."""
        if name in self:
            self.frame = self.frame.assign(**{name: self.cells(name)})
            self._read_by_layout = self._read_by_layout | {name, self.found.get(name, name)}
            self.found = {key: column for key, column in self.found.items() if key != name}
            self._made = {key: values for key, values in self._made.items() if key != name}

    def number_rows(self, name: str) -> None:
        """Let the numbers of the rows stand in for a missing column of ids."""
        self._made = self._made | {name: self.frame.index.to_series()}
        self._numbered = name

    def is_numbered(self, name: str) -> bool:
        return name == self._numbered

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
        raise InputError(f"{self._where(rows[0])}: {self.found.get(name, name)} {shown}{fault}{more}")

    def refuse_total(self) -> None:
        """A spreadsheet's last row may be the sum of the others. It says so in its first cell."""
        first_cell = self.frame.iloc[-1:, :1].astype("str").stack()
        if len(first_cell) and re.fullmatch(r"(?i)(grand )?(totals?|totaux|sum|somme) ?:?", str(first_cell.iloc[0])):
            raise InputError(f"{self._where(self.frame.index[-1])}: this is a total of the other rows. Take it out.")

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
        if name not in self:
            return pd.Series(np.nan, self.frame.index)
        values = self._parsed(cells)
        if name not in self._made and not pd.api.types.is_numeric_dtype(cells):
            self._refuse_thousands_points(name)
        filled = cells.notna() if pd.api.types.is_numeric_dtype(cells) else as_text(cells).notna()
        self.refuse(filled & ~np.isfinite(values), name, "is not a number. Write it like 1250.5, or leave it empty.")
        return values

    def _refuse_thousands_points(self, name: str) -> None:
        """1.250 is in doubt where commas mark the decimals, unless some other point in the table surely does."""
        own = self.cells(name).astype("str")
        grouped = own.str.fullmatch(_GROUPED)
        if not grouped.any() or not _has_only_grouped_points(own):
            return
        every_cell = pd.Series(self.frame.to_numpy().ravel()).astype("str")
        is_typed = own[grouped].str.endswith("0").any()  # a sheet's true number would have lost that 0
        columns = (self.frame[column].astype("str") for column in self.frame)
        uses_commas = self._separator == ";" or (is_typed and any(map(_has_decimal_commas, columns)))
        if uses_commas and _has_only_grouped_points(every_cell):
            self.refuse(grouped, name, "has a point that may mark thousands. Drop it, or use a decimal comma.")

    def optional_flags(self, name: str) -> pd.Series:
        """1 for true, 0 for false, and NaN for an empty cell or an absent column."""
        return self.flags(name).astype(float).where(self.text(name).notna())

    def words(self, name: str) -> pd.Series:
        """Labels as `plain` spells them, for matching. An empty cell is empty text."""
        text = self.text(name).fillna("")
        return text.map({label: plain(label) for label in text.unique()}).astype("str")

    def flags(self, name: str) -> pd.Series:
        if pd.api.types.is_bool_dtype(self.cells(name)):
            return self.cells(name).fillna(False).astype(bool)
        text = self.text(name).str.lower()
        self.refuse(text.notna() & ~text.isin(_TRUTH), name, "is neither true nor false. Write 1 or 0.")
        return text.isin([word for word, truth in _TRUTH.items() if truth])

    def years(self, name: str) -> pd.Series:
        """From years or dates. The order of day and month plays no part. 0, 9999 and negatives mean unknown."""
        text = self.text(name)
        text = text.mask(text.str.fullmatch(r"0+|-\d+|9999|0000-00-00.*"))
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
                parsed = self._parsed(text)
                coded = text.str.match(r"0\d|\d{16}").any()
                rest[column] = parsed if parsed.count() == text.count() and not coded else text
        return pd.DataFrame(values).join(rest.rename(columns={name: f"{name}_input" for name in [*values, "geometry"]}))

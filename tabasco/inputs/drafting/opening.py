"""Open whatever a user hands over: files, folders, zips, and files of several layers."""

import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pyogrio
from python_calamine import CalamineWorkbook

from tabasco.common.errors import InputError
from tabasco.common.ids import plain
from tabasco.gis_io import files, limits
from tabasco.gis_io.several_files import table_names
from tabasco.gis_io.tables import Table
from tabasco.gis_io.text import require_file
from tabasco.inputs.catches import main_table
from tabasco.inputs.drafting.columns import Match, match

RASTERS = (".tif", ".tiff")
_BESIDE_A_SHAPEFILE = (".dbf", ".shx", ".prj", ".cpg", ".qix", ".qmd", ".qml", ".sbn", ".sbx")
_WITH_LAYERS = (".gpkg", ".sqlite", ".gdb", *files.XML)


@dataclass(eq=False)
class Item:
    """One table, layer or raster, and what the study makes of it."""

    path: Path
    layer: str | None = None
    table: Table | None = None
    """None for a raster, and for a file that cannot be read."""
    role: str | None = None
    """What it seems to be. It may have a role and still not be used, if another file has the same one."""
    is_used: bool = False
    is_stated: bool = False
    """Whether the user gave its role."""
    layout: str | None = None
    why: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    """The mappings that the user gave."""
    _matches: dict[tuple[str, ...], Match] = field(default_factory=dict)

    def read_for(self, section: str) -> Match:
        assert self.table is not None
        key = (section, *self.columns)
        if key not in self._matches:
            self._matches[key] = match(self.table, section, self.columns)
        return self._matches[key]

    @property
    def name(self) -> str:
        return self.path.name if self.layer is None else f"{self.path.name} ({self.layer})"

    @property
    def header(self) -> tuple[str | None, str | None, set[str]]:
        """The same for files that may be parts of one table."""
        return self.layer, self.shape, {plain(column) for column in self.table.frame} if self.table else set()

    @cached_property
    def shape(self) -> str | None:
        """`Point`, `LineString` or `Polygon`: the commonest, whether single or multipart."""
        if self.table is None or self.table.geometry is None:
            return None
        return str(self.table.geometry.geom_type.dropna().str.removeprefix("Multi").mode()[0])


def open_all(paths: Sequence[Path]) -> list[Item]:
    """In the order of their paths, so that the order in which they were given changes nothing."""
    for path in paths:
        require_file(path)
    found = {whole.resolve(): whole for path in paths for whole in _wholes(path)}
    items = [item for _, path in sorted(found.items()) for item in _open(path)]
    for path in paths:  # to pass over a damaged table of obstacles would give a study with none
        own = [item for item in items if item.path == path]
        if own and not any(item.table for item in own) and path.suffix.lower() in {*files.SUFFIXES} - {".txt"}:
            raise InputError(own[0].why)
    return items


def _is_a_database_of_surveys(folder: Path) -> bool:
    return main_table(folder) is not None and (folder / "lot_poissons.csv").exists()


def _wholes(path: Path) -> Iterator[Path]:
    """A folder stands for its files. A part of a Shapefile, or one of ASPE's tables, stands for the whole."""
    suffix = path.suffix.lower()
    if path.is_dir() and suffix != ".gdb" and not _is_a_database_of_surveys(path):
        for inner in sorted(path.iterdir()):
            is_table = inner.suffix.lower() in (*files.SUFFIXES, *RASTERS, ".gdb")
            is_hidden = inner.name.startswith((".", "~$", "tabasco-check"))
            if not is_hidden and (is_table or (inner.is_dir() and _is_a_database_of_surveys(inner))):
                yield from _wholes(inner)
    elif suffix in _BESIDE_A_SHAPEFILE and path.with_suffix(".shp").exists():
        yield path.with_suffix(".shp")
    elif suffix == ".csv" and _is_of_aspe(path) and _is_a_database_of_surveys(path.parent):
        yield path.parent.resolve()
    else:
        yield path


def _is_of_aspe(path: Path) -> bool:
    tables = ("operation", "point_prelevement", "prelevement_elementaire", "lot_poissons", "mesure_individuelle")
    return path.stem in (*tables, "passage") or path.stem.startswith("ref_")


def _open(path: Path) -> list[Item]:
    if path.suffix.lower() in RASTERS:
        return [Item(path, role="raster")]
    try:
        if (main := main_table(path)) is not None:
            return [Item(path, table=Table(main, "surveys", {}))]
        if path.suffix.lower() == ".zip":
            return _open_zip(path)
        layers = _layers(path)
    except InputError as error:
        return [Item(path, why=str(error))]
    return [_read(path, layer) for layer in layers] if len(layers) > 1 else [_read(path, None)]


def _open_zip(path: Path) -> list[Item]:
    """What the zip gives when it is read as one table, and then each other table in it."""
    whole = _read(path, None)
    names = sorted(table_names(path))
    members = [_read(path, name) for name in names] if len(names) > 1 else []
    if whole.table is None:
        return members or [whole]
    return [whole, *(each for each in members if each.header[1:] != whole.header[1:])]


def _layers(path: Path) -> list[str]:
    with files.reading(path):
        if path.suffix.lower() in _WITH_LAYERS:
            return [name for name, _ in pyogrio.list_layers(path) if name != "layer_styles"]
        if path.suffix.lower() not in files.SHEETS:
            return []
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                limits.check_workbook(path, archive)
        with CalamineWorkbook.from_path(path) as book:
            return [name for name in book.sheet_names if book.get_sheet_by_name(name).height]


def _read(path: Path, layer: str | None) -> Item:
    try:
        return Item(path, layer, Table(path, "given", {}, layer=layer))
    except InputError as error:
        return Item(path, layer, why=str(error))

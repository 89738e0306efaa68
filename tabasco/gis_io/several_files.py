"""Read one table from one file or from several: a list of them, or the members of a zip."""

import os
import shutil
import tempfile
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import geopandas as gpd
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, list_a_few, plain
from tabasco.gis_io import files, limits


class Part(NamedTuple):
    name: str
    frame: pd.DataFrame


def check_rows(sources: Sequence[str | os.PathLike[str]], layer: str | None) -> None:
    """Every file is counted before any is read, since the limit is on their sum."""
    rows = 0
    for number, path in enumerate(map(Path, sources)):
        rows += _count_zipped(path, layer) if _is_zip(path) else files.count_rows(path, layer)
        limits.within_limit(f"{path}, with the files before it," if number else path, rows)


def read_parts(paths: Sequence[Path], layer: str | None) -> list[Part]:
    check_rows(paths, layer)
    parts = []
    for path in paths:
        parts += _read_zipped(path, layer) if _is_zip(path) else [Part(str(path), files.read_file(path, layer))]
    return parts


def _is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip"


def table_names(path: Path) -> set[str]:
    """Of the CSV files in a folder, or of the tables in a zip. Any other path has none."""
    if not _is_zip(path):
        files.require_file(path)
        return {file.stem for file in path.glob("*.csv")} if path.is_dir() else set()
    with files.reading(path), zipfile.ZipFile(path) as archive:
        return {member.stem for member in _tables(archive)}


def table_in(path: Path, name: str) -> Path | dict[str, object]:
    """The source of one table in a folder or a zip."""
    return {"source": path, "layer": name} if _is_zip(path) else path / f"{name}.csv"


def _tables(archive: zipfile.ZipFile) -> list[PurePosixPath]:
    """The files that may hold a table. A file geodatabase is a folder."""
    members = {PurePosixPath(name) for name in archive.namelist() if "__MACOSX" not in name}
    members = {member.parent if _is_geodatabase(member.parent) else member for member in members}
    kinds = {*files.SUFFIXES, ".gdb"} - {".zip"}
    return sorted(member for member in members if member.suffix.lower() in kinds)


def _is_geodatabase(member: PurePosixPath) -> bool:
    return member.suffix.lower() == ".gdb"


def _members(path: Path, archive: zipfile.ZipFile, layer: str | None) -> list[PurePosixPath]:
    """The files of a zip that hold the table. Shapefiles come before the notes and lists that are sent with them."""
    members = _tables(archive)
    if not members:
        raise InputError(f"{path} holds no table or layer of a known format. Unpack it, and give the file itself.")
    for kinds in ([".shp"], [".gpkg"], [".gdb"], [".csv", ".tsv"], files.JSON, files.SUFFIXES):
        of_kind = [member for member in members if member.suffix.lower() in kinds]
        if named := [member for member in of_kind if layer in (None, member.stem)]:
            return named
    with_layers = [member for member in members if member.suffix.lower() in (".gpkg", ".gdb", *files.SHEETS)]
    if not with_layers:
        files.choose_layer(path, [member.stem for member in members], layer)
    return with_layers


def _count_zipped(path: Path, layer: str | None) -> int:
    """Text is counted as it is unpacked, without being kept. Other formats are counted once they are unpacked."""
    rows = 0
    with files.reading(path), zipfile.ZipFile(path) as archive:
        limits.check_unpacked_size(path, archive)
        for member in _members(path, archive, layer):
            suffix = member.suffix.lower()
            if suffix in (*files.TEXT, *files.JSON):
                with archive.open(str(member)) as stream:
                    rows += limits.count_lines(stream) if suffix in files.TEXT else limits.count_json_rows(stream)
            limits.within_limit(path, rows)
    return rows


def _read_zipped(path: Path, layer: str | None) -> list[Part]:
    """A file of another format is a part too if it has the same columns, and is no copy under the same name."""
    with files.reading(path), zipfile.ZipFile(path) as archive:
        members = _members(path, archive, layer)
        parts = [_read_member(path, archive, member, layer) for member in members]
        stems = [member.stem for member in members]
        if not _alike(parts):
            files.choose_layer(path, stems, None)
        for member in _tables(archive):
            if layer is None and member.stem not in stems:
                with suppress(InputError):  # a note to the reader
                    other = _read_member(path, archive, member, None)
                    if _alike([*parts, other]):
                        parts.append(other)
    return parts


def _read_member(path: Path, archive: zipfile.ZipFile, member: PurePosixPath, layer: str | None) -> Part:
    name = f"{path}/{member}"
    inner_layer = None if layer == member.stem else layer
    with tempfile.TemporaryDirectory() as folder:
        unpacked = _unpack(archive, member, Path(folder))
        try:
            limits.within_limit(unpacked, files.count_rows(unpacked, inner_layer))
            return Part(name, files.read_file(unpacked, inner_layer))
        except InputError as error:
            raise InputError(str(error).replace(str(unpacked), name)) from None


def _unpack(archive: zipfile.ZipFile, member: PurePosixPath, folder: Path) -> Path:
    """With the files that share its stem, as those of a Shapefile do. No name from the zip can lead out of `folder`."""
    unpacked = folder / f"table{member.suffix.lower()}"
    for name in archive.namelist():
        other = PurePosixPath(name)
        if _is_geodatabase(member):
            is_wanted = other.parent == member and other.name.replace(".", "").isalnum()
            target = unpacked / other.name
        else:
            is_wanted = other.parent == member.parent and other.stem == member.stem and other.suffix[1:].isalnum()
            target = folder / f"table{other.suffix.lower()}"
        if is_wanted:
            target.parent.mkdir(exist_ok=True)
            with archive.open(name) as stream, target.open("wb") as file:
                shutil.copyfileobj(stream, file)
    return unpacked


def _column_sets(parts: Sequence[Part]) -> list[set[str]]:
    return [{plain(str(column)) for column in part.frame} for part in parts if len(part.frame)]


def _alike(parts: Sequence[Part]) -> bool:
    """Whether they share over half of their columns."""
    sets = _column_sets(parts)
    return not sets or len(set.intersection(*sets)) > len(set.union(*sets)) / 2


def stack(parts: Sequence[Part]) -> tuple[pd.DataFrame, list[str]]:
    """One frame indexed by the part and its own row number, and warnings of columns that some parts lack."""
    if not _alike(parts):
        names = list_a_few([part.name for part in parts])
        raise InputError(f"The files {names} do not have the same columns. Give files of one table.")
    filled = {number: part for number, part in enumerate(parts) if len(part.frame)} or {0: parts[0]}
    spelling = {plain(str(column)): column for part in reversed(filled.values()) for column in part.frame}
    crs = getattr(next(iter(filled.values())).frame, "crs", None)
    frames = {}
    warnings = []
    for number, (name, frame) in filled.items():
        frame = frame.rename(columns=lambda column: spelling[plain(str(column))])
        if frame.columns.has_duplicates:
            raise InputError(f"{name} has two columns '{frame.columns[frame.columns.duplicated()][0]}'. Rename one.")
        if lacking := [column for column in spelling.values() if column not in frame]:
            warnings.append(f"{name} has no column {list_a_few(lacking)}, unlike the other files. Its rows get none.")
        if (getattr(frame, "crs", None) is None) != (crs is None):
            raise InputError(f"Of {name} and the other files, only some have a geometry with a crs. Make them alike.")
        frames[number] = frame if crs is None else frame.to_crs(crs)
    for column in spelling.values():
        holders = [frame for frame in frames.values() if column in frame]
        if len({frame[column].dtype for frame in holders}) > 1:  # or long ids would be rounded
            for frame in holders:
                frame[column] = as_text(frame[column])
    stacked = pd.concat(frames)
    return (stacked if crs is None else gpd.GeoDataFrame(stacked)), warnings

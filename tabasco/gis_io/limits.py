"""Refuse an input that is too large to hold, before any of it is read into memory."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO

from tabasco.common.errors import InputError

MOST_ROWS = 50_000_000
MOST_TEXT_BYTES = 4 * 2**30
_MOST_CELLS = 200_000_000
_BLOCK_BYTES = 2**22


def within_limit(name: object, count: int, limit: int | None = None, unit: str = "rows") -> None:
    limit = limit or MOST_ROWS
    if count > limit:
        raise InputError(f"{name} has too many {unit}: the limit is {limit:,}. Split the study by basins.")


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    while block := stream.read(_BLOCK_BYTES):
        yield block


def count_lines(stream: IO[bytes]) -> int:
    """The lines under a header, with any kind of line ending. Counting stops once it is past the limit."""
    line_feeds = 0
    returns = 0
    for block in _blocks(stream):
        line_feeds += block.count(b"\n")
        returns += block.count(b"\r")
        if max(line_feeds, returns) > MOST_ROWS + 1:
            break
    return max(line_feeds, returns, 1) - 1


def count_json_rows(stream: IO[bytes]) -> int:
    """The features of GeoJSON, or else the objects of plain JSON. Lists count where there are no objects."""
    features = 0
    objects = 0
    lists = 0
    for block in _blocks(stream):
        features += block.count(b'"Feature"')
        objects += block.count(b"{")
        lists += block.count(b"[")
        if (features or objects or lists) > MOST_ROWS:
            break
    return features or objects or lists


def check_unpacked_size(name: object, archive: zipfile.ZipFile) -> None:
    """`zipfile` never gives more of a member than its declared size, so that size can be relied on."""
    size = sum(member.file_size for member in archive.infolist())
    within_limit(name, size, MOST_TEXT_BYTES, "bytes once unpacked")


def check_workbook(name: object, archive: zipfile.ZipFile) -> None:
    """A sheet is read as a full grid, so one stray cell in its far corner would take hundreds of gigabytes."""
    check_unpacked_size(name, archive)
    for member in archive.namelist():
        if not member.startswith("xl/worksheets/"):
            continue
        last_row = 0
        last_column = 0
        with archive.open(member) as stream:
            for block in _blocks(stream):
                rows = re.findall(rb'<row r="(\d{1,9})"', block)
                columns = set(re.findall(rb'<c r="([A-Z]{1,3})', block))
                last_row = max([last_row, *map(int, rows)])
                last_column = max([last_column, *map(_column_number, columns)])
        if last_row * last_column > _MOST_CELLS:
            raise InputError(
                f"{name} has a sheet of {last_row:,} rows by {last_column:,} columns, and the limit is "
                f"{_MOST_CELLS:,} cells. Delete any stray cells, or save it as CSV."
            )


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number

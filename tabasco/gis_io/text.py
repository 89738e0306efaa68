"""Text files as people save them."""

import codecs
import csv
import io
import re
import tomllib
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

import pandas as pd

from tabasco.common.errors import InputError
from tabasco.gis_io.limits import MOST_TEXT_BYTES, within_limit

# An accent in UTF-8, in a file that is not all UTF-8; or a run of high bytes, as other alphabets give.
_NOT_WESTERN = re.compile(rb"\xc3[\x80-\x9f\xa1-\xbf]|[\x80-\x9f\xa1-\xff]{4}")
_CONNECTION = re.compile(r"(?i)(^|[/\\\s])[a-z][\w+]+:|\b(password|passwd|pwd|host|dbname|user)\s*=")
_MISSING = ("n/a", "", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null")


def require_file(path: Path) -> None:
    """A connection string that was taken for a path is not repeated, since it may hold a password."""
    with suppress(OSError, ValueError):
        if path.exists():
            return
    if _CONNECTION.search(str(path)):
        raise InputError(
            "A connection string or an address was given where a file is needed. "
            "Give a file, or put a PostGIS connection under source in the study file."
        )
    raise InputError(f"{path} does not exist. Check the path; in a study file it is relative to that file.")


def read_text(path: Path) -> str:
    """UTF-8 or UTF-16, and failing those Windows-1252."""
    require_file(path)
    try:
        within_limit(path, path.stat().st_size, MOST_TEXT_BYTES, "bytes")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    marked = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    unmarked = ["utf-16-le" if raw[0] else "utf-16-be"] if b"\0" in raw[:2] else ["utf-8-sig", "cp1252"]
    for encoding in ["utf-16"] if marked else unmarked:
        if encoding == "cp1252" and _NOT_WESTERN.search(raw):
            break
        try:
            return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path} mixes encodings, or is not in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Use straight quotes, / in paths, and a point in decimals."
        ) from None


def read_csv(path: Path) -> pd.DataFrame:
    """Every cell as text, indexed by its line in the file. A title and blank rows are passed over."""
    text = read_text(path)
    head = [line for line in text[:100_000].split("\n")[:60] if line.strip()]

    def shape(separator: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in csv.reader(head, delimiter=separator) if len(row) > 1)
        titled = any(
            len(row) > 1 and all(_is_name(cell) for cell in row) for row in csv.reader(head, delimiter=separator)
        )
        return titled, max((width * rows for width, rows in widths.items()), default=0)

    try:
        separator = max(",;\t|", key=shape)
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
        return from_rows(((reader.line_num, row) for row in reader), path, separator)
    except csv.Error as error:
        raise InputError(
            f"{path} is not a valid CSV file: {error}. Check that every quotation mark is closed."
        ) from None


def from_rows(numbered: Iterable[tuple[int, list[str]]], path: Path, separator: str | None) -> pd.DataFrame:
    """The header is the first row with over half as many cells as the fullest near the top; a title has fewer."""
    written = ((line, row) for line, row in numbered if "".join(row).strip() and not row[0].startswith("```"))
    rows = dict(dropwhile(lambda entry: entry[1][0].startswith(("# ", "sep=")), written))
    filled = {line: sum(bool(cell.strip()) for cell in row) for line, row in islice(rows.items(), 20)}
    first = next((line for line, count in filled.items() if count > max(1, max(filled.values()) / 2)), None)
    if first is None:  # a list of ids has one column
        first = next((line for line in islice(rows, 1) if "id" in rows[line][0].strip().lower().split("_")), None)
    if first is None:
        raise InputError(f"{path} has no header of two or more columns. Check that it is the right file.")
    header = [name.strip() for name in rows[first]]
    body = {line: row for line, row in rows.items() if line > first and row != rows[first]}
    for line, row in body.items():
        if "".join(row[len(header) :]).strip():
            raise InputError(
                f"{path}, row {line}: {len(row)} cells under a header of {len(header)}. "
                f"Put quotes round any value that holds '{separator}'."
            )
    cells = [(row + [""] * len(header))[: len(header)] for row in body.values()]
    frame = pd.DataFrame(cells, list(body), dtype="str", columns=range(len(header))).apply(
        lambda cell: cell.str.strip()
    )
    frame = frame.mask(frame.isin(_MISSING))
    used = [i for i, name in enumerate(header) if name or frame[i].notna().any()]
    frame = frame[used].set_axis([header[i] or f"column_{i + 1}" for i in used], axis=1)
    frame.attrs["separator"] = separator
    return frame


def _is_name(cell: str) -> bool:
    return not cell.strip()[:1].isdigit() and not any(mark in cell for mark in ";\t|")

"""What a layout declares, and how a table is read through one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tabasco.gis_io.tables import Table, plain

OWN = "tabasco"
"""The name of the product's own layout, which needs no conversion."""


@dataclass(frozen=True)
class Request:
    """What the study says of a source, as far as a layout may need it."""

    layout: str | None = None
    source: Any = None
    has_outlets: bool = False
    exclude_types: Sequence[str] = ()
    observations: Any = None
    species: Sequence[str] = ("eel",)


@dataclass(frozen=True)
class Conversion:
    """What a layout makes of a table. Each Series has the table's own index."""

    columns: Mapping[str, pd.Series] = field(default_factory=dict)
    """The product's columns that had to be worked out."""
    left_out: Mapping[str, pd.Series] = field(default_factory=dict)
    """For each reason, a mask of the rows that it leaves out. A row gets the first reason that applies."""
    rows: pd.Index | None = None
    """Where several rows make one survey, the row that stands for each. The user's other columns are then dropped."""
    crs: int | None = None
    """The system of `x` and `y`."""
    lengths: pd.DataFrame | None = None
    warnings: Sequence[str] = ()


def _names_suffice(table: Table, request: Request) -> Conversion:
    return Conversion()


@dataclass(frozen=True)
class Layout:
    """One publisher's table. Both functions get the table with this layout's `columns` found."""

    name: str
    columns: Mapping[str, Sequence[str]]
    """The publisher's names for each of the product's columns, and for any other column that `convert` reads."""
    recognise: Callable[[Table], bool]
    convert: Callable[[Table, Request], Conversion] = _names_suffice
    names_in_any_table: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Like `columns`, for names so distinctive that they are understood even among those of another layout."""
    main_table: str | None = None
    """For a layout of several tables in a folder, the one that has a row for each item."""


def choices(layouts: Sequence[Layout]) -> list[str]:
    """What the key `layout` may be."""
    return [OWN, *(plain(layout.name) for layout in layouts)]


def known_names(own: Mapping[str, Sequence[str]], layouts: Sequence[Layout]) -> dict[str, list[str]]:
    """The product's columns, each with the other names that it goes by in any table."""
    known = {name: list(others) for name, others in own.items()}
    for layout in layouts:
        for name, others in layout.names_in_any_table.items():
            known[name] += others
    return known


def read_as(layouts: Sequence[Layout], table: Table, request: Request) -> tuple[str, Table, Conversion]:
    """The name of the table's layout, the table with the product's columns, and what else the layout found."""
    for layout in layouts:
        if request.layout not in (None, plain(layout.name)):
            continue
        theirs = table.view({**layout.names_in_any_table, **layout.columns})
        if request.layout is not None or layout.recognise(theirs):
            conversion = layout.convert(theirs, request)
            return layout.name, table.converted(theirs, conversion.columns, conversion.rows), conversion
    return OWN, table, Conversion()

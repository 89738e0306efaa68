"""What a layout declares, and how a table is read through one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.ids import plain
from tabasco.gis_io.tables import Table

OWN = "tabasco"
"""The name of the product's own layout, which needs no conversion."""


@dataclass(frozen=True)
class Request:
    """What the study says of a source, as far as a layout may need it."""

    layout: str | None = None
    source: Any = None
    id_column: str | None = None
    """Given where a row that comes twice, with the same id, is to count once."""
    has_outlets: bool = False
    exclude_types: Sequence[str] = ()
    observations: Any = None
    species: Sequence[str] = ("eel",)
    needs_counts: bool = True
    """False for surveys that are only to be predicted."""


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
    repeated_ids: Sequence[str] = ()
    """Of rows that repeat an earlier one in every cell, and that the layout never saw. `read_as` sets it."""

    def reasons(self, table: Table, own_rules: Mapping[str, pd.Series] | None = None) -> np.ndarray:
        """Why each row is left out, by the layout or else by the reader's own rules; empty text if it is not."""
        reasons = np.full(len(table.frame), "", object)
        for reason, mask in [*self.left_out.items(), *(own_rules or {}).items()]:
            reasons[mask.loc[table.frame.index].to_numpy(bool) & (reasons == "")] = reason
        return reasons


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
    may_have_twins: Callable[[Table], bool] = lambda table: False
    """Whether two rows of one file may truly be alike, so that both count."""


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
    table.refuse_total()
    layout = layout_of(layouts, table, request.layout)
    repeated_ids: list[str] = []
    if request.id_column and (layout is not None or table.file_numbers().any()):  # downloads overlap
        named = table if layout is None else table.converted(_seen_as(layout, table), {}, None)
        ids = named.text(request.id_column)
        has_twins = layout is not None and layout.may_have_twins(_seen_as(layout, table))
        is_repeat = table.take(ids.index[ids.notna() & ids.duplicated(keep=False)]).repeated_rows(has_twins)
        repeated_ids = ids[is_repeat.index[is_repeat]].tolist()
        table = table.take(ids.index.difference(is_repeat.index[is_repeat]))
    if layout is None:
        return OWN, table, Conversion(repeated_ids=repeated_ids)
    theirs = _seen_as(layout, table)
    conversion = replace(layout.convert(theirs, request), repeated_ids=repeated_ids)
    return layout.name, table.converted(theirs, conversion.columns, conversion.rows), conversion


def _seen_as(layout: Layout, table: Table) -> Table:
    return table.view({**layout.names_in_any_table, **layout.columns})


def layout_of(layouts: Sequence[Layout], table: Table, named: str | None) -> Layout | None:
    if named is not None:
        return next((layout for layout in layouts if plain(layout.name) == named), None)
    return next((layout for layout in layouts if layout.recognise(_seen_as(layout, table))), None)

"""Warn of what a drafted study leaves unused, where that would change its numbers."""

import re
from collections.abc import Sequence

import pandas as pd

from tabasco.common.ids import list_a_few
from tabasco.inputs.drafting.columns import Proposal, numbers_parts_of_surveys
from tabasco.inputs.drafting.opening import Item
from tabasco.inputs.drafting.roles import matched, used

_GONE = re.compile("removed|destroyed|demolished|(detruit|efface|derase|supprime)e?(entierement)?")


def files_passed_over(items: Sequence[Item]) -> list[str]:
    return [
        f"{item.name} is not used: {item.why}. To read several files as one table, give each with --role {item.role}=…"
        for item in items
        if item.role in ("network", "obstacles", "surveys") and not item.is_used
    ]


def columns_in_doubt(mappings: Sequence[tuple[str, Proposal]]) -> list[str]:
    doubts: dict[str, list[str]] = {}
    for file, each in mappings:
        if not each.is_used:
            doubts.setdefault(file, []).append(f"{each.column} ({each.meaning}?)")
    return [
        f"These columns of {file} are in doubt, and are not used: {list_a_few(columns)}. "
        "If one has that meaning and unit, switch on its line in the study file."
        for file, columns in doubts.items()
    ]


def obstacles_that_are_gone(items: Sequence[Item]) -> list[str]:
    """A known register's column of states is read. That of any other table is not."""
    warnings = []
    for item in used(items, "obstacles"):
        found = matched(item)
        for column in [] if found.layout else found.table.frame:
            is_gone = found.table.view({"state": [column]}).words("state").str.fullmatch(_GONE)
            if is_gone.any():
                warnings.append(
                    f"The column {column} of {item.name} says that {is_gone.sum():,} of the obstacles are gone, but "
                    "they count as standing. Take their rows out, or give them a year_removed."
                )
    return warnings


def surveys_in_parts(items: Sequence[Item]) -> list[str]:
    return [
        f"Most rows of {item.name} share their date, place and area with another. If they are the passes or the size "
        "classes of one survey, each would count as a whole survey, and the stock would be too low. Give each survey "
        "one row, with any passes in the columns pass_1, pass_2 and so on."
        for item in used(items, "surveys")
        if item.layout is None and numbers_parts_of_surveys(matched(item).table)
    ]


def mostly_left_out(counts: pd.DataFrame | None) -> list[str]:
    """A file of another region, or one in the wrong coordinate system, is read with no error."""
    rows = [] if counts is None else counts[counts.used < counts.read / 2].itertuples()
    return [
        f"Only {row.used:,} of the {row.read:,} {row.table} can be used. `tabasco check` says why. See that they are "
        "of the same region as the rivers."
        for row in rows
        if row.table in ("obstacles", "surveys")
    ]

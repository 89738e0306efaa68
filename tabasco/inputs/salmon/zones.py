"""Read a river's zones, and work out which of them are parts of another."""

from collections.abc import Collection
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.settings import suggestion
from tabasco.gis_io.tables import Table
from tabasco.inputs.salmon import cells

WHOLE_RIVER = "all"
_SAME_AREA = 0.002
_SAME_EGGS = 0.01
_MOST_PARTS = 4


def read_zones(source: Any) -> pd.DataFrame:
    """By zone: `area_m2`, `stocking_effect`, `sd_group`, and the zone that it is `part_of`, which may be itself."""
    known = dict.fromkeys(["zone", "area_m2", "part_of", "stocking_effect", "sd_group"], ())
    table = cells.open_table(source, "zones", known, "zone", "area_m2")
    zones = pd.DataFrame({"zone": cells.zones_of(table)})
    table.refuse(zones.zone.isna(), "zone", "is empty. Give every row a zone.")
    table.refuse(zones.zone.str.casefold() == WHOLE_RIVER, "zone", "stands for the whole river. Use another name.")
    cells.refuse_repeats(table, zones)
    zones["area_m2"] = table.numbers("area_m2")
    table.refuse(~(zones.area_m2 > 0), "area_m2", "is not above 0. Give the area of the juveniles' habitat.")
    zones["stocking_effect"] = cells.amounts_of(table, "stocking_effect").fillna(1)
    zones["sd_group"] = table.text("sd_group").fillna("others")
    zones["part_of"] = cells.zones_of(table, "part_of", zones.zone.tolist()).fillna(zones.zone)

    is_part = zones.part_of != zones.zone
    table.refuse(is_part & zones.part_of.isin(zones.zone[is_part]), "part_of", "is itself a part. Name the whole.")
    rules = {"area_m2": "sum", "stocking_effect": "first", "sd_group": "first", "part_of": "first"}
    unlisted = zones[~zones.part_of.isin(zones.zone)].groupby("part_of", sort=False).agg(rules)
    return pd.concat([zones.set_index("zone"), unlisted])


def known_zones(table: Table, zones: pd.DataFrame, whole_river: bool = False) -> pd.Series:
    """Each row's zone, as `zones` spells it. A river of one zone needs no such column."""
    if "zone" not in table and len(zones) == 1:
        return pd.Series(zones.index[0], table.frame.index)
    table.require("zone")
    names = [*zones.index, WHOLE_RIVER] if whole_river else list(zones.index)
    found = cells.zones_of(table, spelt_as=names)
    table.refuse(found.isna(), "zone", "is empty. Give every row a zone.")
    unknown = ~found.isin(names)
    if unknown.any():
        table.refuse(unknown, "zone", f"is not in the table of zones. {suggestion(found[unknown].iloc[0], names)}")
    return found


def with_parts_found(
    zones: pd.DataFrame, eggs: pd.DataFrame, surveyed: Collection[str], notes: list[str]
) -> pd.DataFrame:
    """Eggs are often counted in finer zones than juveniles are.

    Zones with eggs and no juveniles are the parts of a surveyed zone if they alone add up to its area, and to its eggs
    if it has any.
    """
    zones = zones.copy()
    by_zone = eggs.pivot(index="year", columns="zone", values="eggs")
    for whole in [zone for zone in zones.index if zone in surveyed]:
        spare = [zone for zone in by_zone if zone not in surveyed and (zones.part_of == zone).sum() == 1]
        fitting = [
            list(parts)
            for size in range(2, _MOST_PARTS + 1)
            for parts in combinations(spare, size)
            if np.isclose(zones.area_m2[list(parts)].sum(), zones.area_m2[whole], rtol=_SAME_AREA)
            and (whole not in by_zone or np.allclose(by_zone[list(parts)].sum(axis=1), by_zone[whole], _SAME_EGGS))
        ]
        if len(fitting) == 1 and (zones.part_of == whole).sum() == 1:
            zones.loc[fitting[0], "part_of"] = whole
            notes.append(
                f"{' and '.join(fitting[0])} are taken to make up {whole}, since their areas add up to its own. "
                "A column part_of among the zones says so outright."
            )
    return zones

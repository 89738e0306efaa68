"""Read the autumn's juveniles, as densities, counts or removal estimates; and the fish that were released."""

from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.gis_io.tables import Table
from tabasco.inputs.salmon import cells
from tabasco.inputs.salmon.zones import WHOLE_RIVER, known_zones

_ORIGINS = {name: name for name in ("wild", "stocked", "compensation")}
_STAGES = {"egg": "egg", "eggs": "egg", "unfedfry": "unfed_fry", "fry": "fry", "autumnparr": "autumn_parr"}
_MOST_PER_M2 = 10


def read_juveniles(source: Any, zones: pd.DataFrame, notes: list[str]) -> tuple[Table, pd.DataFrame]:
    """A row for each `year`, `zone` and `origin`, with the number of `juveniles` in the zone and its `sd`."""
    known = {"year": ("date",), "zone": (), "origin": (), "density_m2": (), "density_100m2": ()}
    known |= {"juveniles": ("mean",), "abundance": (), "flag": (), "density_lower": (), "density_upper": ()}
    table = cells.open_table(source, "juveniles", known | cells.ESTIMATE_COLUMNS, "year")
    unit = next((name for name in ("density_m2", "density_100m2", "juveniles") if name in table), None)
    if unit is None:
        raise InputError(
            f"{table.name} has no column for density_m2, density_100m2 or juveniles. Its columns are "
            f"{', '.join(table.frame)}. Add one. Removal estimates have a density if their input has area_m2."
        )
    rows = pd.DataFrame({"year": cells.years_of(table), "zone": known_zones(table, zones, unit == "juveniles")})
    rows["origin"] = cells.choice_of(table, "origin", _ORIGINS, optional=True).fillna("wild")
    area_m2 = rows.zone.map(zones.area_m2)
    fish_per_unit = {"density_m2": area_m2, "density_100m2": area_m2 / 100, "juveniles": 1}[unit]
    is_of_operations = "abundance" in table and unit == "density_100m2"
    amounts, sd = (
        (cells.amounts_of(table, unit), np.nan) if is_of_operations else cells.estimates_of(table, unit, for_zero=0)
    )
    rows["juveniles"] = amounts * fish_per_unit
    fault = f"is over {_MOST_PER_M2} juveniles in each m². Check its unit, and the zone's area."
    table.refuse(rows.juveniles > _MOST_PER_M2 * area_m2, unit, fault)
    if is_of_operations:
        return table, _mean_of_operations(table, rows, zones, notes)

    cells.refuse_repeats(table, rows[["year", "zone", "origin"]])
    rows["sd"] = sd * fish_per_unit
    is_total = (rows.zone == WHOLE_RIVER) & (rows.origin == "wild")
    cells.note_rows(table, rows.index[is_total], "left out, as totals. Wild juveniles are read by zone.", notes)
    cells.note_rows(table, rows.index[rows.juveniles.isna()], "empty, so taken as not surveyed.", notes)
    return table, rows[~is_total & rows.juveniles.notna()]


def _mean_of_operations(table: Table, rows: pd.DataFrame, zones: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """From `tabasco removal`. A zone's error is that between its sites, or that of the removals if larger.

    A lone site is taken to differ from its zone as the sites of other years and zones do.
    """
    unusable = rows.juveniles.isna() | (table.words("flag") == "onepass")
    cells.note_rows(table, rows.index[unusable], "left out, as they give no density, or only a minimum.", notes)
    abundance = cells.amounts_of(table, "abundance")
    relative_error = (cells.amounts_of(table, "sd") / abundance.where(abundance > 0)).fillna(0)
    whole = rows.zone.map(zones.part_of).where(rows.origin == "wild", rows.zone)
    juveniles = rows.juveniles * whole.map(zones.area_m2) / rows.zone.map(zones.area_m2)
    rows = rows.assign(zone=whole, juveniles=juveniles, variance=(juveniles * relative_error) ** 2, row=rows.index)
    groups = rows[~unusable].groupby(["year", "zone", "origin"], as_index=False)
    means = groups.agg(
        juveniles=("juveniles", "mean"),
        between=("juveniles", "var"),
        within=("variance", "mean"),
        sites=("row", "size"),
        row=("row", "first"),
    )
    notes.append(
        f"{table.name}: a zone's density is taken to be the mean of its operations. They must count the young of the "
        "year alone, in the kind of habitat that the zone's area_m2 measures."
    )
    usual_relative_variance = (means.between / means.juveniles**2).mean()
    means["between"] = means.between.fillna(usual_relative_variance * means.juveniles**2)
    means["sd"] = np.sqrt(np.fmax(means.between, means.within) / means.sites)
    return means.set_index("row")[["year", "zone", "origin", "juveniles", "sd"]]


def read_stocking(source: Any, zones: pd.DataFrame) -> tuple[Table, pd.DataFrame]:
    """`origin` is empty where the user did not say whether the fish count as wild."""
    known = dict.fromkeys(["year", "zone", "stage", "released", "origin"], ())
    table = cells.open_table(source, "stocking", known, "year", "stage", "released")
    rows = pd.DataFrame({"year": cells.years_of(table), "zone": known_zones(table, zones)})
    rows["stage"] = cells.choice_of(table, "stage", _STAGES)
    cells.refuse_repeats(table, rows)
    rows["released"] = cells.counts_of(table, "released")
    rows["origin"] = cells.choice_of(table, "origin", _ORIGINS, optional=True).replace("wild", "compensation")
    return table, rows

"""Tell from its content what each file is, and choose between files that are the same kind of thing."""

import re
from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, plain
from tabasco.gis_io.places import in_metres, read_points, with_crs
from tabasco.gis_io.tables import Table
from tabasco.inputs.drafting.columns import Match
from tabasco.inputs.drafting.opening import Item
from tabasco.inputs.drafting.values import numbers
from tabasco.inputs.units import UNIT_COLUMNS

SECTION_OF = {
    **dict.fromkeys(("network", "attributes", "outlets", "units"), "network"),
    "obstacles": "obstacles",
    **dict.fromkeys(("surveys", "observations", "lengths"), "surveys"),
}
"""Each role that a table may have in a study, and the section of the study file that names it."""
_AT_AN_END_M = 50
_ONLY_PLACES = "it has places, but nothing says of what. If they are obstacles or outlets, state that role"
_OF_OUTLETS = re.compile("outlet|mouth|embouchure|exutoire|estua")
_OF_OBSTACLES = re.compile("obstacle|barrier|weir|dams?$|ouvrage|barrage|seuil")
_OF_ALTITUDE = re.compile("alti|elev|dem|dtm|mnt|srtm")
_OF_PLANTS = re.compile("(installed)?(power|capacity|puissance)[mk]w")


def matched(item: Item, role: str | None = None) -> Match:
    return item.read_for(SECTION_OF[role or str(item.role)])


def used(items: Sequence[Item], role: str) -> list[Item]:
    return [item for item in items if item.role == role and item.is_used]


def assign(items: Sequence[Item]) -> None:
    """The rivers come first, because points and polygons are judged by how they lie on them."""
    for item in items:
        if item.table is not None and not item.is_stated:
            try:
                item.role, item.why = _from_content(item, item.table)
            except InputError as error:
                item.why = str(error)
    _choose(items, "network")
    lines = _lines(used(items, "network"))
    for item in items:
        if item.table is not None and not item.is_stated:
            _beside_the_network(item, item.table, items, lines)
    for role in list(SECTION_OF)[1:]:
        _choose(items, role)
    _choose_raster(items)


def _from_content(item: Item, table: Table) -> tuple[str | None, str]:
    if table.frame.index.empty:
        return None, "it has no rows"
    if item.shape == "LineString":
        return "network", "it holds lines"
    if item.shape == "Polygon":
        return "units", "its named polygons cover the rivers"
    if table.has_column("code_operation", "effectif_lot"):
        return "observations", "it has Hub'Eau's lots of fish"
    if table.has_column("operation_id", "length_mm") and not table.has_column("area_m2"):
        return "lengths", "it has the lengths of fish"
    if table.has_column("year", "index"):
        return None, "it seems to be an index of recruitment, which goes under recruitment_index in [model]"
    surveys, obstacles = matched(item, "surveys"), matched(item, "obstacles")
    for role, found in (("surveys", surveys), ("obstacles", obstacles)):
        if found.layout:
            return role, f"it has the columns of {found.layout}"
    has_catch = surveys.resembles("count") or surveys.has("species")
    has_effort = surveys.resembles("area_m2")
    has_time = surveys.resembles("date") or surveys.resembles("year")
    signs_of_obstacles = _signs_of_obstacles(item, obstacles)
    if (has_catch or surveys.has("pass_1")) + has_effort + has_time >= 2 + bool(signs_of_obstacles):
        return "surveys", "it has dates, areas or catches"
    if any(_OF_PLANTS.fullmatch(plain(column)) for column in table.frame) and not obstacles.has("fish_pass"):
        return None, "it seems to list hydropower plants, which go under [plants] in a scenario file"
    if signs_of_obstacles and obstacles.has_place:
        return "obstacles", f"it has places, and {signs_of_obstacles}"
    if item.shape is None and not (surveys.has("lon", "lat") or surveys.has("x", "y")):
        reaches = matched(item, "network")
        if reaches.has("downstream_id") or reaches.has("from_node", "to_node"):
            return "network", "it says which reach flows into which"
        if reaches.has("reach_id"):
            return "attributes", "it has a row for each reach"
        return None, "it has no lines, no places and no ids of reaches"
    return None, _ONLY_PLACES


def _signs_of_obstacles(item: Item, found: Match) -> str:
    if columns := [name for name in ("height_m", "fish_pass", "passability") if found.resembles(name)]:
        return f"a column like {columns[0]}"
    if _OF_OBSTACLES.search(plain(found.table.found.get("obstacle_id", ""))):
        return "ids of obstacles"
    if found.table.words("type").str.contains(_OF_OBSTACLES).any():
        return "types of obstacle"
    return "a name that speaks of obstacles" if _OF_OBSTACLES.search(plain(item.layer or item.path.stem)) else ""


def _lines(network: Sequence[Item]) -> gpd.GeoSeries | None:
    """In metres. None if there are none, or if their coordinate system is unknown or wrong."""
    shapes = [item.table.geometry for item in network if item.table and item.table.geometry is not None]
    try:
        parts = [in_metres(with_crs(part, None, ""), "") for part in shapes]
    except InputError:
        return None
    return pd.concat([part.to_crs(parts[0].crs) for part in parts], ignore_index=True) if parts else None


def _beside_the_network(item: Item, table: Table, items: Sequence[Item], lines: gpd.GeoSeries | None) -> None:
    network = used(items, "network")
    if item.role == "network" and not item.is_used and item.shape is None and network[0].shape:
        item.role, item.why = "attributes", "it has a row for each reach"
    if item.role == "attributes" and network:
        ids = pd.concat([matched(part).table.text("reach_id") for part in network])
        own = matched(item).table.text("reach_id")
        if not (own.is_unique and ids.isin(own.dropna()).mean() > 0.5):
            item.role, item.why = None, "it has ids of reaches, but not one row for each reach of the network"
    elif item.role == "units" and not _are_units(table, lines):
        item.role, item.why = None, "its polygons have no names, or do not cover the rivers as management units would"
    elif item.why == _ONLY_PLACES:
        if _OF_OUTLETS.search(plain(item.layer or item.path.stem)):
            item.role, item.why = "outlets", "it has places, and a name that speaks of river mouths"
        elif _are_at_ends(item, lines):
            item.role, item.why = "outlets", "its points lie at the ends of rivers"


def _are_units(polygons: Table, lines: gpd.GeoSeries | None) -> bool:
    """Lakes are named polygons too, but they hold few of the rivers."""
    if lines is None or polygons.geometry is None or polygons.geometry.crs is None:
        return False
    shapes = polygons.geometry.to_crs(lines.crs).to_numpy()
    inside = shapely.STRtree(shapely.centroid(lines.to_numpy())).query(shapes, "intersects")[1]
    return "unit" in polygons.view(UNIT_COLUMNS) and len(np.unique(inside)) > len(lines) / 2


def _are_at_ends(item: Item, lines: gpd.GeoSeries | None) -> bool:
    """Whether nine points in ten are at the end of a line that meets no other."""
    if lines is None:
        return False
    try:
        points = read_points(matched(item, "obstacles").table, None, lines)
    except InputError:
        return False
    parts = shapely.get_parts(lines.dropna().to_numpy())
    ends = shapely.get_coordinates(np.concatenate([shapely.get_point(parts, 0), shapely.get_point(parts, -1)]))
    places, lines_met = np.unique(ends.round(), axis=0, return_counts=True)
    if points is None:
        return False
    near = shapely.STRtree(shapely.points(places[lines_met == 1])).query(points.to_numpy(), "dwithin", _AT_AN_END_M)
    return len(np.unique(near[0])) >= 0.9 * len(points)


def _merit(item: Item) -> tuple[bool, bool, int, int]:
    """The user's word, then lines for a network, then the most columns that mean something, then the most rows."""
    found = matched(item)
    return item.is_stated, item.shape == "LineString", len(found.table.found), len(found.table.frame)


def _choose(items: Sequence[Item], role: str) -> None:
    """Files whose role is stated are all used. Others are, if they are further parts of the best one's table."""
    rivals = sorted((item for item in items if item.role == role), key=_merit, reverse=True)
    for item in rivals:
        objection = "" if item is rivals[0] or item.is_stated else _why_no_part(item, used(rivals, role))
        item.is_used = not objection
        item.why = objection or item.why
        item.layout = matched(item).layout if role in ("network", "attributes", "obstacles", "surveys") else None


def _why_no_part(item: Item, parts: Sequence[Item]) -> str:
    best = max(parts, key=_merit)
    if best.is_stated or item.header != best.header or not item.path.is_file():
        return f"it could be the {item.role} too, but {best.name} was chosen"
    for other in parts:
        if _fingerprints(item).isin(_fingerprints(other)).mean() > 0.9:
            return f"most of its rows are also in {other.name}"
    for proposal in matched(item).proposals:
        if not proposal.is_used and matched(best).has(proposal.name):
            return f"its column {proposal.column} does not seem to hold what that of {best.name} does"
    return ""


def _fingerprints(item: Item) -> pd.Series:
    """What a row keeps in another version of its file, whose other cells, format or projection may differ.

    That is its place, and for a survey also its date and species, since sites are fished again.
    """
    table = matched(item).table
    pairs = [pair for pair in (("lon", "lat"), ("x", "y")) if matched(item).has(*pair)]
    cells = table.frame.apply(as_text)
    if item.role == "surveys" and "date" not in table:
        return pd.util.hash_pandas_object(cells, index=False)
    if table.geometry is not None:
        is_on_earth = table.geometry.crs and (table.geometry.crs.is_projected or table.geometry.crs.is_geographic)
        cells = (table.geometry.to_crs(4326) if is_on_earth else table.geometry).bounds.round(5)
    elif pairs:
        cells = pd.DataFrame({name: numbers(table, name).astype(float).round(5) for name in pairs[0]})
    if item.role == "surveys":
        cells = cells.assign(date=table.text("date"), species=table.text("species"))
    return pd.util.hash_pandas_object(cells, index=False)


def _choose_raster(items: Sequence[Item]) -> None:
    """A raster's cells do not say what they measure, so only its name can."""
    tables = [*used(items, "network"), *used(items, "attributes")]
    has_altitude = any(matched(item).has("altitude_m") for item in tables)
    for item in items:
        if item.role != "raster":
            continue
        if not _OF_ALTITUDE.search(plain(item.path.stem)):
            item.why = "its name does not say what it measures"
        elif has_altitude:
            item.why = "the reaches already have an altitude"
        else:
            item.is_used = has_altitude = True
            item.why = "its name speaks of altitude"

"""Write the study file, with a comment on each choice, and say what it still lacks."""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from tabasco.common.errors import InputError
from tabasco.common.ids import plain
from tabasco.gis_io.tables import Table
from tabasco.inputs.drafting.columns import Match, Proposal, meaning_of
from tabasco.inputs.drafting.opening import Item
from tabasco.inputs.drafting.roles import SECTION_OF, matched, used
from tabasco.inputs.sources import ObstacleSource, SurveySource

_OPENING = """\
# A tabasco study, first written by `tabasco init`. Edit it freely.
# A line that starts with # does nothing. Take the # away from a setting to use it.
# Paths are relative to this file.
# Where a message says to add columns = { a = "b" }, add the line columns.a = "b", which means the same."""
_TITLES = {
    "network": "The rivers, cut into reaches.",
    "obstacles": "Weirs, dams and whatever else may stop an eel.",
    "surveys": "Electrofishing surveys, including those that caught no eel.",
}
_ROLES = {
    "attributes": "More columns for each reach, joined on its id.",
    "outlets": "Points that say where the rivers meet the sea.",
    "units": "Polygons that give each reach its management unit.",
    "observations": "The fish that were caught in those surveys.",
    "lengths": "The lengths of the eels that were measured.",
}
_WITHOUT = {
    "network": "No file holds the rivers. Give lines, or a table with reach_id, downstream_id and length_km.",
    "surveys": "No file holds the surveys. Give a table with an id, a date, an area, a count of eels and a place.",
}
_LIKE_THOSE_LEFT_OUT = re.compile("((road|rail|railway|foot)?bridge|pont|passerelle|d[iy]ke|digue|groyne|epi)s?")


def quoted(value: str | Sequence[str]) -> str:
    """TOML reads JSON's strings and lists."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return "# " + "".join(sign if sign.isprintable() else " " for sign in text)


class StudyText:
    """`missing` must be put right before the study can run. `notes` are guesses that the user should confirm."""

    def __init__(self, items: Sequence[Item], folder: Path, preset: str) -> None:
        self._items = items
        self._folder = folder
        self._lines = [_OPENING]
        self.missing: list[str] = []
        self.notes: list[str] = []
        self.mappings: list[tuple[str, Proposal]] = []
        for section in _TITLES:
            self._section(section)
        self._lines += [
            "\n[model]",
            '# "recommended" may improve between releases. "2026" and "2016" (the published model) never change.',
            f"preset = {quoted(preset)}",
        ]
        if unused := [item for item in items if not item.is_used]:
            self._lines += ["\n# These were given, and are not used."]
            self._lines += [_comment(f"{self._path(item)}{self._layer(item)}: {item.why}") for item in unused]
        self.text = "\n".join(self._lines) + "\n"

    def _path(self, item: Item) -> str:
        path = item.path.resolve()
        with suppress(ValueError):  # on another drive
            relative = Path(os.path.relpath(path, self._folder.resolve()))
            path = relative if relative.parts.count("..") <= 2 else path
        return path.as_posix()

    @staticmethod
    def _layer(item: Item) -> str:
        return "" if item.layer is None else f" ({item.layer})"

    def _source(self, parts: Sequence[Item]) -> str:
        paths = [self._path(item) for item in parts]
        return quoted(paths[0] if len(paths) == 1 else paths)

    def _lack(self, sentence: str) -> None:
        self.missing.append(sentence)
        self._lines.append(_comment(f"MISSING: {sentence}"))

    def _section(self, section: str) -> None:
        parts = used(self._items, section)
        self._lines.append(f"\n# {_TITLES[section]}")
        if not parts:
            if section in _WITHOUT:
                self._lack(_WITHOUT[section])
            else:
                self.notes.append("No file holds obstacles, so the rivers are taken to have none.")
            self._lines += [f"# [{section}]", '# source = "…"']
            return
        item = parts[0]
        found = matched(item)
        self._lines += [f"[{section}]", f"source = {self._source(parts)}"]
        if item.layer is not None:
            self._lines.append(f"layer = {quoted(item.layer)}")
        if len(parts) > 1:
            self.notes.append(f"{len(parts)} files have the same columns, and are read as one table of the {section}.")
        if found.layout:
            self._lines.append(f"# Its columns are recognised as those of {found.layout}.")
        self._companions(section)
        self._columns(section, item, found)
        if section == "network":
            self._network(item, found)
        else:
            self._points(section, item, found)

    def _companions(self, section: str) -> None:
        for role, meaning in _ROLES.items():
            if SECTION_OF[role] == section and (parts := used(self._items, role)):
                source = self._source(parts)
                if parts[0].layer is not None:
                    source = f"{{ source = {source}, layer = {quoted(parts[0].layer)} }}"
                self._lines += [f"# {meaning}", f"{role} = {source}"]

    def _columns(self, section: str, item: Item, found: Match) -> None:
        proposals = [(item.name, proposal) for proposal in found.proposals]
        for extra in used(self._items, "attributes")[:1] if section == "network" else []:
            # One mapping serves both tables, and the id that joins them must have one name in both.
            others = [each for each in matched(extra).proposals if not found.resembles(each.name)]
            proposals += [(extra.name, proposal) for proposal in others]
        self._lines += [f"columns.{name} = {quoted(column)}" for name, column in item.columns.items()]
        self.mappings += proposals
        for is_used, heading in (
            (True, "# These columns were matched by their names. Check each meaning and unit."),
            (False, "# These columns are in doubt. Use one only if its meaning and its unit are as stated."),
        ):
            lines = [
                f"{'' if is_used else '# '}columns.{each.name} = {quoted(each.column)}  "
                + _comment(f"{each.meaning}: {each.examples}")
                for _, each in proposals
                if each.is_used == is_used
            ]
            self._lines += [heading, *lines] if lines else []

    def _network(self, item: Item, found: Match) -> None:
        for raster in (each for each in self._items if each.role == "raster"):
            if raster.is_used:
                self._lines += ["# Each reach's altitude in metres is read from this raster."]
                self._lines += [f"rasters.altitude_m = {quoted(self._path(raster))}"]
        for extra in used(self._items, "attributes")[:1]:
            ids = [each.table.found.get("reach_id", "") for each in (found, matched(extra))]
            is_mapped = any(each.name == "reach_id" for each in [*found.proposals, *matched(extra).proposals])
            if is_mapped and all(ids) and plain(ids[0]) != plain(ids[1]):
                self._lack(
                    f"The reaches' ids are called {ids[0]} in {item.name}, and {ids[1]} in {extra.name}. "
                    "Give them one name in both."
                )
        geometry = found.table.geometry
        if geometry is None:
            return
        if geometry.crs is None:
            self._lack(f"{item.name} does not say what its coordinates are. Give its crs under [network].")
            self._lines.append('# crs = "EPSG:2154"')
        is_linked = any(matched(each).has("downstream_id") for each in [item, *used(self._items, "attributes")])
        if not is_linked and not used(self._items, "outlets"):
            self.notes.append(
                "Nothing says where the sea is, so the river mouths will be guessed. `tabasco check` draws them. "
                "If any is wrong, give a layer of points as outlets."
            )
            self._lines += [f"# {_ROLES['outlets']} Without them, the mouths are guessed.", '# outlets = "mouths.shp"']

    def _points(self, section: str, item: Item, found: Match) -> None:
        if found.layout is None:
            self._coordinates(section, item, found)
        if section == "obstacles":
            self._excluded_types(item, found)
            most_m = ObstacleSource(source="").max_snap_m
        else:
            self._surveys(item, found)
            most_m = SurveySource(source="").max_snap_m
        self._lines += ["# A point farther than this from any river is left out.", f"# max_snap_m = {most_m:g}"]

    def _excluded_types(self, item: Item, found: Match) -> None:
        """The default names bridges, dykes and groynes in one way each. A table's own words for them are added."""
        usual = ObstacleSource(source="").exclude_types
        kinds = [] if found.layout else found.table.text("type").dropna().str.lower().unique()
        own = [kind for kind in kinds if _LIKE_THOSE_LEFT_OUT.fullmatch(plain(kind)) and kind not in usual]
        if own:
            self.notes.append(f"These types in {item.name} are taken not to stop eels: {', '.join(own)}.")
        self._lines += ["# These types are left out.", f"{'' if own else '# '}exclude_types = {quoted([*usual, *own])}"]

    def _coordinates(self, section: str, item: Item, found: Match) -> None:
        table = found.table
        if not found.has_place:
            self._lack(
                f"{item.name} does not say where its rows are. Add lon and lat, or x and y, or name those columns "
                f'with columns.x = "…" and columns.y = "…" under [{section}].'
            )
        has_bare_numbers = table.geometry is None and found.has("x", "y") and not found.has("lon", "lat")
        has_bare_shapes = table.geometry is not None and table.geometry.crs is None
        network = [each.table.geometry for each in used(self._items, "network") if each.table]
        rivers = network[0].crs if network and network[0] is not None else None
        if rivers is None or not (has_bare_numbers or has_bare_shapes):
            return
        if _are_degrees(table):
            crs, why = "EPSG:4326", "degrees"
        elif rivers.is_projected:
            crs, why = rivers.to_string(), f"in the rivers' own system, {rivers.name}"
        else:
            self._lack(f"{item.name} does not say what its coordinates are. Give its crs under [{section}].")
            self._lines.append('# crs = "EPSG:2154"')
            return
        self.notes.append(f"The coordinates of {item.name} are taken to be {why}.")
        self._lines += [_comment(f"The coordinates are taken to be {why}."), f"crs = {quoted(crs)}"]

    def _surveys(self, item: Item, found: Match) -> None:
        if found.layout is None:
            for name, other in (("operation_id", ""), ("date", "year"), ("area_m2", ""), ("count", "pass_1")):
                if not found.has(name) and not found.has(other):
                    self._lack(
                        f"No column of {item.name} surely gives {meaning_of('surveys', name)}. Add one called {name}, "
                        f'or name it with columns.{name} = "…" under [surveys].'
                    )
        years = [1990, 2025]
        with suppress(InputError, ValueError):  # the reader will name the row
            surveyed = found.table.years("year").fillna(found.table.years("date"))
            years = [int(surveyed.min()), int(surveyed.max())]
        self._lines += ["# Keep only the surveys from the first of these years to the second.", f"# years = {years}"]
        protocols = found.table.text("protocol").dropna().str.lower().value_counts().index[:12].tolist()
        if found.layout is None and len(protocols) > 1:
            self._lines += ["# Keep only some of these protocols.", f"# protocols = {quoted(protocols)}"]
        self._lines += ["# Leave out surveys whose area is too large to believe.", "# max_area_m2 = 5000"]


def _are_degrees(table: Table) -> bool:
    if table.geometry is not None:
        return bool(abs(table.geometry.total_bounds).max() <= 180)
    try:
        return bool(table.numbers("x").abs().max() <= 180 and table.numbers("y").abs().max() <= 90)
    except InputError:  # the reader will name the row
        return False

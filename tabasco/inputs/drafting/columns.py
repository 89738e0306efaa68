"""Propose which of a table's columns are the product's.

A wrong mapping would give wrong numbers in silence. So one is put to use only if its name leaves little doubt, no
other column is as likely, and its values suit the unit. Any other that looks alike is only offered.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, plain
from tabasco.gis_io.places import PLACE_COLUMNS
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts import NETWORK_LAYOUTS, OBSTACLE_LAYOUTS, SURVEY_LAYOUTS
from tabasco.inputs.layouts.by_species import BY_SPECIES
from tabasco.inputs.layouts.layout import Layout, layout_of
from tabasco.inputs.unused_columns import lookalikes

Check = Callable[[Table, str], bool]


def _anything(table: Table, name: str) -> bool:
    return True


def _typically(least: float, most: float) -> Check:
    """The median betrays another unit. A cell that is no number is left for the reader, which names its row."""

    def check(table: Table, name: str) -> bool:
        text = table.text(name).str.replace(",", ".").str.replace(r"\s", "", regex=True)
        numbers = pd.to_numeric(text.str.extract(r"(-?\d*\.?\d+)")[0])  # also from "1.5 m"
        return bool(least <= numbers.median() <= most)

    return check


def _unique(table: Table, name: str) -> bool:
    return bool(table.text(name).notna().all() and table.text(name).is_unique)


def _true_or_false(table: Table, name: str) -> bool:
    try:
        table.flags(name)
    except InputError:
        return False
    return True


def _words(table: Table, name: str) -> bool:
    """Codes such as 1.2 would not say which obstacles are bridges."""
    return bool(table.text(name).str.contains("[A-Za-z]{3}").any())


class Rule(NamedTuple):
    meaning: str
    patterns: tuple[str, ...]
    """For the whole of a column's plain name, from the surest to the least sure."""
    suits: Check = _anything


_ID = "(id|code|no|num|numero|number|ref)"
_EELS = "(eels?|ang|anguilles?|anguilla|aal)"
_HOW_MANY = "(nb|nbre|n|no|nombre|number|total|effectifs?|count|catch|caught|captures?|capturees?)"
_GRID = "(l93|lambert(93)?|utm|m|coord|bng)?"
_DEGREES = "(wgs84|dd|deg)?"
_PLACE = {
    "lon": Rule(
        "the longitude in degrees", (f"(decimal)?(lon|long|lng|longitude){_DEGREES}|xwgs84",), _typically(-180, 180)
    ),
    "lat": Rule("the latitude in degrees", (f"(decimal)?(lat|latitude){_DEGREES}|ywgs84",), _typically(-90, 90)),
    "x": Rule("the coordinate from west to east", (f"(coord(onnees?)?|point)?(x|east|easting){_GRID}",)),
    "y": Rule("the coordinate from south to north", (f"(coord(onnees?)?|point)?(y|north|northing){_GRID}",)),
}
_RIVER = Rule("the river's name", ("(nom)?(river|stream|watercourse|riviere|coursdeau)(name)?",), _words)
_WIDTH = Rule("the width in metres", ("(mean|wetted|river)?(width|largeur|larg)(moy|moyenne)?m?",), _typically(0.3, 60))
_REACH = "(reach|seg|segment|troncon|link|arc)"
_OBSTACLE = "(obstacle|barrier|dam|weir|ouvrage|structure|roe)"
_SURVEY = "(operation|ope|survey|sample|peche|visit|event)"
_SITE = "(site|station)"
_RULES: dict[str, dict[str, Rule]] = {
    "network": {
        "reach_id": Rule("each reach's id", (f"{_REACH}{_ID}?|{_ID}{_REACH}", "id|code"), _unique),
        "downstream_id": Rule(
            "the id of the reach below",
            (f"(next)?down(stream)?{_REACH}?(id)?|(id|troncon)?aval|dslink|toid|flowsto|nextid",),
        ),
        "length_km": Rule("the length in km", (f"{_REACH}?(length|len|longueur|long)km",)),
        "length_m": Rule("the length in metres", (f"{_REACH}?(length|len|longueur|long)m",)),
        "width_m": _WIDTH,
        "catchment_km2": Rule(
            "the catchment in km²", ("(catchment|drainage|upstream|basin|(surf|surface)?bv)(area)?(km2|sqkm)",)
        ),
        "unit": Rule("the management unit", ("emu|uga|managementunit",)),
        "river_name": _RIVER,
    },
    "obstacles": {
        "obstacle_id": Rule("each obstacle's id", (f"{_OBSTACLE}{_ID}|{_ID}{_OBSTACLE}", _OBSTACLE, _ID), _unique),
        "name": Rule("its name", (f"nom{_OBSTACLE}?|{_OBSTACLE}name",)),
        "type": Rule("its type", (f"{_OBSTACLE}type|type{_OBSTACLE}|kind|nature",), _words),
        "height_m": Rule(
            "its height in metres",
            ("(hauteur(de)?)?chutem?|(fall|drop)(height)?m?", f"{_OBSTACLE}?(height|hauteur)m?"),
            _typically(0, 30),
        ),
        "fish_pass": Rule(
            "whether it has a fish pass", ("(has)?fish(pass|way|ladder)|passe(apoissons?)?",), _true_or_false
        ),
        "turbine": Rule("whether it has a turbine", (r"hydro(power|elec\w*)|turbines",), _true_or_false),
        "river_name": _RIVER,
        **_PLACE,
    },
    "surveys": {
        "operation_id": Rule("each survey's id", (f"{_SURVEY}{_ID}?|{_ID}{_SURVEY}", _ID)),
        "site_id": Rule("the site's id", (f"{_SITE}{_ID}|{_ID}{_SITE}", _SITE, f"{_SITE}name|nom{_SITE}")),
        "date": Rule("the date", (f"({_SURVEY}|sampling|fishing)date|date(de|of)?({_SURVEY}|fished)|fishedon|jour",)),
        "year": Rule("the year", (f"{_SURVEY}?(year|annee|an|yr)",)),
        "protocol": Rule("the protocol", ("protocole?(peche)?", "(survey|fishing)?methode?(peche)?"), _words),
        "area_m2": Rule(
            "the area fished, in m²",
            ("(fished|sampled|site)?(area|surface|surf)(fished|sampled|pechee|prospectee|echantillonnee)?(m2|sqm)?",),
            _typically(5, 50_000),
        ),
        "species": Rule("the species of the row", ("(code)?(espece|taxon)|species(name|code)|latinname|nomlatin",)),
        "count": Rule(
            "the number of eels caught",
            (
                f"{_HOW_MANY}?(of|de|d)?{_EELS}{_HOW_MANY}?",
                "(total)?(catch|caught|effectifs?|captures|nombre|nb)(total)?",
            ),
        ),
        **{
            f"pass_{k}": Rule(f"the eels caught in pass {k}", (f"{_EELS}?(run|pass|passage|catch|p|c){k}",))
            for k in range(1, 7)
        },
        "width_m": _WIDTH,
        "river_name": _RIVER,
        **_PLACE,
    },
}
_LAYOUTS = {"network": NETWORK_LAYOUTS, "obstacles": OBSTACLE_LAYOUTS, "surveys": SURVEY_LAYOUTS}
_SERVES_FOR = {"date": "year", "year": "date", "length_km": "length_m", "length_m": "length_km"}


class Proposal(NamedTuple):
    name: str
    column: str
    meaning: str
    examples: str
    is_used: bool


class Match(NamedTuple):
    """A table, as it would be read in one section of a study file."""

    table: Table
    """With the columns that are recognised, stated or proposed for use."""
    layout: str | None
    proposals: list[Proposal]

    def has(self, *names: str) -> bool:
        return all(name in self.table for name in names)

    def resembles(self, name: str) -> bool:
        return self.has(name) or any(proposal.name == name for proposal in self.proposals)

    @property
    def has_place(self) -> bool:
        return self.table.geometry is not None or self.has("lon", "lat") or self.has("x", "y") or self.has("reach_id")


def meaning_of(section: str, name: str) -> str:
    return _RULES[section][name].meaning


def match(given: Table, section: str, stated: Mapping[str, str]) -> Match:
    known: dict[str, list[str]] = {name: [] for name in (*_RULES[section], *lookalikes(section))}
    if section == "network":
        known |= {"from_node": ["fnode", "start_node"], "to_node": ["tnode", "end_node"]}
    else:
        known |= PLACE_COLUMNS
    for each in _LAYOUTS[section]:
        known |= {name: [*known.get(name, []), *others] for name, others in each.names_in_any_table.items()}
    layout = _published_layout(given, section)
    if layout is not None:
        known |= {name: [*known.get(name, []), *others] for name, others in layout.columns.items()}
    table = given.view(known)
    table.found |= stated
    if layout is not None:
        return Match(table, layout.name, [])
    proposals = _by_rule(table, section)
    return Match(table, None, proposals + _by_likeness(table, section, proposals))


def _published_layout(table: Table, section: str) -> Layout | None:
    """A table with a row for each species has its maker's own names, like any other."""
    return layout_of([layout for layout in _LAYOUTS[section] if layout is not BY_SPECIES], table, None)


def _free_columns(table: Table) -> list[str]:
    return [name for name in table.frame if name not in table.found.values() and table.frame[name].notna().any()]


def _examples(table: Table, column: str) -> str:
    return ", ".join(text[:24] for text in as_text(table.frame[column].head(200)).dropna().unique()[:3])


def _by_rule(table: Table, section: str) -> list[Proposal]:
    """Those that are put to use are added to the table's own."""
    proposals = []
    for name, rule in _RULES[section].items():
        is_placed = table.geometry is not None or any(a in table and b in table for a, b in ("xy", ("lon", "lat")))
        if name in table or _SERVES_FOR.get(name, name) in table or (name in _PLACE and is_placed):
            continue
        free = _free_columns(table)
        tiers = ([column for column in free if re.fullmatch(pattern, plain(column))] for pattern in rule.patterns)
        columns = next(filter(None, tiers), [])
        is_sure = len(columns) == 1 and rule.suits(table.view({"it": columns}), "it")
        if is_sure:
            table.found[name] = columns[0]
        proposals += [Proposal(name, column, rule.meaning, _examples(table, column), is_sure) for column in columns]
    return proposals


def _by_likeness(table: Table, section: str, earlier: list[Proposal]) -> list[Proposal]:
    taken = {word for proposal in earlier for word in (proposal.name, proposal.column)}
    proposals = []
    for name, (meaning, pattern) in lookalikes(section).items():
        if name in table or name in taken or _SERVES_FOR.get(name, name) in table:
            continue
        for column in _free_columns(table):
            if column not in taken and re.match(pattern, plain(column)):
                proposals.append(Proposal(name, column, meaning, _examples(table, column), False))
    return proposals

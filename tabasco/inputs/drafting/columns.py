"""Propose which of a table's columns are the product's.

A wrong mapping would give wrong numbers in silence. So one is put to use only if its name leaves little doubt, no
other column is as likely, and its values suit the unit. Any other that looks alike is only offered.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from tabasco.common.ids import as_text, plain
from tabasco.common.passes import PASS_COLUMNS
from tabasco.gis_io.places import PLACE_COLUMNS
from tabasco.gis_io.tables import Table
from tabasco.inputs.drafting import values
from tabasco.inputs.layouts import NETWORK_LAYOUTS, OBSTACLE_LAYOUTS, SURVEY_LAYOUTS, species
from tabasco.inputs.layouts.bdoe import BDOE
from tabasco.inputs.layouts.by_species import BY_SPECIES
from tabasco.inputs.layouts.layout import Layout, layout_of
from tabasco.inputs.layouts.rht import RHT
from tabasco.inputs.unused_columns import lookalikes


class Rule(NamedTuple):
    meaning: str
    patterns: tuple[str, ...]
    """For the whole of a column's plain name, from the surest to the least sure."""
    suits: values.Check = values.anything


_ID = "(id|code|no|num|numero|number|ref)"
_EELS = "(eels?|ang|anguilles?|(a|anguilla)?anguilla|aal)"
_YOUNG_EELS = "elver|civelle|glasseel"
_FISH = "eels?($|[^a-z])|anguil|^ang|trout|truite|trutta|trf$|salmo|saumon|roach|gardon|chub|chabot|fish$|poissons?$"
_HOW_MANY = "(nb|nbre|n|no|nombre|number|total|effectifs?|count|catch|caught|captures?|capturees?)"
_OF_A_PASS = r"(pass|passage|run)\d|(\d|first|second|third|premier|deuxieme|troisieme)[a-z]{0,3}(pass|run)"
_GRID = "(l93|lambert(93)?|utm|m|coord|bng)?"
_DEGREES = "(wgs84|dd|deg)?"
_PLACE = {
    "lon": Rule(
        "the longitude in degrees",
        (f"(decimal)?(lon|long|lng|longitude){_DEGREES}|xwgs84",),
        values.typically(-180, 180),
    ),
    "lat": Rule("the latitude in degrees", (f"(decimal)?(lat|latitude){_DEGREES}|ywgs84",), values.typically(-90, 90)),
    "x": Rule("the coordinate from west to east", (f"(coord(onnees?)?|point)?(x|east|easting){_GRID}",)),
    "y": Rule("the coordinate from south to north", (f"(coord(onnees?)?|point)?(y|north|northing){_GRID}",)),
}
_RIVER = Rule("the river's name", ("(nom)?(river|stream|watercourse|riviere|coursdeau)(name)?",), values.words)
_WIDTH = Rule(
    "the width in metres", ("(mean|wetted|river)?(width|largeur|larg)(moy|moyenne)?m?",), values.metres(0.3, 60)
)
_REACH = "(reach|seg|segment|troncon|link|arc)"
_OBSTACLE = "(obstacle|barrier|dam|weir|ouvrage|structure|roe)"
_SURVEY = "(operation|ope|survey|sample|peche|visit|event)"
_SITE = "(site|station)"
_RULES: dict[str, dict[str, Rule]] = {
    "network": {
        "reach_id": Rule("each reach's id", (f"{_REACH}{_ID}?|{_ID}{_REACH}", "id|code"), values.unique),
        "downstream_id": Rule(
            "the id of the reach below",
            (f"(next)?down(stream)?{_REACH}?(id)?|(id|troncon)?aval|dslink|toid|flowsto|nextid",),
        ),
        "length_km": Rule("the length in km", (f"{_REACH}?(length|len|longueur|long)km",), values.typically(0.02, 50)),
        "length_m": Rule(
            "the length in metres", (f"{_REACH}?(length|len|longueur|long)m",), values.typically(20, 50_000)
        ),
        "width_m": _WIDTH,
        "catchment_km2": Rule(
            "the catchment in km²", ("(catchment|drainage|upstream|basin|(surf|surface)?bv)(area)?(km2|sqkm)",)
        ),
        "unit": Rule("the management unit", ("emu|uga|managementunit",)),
        "river_name": _RIVER,
    },
    "obstacles": {
        "obstacle_id": Rule(
            "each obstacle's id", (f"{_OBSTACLE}{_ID}|{_ID}{_OBSTACLE}", _OBSTACLE, _ID), values.unique
        ),
        "name": Rule("its name", (f"nom{_OBSTACLE}?|{_OBSTACLE}name",)),
        "type": Rule("its type", (f"{_OBSTACLE}type|type{_OBSTACLE}|kind|nature",), values.words),
        "height_m": Rule(
            "its height in metres",
            ("(hauteur(de)?)?chutem?|(fall|drop)(height)?m?", f"{_OBSTACLE}?(height|hauteur)m?"),
            values.metres(0, 30, greatest=310),
        ),
        "fish_pass": Rule(
            "whether it has a fish pass", ("(has)?fish(pass|way|ladder)|passe(apoissons?)?",), values.true_or_false
        ),
        "turbine": Rule("whether it has a turbine", (r"hydro(power|elec\w*)|turbines",), values.true_or_false),
        "river_name": _RIVER,
        **_PLACE,
    },
    "surveys": {
        "operation_id": Rule("each survey's id", (f"{_SURVEY}{_ID}?|{_ID}{_SURVEY}", _ID)),
        "site_id": Rule("the site's id", (f"{_SITE}{_ID}|{_ID}{_SITE}", _SITE, f"{_SITE}name|nom{_SITE}")),
        "date": Rule("the date", (f"({_SURVEY}|sampling|fishing)date|date(de|of)?({_SURVEY}|fished)|fishedon",)),
        "year": Rule("the year", (f"{_SURVEY}?(year|annee|an|yr)",)),
        "protocol": Rule("the protocol", ("protocole?(peche)?", "(survey|fishing)?methode?(peche)?"), values.words),
        "area_m2": Rule(
            "the area fished, in m²",
            ("(fished|sampled|site)?(area|surface|surf)(fished|sampled|pechee|prospectee|echantillonnee)?(m2|sqm)?",),
            values.typically(5, 50_000),
        ),
        "species": Rule("the species of the row", ("(code)?(espece|taxon)|species(name|code)|latinname|nomlatin",)),
        "count": Rule(
            "the number of eels caught",
            (
                f"{_HOW_MANY}?(of|de|d)?{_EELS}{_HOW_MANY}?",
                "(total)?(catch|caught|effectifs?|captures|nombre|nb)(total)?",
            ),
            values.counts,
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
_EASILY_RESEMBLED = (BDOE, RHT)
"""One common column, such as `Etat` or `surf_bv`, makes a user's own table pass for these. Its others need matching."""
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
    if layout is not None and layout not in _EASILY_RESEMBLED:
        return Match(table, layout.name, [])
    proposals = _by_rule(table, section)
    if section == "surveys":
        proposals += _species_by_values(table, proposals)
        proposals = _withdrawn(table, proposals, ["operation_id"] if numbers_parts_of_surveys(table) else [])
        proposals = _withdrawn(table, proposals, _doubtful_count(table))
        proposals = _withdrawn(table, proposals, _doubtful_passes(table))
    return Match(table, layout.name if layout else None, proposals + _by_likeness(table, section, proposals))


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
        is_sure = is_sure and "%" not in columns[0]
        if is_sure:
            table.found[name] = columns[0]
        proposals += [Proposal(name, column, rule.meaning, _examples(table, column), is_sure) for column in columns]
    return proposals


def _species_by_values(table: Table, earlier: list[Proposal]) -> list[Proposal]:
    """A column that names fish, under any heading. If it were overlooked, a `Count` of trout would pass for eels.

    It is used only if it differs between the rows of a visit. Otherwise it may give the species that a survey aimed at.
    """
    counts_eels = re.search(_EELS, plain(table.found.get("count", "")))
    if "species" in table or counts_eels or any(each.name == "species" for each in earlier):
        return []
    meaning = meaning_of("surveys", "species")
    doubtful = []
    for column in _free_columns(table):
        names = as_text(table.frame[column].drop_duplicates().head(500)).dropna()
        if species.is_wanted(names, ["eel", "salmon", "trout"]).any() and not species.looks_like_an_eel(names).all():
            is_sure = values.varies_within_visits(table, column)
            proposal = Proposal("species", column, meaning, _examples(table, column), is_sure)
            if is_sure:
                table.found["species"] = column
                return [proposal]
            doubtful.append(proposal)
    return doubtful


def numbers_parts_of_surveys(table: Table) -> bool:
    """Whether each pass or size class seems to have an id of its own. Each would then count as a whole survey."""
    has_own_ids = "operation_id" not in table or values.unique(table, "operation_id")
    return has_own_ids and "date" in table and "species" not in table and values.repeats_visits(table)


def _withdrawn(table: Table, proposals: list[Proposal], names: Sequence[str]) -> list[Proposal]:
    """With those of `names` no longer used. What the user stated, or named exactly, is no proposal and stays."""
    for proposal in proposals:
        if proposal.name in names:
            table.found.pop(proposal.name, None)
    return [each._replace(is_used=False) if each.name in names else each for each in proposals]


def _doubtful_count(table: Table) -> list[str]:
    """`Eels` may leave out the `Elvers` beside it, and `Total catch` may include the `Trout`."""
    if "count" not in table or "species" in table:
        return []
    names_eels = re.search(_EELS, plain(table.found["count"]))
    rivals = _YOUNG_EELS if names_eels else f"{_YOUNG_EELS}|{_FISH}"
    return ["count"] if any(re.search(rivals, plain(column)) for column in _free_columns(table)) else []


def _doubtful_passes(table: Table) -> Sequence[str]:
    """Passes must add up to the count. With no count, their sum stands for it, so none may have been overlooked."""
    passes = pd.DataFrame({name: values.numbers(table, name) for name in PASS_COLUMNS if name in table})
    if passes.empty:
        return []
    if "count" in table:
        gaps = passes.sum(axis=1, min_count=1) - values.numbers(table, "count")
        is_sure = (gaps.dropna() != 0).sum() <= 0.1 * gaps.count()
    else:
        is_sure = not any(re.search(_OF_A_PASS, plain(column)) for column in _free_columns(table))
    return [] if is_sure else PASS_COLUMNS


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

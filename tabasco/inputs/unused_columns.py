"""Notice a column that looks like one of the product's, and was not used as such."""

import re
from collections.abc import Collection

import pandas as pd

from tabasco.common.ids import plain
from tabasco.common.input_problems import InputProblems
from tabasco.gis_io.tables import Table

# For each of the product's columns: what it means, and a pattern for the start of its plain name in other tables.
_RIVER = ("the river's name", r"(river|stream|watercourse|riviere|coursdeau|nomriviere|nomcours|gnis)(name|nom)?$")
_CATCHMENT = (
    "the catchment in km²",
    r"catch(ment|area)|drain(age|area|km)|upstreamarea|uparea|(surf\w*)?(bv|bassinversant)|basinarea",
)
_WIDTH = ("the width in metres", r"(mean|wetted|river|channel)?width|larg(eur)?(m|moy\w*)?$|ancho|breite")
_LIKE = {
    "network": {
        "reach_id": (
            "each reach's id",
            r"(reach|seg|segment|troncon|link|arc|edge)?(id|code|no)$|id(reach|seg|troncon)|troncon$",
        ),
        "downstream_id": (
            "the id of the reach below",
            r"(next)?down(stream)?(id|reach|seg|link)?$|(id)?aval|dslink|toid|flowsto|nextid",
        ),
        "from_node": (
            "the node that it flows from",
            r"(up|upstream|source|src)node|node(from|up|amont)|noeud(amont|debut)",
        ),
        "to_node": (
            "the node that it flows to",
            r"(down|downstream|target|dst)node|node(to|down|aval)|noeud(aval|fin)",
        ),
        "length_km": ("the length in km", r"(reach|seg|river)?length|longueur|len(km|m)?$"),
        "width_m": _WIDTH,
        "catchment_km2": _CATCHMENT,
        "altitude_m": ("the altitude in metres", r"alti?(tude)?(m)?$|(mean)?elev"),
        "slope_permille": ("the slope in m per km", r"slope|pente|gradient"),
        "unit": ("the management unit", r"emu|uga$|managementunit"),
        "river_name": ("the river's name", rf"{_RIVER[1]}|name$|nom$|toponym"),
        "flows_as_drawn": ("true where a line is drawn with the flow", r"flowdir|direction$|sens"),
        "main_channel": ("true for the main channel at a fork", r"(is)?main(stem)?$|principal"),
    },
    "obstacles": {
        "obstacle_id": ("each obstacle's id", r"(barrier|dam|weir|ouvrage|roe)?(id|code)$|id(roe|ouvrage|barrier)"),
        "type": ("its type", r"(barrier|obstacle|structure)type|type(ouvrage|obstacle)|kind$|nature$"),
        "height_m": ("its height in metres", r"(dam|barrier)?height|hauteur|chute|head(m)?$|drop|fall|altura"),
        "fish_pass": ("true where it has a fish pass", r"(has)?(fish)?(pass|way|ladder)$|passe(apoissons?)?$"),
        "turbine": ("true where it has a turbine", r"hydro(power|elec\w*)?$|turbines"),
        "passability": ("the share of eels that pass it", r"passab|permeab|franchissab"),
        "year_built": ("the year it was built", r"(year|annee|built)$|(year|annee|date)?(of|de)?constr"),
        "year_removed": ("the year it was removed", r"(year|date)?remov|(annee|date)?(effac|aras|deras)"),
        "river_name": _RIVER,
        "catchment_km2": _CATCHMENT,
    },
    "surveys": {
        "site_id": ("the site's id", r"(code|id)?(site|station)(id|code|name)?$"),
        "protocol": ("the protocol", r"protocol|(survey|fishing)?(method|strategy)|gear"),
        "species": ("the species of the row", r"species|espece|taxon|latinname|nomlatin|scientificname"),
        "pass_1": ("the catch of the first pass (and so for pass_2)", r"(run|passage|catch|p|c)1$"),
        "efficiency": ("the share of eels caught", r"efficac|efficien|captureprob"),
        "river_name": _RIVER,
        "catchment_km2": _CATCHMENT,
        "width_m": _WIDTH,
    },
}

_IN_SMALLER_UNITS = {  # the column for a smaller unit, its meaning, and the median that betrays that unit
    "length_km": ("length_m", "the length in metres", 50),
    "catchment_km2": ("catchment_m2", "the catchment in m²", 50_000),
}


def lookalikes(section: str) -> dict[str, tuple[str, str]]:
    """For each column of a section of the study file, its meaning and the pattern of the names that resemble it."""
    return _LIKE[section]


def mention_unused(table: Table, section: str, present: Collection[str], problems: InputProblems) -> None:
    """`present` are the product's columns that the study has, which need no other source."""
    unused = table.unused_columns()
    for name, (meaning, pattern) in _LIKE[section].items():
        if name in present and not table.is_numbered(name):
            continue
        column = next((column for column in unused if re.match(pattern, plain(column))), None)
        if column is None:
            continue
        if section == "network" and name in _IN_SMALLER_UNITS:
            other_name, other_meaning, least = _IN_SMALLER_UNITS[name]
            if pd.to_numeric(unused[column].astype("str").str.replace(",", "."), errors="coerce").median() > least:
                name = other_name
                meaning = other_meaning
        problems.unused_columns.append(
            f"{table.name}: the column {column} was not used. If it gives {meaning}, "
            f'add columns = {{ {name} = "{column}" }} to [{section}].'
        )

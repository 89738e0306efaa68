"""The codes of the French registers of obstacles, and the labels that some extracts give in their place."""

from collections.abc import Mapping, Sequence

import pandas as pd

from tabasco.common.ids import plain
from tabasco.gis_io.tables import Table

PLANNED = 0
DESTROYED = 4
HYDROPOWER = 5
# Patterns are for labels as `plain` spells them, and the first that matches wins.
STATES = {"projet": PLANNED, "construction": 1, "existant": 2, "partiel": 3, "detruit": DESTROYED}
_TYPES = {
    "buse": "culvert",
    "(^|passagea)gue$": "ford",
    "pont": "bridge",
    "seuil|^deversoir|^radier|^enrochement": "weir",
    "barrage": "dam",
    "digue": "dyke",
    "^epis?": "groyne",
    "grille": "screen",
}
_PASS_LABELS = {
    "absence|^aucun|^non$": 0,
    "ralentisseur": 1,
    "bassin": 2,
    "ecluse": 3,
    "devalaison": 4,
    "anguille": 5,
    "ascenseur": 6,
    "prebarrage": 7,
    "rampe": 8,
    "contournement": 9,
    "autre": 10,
    "inconnu|^oui$": 11,
}
_PASS_KINDS = {
    1: "baffles",
    2: "pools",
    3: "lock",
    4: "downstream bypass",
    5: "eel pass",
    6: "lift",
    7: "pre-barrage",
    8: "ramp",
    9: "bypass channel",
    10: "other",
    11: "unknown",
}
_NO_WAY_UP = (0, 4)
_FOR_EELS = (2, 3, 5, 7, 8, 9)  # as EDA counts them


def decoded(words: pd.Series, patterns: Mapping[str, object]) -> pd.Series:
    """Empty where no pattern matches."""
    distinct = pd.Series(words.unique(), words.unique(), "str")
    found = pd.Series(None, distinct.index, object)
    for pattern, value in reversed(list(patterns.items())):
        found[distinct.str.match(f".*?(?:{pattern})")] = value
    return words.map(found).astype(object)


def states(table: Table, name: str) -> pd.Series:
    words = table.words(name)
    codes = decoded(words, STATES).astype(float)
    is_blank = words.str.contains("^$|inconnu|indetermin|^nr$")
    table.refuse(
        codes.isna() & ~is_blank,
        name,
        "is no state of the ROE. Write Existant or Détruit entièrement, or leave it empty.",
    )
    return codes


def types(table: Table, name: str) -> pd.Series:
    return decoded(table.words(name), _TYPES).astype("str")


def pass_codes(table: Table, name: str) -> pd.DataFrame:
    """From labels, of which a cell may hold several between bars: a column for the first, the second, and so on."""
    codes = {}
    for number, labels in table.text(name).fillna("").str.split("|", expand=True).items():
        words = labels.fillna("").map(plain).astype("str")
        codes[number] = decoded(words, _PASS_LABELS).astype(float)
        table.refuse(
            codes[number].isna() & (words != ""), name, "is no fish pass of the ROE. Write Autre type de passe."
        )
    return pd.DataFrame(codes, table.frame.index)


def pass_kinds(codes: pd.DataFrame) -> pd.DataFrame:
    """By row and code, whether the work has that kind of pass."""
    return pd.DataFrame({code: (codes == code).any(axis=1) for code in _PASS_KINDS}, codes.index)


def pass_columns(kinds: pd.DataFrame) -> dict[str, pd.Series]:
    names = pd.Series("", kinds.index, "str")
    for code, name in _PASS_KINDS.items():
        names = names.mask(kinds[code], names + ", " + name)
    return {
        "fish_pass": kinds.drop(columns=list(_NO_WAY_UP), errors="ignore").any(axis=1),
        "eel_pass": kinds[list(_FOR_EELS)].any(axis=1),
        "fish_pass_type": names.str.removeprefix(", ").replace("", None),
    }


def river_names(table: Table, names: Sequence[str]) -> pd.Series:
    """From the first of these columns that has one. `NR` stands for none."""
    found = pd.Series(None, table.frame.index, "str")
    for name in names:
        found = found.fillna(table.text(name).mask(table.words(name) == "nr"))
    return found

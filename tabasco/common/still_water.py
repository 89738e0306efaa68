"""The types of still water, and the words that maps use for them."""

import re

import numpy as np
import pandas as pd

from tabasco.common.ids import as_text, plain

WATER_TYPES = ("lake", "reservoir", "marsh")

_WORDS = {
    "flowing": "river|riverbank|stream|canal|ditch|drain|ecoulement|riviere|fleuve|fosse|conduit|aqueduc",
    "salt": "sea|ocean|mer|estuary|estuaire|estran|salt|saltmarsh|salants?|sales?|saline|tidal|lagoon|lagune",
    "reservoir": "reservoirs?|retenue|barrage|embalse",
    "marsh": "marsh|marshes|swamp|swampmarsh|wetlands?|marais|tourbiere|humide|fen",
    "lake": "lakes?|lakepond|ponds?|lacs?|etangs?|mare|plan|graviere|oxbow",
}


def water_types(labels: pd.Series) -> np.ndarray:
    """For each label: one of `WATER_TYPES`, `flowing`, `salt`, or empty text if it is not known. No label is a lake."""

    def type_of(label: str) -> str:
        words = [plain(word) for word in re.split(r"[\W_]+", label)]
        return next((kind for kind, known in _WORDS.items() if any(re.fullmatch(known, word) for word in words)), "")

    text = as_text(labels).fillna("lake")
    return text.map({label: type_of(label) for label in text.unique()}).to_numpy(object)

"""Tell the species that a study counts from the others, by a Latin name, a common name or an ASPE code."""

import re
from collections.abc import Sequence

import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.common.protocols import spelling

UNNAMED = "a row of it names no species, so it is no sure zero"
_NAMES = {
    "eel": r"ang|an\?|anguilla( sp+\.?)?|anguilla anguilla\b.*"
    r"|(european |common |yellow |silver |glass )*(eels?|elvers?)( > elvers)?"
    r"|anguilles?( (d.europe|europeenne|indeterminee|jaune|argentee))?|civelles?|aal|paling|anguila|enguia",
    "salmon": r"sat|salmo salar|(atlantic )?salmon|saumon( atlantique)?",
    "trout": r"trf|salmo trutta( fario)?|(brown (/ sea )?)?trout|truite( de riviere| fario| commune)?",
}


def is_wanted(names: pd.Series, wanted: Sequence[str]) -> pd.Series:
    """A name of the eel, the salmon or the trout stands for all of its names. Others match as they are spelt."""
    patterns = []
    for name in map(spelling, wanted):
        patterns.append(next((names for names in _NAMES.values() if re.fullmatch(names, name)), re.escape(name)))
    pattern = re.compile("|".join(patterns))
    return names.isin([name for name in names.dropna().unique() if pattern.fullmatch(spelling(name))])


def includes(wanted: Sequence[str], species: str) -> bool:
    return bool(is_wanted(pd.Series([species]), wanted).any())


def require_some(names: pd.Series, wanted: Sequence[str], source: str) -> None:
    """A name that matches nothing would turn every survey into a zero."""
    if names.notna().any() and not is_wanted(names, wanted).any():
        commonest = list_a_few(names.value_counts().index, 12)
        raise InputError(
            f"{source} never names the species {', '.join(wanted)}. It has {commonest}. "
            'Say which to count with species = "…" in [surveys].'
        )


def near_misses(names: pd.Series, wanted: Sequence[str], source: str) -> list[str]:
    """A warning of names that look like an eel's, and were not counted."""
    others = names[~is_wanted(names, wanted)].dropna().unique()
    like_eels = [name for name in others if re.search(r"\beels?\b|anguil|elver", spelling(name))]
    if not like_eels or not includes(wanted, "eel"):
        return []
    return [
        f'{source}: {list_a_few(like_eels)} is not counted as eel. To count it too, list it in species = ["eel", "…"].'
    ]

"""Tell the species that a study counts from the others, by a Latin name, a common name or an ASPE code."""

import re
from collections.abc import Sequence

import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.common.protocols import spelling

UNNAMED = "a row of it names no species, so it is no sure zero"
LIKE_AN_EEL = "a name in it may be that of an eel, so its count is not sure"
_NAMES = {
    "eel": r"ang|an\?|anguilla( sp+\.?)?|(anguilla |a\. ?|a )anguilla\b.*"
    r"|(european |common |yellow |silver |glass )*(eels?|elvers?)( > elvers|,? \(?(european|yellow|silver|glass)\)?)?"
    r"|anguilles?( (d.europe|europeenne|indeterminee|jaune|argentee)s?)?|civelles?|aal|paling|anguila|enguia",
    "salmon": r"sat|salmo salar|(atlantic )?salmon|saumon( atlantique)?",
    "trout": r"trf|salmo trutta( fario)?|(brown (/ sea )?)?trout|truite( de riviere| fario| commune)?",
}
_LIKE_AN_EEL = re.compile(r"\beels?\b|anguil|\belvers?\b|\bcivelle|\bang\b")
_NO_EEL = re.compile(r"sand|conger|lamprey|pout|moray|swamp|caudatus")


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


def looks_like_an_eel(names: pd.Series) -> pd.Series:
    spelt = {name: spelling(name) for name in names.dropna().unique()}
    return names.isin([name for name, text in spelt.items() if _LIKE_AN_EEL.search(text) and not _NO_EEL.search(text)])


def near_misses(names: pd.Series, wanted: Sequence[str], source: str) -> tuple[pd.Series, list[str]]:
    """A mask of the names that look like an eel's and are not counted, and a warning of them."""
    is_near = looks_like_an_eel(names) & ~is_wanted(names, wanted) & includes(wanted, "eel")
    if not is_near.any():
        return is_near, []
    return is_near, [
        f"{source}: {list_a_few(names[is_near].unique())} is not a known name of the eel, so the surveys that have it "
        'are left out. To count it, list it in species = ["eel", "…"]. If it is another fish, rename it.'
    ]


def warn_if_all_another(names: pd.Series, source: str) -> list[str]:
    """For a table of one row for each survey, whose counts are taken as they are."""
    others = names[~looks_like_an_eel(names) & ~is_wanted(names, ["eel"])].dropna().unique()
    if not len(others):
        return []
    return [f'{source} names the species {list_a_few(others)}. If it is meant, say so with species = "…" in [surveys].']

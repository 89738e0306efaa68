"""What the OFB's electrofishing has in common, whether it comes as ASPE's tables or from Hub'Eau."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few, plain
from tabasco.inputs.layouts import species

INCORRECT = "it is qualified as incorrect"
UNFINISHED = "it is still being entered"
OTHER_TARGET = "it targeted another species"
NO_ROWS = "it has no rows of fish, and is not marked as having no fish"
CUT_SHORT = "the download is cut short, and may hold only some of its fish"
_MANY_OPERATIONS = 10  # too many for all to have caught one and the same species alone
_FEW_SPECIES = 5
_PROTOCOLS = {
    "complete": "complete",
    "points": "points",
    "ambiance": "habitats",
    "berge": "bank",
    "abondanceanguille": "eel index",
    "saumon": "salmon index",
    "truite": "trout index",
}


def protocols(labels: pd.Series) -> pd.Series:
    words = {
        label: next((word for key, word in _PROTOCOLS.items() if key in plain(label)), label)
        for label in labels.dropna().unique()
    }
    return labels.map(words).astype("str")


def is_index_of_another(protocol: pd.Series, wanted: Sequence[str]) -> pd.Series:
    return protocol.isin([f"{name} index" for name in ("eel", "salmon", "trout") if not species.includes(wanted, name)])


def catches(samples: pd.DataFrame, index: pd.Index) -> dict[str, pd.Series]:
    """The count of each operation, and its catch by pass where all of its samples are passes.

    `samples` has the `row` of the operation, the `fish` caught and the number of the `pass`, even for a catch of 0.
    """
    columns = {"count": pd.Series(np.bincount(samples.row, samples.fish, len(index)), index, float)}
    in_passes = samples[
        (samples["pass"].between(1, 20) & (samples["pass"] % 1 == 0)).groupby(samples.row).transform("all")
    ]
    last_pass = in_passes.groupby("row")["pass"].max().reindex(range(len(index))).to_numpy()
    for number in range(1, int(np.nan_to_num(last_pass).max(initial=0)) + 1):
        own = in_passes[in_passes["pass"] == number]
        catch = np.bincount(own.row, own.fish, len(index))
        columns[f"pass_{number}"] = pd.Series(np.where(number <= last_pass, catch, np.nan), index)
    return columns


def lengths(operation_id: pd.Series, length_mm: pd.Series, weight_g: pd.Series, is_counted: np.ndarray) -> pd.DataFrame:
    columns = {"operation_id": operation_id.array, "length_mm": length_mm.array, "weight_g": weight_g.array}
    return pd.DataFrame(columns)[is_counted & (length_mm > 0).to_numpy()].reset_index(drop=True)


def is_filtered(taxon: pd.Series, is_wanted: pd.Series, operation: pd.Series, lacks_some: bool, source: str) -> bool:
    """Whether the rows of fish seem to be those of chosen species alone. `lacks_some` operations altogether."""
    names = taxon.dropna().unique()
    has_few = len(names) == 1 or (lacks_some and 0 < len(names) <= _FEW_SPECIES)
    has_few &= operation.nunique() >= _MANY_OPERATIONS
    if has_few and not is_wanted.any():
        raise InputError(f"{source} has only the species {list_a_few(names)}. Download the fish of every species.")
    return bool(has_few or (is_wanted.any() and is_wanted[taxon.notna()].all()))


def warn_of_cut(ids: pd.Series, is_partial: pd.Series, has_rows: pd.Series, source: str, remedy: str) -> list[str]:
    """It is an error if no operation with rows is sure to be whole."""
    if not is_partial.any():
        return []
    remedy += " If it is whole, take out the operations that have no rows in it."
    if not (has_rows & ~is_partial).any():
        raise InputError(f"{source}: the download is cut short, or seems so, and any operation may lack fish. {remedy}")
    left_out = list_a_few(ids[is_partial])
    return [f"{source} seems cut short. The operations that may lack fish are left out ({left_out}). {remedy}"]


def warn_of_no_rows(ids: pd.Series, source: str) -> list[str]:
    if ids.empty:
        return []
    return [
        f"{len(ids):,} operations ({list_a_few(ids)}) have no rows in {source}, and are left out, since nothing shows "
        "that they are zeros. The download may be cut short or filtered: get every species of every operation."
    ]

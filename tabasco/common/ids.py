"""Ids that match across tables, whether they were saved as `12`, `12.0` or text, and come back as they went in."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd


def plain(name: str) -> str:
    """A name without case, accents, spaces or signs."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())


def as_text(ids: Any) -> pd.Series:
    ids = pd.Series(ids)
    if pd.api.types.is_integer_dtype(ids):
        return ids.astype("str")
    return ids.astype("str").str.strip().str.replace(r"^(-?\d+)\.0*$", r"\1", regex=True).replace("", None)


def tidy_ids(ids: pd.Series) -> pd.Series:
    """Integers where that loses nothing, as it would for `007`; otherwise text."""
    if pd.api.types.is_integer_dtype(ids):
        return ids.astype("Int64")
    text = as_text(ids)
    if text.dropna().str.fullmatch(r"0|-?[1-9][0-9]{0,17}").all():
        return text.fillna("0").astype("int64").astype("Int64").mask(text.isna())
    return text


def find(ids: Any, among: pd.Series) -> np.ndarray:
    """The row of each id in `among`, which has none twice; −1 for one that is not there."""
    ids = pd.Series(ids)
    if not (pd.api.types.is_integer_dtype(ids) and pd.api.types.is_integer_dtype(among)):
        ids = as_text(ids)
        among = as_text(among)
    return pd.Index(among).get_indexer(ids)


def list_a_few(ids: Any, most: int = 5) -> str:
    """A few ids, for a message."""
    listed = ", ".join(str(value) for value in list(ids[:most]))
    return listed + (f" and {len(ids) - most:,} more" if len(ids) > most else "")

"""Arguments as Python users give them: NumPy scalars, one value for a list, a Series for a list."""

import os
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from tabasco.common.errors import InputError


def as_plain(value: Any) -> Any:
    """NumPy scalars as Python's, and arrays and ranges as lists. A Series or a data frame stays as it is."""
    if isinstance(value, dict):
        return {as_plain(key): as_plain(each) for key, each in value.items()}
    if type(value) in (list, tuple, range):
        return [as_plain(each) for each in value]
    if hasattr(value, "tolist") and not hasattr(value, "iloc"):
        return as_plain(value.tolist())
    return value


def as_list(values: Any) -> list[Any]:
    """One value counts as a list of one. Text is one value, and not a list of letters."""
    values = as_plain(values)
    is_single = isinstance(values, str | bytes | Mapping | BaseModel) or not isinstance(values, Iterable)
    return [values] if is_single else [as_plain(each) for each in values]


def as_ids(ids: Any, column: str) -> list[Any]:
    """Like `as_list`. A table stands for its `column` of ids, and a dict for its keys."""
    if isinstance(ids, Mapping):
        ids = list(ids)
    if hasattr(ids, "columns"):
        if column not in ids.columns:
            raise InputError(f"A table was given for ids, and it has no column {column}. Give the ids themselves.")
        ids = ids[column]
    return as_list(ids)


def as_number(value: Any, name: str, least: float = 0) -> float:
    value = as_plain(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < float("inf"):
        raise InputError(f"{name} must be a number of {least:g} or more, and not {described(value)}.")
    return float(value)


def as_whole(value: Any, name: str, least: int = 0) -> int:
    value = as_plain(value)
    if isinstance(value, bool) or not isinstance(value, Real) or float(value) % 1 != 0 or float(value) < least:
        raise InputError(f"{name} must be a whole number of {least} or more, and not {described(value)}.")
    return int(value)  # type: ignore[call-overload]


def as_generator(seed: Any) -> np.random.Generator:
    """From anything that NumPy takes for a seed."""
    try:
        return np.random.default_rng(as_whole(seed, "seed") if isinstance(seed, Real) else seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of 0 or more, and not {described(seed)}.") from None


def as_word(value: Any, name: str) -> str:
    value = as_plain(value)
    if not isinstance(value, str):
        raise InputError(f"{name} must be one name, in quotes, and not {described(value)}.")
    return value


def as_path(value: Any, name: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, and not {described(value)}.")
    return Path(value)


def as_table(value: Any, name: str) -> dict[str, Any]:
    """The keys and values of a table of settings. None has none."""
    return {str(key): each for key, each in as_named(value, name).items()}


def as_named(value: Any, name: str) -> dict[Any, Any]:
    """Things by their names, which need not be text."""
    if value is None:
        return {}
    if not hasattr(value, "items") or hasattr(value, "columns"):
        raise InputError(f"{name} must be a dict, and not {described(value)}.")
    return {as_plain(key): as_plain(each) for key, each in value.items()}


def described(value: Any) -> str:
    """Text is never repeated, because it may hold a password."""
    return f"{value}" if value is None or isinstance(value, Real) else f"a {type(value).__name__}"

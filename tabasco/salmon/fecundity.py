"""The eggs that one female lays, and the share of the adults that are female."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tabasco.common.arguments import as_number
from tabasco.common.errors import InputError
from tabasco.common.ids import plain
from tabasco.inputs.salmon.cells import sea_age

_NIVELLE_EGGS = {"1SW": 4200.0, "MSW": 8500.0}
_NIVELLE_FEMALES = {"1SW": 0.53, "MSW": 0.81}


def by_sea_age(given: Mapping[str, Any], sea_ages: Iterable[str], what: str) -> dict[str, float]:
    """A user's numbers for some of the `sea_ages`. One for MSW serves every age of several winters that has none."""
    ages = list(dict.fromkeys(sea_ages))
    numbers = {}
    for key, value in given.items():
        age = sea_age(plain(key))
        if age not in ages and not (age == "MSW" and set(ages) - {"1SW"}):
            raise InputError(f"{what}: the data have no sea age '{key}'. They have {', '.join(ages)}.")
        numbers[age] = as_number(value, f"{what} of {key}")
    several = {age: numbers["MSW"] for age in ages if age != "1SW" and "MSW" in numbers}
    return several | {age: numbers[age] for age in ages if age in numbers}


def _or_the_nivelles(
    given: Mapping[str, Any], sea_ages: Iterable[str], what: str, nivelle: Mapping[str, float]
) -> tuple[np.ndarray, list[str]]:
    ages = list(sea_ages)
    own = by_sea_age(given, ages, what)
    borrowed = {age: nivelle.get(age, nivelle["MSW"]) for age in ages if age not in own}
    listed = " and ".join(f"{value:,g} at {age}" for age, value in borrowed.items())
    warning = f"{what} is taken to be {listed}, as on the Nivelle. Give your river's."
    return np.array([(own | borrowed)[age] for age in ages]), [warning] if borrowed else []


def eggs_per_female(given: Mapping[str, Any], sea_ages: Iterable[str]) -> tuple[np.ndarray, list[str]]:
    """For each of `sea_ages`; and a warning if any is the Nivelle's and not the user's."""
    eggs, warnings = _or_the_nivelles(given, sea_ages, "eggs_per_female", _NIVELLE_EGGS)
    if not eggs.all():
        raise InputError("eggs_per_female is 0 for a sea age. Give the eggs that one female lays.")
    return eggs, warnings


def female_shares(given: Mapping[str, Any], sea_ages: Iterable[str]) -> tuple[np.ndarray, list[str]]:
    return _or_the_nivelles(given, sea_ages, "female_share", _NIVELLE_FEMALES)

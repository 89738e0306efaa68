"""The tests on salmon read the same tables and draw the same plots many times. Each is worked out once, and shared."""

import copy
import pkgutil

import numpy as np
import pandas as pd
import pytest

READERS = [
    *(f"adults._read_{name}" for name in ("adults", "redds")),
    *(f"cycle.read_{name}" for name in ("zones", "juveniles", "stocking")),
    *(f"cycle._read_{name}" for name in ("eggs", "returns")),
    *(f"marine._read_{name}" for name in ("abundance", "scales")),
]
PLOTS = ("returns", "eggs", "checks", "recruitment", "history", "curves", "cohorts", "actions", "years")


def content(value):
    if isinstance(value, pd.DataFrame):
        return value.to_csv(), tuple(map(str, value.dtypes))
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def remembered(function, copied=copy.deepcopy):
    """A list among the arguments collects notes. A file is read anew each time, and an error is raised anew."""
    results = {}

    def call(*arguments):
        if not isinstance(arguments[0], pd.DataFrame | np.ndarray):
            return function(*arguments)
        notes = next((each for each in arguments if isinstance(each, list)), [])
        key = tuple(content(each) for each in arguments if each is not notes)
        if key not in results:
            new_notes = []
            results[key] = function(*(new_notes if each is notes else each for each in arguments)), new_notes
        result, new_notes = results[key]
        notes += new_notes
        return copied(result)

    return call


@pytest.fixture(scope="module", autouse=True)
def shared_work():
    with pytest.MonkeyPatch.context() as patch:
        for name in [*(f"tabasco.inputs.salmon.{name}" for name in READERS), "tabasco.salmon.posterior.mixing_of"]:
            patch.setattr(name, remembered(pkgutil.resolve_name(name)))
        for name in (f"tabasco.report.salmon.plot_{name}" for name in PLOTS):
            patch.setattr(name, remembered(pkgutil.resolve_name(name), copied=lambda figure: figure))
        yield

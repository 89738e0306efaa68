"""Read the `[model]` table, and fill in what it leaves unsaid from the preset and from how much data there are."""

from functools import cache
from typing import Annotated, Any, Literal

from pydantic import Field

from tabasco.colonisation import ENGINES
from tabasco.common.settings import AS_TYPED, Section
from tabasco.model.settings import ModelSettings
from tabasco.model.terms import TERMS
from tabasco.model.terms.term import Context, Term


class _Keys(Section):
    preset: Annotated[Literal["2016", "2026", "recommended"], AS_TYPED] = "recommended"
    optimiser: Annotated[Literal["newton", "lbfgsb"], AS_TYPED] = "newton"
    max_iterations: Annotated[int, Field(ge=1)] = 300


@cache
def _all_keys(*tables: type[Section]) -> type[Section]:
    own = [table for table in dict.fromkeys(tables) if table is not Section]
    return type("ModelKeys", (*reversed(own), _Keys), {"__module__": __name__})


def read_settings(given: Any, where: str = "[model]") -> ModelSettings:
    keys = _all_keys(*(term.keys for term in TERMS), *(engine.keys for engine in ENGINES))
    return ModelSettings(dict(keys.parse(given, where)))


def stored_settings(stored: dict[str, Any]) -> ModelSettings:
    """A stored fit that lacks a key is older than that key, and has its term switched off."""
    off = {key: value for term in TERMS for key, value in term.off.items()}
    return read_settings(off | stored)


def _values(term: type[Term], study: Context) -> dict[str, Any]:
    """Later values replace earlier ones."""
    values = dict(term.off)
    if study.settings.preset == "2026":
        values |= term.in_2026(study)
    elif study.settings.preset == "recommended":
        values |= term.recommended(study)
    if study.simulating:
        values |= term.in_simulation(study)
    return values | term.from_data(study)


def with_presets(study: Context) -> ModelSettings:
    """Settings in which no key is None. Results store these, so a later change of preset cannot alter them."""
    values = {key: value for term in TERMS for key, value in _values(term, study).items()}
    return study.settings.with_values({key: value for key, value in values.items() if key not in study.stated})

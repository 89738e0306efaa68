"""Read the `[model]` table, and fill in what it leaves unsaid from the preset and from how much data there are."""

from functools import cache
from typing import Annotated, Any, Literal

from pydantic import Field

from tabasco.colonisation import ENGINES
from tabasco.common.errors import InputError
from tabasco.common.settings import AS_TYPED, Section
from tabasco.model.settings import ModelSettings
from tabasco.model.terms import TERMS
from tabasco.model.terms.movement import engine_named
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


def ruling_out_a_field(settings: ModelSettings) -> list[str]:
    """The settings that cannot go with a field, as a study would write them."""
    found = []
    if settings.intervals not in (None, "joint"):
        found.append(f'intervals = "{settings.intervals}"')
    if settings.optimiser != "newton":
        found.append(f'optimiser = "{settings.optimiser}"')
    if settings.visit_correlation:
        found.append(f"visit_correlation = {settings.visit_correlation:g}")
    if settings.engine and engine_named(settings.engine).depends_on_cuts:
        found.append(f'engine = "{settings.engine}"')
    return found


def _preset(study: Context) -> str:
    """Without its field, the recommended model is that of 2026."""
    settings = study.settings
    ruled_out = ruling_out_a_field(settings)
    if settings.field and ruled_out:
        raise InputError(f"[model] field = true cannot go with {' or '.join(ruled_out)}. Take one of them out.")
    if settings.preset == "recommended" and (study.simulating or ruled_out or settings.field is False):
        return "2026"
    return str(settings.preset)


def _values(term: type[Term], study: Context, preset: str) -> dict[str, Any]:
    """Later values replace earlier ones."""
    values = dict(term.off)
    if preset == "2026":
        values |= term.in_2026(study)
    elif preset == "recommended":
        values |= term.recommended(study)
    if study.simulating:
        values |= term.in_simulation(study)
    return values | term.from_data(study)


def with_presets(study: Context) -> ModelSettings:
    """Settings in which no key is None. Results store these, so a later change of preset cannot alter them."""
    preset = _preset(study)
    values = {key: value for term in TERMS for key, value in _values(term, study, preset).items()}
    settings = study.settings.with_values({key: value for key, value in values.items() if key not in study.stated})
    if settings.field:
        return settings.with_values({"intervals": "joint", "visit_correlation": 0.0})
    if settings.intervals == "joint":
        raise InputError('[model] intervals = "joint" needs field = true. Take the key out, or use "clustered".')
    return settings

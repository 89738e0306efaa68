"""The base of every table of settings, and the wording of its errors."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from tabasco.common.arguments import as_list, as_plain
from tabasco.common.errors import InputError


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them when none is near."""
    choices = list(known)
    near = difflib.get_close_matches(word, choices, n=1, cutoff=0.55)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Known: {', '.join(choices[:20])}{', …' if len(choices) > 20 else ''}."


def _as_typed(value: Any) -> Any:
    """Take `preset = 2016` without quotes, and `engine = "Mirror"`."""
    return str(value).strip().lower() if isinstance(value, str | int) and not isinstance(value, bool) else value


AS_TYPED = BeforeValidator(_as_typed)
ONE_OR_MANY = BeforeValidator(as_list)
ONCE_EACH = AfterValidator(lambda names: tuple(dict.fromkeys(names)))
Names = Annotated[tuple[str, ...], ONE_OR_MANY, ONCE_EACH]


def one_of(choices: Callable[[], Iterable[str]]) -> AfterValidator:
    """For a key whose choices are in a list that may grow."""

    def check(name: str) -> str:
        if name not in list(choices()):
            raise ValueError(f"'{name}' is not known. {suggestion(name, choices())}")
        return name

    return AfterValidator(check)


class Section(BaseModel):
    """A table of a study file. Keys match in any letter case, and an unknown key is an error."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, hide_input_in_errors=True, allow_inf_nan=False
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        values = {}
        for key, value in given.items():
            name = str(key).strip().lower()
            if name not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggestion(name, cls.model_fields)}")
            if name in values:
                raise ValueError(f"the key '{name}' is given twice. Keep one.")
            values[name] = as_plain(value)
        return values

    @classmethod
    def parse(cls, given: Any, where: str) -> Self:
        """Validate `given`, naming `where` it came from in any error."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            lines = []
            for fault in error.errors():
                place = ".".join(str(part) for part in fault["loc"])
                reason = "this key is required." if fault["type"] == "missing" else fault["msg"]
                lines.append(f"{where}: {place + ': ' if place else ''}{reason.removeprefix('Value error, ')}")
            raise InputError("\n".join(lines)) from None

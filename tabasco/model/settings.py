"""The `[model]` and `[parameters]` tables of a study file."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from tabasco.section import Section


class ModelSettings(Section):
    """A key left at None takes its value from the preset."""

    preset: Literal["2016", "recommended"] = "recommended"
    engine: Literal["gaussian", "mirror", "markov"] | None = None
    spread: Literal["constant", "drain"] = "constant"
    drains: Literal["finite", "open"] = "finite"
    likelihood: Literal["censored-lognormal", "delta-lognormal", "negative-binomial"] | None = None
    reference_unit: str | None = None
    reference_protocol: str | None = None
    recruitment: Literal["free", "trend", "walk"] | None = None
    unit_effects: Literal["free", "shrunk"] | None = None
    spread_by: tuple[str, ...] | None = None
    passability_by: tuple[Literal["height", "type", "fish_pass"], ...] | None = None
    habitat: tuple[str, ...] | None = None
    smooth_knots: Annotated[int, Field(ge=0, le=2000)] | None = None
    site_effects: bool | None = None
    optimiser: Literal["newton", "lbfgsb"] = "newton"
    max_iterations: Annotated[int, Field(ge=1)] = 300

    @field_validator("preset", "engine", "spread", "drains", "likelihood", "reference_unit", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: Any) -> Any:
        """Take `preset = 2016` without quotes, and `engine = "Mirror"`."""
        if isinstance(value, int) and not isinstance(value, bool):
            return str(value)
        return value.strip().lower() if isinstance(value, str) and info.field_name != "reference_unit" else value

    @field_validator("spread_by", "passability_by", "habitat")
    @classmethod
    def _once_each(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return names and tuple(dict.fromkeys(names))


class Override(Section):
    """What a study says of one parameter: a number, which fixes it, or a start and bounds, which free it."""

    value: float | None = None
    start: float | None = None
    bounds: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.value is not None and (self.start is not None or self.bounds):
            raise ValueError("a fixed value takes no start and no bounds. Give one or the other.")
        if self.bounds and self.bounds[0] >= self.bounds[1]:
            raise ValueError("the lower bound must be below the upper one. To fix a parameter, give one number.")
        if self.bounds and self.start is not None and not self.bounds[0] <= self.start <= self.bounds[1]:
            raise ValueError(f"the start {self.start:g} is outside the bounds. Move it between them.")
        return self

    @classmethod
    def read(cls, given: Any, where: str) -> Self:
        return cls.parse(given if isinstance(given, dict | cls) else {"value": given}, where)

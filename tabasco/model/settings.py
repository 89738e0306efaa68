"""The `[model]` and `[parameters]` tables of a study file."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from tabasco.common.settings import Section


class ModelSettings(Section):
    """A key left at None takes its value from the preset."""

    preset: Literal["2016", "2026", "recommended"] = "recommended"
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
    branch_effects: Annotated[int, Field(ge=0, le=2000)] | None = None
    trend_by: tuple[str, ...] | None = None
    site_effects: bool | None = None
    visit_correlation: Annotated[float, Field(ge=0, le=1)] | None = None
    size_classes: bool | tuple[Annotated[float, Field(gt=0)], ...] | None = None
    efficiency: Annotated[float, Field(gt=0, le=1)] | Literal["passes", "column", "none"] | None = None
    efficiency_sd: Annotated[float, Field(ge=0, le=0.5)] = 0
    intervals: Literal["wald", "clustered"] | None = None
    optimiser: Literal["newton", "lbfgsb"] = "newton"
    max_iterations: Annotated[int, Field(ge=1)] = 300

    @field_validator("preset", "engine", "spread", "drains", "likelihood", "reference_unit", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: Any) -> Any:
        """Take `preset = 2016` without quotes, and `engine = "Mirror"`."""
        if isinstance(value, int) and not isinstance(value, bool):
            return str(value)
        return value.strip().lower() if isinstance(value, str) and info.field_name != "reference_unit" else value

    @field_validator("spread_by", "passability_by", "habitat", "trend_by")
    @classmethod
    def _once_each(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return names and tuple(dict.fromkeys(names))

    @field_validator("size_classes")
    @classmethod
    def _rising(cls, breaks: bool | tuple[float, ...] | None) -> bool | tuple[float, ...] | None:
        if isinstance(breaks, tuple) and list(breaks) != sorted(set(breaks)):
            raise ValueError("give the breaks in mm, from the smallest up, each once.")
        return breaks

    @field_validator("efficiency", mode="before")
    @classmethod
    def _share(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return None if value else "none"
        if isinstance(value, int | float) and not 0 < value <= 1:
            raise ValueError(f"{value:g} is not a share. Give a number above 0 and up to 1, such as 0.75.")
        return value

"""The scenario file: assumptions, hydropower plants, scenarios and preferences."""

import os
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from tabasco.common.arguments import as_ids
from tabasco.common.errors import InputError
from tabasco.common.settings import ONE_OR_MANY, Section
from tabasco.gis_io.text import read_toml
from tabasco.inputs.sources import PointSource

Share = Annotated[float, Field(ge=0, le=1)]
Ids = Annotated[tuple[str, ...], BeforeValidator(lambda ids: [str(each) for each in as_ids(ids, "obstacle_id")])]


class Rate(Section):
    """With a `range`, draws come from a triangle that peaks at the value."""

    value: float
    range: tuple[float, float] | None = None
    source: str = "given by the user"

    @model_validator(mode="after")
    def _within(self) -> Self:
        if self.range and not self.range[0] <= self.value <= self.range[1]:
            raise ValueError("the value must lie in its range. Give the lower end, then the upper.")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        return self.range or (self.value, self.value)

    def quantiles(self, chances: np.ndarray) -> np.ndarray:
        low, high = self.ends
        rising = low + np.sqrt(chances * (high - low) * (self.value - low))
        falling = high - np.sqrt((1 - chances) * (high - low) * (high - self.value))
        return np.where(rising < self.value, rising, falling)


class Dam(Section):
    """Without a `passability`, the fitted model gives it one from its height and type."""

    obstacle_id: int | str | None = None
    reach_id: int | str | None = None
    position: Share | None = None
    lon: float | None = None
    lat: float | None = None
    x: float | None = None
    y: float | None = None
    type: str = "dam"
    height_m: Annotated[float, Field(ge=0)] | None = None
    fish_pass: bool = False
    turbine: bool = False
    passability: Share | None = None


class Actions(Section):
    """One `[[scenario]]`."""

    name: str = "scenario"
    remove: Ids = ()
    add_pass: Ids = ()
    add_screen: Ids = ()
    stop_turbine: Ids = ()
    build: Annotated[tuple[Dam, ...], ONE_OR_MANY] = ()
    recruitment: Annotated[float, Field(gt=0)] | dict[str, Annotated[float, Field(gt=0)]] = 1.0

    @field_validator("recruitment", mode="before")
    @classmethod
    def _units_as_text(cls, given: Any) -> Any:
        return {str(unit): factor for unit, factor in given.items()} if hasattr(given, "items") else given


class Utility(Section):
    """It rises from 0 at the worst outcome to 1 at the best. `bounds` holds (outcome, least, most)."""

    concave: bool = False
    bounds: tuple[tuple[float, Share, Share], ...] = ()
    range: tuple[float, float] | None = None


class ScenarioFile(Section):
    assumptions: dict[str, Any] = Field(default_factory=dict)
    plants: PointSource | None = None
    scenario: Annotated[tuple[Actions, ...], ONE_OR_MANY] = ()
    utility: Utility = Utility()

    @model_validator(mode="after")
    def _named_apart(self) -> Self:
        if len({each.name for each in self.scenario}) < len(self.scenario):
            raise ValueError('two scenarios have one name. Give each a line such as name = "open the Aulne".')
        return self

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        file = cls.parse(read_toml(Path(path)), str(path))
        return file.model_copy(update={"plants": file.plants and file.plants.relative_to(Path(path).parent)})

    def chosen(self, name: str | None) -> Actions:
        names = [each.name for each in self.scenario]
        if name not in names and (name or len(names) != 1):
            raise InputError(f"The file has the scenarios {', '.join(names) or '(none)'}. Name one of them.")
        return self.scenario[names.index(name) if name else 0]

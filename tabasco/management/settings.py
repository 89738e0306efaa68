"""The scenario file: assumptions, hydropower plants, scenarios and preferences."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from tabasco.common.errors import InputError
from tabasco.common.settings import Section
from tabasco.gis_io.text import read_toml
from tabasco.inputs.sources import PointSource

Share = Annotated[float, Field(ge=0, le=1)]
Ids = tuple[int | str, ...]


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


class Dam(Section):
    """Without a `passability`, the fitted model gives it one from its height and type."""

    obstacle_id: str | None = None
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
    build: tuple[Dam, ...] = ()
    recruitment: Annotated[float, Field(gt=0)] | dict[str, Annotated[float, Field(gt=0)]] = 1.0

    @field_validator("remove", "add_pass", "add_screen", "stop_turbine", mode="before")
    @classmethod
    def _listed(cls, ids: Any) -> Any:
        if isinstance(ids, str | int):
            return (ids,)
        return [each if isinstance(each, str) else str(each) for each in ids] if hasattr(ids, "__iter__") else ids


class Utility(Section):
    """It rises from 0 at the worst outcome to 1 at the best. `bounds` holds (outcome, least, most)."""

    concave: bool = False
    bounds: tuple[tuple[float, Share, Share], ...] = ()
    range: tuple[float, float] | None = None


class ScenarioFile(Section):
    assumptions: dict[str, Any] = Field(default_factory=dict)
    plants: PointSource | None = None
    scenario: tuple[Actions, ...] = ()
    utility: Utility = Utility()

    @field_validator("scenario", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return [given] if isinstance(given, Mapping) else given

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

"""The scenario file: assumptions, the tables that go with them, scenarios and preferences."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, field_validator, model_validator

from tabasco.common.arguments import as_ids
from tabasco.common.errors import InputError
from tabasco.common.settings import ONE_OR_MANY, Section
from tabasco.gis_io.text import read_toml
from tabasco.inputs.silver_counts import CountSource
from tabasco.inputs.sources import PointSource, Source
from tabasco.inputs.yearly_index import read_index

T = TypeVar("T")
Share = Annotated[float, Field(ge=0, le=1)]
Ids = Annotated[tuple[str, ...], BeforeValidator(lambda ids: [str(each) for each in as_ids(ids, "obstacle_id")])]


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


_Percent = Annotated[float, Field(ge=0, le=100)] | Literal["NP"]


class Ices(Section):
    """The percentage of each kind of habitat that the figures cover: one for all units, or one for each by name."""

    country: Annotated[str, Field(pattern="^[A-Z]{2}$")] | None = None
    fresh: _Percent | dict[str, _Percent] = 100
    transitional: _Percent | dict[str, _Percent] = 0
    coastal: _Percent | dict[str, _Percent] = 0
    open_sea: _Percent | dict[str, _Percent] = 0


class ScenarioFile(Section):
    assumptions: dict[str, Any] = Field(default_factory=dict)
    plants: PointSource | None = None
    landings: Source | None = None
    releases: Source | None = None
    counts: CountSource | None = None
    recruitment_index: Any = None
    ices: Ices = Ices()
    scenario: Annotated[tuple[Actions, ...], ONE_OR_MANY] = ()
    utility: Utility = Utility()
    _path: Path | None = None

    @model_validator(mode="after")
    def _named_apart(self) -> Self:
        if len({each.name for each in self.scenario}) < len(self.scenario):
            raise ValueError('two scenarios have one name. Give each a line such as name = "open the Aulne".')
        return self

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        file = cls.parse(read_toml(Path(path)), str(path))
        folder = Path(path).parent
        located = {key: value.relative_to(folder) for key, value in file if isinstance(value, Source)}
        file._path = Path(path)
        return file.model_copy(update=located | {"recruitment_index": read_index(file.recruitment_index, folder)})

    def given_to(self, make: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """Call `make` with the assumptions and their tables, unless `options` replace them. An error names the file."""
        tables = {name: value for name, value in self if name not in ("scenario", "utility")}
        try:
            return make(*arguments, **tables | options)
        except InputError as error:
            raise InputError(f"{self._path}: {error}" if self._path else str(error)) from None

    def chosen(self, name: str | None) -> Actions:
        names = [each.name for each in self.scenario]
        if name not in names and (name or len(names) != 1):
            raise InputError(f"The file has the scenarios {', '.join(names) or '(none)'}. Name one of them.")
        return self.scenario[names.index(name) if name else 0]

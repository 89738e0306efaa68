"""The `[network]`, `[obstacles]` and `[surveys]` tables of a study file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from tabasco.common.settings import ONE_OR_MANY, Names, Section, one_of
from tabasco.gis_io.postgis import is_database
from tabasco.gis_io.tables import plain
from tabasco.inputs.layouts import NETWORK_LAYOUTS, OBSTACLE_LAYOUTS, SURVEY_LAYOUTS
from tabasco.inputs.layouts.layout import choices

_PATH_KEYS = ("source", "attributes", "outlets", "units", "observations", "lengths")
_PLAIN = BeforeValidator(lambda name: plain(name) if isinstance(name, str) else name)


class Source(Section):
    source: Any
    """A path, a postgresql:// URL, or a data frame."""
    layer: str | None = None
    query: str | None = Field(default=None, exclude=True)
    columns: dict[str, str] = Field(default_factory=dict)
    crs: str | int | None = None

    @classmethod
    def of(cls, given: Any, where: str) -> Self:
        """From a dict of keys, or from the source alone."""
        return cls.parse(given if isinstance(given, Mapping | Source) else {"source": given}, where)

    @model_validator(mode="after")
    def _readable(self) -> Self:
        for key in _PATH_KEYS:
            value = getattr(self, key, None)  # never repeated in a message: it may hold a password
            if isinstance(value, str) and "://" in value and not (key == "source" and is_database(value)):
                raise ValueError(f"{key} is an address that cannot be read. Give a file, or a postgresql:// source.")
        if self.query and not is_database(self.source):
            raise ValueError("query needs a postgresql:// source. For a file, use layer.")
        return self

    def _paths(self) -> dict[str, Path]:
        values = {key: getattr(self, key, None) for key in _PATH_KEYS}
        return {
            key: Path(value)
            for key, value in values.items()
            if isinstance(value, str | os.PathLike) and not is_database(value)
        }

    def relative_to(self, folder: Path) -> Self:
        return self.model_copy(update={key: folder / path.expanduser() for key, path in self._paths().items()})

    def stored(self) -> dict[str, Any]:
        """As JSON, with the names of files and not their paths."""
        names = {key: path.name for key, path in self._paths().items()}
        return (
            {"source": "PostGIS" if is_database(self.source) else "data frame"}
            | self.model_dump(mode="json", exclude=set(_PATH_KEYS))
            | names
        )


class NetworkSource(Source):
    layout: Annotated[str, _PLAIN, one_of(lambda: choices(NETWORK_LAYOUTS))] | None = None
    attributes: Any = None
    outlets: Any = None
    units: Any = None
    tolerance_m: Annotated[float, Field(gt=0)] = 1
    basins: Annotated[tuple[int | str, ...], ONE_OR_MANY] | None = None

    @model_validator(mode="after")
    def _separate_files(self) -> Self:
        if isinstance(self.source, list | tuple):
            if not self.source or not all(
                isinstance(each, os.PathLike | str) and "://" not in str(each) for each in self.source
            ):
                raise ValueError("a list of sources must name files, each of whole basins.")
            if self.attributes is not None or self.outlets is not None:
                raise ValueError("attributes and outlets need a single source. Put their columns into each file.")
        return self

    def parts(self) -> list[Self]:
        """One for each group of basins that has a file of its own."""
        if not isinstance(self.source, list | tuple):
            return [self]
        return [self.model_copy(update={"source": Path(each)}) for each in self.source]

    def relative_to(self, folder: Path) -> Self:
        found = super().relative_to(folder)
        if isinstance(self.source, list | tuple):
            return found.model_copy(update={"source": [folder / part.source.expanduser() for part in self.parts()]})
        return found

    def stored(self) -> dict[str, Any]:
        several = isinstance(self.source, list | tuple)
        return super().stored() | ({"source": [part.source.name for part in self.parts()]} if several else {})


class PointSource(Source):
    max_snap_m: Annotated[float, Field(gt=0)] = 500
    snap: Literal["evidence", "nearest"] = "evidence"
    _usual_crs: str | int | None = None

    @property
    def usual_crs(self) -> str | int | None:
        """Unlike `crs`, it serves only a source that does not say, or says wrongly, what its coordinates are."""
        return self._usual_crs

    def with_usual_crs(self, crs: str | int | None) -> Self:
        other = self.model_copy()
        other._usual_crs = crs
        return other


class ObstacleSource(PointSource):
    layout: Annotated[str, _PLAIN, one_of(lambda: choices(OBSTACLE_LAYOUTS))] | None = None
    exclude_types: Names = ("bridge", "dyke", "groyne")


class SurveySource(PointSource):
    max_snap_m: Annotated[float, Field(gt=0)] = 1000
    layout: Annotated[str, _PLAIN, one_of(lambda: choices(SURVEY_LAYOUTS))] | None = None
    observations: Any = None
    lengths: Any = None
    protocols: Names | None = None
    years: tuple[int, int] | None = None
    max_area_m2: Annotated[float, Field(gt=0)] | None = None

    @field_validator("years")
    @classmethod
    def _in_order(cls, years: tuple[int, int] | None) -> tuple[int, int] | None:
        if years and years[0] > years[1]:
            raise ValueError("give the first year, then the last.")
        return years

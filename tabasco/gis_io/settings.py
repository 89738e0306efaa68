"""The `[network]`, `[obstacles]` and `[surveys]` tables of a study file."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from tabasco.section import Section

_PATH_KEYS = ("source", "attributes")


class Source(Section):
    source: Any
    """A path, or a data frame."""
    layer: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    crs: str | int | None = None

    @field_validator("source")
    @classmethod
    def _local(cls, source: Any) -> Any:
        if isinstance(source, str) and "://" in source:  # never repeated in the message: it may hold a password
            raise ValueError("addresses of databases and servers cannot be read. Export the layer to a GeoPackage.")
        return source

    def _paths(self) -> dict[str, Path]:
        values = {key: getattr(self, key, None) for key in _PATH_KEYS}
        return {key: Path(value) for key, value in values.items() if isinstance(value, str | os.PathLike)}

    def relative_to(self, folder: Path) -> Self:
        return self.model_copy(update={key: folder / path.expanduser() for key, path in self._paths().items()})

    def stored(self) -> dict[str, Any]:
        """As JSON, with the names of files and not their paths."""
        names = {key: path.name for key, path in self._paths().items()}
        return {"source": "data frame"} | self.model_dump(mode="json", exclude=set(_PATH_KEYS)) | names


class NetworkSource(Source):
    attributes: Any = None
    basins: tuple[int | str, ...] | None = None


class PointSource(Source):
    max_snap_m: Annotated[float, Field(gt=0)] = 500
    snap: Literal["nearest"] = "nearest"


class ObstacleSource(PointSource):
    exclude_types: tuple[str, ...] = ("bridge", "dyke", "groyne")


class SurveySource(PointSource):
    max_snap_m: Annotated[float, Field(gt=0)] = 1000
    protocols: tuple[str, ...] | None = None
    years: tuple[int, int] | None = None
    max_area_m2: Annotated[float, Field(gt=0)] | None = None

    @field_validator("years")
    @classmethod
    def _in_order(cls, years: tuple[int, int] | None) -> tuple[int, int] | None:
        if years and years[0] > years[1]:
            raise ValueError("give the first year, then the last.")
        return years

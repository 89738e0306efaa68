"""The `[network]`, `[obstacles]` and `[surveys]` tables of a study file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from tabasco.common.ids import plain
from tabasco.common.settings import ONE_OR_MANY, Names, Section, one_of
from tabasco.gis_io.files import SUFFIXES
from tabasco.gis_io.postgis import is_database
from tabasco.inputs.layouts import NETWORK_LAYOUTS, OBSTACLE_LAYOUTS, SURVEY_LAYOUTS
from tabasco.inputs.layouts.layout import choices

_PATH_KEYS = ("source", "attributes", "outlets", "units", "water", "observations", "lengths")
_PLAIN = BeforeValidator(lambda name: plain(name) if isinstance(name, str) else name)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and not is_database(value)


def _located(value: Any, folder: Path) -> Any:
    """With every path in it taken from `folder`."""
    if isinstance(value, list):
        return [_located(each, folder) for each in value]
    if isinstance(value, dict):
        return value | {"source": _located(value["source"], folder)}
    return folder / os.path.expanduser(value) if _is_path(value) else value  # noqa: PTH111 (Path's raises on ~nobody)


def _described(value: Any) -> Any:
    """The names of its files, and never a path or a connection."""
    if isinstance(value, list):
        return [_described(each) for each in value]
    if isinstance(value, dict):
        return _described(value["source"])
    if is_database(value):
        return "PostGIS"
    return Path(value).name if _is_path(value) else "data frame"


def _check_readable(key: str, value: Any) -> None:
    """The value is never repeated in a message, since it may hold a password."""
    if isinstance(value, dict):
        if "source" not in value or set(value) - {"source", "layer", "query"}:
            raise ValueError(f"as a table, {key} takes the keys source, layer and query.")
        if not all(isinstance(value.get(name, ""), str) for name in ("layer", "query")):
            raise ValueError(f"the layer and the query of {key} must be text, in quotes.")
        if "query" in value and not is_database(value["source"]):
            raise ValueError(f"the query of {key} needs a postgresql:// source. For a file, use layer.")
        _check_readable(key, value["source"])
    elif isinstance(value, list):
        if not value or not all(_is_path(each) and "://" not in str(each) for each in value):
            raise ValueError(f"as a list, {key} must name one file or more.")
    elif _is_path(value) and "://" in str(value):
        raise ValueError(f"{key} is an address that cannot be read. Give a file, or a postgresql:// source.")


class Source(Section):
    source: Any
    """A path, a list of paths, a PostGIS connection, or a data frame."""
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
        for key, value in self._inputs().items():
            _check_readable(key, value)
        if self.query and not is_database(self.source):
            raise ValueError("query needs a postgresql:// source. For a file, use layer.")
        return self

    @field_validator(*_PATH_KEYS[1:], check_fields=False)
    @classmethod
    def _beside_source(cls, value: Any, keys: ValidationInfo) -> Any:
        """A layer or a query with no source of its own is in the main one. So is a database's `schema.table`."""
        source = keys.data.get("source")
        if isinstance(value, dict):
            return {"source": source} | value
        if is_database(source) and isinstance(value, str) and _is_path(value):
            is_file = Path(value).suffix.lower() in (*SUFFIXES, ".dbf") or "/" in value or "\\" in value
            return value if is_file else {"source": source, "layer": value}
        return value

    def _inputs(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _PATH_KEYS if getattr(self, key, None) is not None}

    def relative_to(self, folder: Path) -> Self:
        return self.model_copy(update={key: _located(value, folder) for key, value in self._inputs().items()})

    def stored(self) -> dict[str, Any]:
        """As JSON, with the names of files and not their paths."""
        names = {key: _described(value) for key, value in self._inputs().items()}
        return self.model_dump(mode="json", exclude=set(_PATH_KEYS)) | names


class NetworkSource(Source):
    layout: Annotated[str, _PLAIN, one_of(lambda: choices(NETWORK_LAYOUTS))] | None = None
    attributes: Any = None
    outlets: Any = None
    units: Any = None
    water: Any = None
    shore_band_m: Annotated[float, Field(gt=0)] | None = None
    tolerance_m: Annotated[float, Field(gt=0)] = 1
    basins: Annotated[tuple[int | str, ...], ONE_OR_MANY] | None = None
    rasters: dict[str, Path] = Field(default_factory=dict)

    @field_validator("rasters", mode="before")
    @classmethod
    def _are_files(cls, rasters: Any) -> Any:
        if isinstance(rasters, dict) and not all(
            _is_path(path) and "://" not in str(path) for path in rasters.values()
        ):
            raise ValueError('give the path of a GeoTIFF for each column, as in { altitude_m = "dem.tif" }.')
        return rasters

    def relative_to(self, folder: Path) -> Self:
        rasters = {name: _located(path, folder) for name, path in self.rasters.items()}
        return super().relative_to(folder).model_copy(update={"rasters": rasters})

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"rasters": {name: path.name for name, path in self.rasters.items()}}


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
    species: Annotated[Names, Field(min_length=1)] = ("eel",)
    protocols: Names | None = None
    years: tuple[int, int] | None = None
    max_area_m2: Annotated[float, Field(gt=0)] | None = None

    @field_validator("years")
    @classmethod
    def _in_order(cls, years: tuple[int, int] | None) -> tuple[int, int] | None:
        if years and years[0] > years[1]:
            raise ValueError("give the first year, then the last.")
        return years

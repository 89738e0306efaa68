"""A study: its inputs and its model, as a study file or Python gives them."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import geopandas as gpd
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.settings import Section
from tabasco.gis_io.text import read_toml
from tabasco.inputs.reading import Inputs, read_inputs
from tabasco.inputs.sources import NetworkSource, ObstacleSource, Source, SurveySource
from tabasco.model.settings import ModelSettings
from tabasco.network import Network
from tabasco.numerics.parameters import Override
from tabasco.numerics.priors import read_priors

if TYPE_CHECKING:
    from tabasco.api.fit import Fit

S = TypeVar("S", bound=Source)


class _StudyFile(Section):
    network: dict[str, Any]
    obstacles: dict[str, Any] | None = None
    surveys: dict[str, Any] | None = None
    model: dict[str, Any] | None = None
    parameters: dict[str, Any] | None = None
    priors: dict[str, Any] | None = None


def _source(kind: type[S], given: Any, where: str) -> S:
    return kind.parse(given if isinstance(given, Mapping | Source) else {"source": given}, where)


def _parameter_name(key: str) -> str:
    family, bracket, index = key.strip().partition("[")
    return family.lower() + bracket + index


class Study:
    """Each of `network`, `obstacles` and `surveys` is a path, a data frame, or a dict of the study file's keys.

    `network` may also be a `Network` or a `networkx.DiGraph`, which bring their own obstacles unless others are given.
    `model`, `parameters` and `priors` are the study file's tables of those names.
    """

    def __init__(
        self,
        network: Any,
        obstacles: Any = None,
        surveys: Any = None,
        *,
        model: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        own_obstacles = None
        if isinstance(network, Network):
            network, own_obstacles = network.reaches, network.obstacles if len(network.obstacles) else None
        elif (nx := sys.modules.get("networkx")) and isinstance(network, nx.Graph):
            from tabasco.network.graph import from_graph

            network, own_obstacles = from_graph(network)
        if obstacles is None and own_obstacles is not None:
            obstacles = {"source": own_obstacles.drop(columns="snap_distance_m", errors="ignore"), "exclude_types": ()}
        self._network = _source(NetworkSource, network, "[network]")
        self._obstacles = None if obstacles is None else _source(ObstacleSource, obstacles, "[obstacles]")
        self._surveys = None if surveys is None else _source(SurveySource, surveys, "[surveys]")
        self._model = ModelSettings.parse(model or {}, "[model]")
        self._overrides = {
            _parameter_name(key): Override.read(value, f"[parameters] {key}")
            for key, value in (parameters or {}).items()
        }
        self._priors = {_parameter_name(k): p.model_dump(exclude_none=True) for k, p in read_priors(priors).items()}

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        model: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> Self:
        """Read a study file. Keys given in `model` and `parameters` replace the file's."""
        path = Path(path)
        file = _StudyFile.parse(read_toml(path), str(path))

        def source(kind: type[Source], name: str) -> Source | None:
            table = getattr(file, name)
            return None if table is None else _source(kind, table, f"[{name}]").relative_to(path.parent)

        try:
            return cls(
                source(NetworkSource, "network"),
                source(ObstacleSource, "obstacles"),
                source(SurveySource, "surveys"),
                model={**(file.model or {}), **(model or {})},
                parameters={**(file.parameters or {}), **(parameters or {})},
                priors=file.priors,
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @cached_property
    def _inputs(self) -> Inputs:
        inputs = read_inputs(self._network, self._obstacles, self._surveys)
        return replace(inputs, record=replace(inputs.record, priors=self._priors))

    @property
    def network(self) -> Network:
        return self._inputs.network

    @property
    def surveys(self) -> gpd.GeoDataFrame:
        """The surveys that pass the study's filters, on their reaches."""
        return self._inputs.surveys.copy()

    @property
    def lengths(self) -> pd.DataFrame | None:
        """The eels measured in those surveys."""
        return None if self._inputs.lengths is None else self._inputs.lengths.copy()

    @property
    def excluded(self) -> pd.DataFrame:
        """Each input row that is left out, and why."""
        return self._inputs.record.excluded.copy()

    @property
    def counts(self) -> pd.DataFrame:
        """For each input: the format recognised, and the rows read, used and left out."""
        return self._inputs.record.counts()

    @property
    def problems(self) -> gpd.GeoDataFrame:
        """The places where something was repaired, or is in doubt."""
        return self._inputs.record.problems.copy()

    @property
    def warnings(self) -> list[str]:
        return list(self._inputs.record.warnings)

    def fit(self) -> "Fit":
        """Estimate the parameters from the surveys."""
        from tabasco.results.run import estimate

        if self._surveys is None:
            raise InputError("A fit needs surveys. Add a [surveys] table, or simulate from given parameters.")
        return estimate(self._inputs, self._model, self._overrides)

    def simulate(self) -> "Fit":
        """The results that the given parameters lead to. Surveys are scored if there are any."""
        from tabasco.results.run import simulate

        return simulate(self._inputs, self._model, self._overrides)

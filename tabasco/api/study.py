"""A study: its inputs and its model, as a study file or Python gives them."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import geopandas as gpd
import pandas as pd

from tabasco.api.fit import Fit
from tabasco.api.network import Network, public
from tabasco.common.arguments import as_path, as_table
from tabasco.common.errors import InputError
from tabasco.common.settings import Section
from tabasco.gis_io.text import read_toml
from tabasco.inputs.reading import Inputs, read_inputs, sources_of
from tabasco.inputs.sources import NetworkSource, ObstacleSource, Source, SurveySource
from tabasco.model.presets import read_settings
from tabasco.numerics.parameters import Override
from tabasco.numerics.priors import read_priors
from tabasco.results import run


class _StudyFile(Section):
    network: dict[str, Any]
    obstacles: dict[str, Any] | None = None
    surveys: dict[str, Any] | None = None
    model: dict[str, Any] | None = None
    parameters: dict[str, Any] | None = None
    priors: dict[str, Any] | None = None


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
        self._network, self._obstacles = sources_of(network, obstacles)
        self._surveys = None if surveys is None else SurveySource.of(surveys, "[surveys]")
        self._model = read_settings(as_table(model, "model"))
        self._overrides = {
            _parameter_name(key): Override.read(value, f"[parameters] {key}")
            for key, value in as_table(parameters, "parameters").items()
        }
        given_priors = read_priors(as_table(priors, "priors"))
        self._priors = {
            _parameter_name(key): prior.model_dump(exclude_none=True) for key, prior in given_priors.items()
        }

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        model: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> Self:
        """Read a study file. Keys given in `model` and `parameters` replace the file's."""
        path = as_path(path, "path")
        file = _StudyFile.parse(read_toml(path), str(path))

        def source(kind: type[Source], name: str) -> Source | None:
            table = getattr(file, name)
            return None if table is None else kind.of(table, f"[{name}]").relative_to(path.parent)

        try:
            return cls(
                source(NetworkSource, "network"),
                source(ObstacleSource, "obstacles"),
                source(SurveySource, "surveys"),
                model={**(file.model or {}), **as_table(model, "model")},
                parameters={**(file.parameters or {}), **as_table(parameters, "parameters")},
                priors=file.priors,
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @cached_property
    def _inputs(self) -> Inputs:
        inputs = read_inputs(self._network, self._obstacles, self._surveys)
        return replace(inputs, record=replace(inputs.record, priors=self._priors))

    @cached_property
    def network(self) -> Network:
        return public(self._inputs.network)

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

    def fit(self) -> Fit:
        """Estimate the parameters from the surveys."""
        if self._surveys is None:
            raise InputError("A fit needs surveys. Add a [surveys] table, or simulate from given parameters.")
        return Fit(run.estimate(self._inputs, self._model, self._overrides))

    def simulate(self) -> Fit:
        """The results that the given parameters lead to. Surveys are scored if there are any."""
        return Fit(run.simulate(self._inputs, self._model, self._overrides))

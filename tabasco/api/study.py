"""A study: its inputs and its model, as a study file or Python gives them."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import geopandas as gpd
import pandas as pd

from tabasco.api.ensemble import Ensemble
from tabasco.api.fit import Fit
from tabasco.api.network import Network, public
from tabasco.common.arguments import as_named, as_number, as_path, as_table, as_whole, as_word
from tabasco.common.errors import InputError
from tabasco.common.settings import ONE_OR_MANY, Section
from tabasco.fitting.jobs import Workers, as_workers, keeping_checkpoints
from tabasco.gis_io.text import read_toml
from tabasco.inputs.reading import Inputs, read_inputs, sources_of
from tabasco.inputs.record import Record
from tabasco.inputs.sources import NetworkSource, ObstacleSource, Source, SurveySource
from tabasco.inputs.yearly_index import read_index
from tabasco.model.model import Model
from tabasco.model.presets import read_settings
from tabasco.model.rivals import Rival, rivals_of
from tabasco.numerics.parameters import Override
from tabasco.numerics.priors import read_priors
from tabasco.results import run, trial


class _StudyFile(Section):
    network: dict[str, Any]
    obstacles: dict[str, Any] | None = None
    surveys: dict[str, Any] | None = None
    model: dict[str, Any] | None = None
    parameters: dict[str, Any] | None = None
    priors: dict[str, Any] | None = None
    member: Annotated[tuple[dict[str, Any], ...], ONE_OR_MANY] = ()


def _parameter_name(key: str) -> str:
    family, bracket, index = key.strip().partition("[")
    return family.lower() + bracket + index


def _with_index_read(model: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    return {
        key: read_index(value, folder) if key.lower() == "recruitment_index" else value for key, value in model.items()
    }


def _overrides(parameters: Mapping[str, Any]) -> dict[str, Override]:
    return {_parameter_name(key): Override.read(value, f"[parameters] {key}") for key, value in parameters.items()}


def _members_by_name(tables: Iterable[dict[str, Any]], folder: Path) -> dict[str, Any]:
    found = {}
    for table in tables:
        keys = dict(table)
        name = keys.pop("name", None)
        if not isinstance(name, str) or name in found:
            raise InputError('Each [[member]] needs a name of its own. Add a line such as name = "weak crowding".')
        rival = Rival.parse(keys, f"[[member]] {name}")
        found[name] = {"model": _with_index_read(rival.model, folder), "parameters": rival.parameters}
    return found


class Study:
    """A study is a river network, its obstacles and surveys, and the model to fit to them.

    The inputs are read when they are first needed.

    Parameters
    ----------
    network : path, DataFrame, dict, Network or networkx.DiGraph
        The reaches. A dict holds the keys of the study file's `[network]`. A `Network` or a graph brings its own
        obstacles, unless others are given.
    obstacles : path, DataFrame or dict, optional
        Weirs, dams and the like. A dict holds the keys of `[obstacles]`.
    surveys : path, DataFrame or dict, optional
        Electrofishing operations. A dict holds the keys of `[surveys]`. Without any, a study can only be simulated.
    model : dict, optional
        The keys of `[model]`, such as `preset`, `engine` and `likelihood`.
    parameters : dict, optional
        The keys of `[parameters]`. A number fixes a parameter, on its natural scale.
    priors : dict, optional
        The keys of `[priors]`, which only `Fit.bayes` uses.

    Examples
    --------
    >>> recent = {"source": "demo/surveys.csv", "years": [2022, 2023]}
    >>> own = tabasco.Study("demo/rivers.gpkg", "demo/obstacles.csv", recent, model={"preset": "2016"})
    >>> sorted(set(own.surveys.year))
    [2022, 2023]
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
        self._model_keys = _with_index_read(as_table(model, "model"), Path())
        self._model = read_settings(self._model_keys)
        self._overrides = _overrides(as_table(parameters, "parameters"))
        self._members: dict[str, Any] = {}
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
        """Read a study file.

        Parameters
        ----------
        path : path
            The TOML file. Paths within it are relative to its folder.
        model : dict, optional
            Keys that replace those of the file's `[model]`.
        parameters : dict, optional
            Keys that replace those of the file's `[parameters]`.

        Returns
        -------
        Study
            The study, not yet fitted.

        Examples
        --------
        >>> tabasco.Study.from_file("demo/study.toml", parameters={"passability": 0.8}).network
        <Network: 1966 reaches, 6 basins, 150 obstacles>
        """
        path = as_path(path, "path")
        file = _StudyFile.parse(read_toml(path), str(path))

        def source(kind: type[Source], name: str) -> Source | None:
            table = getattr(file, name)
            return None if table is None else kind.of(table, f"[{name}]").relative_to(path.parent)

        try:
            study = cls(
                source(NetworkSource, "network"),
                source(ObstacleSource, "obstacles"),
                source(SurveySource, "surveys"),
                model={**_with_index_read(file.model or {}, path.parent), **as_table(model, "model")},
                parameters={**(file.parameters or {}), **as_table(parameters, "parameters")},
                priors=file.priors,
            )
            study._members = _members_by_name(file.member, path.parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return study

    @cached_property
    def _inputs(self) -> Inputs:
        inputs = read_inputs(self._network, self._obstacles, self._surveys)
        return replace(inputs, record=replace(inputs.record, priors=self._priors))

    @cached_property
    def network(self) -> Network:
        """The network holds the reaches as they were linked and repaired, with the obstacles placed on them.

        Returns
        -------
        Network

        Examples
        --------
        >>> study.network
        <Network: 1966 reaches, 6 basins, 150 obstacles>
        """
        return public(self._inputs.network)

    @property
    def surveys(self) -> gpd.GeoDataFrame:
        """These are the surveys that pass the study's filters, each placed on a reach.

        Returns
        -------
        GeoDataFrame
            A row for each operation, with your own columns too.

            - `operation_id`, `site_id`, `year`, `protocol`: which survey it is.
            - `area_m2`: the area fished, in m².
            - `count`: eels caught.
            - `reach_id`, `position`: where it was put, from 0 at the reach's downstream end to 1 at its upstream end.
            - `snap_distance_m`: how far it was moved to get there.

        Examples
        --------
        >>> study.surveys[["operation_id", "year", "area_m2", "count", "reach_id"]].head(3)
           operation_id  year  area_m2  count  reach_id
        0             1  2021    600.0    2.0      1014
        1             2  2020    600.0    0.0      1870
        2             3  2019    600.0   23.0       284
        """
        return self._inputs.surveys.copy()

    @property
    def lengths(self) -> pd.DataFrame | None:
        """These are the eels that were measured in the surveys used.

        Returns
        -------
        DataFrame or None
            A row for each eel, with `operation_id`, `length_mm` and `weight_g`. None if the study has no lengths.

        Examples
        --------
        >>> fished = study.surveys.query("count > 0").operation_id.iloc[0]
        >>> measured = pd.DataFrame({"operation_id": [fished], "length_mm": [312]})
        >>> own = tabasco.Study(study.network, surveys={"source": "demo/surveys.csv", "lengths": measured})
        >>> own.lengths.length_mm.tolist()
        [312.0]
        """
        return None if self._inputs.lengths is None else self._inputs.lengths.copy()

    @property
    def excluded(self) -> pd.DataFrame:
        """This table lists each input row that is left out, and why.

        Returns
        -------
        DataFrame
            A row for each, with its input `table`, its `id` and the `reason`.

        Examples
        --------
        >>> recent = tabasco.Study(study.network, surveys={"source": "demo/surveys.csv", "years": [2022, 2023]})
        >>> recent.excluded.head(2)
             table id                           reason
        0  surveys  1  it is outside the study's years
        1  surveys  2  it is outside the study's years
        """
        return self._inputs.record.excluded.copy()

    @property
    def counts(self) -> pd.DataFrame:
        """This table says how many rows of each input were read, used and left out.

        Returns
        -------
        DataFrame
            A row for each input `table`: the `format` recognised, and the rows `read`, `used` and `excluded`.

        Examples
        --------
        >>> study.counts
               table   format  read  used  excluded
        0    reaches  tabasco  1966  1966         0
        1  obstacles  tabasco   150   150         0
        2    surveys  tabasco   900   900         0
        """
        return self._inputs.record.counts()

    @property
    def problems(self) -> gpd.GeoDataFrame:
        """These are the places where an input was repaired, or is in doubt.

        Returns
        -------
        GeoDataFrame
            A point for each, with its input `table`, its `id` and the `kind` of problem.

        Examples
        --------
        >>> study.problems.kind.unique().tolist()
        ['a much larger river is nearly as close']
        """
        return self._inputs.record.problems.copy()

    @property
    def warnings(self) -> list[str]:
        """The warnings say what is doubtful in the inputs.

        Returns
        -------
        list of str
            Each says what was found. It is empty if all is well.

        Examples
        --------
        >>> study.warnings
        []
        """
        return list(self._inputs.record.warnings)

    @property
    def unused_columns(self) -> list[str]:
        """These sentences name each column that looks meaningful and was not used.

        Returns
        -------
        list of str
            Each gives the mapping that would use the column.

        Examples
        --------
        >>> study.unused_columns
        []
        """
        return list(self._inputs.record.unused_columns)

    def fit(self) -> Fit:
        """Estimate the parameters from the surveys.

        Returns
        -------
        Fit
            It is returned even if it did not converge, so look at its `converged` and `warnings`.

        Raises
        ------
        InputError
            If the study has no surveys.

        Examples
        --------
        >>> study.fit()
        <Fit, converged: gaussian engine, 900 surveys, 1966 reaches>
        """
        return Fit(run.estimate(self._with_surveys(), self._model, self._overrides))

    def _with_surveys(self) -> Inputs:
        if self._surveys is None:
            raise InputError("A fit needs surveys. Add a [surveys] table, or simulate from given parameters.")
        return self._inputs

    @cached_property
    def _specified(self) -> tuple[Model, Record]:
        return run.specified(self._with_surveys(), self._model, self._overrides)

    def ensemble(
        self,
        members: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        by: str = "site",
        folds: int = 5,
        seed: int = 0,
        block_km: float | None = None,
        workers: Workers | int | None = None,
    ) -> Ensemble:
        """Fit several rival models, score them on the same folds, and take together those that predict well.

        Parameters
        ----------
        members : dict, optional
            Two or more models, by name. Each is a dict that may have `model` and `parameters`, whose keys replace the
            study's. An empty one is the study's own model. By default they are the study file's `[[member]]` tables.
            Without those, they are the study's own model, and rivals that differ from it in the engine, in crowding,
            in what surveys catch in wide rivers, and in having a field.
        by : {"site", "basin", "block"}, default "site"
            What is held out together, as in `Fit.cross_validate`.
        folds : int, default 5
            The number of folds, 2 or more.
        seed : int, default 0
            Fixes which fold each survey goes to.
        block_km : float, optional
            The side of a block, in km.
        workers : Workers or int, optional
            Where the fits run, or a number of threads. With a checkpoint, an ensemble that was stopped resumes.

        Returns
        -------
        Ensemble

        Examples
        --------
        >>> rivals = {"weirs hinder": {}, "weirs do not": {"parameters": {"passability": 1}}}
        >>> study.ensemble(rivals, folds=2).scores().weight.tolist()
        [1.0, 0.0, 1.0]
        """
        side_km = None if block_km is None else as_number(block_km, "block_km")
        validation = as_word(by, "by"), as_whole(folds, "folds"), as_whole(seed, "seed"), side_km
        given = self._members if members is None else as_named(members, "members")
        rivals = {name: Rival.parse(as_table(keys, name), f"[[member]] {name}") for name, keys in given.items()}
        if (rivals or members is not None) and (len(rivals) < 2 or trial.WHOLE in rivals):
            raise InputError(f"An ensemble needs two members or more, and none of them may be called '{trial.WHOLE}'.")
        own, record = self._specified
        models = {}
        for name, rival in (rivals or rivals_of(own)).items():
            try:
                models[name] = self._rival_of(own, rival)
            except InputError as error:
                if rivals:
                    raise InputError(f"[[member]] {name}: {error}") from None
                record = replace(record, warnings=[*record.warnings, f"The member '{name}' was not tried. {error}"])
        with keeping_checkpoints(as_workers(workers)) as pool:
            return Ensemble(trial.try_models(models, record, *validation, pool))

    def _rival_of(self, own: Model, rival: Rival) -> Model:
        """It keeps the study's size classes and its way to an efficiency, which presets would choose differently."""
        kept = {
            "size_classes": list(own.settings.size_classes) or False,
            "decline_from_two_passes": own.settings.decline_from_two_passes,
        }
        keys = {key.lower(): value for key, value in (*self._model_keys.items(), *kept.items(), *rival.model.items())}
        overrides = _overrides(rival.parameters)
        settings = read_settings(_with_index_read(keys, Path()))
        model, _ = run.specified(self._inputs, settings, self._overrides | overrides)
        if idle := [name for name in overrides if name in model.unused]:
            raise InputError(f"Its model has no parameter {idle[0]}. Switch on the part that has it, in its model.")
        trial.require_alike(model, own)
        return model

    def simulate(self) -> Fit:
        """Work out the eels that the given parameters lead to, with no fitting.

        The study's `parameters` give the values. Surveys are scored if there are any.

        Returns
        -------
        Fit
            It has the tables of a fit, with no intervals.

        Examples
        --------
        >>> truth = pd.read_csv("demo/true_values.csv", index_col="name").value
        >>> simulated = tabasco.Study.from_file("demo/study.toml", parameters=truth).simulate()
        >>> simulated.stock()[["year", "unit", "eels"]].tail(3).round({"eels": -3})
            year   unit       eels
        12  2023  North  1149000.0
        13  2023  South   593000.0
        14  2023    all  1742000.0
        """
        return Fit(run.simulate(self._inputs, self._model, self._overrides))


def own_model(study: Study) -> Model:
    """The model that a `Study` would fit, for the rest of the package."""
    return study._specified[0]

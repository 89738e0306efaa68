"""A manager's questions, answered from one fit."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import geopandas as gpd
import pandas as pd

from tabasco.api.fit import Fit, fitted_model
from tabasco.api.scenario import Scenario, actions_of
from tabasco.common.arguments import as_list, as_named, as_number, as_path, as_table, as_whole, as_word
from tabasco.common.errors import InputError, NotConvergedError
from tabasco.common.rates import PLACEHOLDER
from tabasco.inputs.sources import PointSource
from tabasco.inputs.yearly_index import read_index
from tabasco.management import choices, tables
from tabasco.management.assumptions import Assumptions
from tabasco.management.caveats import assumption_table, escapement_warnings, management_warnings
from tabasco.management.draws import Assessor
from tabasco.management.escapement import doubt_table, escapement_table, size_table
from tabasco.management.evidence import read_evidence
from tabasco.management.hydropower import with_plants
from tabasco.management.ices import annex_warnings, annexes
from tabasco.management.recruitment import beside_index
from tabasco.management.scenario import Intervention
from tabasco.management.settings import Actions, Ices, ScenarioFile, Utility
from tabasco.network import Network
from tabasco.output.escapement import save_escapement
from tabasco.report.language import language_named


class Plan(NamedTuple):
    """A plan is the set of obstacles whose removal gains most within a budget.

    Get one from `Management.plan`. Gains are in the unit of its goal: silver eels (or kg) a year, eels, or m².

    Attributes
    ----------
    obstacles : GeoDataFrame
        Those to remove, with the columns that say what and where each is, as in `Management.rank`, and its `cost`.
    cost : float
        What they cost together, in the unit of the budget.
    gain : float
        What removing them all gains.
    lower : float
        The lower end of the 95% interval of that gain. NaN if there are no draws, or it is not determined.
    upper : float
        Its upper end.
    most_possible : float
        No set within the budget gains more than this, at the estimates. NaN if no such bound is known.
    curve : DataFrame
        A row for each `budget`, up to the one given, at which the choice changes: its `gain`, its `most_possible`,
        and its `obstacles`, as ids with commas between them.

    Examples
    --------
    >>> plan = management.plan(2, cost={"W1": 1, "W2": 1, "W3": 2}, among=["W1", "W2", "W3"])
    >>> plan.obstacles.obstacle_id.tolist(), plan.cost
    (['W3'], 2.0)
    >>> plan.lower < plan.gain < plan.upper, round(plan.most_possible - plan.gain)
    (True, 0)
    >>> plan.curve[["budget", "obstacles"]].tail(1)
       budget obstacles
    2     2.0        W3
    """

    obstacles: gpd.GeoDataFrame
    cost: float
    gain: float
    lower: float
    upper: float
    most_possible: float
    curve: pd.DataFrame


class Management:
    """Management turns one fit into escapement, mortality at obstacles, scenarios, rankings and plans.

    Surveys tell only where yellow eels are. Silver eels follow from rates that are assumed: see `assumptions`.
    Intervals are 95% ones, from draws of the fit's parameters and of the assumptions' ranges.

    Parameters
    ----------
    fit : Fit
        A fit, an ensemble or a simulation, and not that of a scenario.
    assumptions : dict, optional
        The keys of a scenario file's `[assumptions]`. Each is a number, or a dict of `value`, `range` and `source`.
        A name in brackets, as in `turbine_mortality[kaplan]`, overrides the plain one for what it names.

        - `silvering_rate`: the share of eels that turn silver in a year.
        - `silver_weight_kg`: the mass of a silver eel.
        - `blocked_mortality`: the share of the eels stopped by an obstacle that die of it.
        - `turbine_share`, `turbine_mortality`: the share that go through turbines, and the share of those that die.
        - `turbine_length_mm`, `safe_rack_mm`: the length of eel that a mortality is for, and the widest safe rack.
        - `glass_fishing`, `yellow_fishing`, `silver_fishing`: the share that each fishery takes.
        - `stocked_share`: the share of the eels that were released, for a unit with no table of releases.
        - `eel_weight_kg`, `silver_per_eel`, `years_to_silver`: by stage, of the young eels landed or released.
        - `still_water_density`: the density in lakes, reservoirs and marshes, as a multiple of the river's.
        - `silvering_spread`: how much basins differ in ln silvering, when counts calibrate it.
        - `pass_efficiency`, `screen_efficiency`: the share of the failures, or of the deaths, that a new one prevents.
        - `no_turbines`: a list of the units that truly have none. Otherwise such a unit's ΣH is unknown.
        - `b0_kg`, or `b0_years`: the pristine escapement, or the first and last of the years whose mean Bbest it is.
    plants : path, DataFrame or dict, optional
        Hydropower plants. A dict holds the keys of `[plants]`. Each gives a turbine to the obstacle that has its id, or
        to one within 500 m. Any other stands alone, and hinders no eel going up.
    landings, releases : path, DataFrame or dict, optional
        The eels that were fished, and that were stocked, by `unit`, `year` and `stage`, in `kg` or as a `number`.
        Landings may name their `fishery`, commercial or recreational. What has no row is unknown, and not zero.
    counts : path, DataFrame or dict, optional
        The `silver_eels` counted at the foot of a `reach_id` in a `year`. A dict holds the keys of `[counts]`, and
        with `"calibrate": True` in it, the counts set the level of silvering.
    recruitment_index : path, DataFrame, Series or dict, optional
        An index of glass eels by year, for `recruitment`.
    ices : dict, optional
        The keys of `[ices]`, for `annexes`: the `country`, and the percentage of each habitat that is covered.
    year : int, optional
        The year of scenarios, rankings and plans. By default, the fit's last.
    draws : int, default 200
        The number of draws. 0 gives no intervals, and is quick.
    seed : int, default 0
        Fixes the draws.

    Attributes
    ----------
    year : int
        The year of scenarios, rankings and plans.
    excluded : DataFrame
        The rows of those tables that were left out: `table`, `id`, `reason` and `type`.

    Examples
    --------
    >>> rates = {"silvering_rate": {"value": 0.04, "range": [0.02, 0.06]}, "silver_fishing[North]": 0.1}
    >>> own = tabasco.Management(fit, rates, year=2021, draws=0)
    >>> own.year, len(own.excluded)
    (2021, 0)
    """

    def __init__(
        self,
        fit: Fit,
        assumptions: Mapping[str, Any] | None = None,
        *,
        plants: Any = None,
        landings: Any = None,
        releases: Any = None,
        counts: Any = None,
        recruitment_index: Any = None,
        ices: Mapping[str, Any] | None = None,
        year: int | None = None,
        draws: int = 200,
        seed: int = 0,
    ) -> None:
        fitted = fitted_model(fit)
        if fitted.is_scenario:
            raise InputError("These results are already a scenario. Start from those of the run, with every action.")
        self._fit = fit
        self.year = fitted.year(year)
        source = None if plants is None else PointSource.of(plants, "[plants]")
        obstacles, unplaced = with_plants(fitted.network, source)
        given = as_table(assumptions, "assumptions")
        rates = [Assumptions(given, member.model, obstacles, unplaced) for member in fitted.members]
        evidence, unused = read_evidence(fitted.model, landings, releases, counts)
        self.excluded = pd.concat([unplaced, *unused], ignore_index=True)
        self._index = read_index(recruitment_index, Path())
        self._ices = ices if isinstance(ices, Ices) else Ices.parse(as_table(ices, "ices"), "[ices]")
        network = Network(fitted.network.reaches, obstacles)
        draws = as_whole(0 if draws is False else draws, "draws")
        self._assessor = Assessor(fitted, network, rates, evidence, draws, as_whole(seed, "seed"))
        self._escapements: dict[tuple[str, tuple[int, ...]], pd.DataFrame] = {}

    @classmethod
    def from_file(cls, fit: Fit, path: str | os.PathLike[str], **options: Any) -> Self:
        """Take the `[assumptions]`, and the tables that go with them, from a scenario file.

        Parameters
        ----------
        fit : Fit
            A fit or a simulation.
        path : path
            The TOML file. Paths within it are relative to its folder.
        **options
            `year`, `draws` and `seed`, as for `Management`. Its other arguments replace the file's.

        Returns
        -------
        Management

        Examples
        --------
        >>> with open("scenarios.toml", "w") as file:
        ...     print("[assumptions]", file=file)
        ...     print("silvering_rate = 0.03", file=file)
        >>> own = tabasco.Management.from_file(fit, "scenarios.toml", draws=0)
        >>> print(own.assumptions.set_index("name").value["silvering_rate"])
        0.03
        """
        return ScenarioFile.read(as_path(path, "path")).given_to(cls, fit, **options)

    @property
    def assumptions(self) -> pd.DataFrame:
        """This table lists each rate that the results assume.

        Returns
        -------
        DataFrame
            A row for each rate that plays a part, or that you gave.

            - `name`, `value`: a share, unless the name ends in `_kg`.
            - `low`, `high`: its range. Draws come from a triangle that peaks at the value.
            - `source`: where it comes from, or that it is a placeholder.

        Examples
        --------
        >>> management.assumptions[["name", "value", "low", "high"]].head(3)
                        name  value   low  high
        0     silvering_rate   0.05  0.02  0.09
        1   silver_weight_kg   0.40  0.40  0.40
        2  blocked_mortality   1.00  1.00  1.00
        """
        return assumption_table(self._assessor, Actions())

    @property
    def warnings(self) -> list[str]:
        """The warnings say what a reader must know before quoting these results.

        Returns
        -------
        list of str
            Those about the assumptions and the plants, then those of the fit.

        Examples
        --------
        >>> print(management.warnings[0])
        No blocked_mortality was given, so all of the eels that obstacles stop are taken to die.
        """
        return management_warnings(self._assessor, self.year, self.assumptions, self.excluded) + self._fit.warnings

    def escapement(self, by: str = "unit", years: Iterable[int] | int | None = None) -> pd.DataFrame:
        """Give the silver eels that are produced, are killed and escape, and the EU's indicators.

        With "unfished" the kilograms that would escape if there were no fishery::

            ΣF = ln(unfished / Bcurrent)     ΣH = ln(Bbest / unfished)     ΣA = ΣF + ΣH

        Parameters
        ----------
        by : {"unit", "basin"}, default "unit"
            How to group the basins. A basin is in the unit of its outlet.
        years : int or list of int, optional
            By default, every year of the fit.

        Returns
        -------
        DataFrame
            A row for each year and group. The group `all` is the total. A column marked * has a 95% interval, in
            columns that add `_lower` and `_upper` to its name.

            - `year`, and `unit` or `basin_id`.
            - `produced`, `turbine_deaths`*, `escaped`*: silver eels in that year.
            - `fished`: those that the silver eel fishery takes.
            - `blocked_deaths`*: eels that die below obstacles, as the silver eels that they would have given.
            - `bcurrent_kg`*: the mass that escapes.
            - `bbest_kg`*: the mass that would escape with no fishery and no obstacle.
            - `sum_f`, `sum_h`, `sum_a`*: lifetime mortality rates from fishing, from obstacles, and from both.
            - `b0_kg`, `share_of_b0`*: the pristine escapement, and Bcurrent / B0. Empty unless B0 is assumed.
            - `chance_of_target`: the share of draws in which Bcurrent is at least 40% of B0.
            - `bcurrent_without_stocking_kg`*: Bcurrent of wild eels alone. Bbest and the rates are of wild eels too.
            - `sum_f_commercial`, `sum_f_recreational`, `sum_h_turbines`, `sum_h_obstacles`: the parts of ΣF and ΣH.
            - `escaped_females`, `escaped_males`: only with size classes.
            - `not_given`: the causes of death, and the stocking, of which nothing was said. A figure that needs one is
              empty. Bbest, ΣF, ΣH and ΣA are then lower limits, unless a table of landings shows that a row is missing.
            - `undetermined`: those of `bcurrent_kg`, `bbest_kg` and `sum_a` that the surveys do not determine.
            - `contradicted`: whether more eels were landed or released than the model has. Its figures are then empty.

        Examples
        --------
        >>> table = management.escapement(years=2023).set_index("unit")
        >>> table[["escaped", "bcurrent_kg", "bbest_kg"]].round(-2)
               escaped  bcurrent_kg  bbest_kg
        unit
        North  60500.0      24200.0   48600.0
        South  29300.0      11700.0   27300.0
        all    89700.0      35900.0   75900.0
        """
        wanted = [] if years is None else [self._assessor.fit.year(year) for year in as_list(years)]
        asked = as_word(by, "by"), tuple(dict.fromkeys(wanted or self._fit.years))
        if asked not in self._escapements:
            self._escapements[asked] = escapement_table(self._assessor, *asked)
        return self._escapements[asked].copy()

    def silver_eels(self, by: str = "unit") -> pd.DataFrame:
        """Give the silver eels of each size class, with their sex, in `year`.

        Parameters
        ----------
        by : {"unit", "basin"}, default "unit"
            How to group the basins.

        Returns
        -------
        DataFrame
            A row for each `size_class` that has silver eels, and for each group.

            - `length_mm`, `female_share`: the mean length of its silver eels, and the share of them over 450 mm.
            - `produced`, `turbine_deaths`, `fished`, `escaped`, `escaped_kg`: as in `escapement`.
            - `escaped_lower`, `escaped_upper`: the 95% interval of `escaped`.

        Raises
        ------
        InputError
            If the model has no size classes.

        Examples
        --------
        >>> try:
        ...     management.silver_eels()
        ... except tabasco.InputError as error:
        ...     print(error)
        This model has no size classes. Give the surveys lengths, and set size_classes = true.
        """
        return size_table(self._assessor, as_word(by, "by"), self.year)

    def counts(self) -> pd.DataFrame:
        """Set the silver eels that were counted beside those that the model predicts.

        Returns
        -------
        DataFrame
            A row for each count. Each of its three figures has a `_lower` and an `_upper` end.

            - `reach_id`, `year`, `counted`: as they were given.
            - `predicted`, `predicted_over_counted`: with the assumed rate of silvering.
            - `calibrated`: with the rate that the counts set, if they were asked to.

        Examples
        --------
        >>> trap = pd.DataFrame({"reach_id": 1, "year": [2022, 2023], "silver_eels": [38_400, 34_200]})
        >>> tabasco.Management(fit, counts=trap, draws=0).counts().predicted_over_counted.round(1).tolist()
        [0.5, 0.5]
        """
        return tables.count_table(self._assessor)

    def recruitment(self) -> pd.DataFrame:
        """Set the stock of yellow eels beside the recruitment index, and find how late it follows that.

        With a lag of L years, ln eels = a + response × ln(the mean index of the last 2L + 1 years).

        Returns
        -------
        DataFrame
            A row for each `year`, with the total `eels`, `lower` and `upper`, and the `recruitment_index`.

            - `averaged_index`: its mean over the years that the best lag takes in.
            - `lag_years`: that lag, the same in every row. It is empty if the stock does not clearly follow the
              index, or if the index begins too late for a longer lag to be tried.
            - `lag_lower`, `lag_upper`: the lags that fit about as well. The upper is empty if the longest tried does.
            - `response`: 1 if the stock follows in proportion, and less if it is damped.

        Examples
        --------
        >>> try:
        ...     tabasco.Management(fit, recruitment_index={2022: 5.0, 2023: 4.0}).recruitment()
        ... except tabasco.InputError as error:
        ...     print(error)
        The recruitment index and the stock share 2 years. A lag needs 6.
        """
        if not self._index:
            raise InputError("No recruitment index was given. Give recruitment_index, here or in the scenario file.")
        return beside_index(self._assessor.fit.surveyed_stock().query("unit == 'all'"), self._index)

    def doubt(self) -> pd.DataFrame:
        """Say how much of the doubt in Bcurrent comes from the surveys, the model and the assumptions, and where.

        Returns
        -------
        DataFrame
            In `year`: a row for each unit, for `all`, and for the ten basins that are most in doubt.

            - `by`, `group`: which rivers.
            - `bcurrent_kg`, `log_sd`: their escapement, and the standard deviation of its logarithm.
            - `share_from_surveys`, `share_from_model`, `share_from_assumptions`: of that variance. Only an ensemble
              can tell the model's.

        Examples
        --------
        The range of the rate of silvering outweighs the doubt in these made-up surveys.

        >>> management.doubt().set_index("group").share_from_assumptions["all"].item() > 0.8
        True
        """
        return doubt_table(self._assessor, self.year)

    def annexes(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give the two tables of ICES's data call: Annex 10 for biomass, and Annex 11 for mortality.

        Returns
        -------
        tuple of DataFrame
            Each has a row for each indicator, unit and year, in ICES's columns, and none for the total. What is not
            known has no value and the code NC, and its comment says what is missing.

        Examples
        --------
        >>> biomass, mortality = management.annexes()
        >>> mortality.query("eel_typ_name == 'sumf'").eel_missvaluequal.unique().tolist()
        ['NC']
        """
        if not self._fit.converged:
            raise NotConvergedError("The fit did not converge, so its figures are not to be sent to ICES.")
        if self._assessor.draws < 2 and any(len(each.doubt.extremes) for each in self._assessor.fit.members):
            raise InputError("The annexes need draws, to tell which figures the surveys determine. Ask for some.")
        table = self.escapement()
        b0_years = self._assessor.assumptions.b0_years
        assumed = self.assumptions
        placeholders = assumed.name[assumed.source == PLACEHOLDER].tolist()
        return annexes(table, self._ices, table[table.year.isin(b0_years)] if b0_years else None, placeholders)

    def save(self, folder: str | os.PathLike[str], *, ices: bool = False, language: str = "en") -> list[str]:
        """Write the escapement as a folder, with a report, tables, pictures and layers for QGIS.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.
        ices : bool, default False
            Whether to add `ices_annex10.xlsx` and `ices_annex11.xlsx`.
        language : {"en", "fr"}, default "en"
            The language of the report and of the QGIS project. The tables keep their English columns.

        Returns
        -------
        list of str
            The warnings that were written about these tables, besides `warnings`.

        Examples
        --------
        >>> said = management.save("escapement", ices=True)
        >>> pd.read_excel("escapement/ices_annex10.xlsx", "new_data", engine="calamine").eel_typ_name.unique().tolist()
        ['b0_kg', 'bbest_kg', 'bcurrent_kg', 'b_current_without_stocking_kg']
        """
        words = language_named(language)
        assessor = self._assessor
        found = {"escapement": self.escapement(), "escapement_by_basin": self.escapement("basin", self.year)}
        warnings = escapement_warnings(found["escapement"])
        if assessor.fit.model.sizes.columns:
            found["silver_eels"] = self.silver_eels()
        if assessor.counts:
            found["counts"] = self.counts()
        if self._index:
            try:
                found["recruitment"] = self.recruitment()
            except InputError as too_short:  # no other figure rests on it
                warnings.append(f"{too_short} So none is given.")
        if "recruitment" in found and assessor.fit.model.settings.recruitment_index:
            warnings.append("The model itself uses a recruitment index, so the lag beside one is no new evidence.")
        if self._fit.converged and assessor.draws > 1:
            found["doubt"] = self.doubt()
        workbooks = self.annexes() if ices and self._fit.converged else None
        warnings += annex_warnings(*workbooks, self._ices) if workbooks else []
        save_escapement(self, as_path(folder, "folder"), found, workbooks, warnings, self._fit.converged, words)
        return warnings

    def obstacles(self) -> gpd.GeoDataFrame:
        """Give the two mortalities of each obstacle: of eels going up, and of silver eels coming down.

        Returns
        -------
        GeoDataFrame
            A row for each obstacle, in `year`.

            - `obstacle_id`, `type`, `height_m`, `turbine`, `plant_id`, `plant_type`, `reach_id`, `snap_distance_m`:
              what and where it is; with its `name` and its river's, if the input has them.
            - `passability`: for eels going up, from 0 to 1.
            - `stopped`: eels that it stops going up.
            - `silver_eels_arriving`: silver eels that come down to it in a year.
            - `downstream_mortality`: the share of those that it kills.
            - `blocked_deaths`, `turbine_deaths`: in silver eels a year, each with its `_lower` and `_upper`.

        Examples
        --------
        >>> worst = management.obstacles().nlargest(2, "blocked_deaths")
        >>> worst.set_index("obstacle_id")[["blocked_deaths", "turbine_deaths"]].round(-1)
                     blocked_deaths  turbine_deaths
        obstacle_id
        W104                14560.0             0.0
        W106                11470.0             0.0
        """
        return tables.obstacle_table(self._assessor, self.year)

    def reaches(self) -> gpd.GeoDataFrame:
        """Give the silver eels that each reach produces, and their chance of reaching the sea.

        Returns
        -------
        GeoDataFrame
            A row for each reach, in `year`.

            - `reach_id`, `basin_id`, `unit`, `width_m`: as in `Network.reaches`.
            - `silver_eels`: those that it produces in a year.
            - `survival_to_sea`: the share of them that get past every turbine below, and the silver eel fishery.

        Examples
        --------
        >>> management.reaches()[["reach_id", "silver_eels", "survival_to_sea"]].head(2).round({"silver_eels": -1})
           reach_id  silver_eels  survival_to_sea
        0         1       1540.0              1.0
        1         2        110.0              1.0
        """
        return tables.reach_table(self._assessor, self.year)

    def passing(self, reach_id: Any) -> pd.DataFrame:
        """Give the silver eels that come down to the foot of a reach, as a trap there would see them.

        Parameters
        ----------
        reach_id : id
            The reach at whose downstream end the trap stands.

        Returns
        -------
        DataFrame
            A row for each `year`, with `silver_eels` and their 95% interval, `lower` and `upper`.

        Examples
        --------
        >>> management.passing(1).set_index("year").silver_eels.round(-2).to_dict()
        {2019: 34700.0, 2020: 27300.0, 2021: 27000.0, 2022: 19200.0, 2023: 17100.0}
        """
        ids = as_list(reach_id)
        if len(ids) != 1:
            raise InputError("passing takes the id of one reach.")
        return tables.passing_table(self._assessor, ids[0])

    def _intervention(self, actions: Any, **keys: Any) -> Intervention:
        if isinstance(actions, Scenario):
            actions = actions_of(actions)
        given = dict(actions) if isinstance(actions, Actions) else as_table(actions, "A scenario's actions")
        return Intervention(self._assessor, Actions.parse(given | keys, "[[scenario]]"), self.year)

    def scenario(self, actions: Mapping[str, Any] | Actions | None = None, **keys: Any) -> Scenario:
        """Work out what some actions would change, with the fitted parameters.

        Parameters
        ----------
        actions : dict, optional
            The keys of a scenario file's `[[scenario]]`. With none, nothing changes.
        **keys
            The same keys, which replace those of `actions`.

            - `name`: what to call it.
            - `remove`, `add_pass`, `add_screen`, `stop_turbine`: one id or a list, of obstacles or of plants.
            - `build`: a dict for a new dam, or a list of them. Its place is `reach_id` and `position`, `x` and `y`, or
              `lon` and `lat`. It may have `obstacle_id`, `type`, `height_m`, `fish_pass`, `turbine` and `passability`.
            - `recruitment`: a factor on the recruits, or a dict of factors by unit.

        Returns
        -------
        Scenario

        Examples
        --------
        >>> management.scenario(name="restore", add_pass="W3", recruitment={"North": 2}).actions
        ['Add a pass to W3.', 'Multiply recruits to North by 2.']
        """
        intervention = self._intervention(actions, **keys)
        assumptions = assumption_table(intervention.assessor, intervention.actions)
        warnings = management_warnings(intervention.assessor, self.year, assumptions, self.excluded)
        return Scenario(intervention, assumptions, warnings + self._fit.warnings)

    def rank(self, top: int = 20, *, kg: bool = False, by: str = "gain") -> gpd.GeoDataFrame:
        """Rank every obstacle by what would be gained if it alone went.

        The gains of several obstacles do not add up. Use `plan` to choose a set.

        Parameters
        ----------
        top : int, default 20
            The number of first places that `chance_in_top` is about. Every obstacle is listed.
        kg : bool, default False
            Whether `gain` is in kilograms, and not in silver eels. Only for `by="gain"`.
        by : {"gain", "eels_regained", "habitat_regained_m2"}, default "gain"
            The goal: silver eels that reach the sea, eels that settle above, or m² of water opened. The last two
            need no assumed rate.

        Returns
        -------
        GeoDataFrame
            A row for each obstacle, the best first.

            - `obstacle_id`, `type`, `height_m`, `turbine`, `plant_id`, `plant_type`, `reach_id`, `snap_distance_m`:
              what and where it is; with its `name` and its river's, if the input has them.
            - `rank`: from 1.
            - `gain`: more silver eels, or kg, that reach the sea in a year; with its `_lower` and `_upper`.
            - `eels_regained`: more eels that settle above it; with its `_lower` and `_upper`.
            - `habitat_regained_m2`: the water from it up to the next obstacles.
            - `chance_in_top`: the share of draws that put it among the `top`. Empty for a ranking by habitat. Like the
              limits, it is also empty where the figure rests on a parameter that the surveys do not determine.
            - `passability`: from 0 to 1.
            - `eels_arriving`: the eels that come to it on their way up. They are those that no lower obstacle stops,
              or those that live above it if these are more. Where they are many, its passability is worth measuring.
              It is 0 for an obstacle that does not stand in that year, and for a lone plant.
            - `basin_id`, `reach_catchment_km2`: of the reach that it was put on.
            - `place_in_doubt`: why it may stand on another river, or empty text.

        Examples
        --------
        >>> management.rank(top=5)[["rank", "obstacle_id", "gain"]].head(3).round({"gain": -1})
           rank obstacle_id    gain
        0     1        W104  4910.0
        1     2        W106  4780.0
        2     3        W102  4080.0
        """
        return choices.ranking(self._assessor, self.year, as_whole(top, "top", 1), as_word(by, "by"), bool(kg))

    def plan(
        self,
        budget: float,
        cost: Any = "cost",
        *,
        among: Iterable[Any] | None = None,
        kg: bool = False,
        by: str = "gain",
    ) -> Plan:
        """Choose the obstacles whose removal gains most within a budget.

        Parameters
        ----------
        budget : float
            The most that may be spent, in the unit of the costs.
        cost : str, path, DataFrame, dict or Series, default "cost"
            A column of the obstacles; a table of `obstacle_id` and `cost`; or costs by id. Every candidate needs one.
        among : list of ids, optional
            The candidates. By default, all obstacles.
        kg : bool, default False
            Whether `gain` is in kilograms, and not in silver eels. Only for `by="gain"`.
        by : {"gain", "eels_regained", "habitat_regained_m2"}, default "gain"
            The goal: silver eels that reach the sea, eels that settle above, or m² of water opened. The last two
            need no assumed rate.

        Returns
        -------
        Plan
            The obstacles, their cost and gain, and the best choice for each smaller budget.

        Examples
        --------
        >>> costs = dict.fromkeys(fit.network.obstacles.obstacle_id, 10_000)
        >>> plan = management.plan(30_000, costs)
        >>> plan.obstacles.obstacle_id.tolist(), round(plan.gain, -2)
        (['W102', 'W104', 'W106'], 15000.0)
        """
        budget = as_number(budget, "The budget")
        return Plan(*choices.best_set(self._assessor, self.year, budget, cost, among, as_word(by, "by"), bool(kg)))

    def compare(
        self,
        plans: Mapping[str, Mapping[str, Any] | Scenario],
        utility: Mapping[str, Any] | None = None,
        *,
        kg: bool = False,
    ) -> pd.DataFrame:
        """Judge several scenarios by their escapement, under every utility that you allow.

        A utility rises from 0 at the worst outcome to 1 at the best. Every plan meets the same draws, so there must be
        at least two.

        Parameters
        ----------
        plans : dict of str to dict or Scenario
            Two or more, by name. A dict holds the keys of `scenario`, and an empty one stands for doing nothing.
        utility : dict, optional
            By default, any that rises is allowed. Its keys are `concave`; `bounds`, a list of (outcome, least utility,
            most utility); and `range`, the worst and the best outcome, by default the extremes of the draws and bounds.
        kg : bool, default False
            Whether outcomes are in kilograms, and not in silver eels.

        Returns
        -------
        DataFrame
            A row for each plan. The last four columns are empty if the surveys do not determine the outcomes.

            - `plan`: its name.
            - `escapement`, `lower`, `upper`: silver eels, or kg, in a year, with the 95% interval.
            - `utility_lower`, `utility_upper`: the range of its expected utility, from 0 to 1.
            - `may_be_best`: whether some allowed utility makes it the best.
            - `greatest_regret`: the most expected utility that choosing it could lose.

        Examples
        --------
        >>> plans = {"nothing": {}, "more recruits": {"recruitment": 1.5}}
        >>> management.compare(plans, {"concave": True})[["plan", "escapement"]].round(-3)
                    plan  escapement
        0        nothing     90000.0
        1  more recruits    135000.0
        """
        named = as_named(plans, "plans")
        if len(named) < 2 or self._assessor.draws < 2:
            raise InputError("A comparison needs two plans or more, and draws. An empty plan stands for doing nothing.")
        allowed = Utility.parse(as_table(utility, "utility"), "[utility]")
        return choices.comparison({name: self._intervention(each) for name, each in named.items()}, allowed, bool(kg))

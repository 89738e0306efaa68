"""A made-up world of eels on a study's rivers, and the truth about it."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.api.study import Study
from tabasco.common.arguments import as_ids, as_list, as_path, as_table, as_whole, as_word, described
from tabasco.common.errors import InputError
from tabasco.common.ids import find, list_a_few
from tabasco.world import truth
from tabasco.world.files import write_world
from tabasco.world.history import History
from tabasco.world.life import AGES
from tabasco.world.settings import WorldSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AGE_GROUPS = ((0, 0), (1, 3), (4, 7), (8, AGES - 1))


def _span(ages: Any) -> tuple[int, int]:
    ends = [as_whole(age, "An age") for age in as_list(ages)]
    if len(ends) not in (1, 2) or not ends[0] <= ends[-1] < AGES:
        raise InputError(f"Give one age, or the first and the last as in (1, 3). Ages run from 0 to {AGES - 1}.")
    return ends[0], ends[-1]


class World:
    """A world is a made-up population of eels on a study's rivers, whose truth is known.

    Its eels grow, move, crowd, die and turn silver by rules that share no equation with the models. It is fished where
    and when the study was, so fitting its `study` shows how far such surveys can be trusted. It says nothing of the
    real eels.

    Parameters
    ----------
    study : Study
        Gives the rivers, the obstacles, and the places, years, protocols and areas of the surveys. Their counts play no
        part. If it has no surveys, sites are drawn at random, and `settings` must give the `years`.
    settings : dict, optional
        Rates that replace the defaults. `World.settings` lists them, and docs/made-up-world.md says what each means.
    seed : int, default 0
        Fixes the habitat, the obstacles' difficulty, the glass eels and the catches.

    Examples
    --------
    >>> rivers = tabasco.Study(study.network.select(2))
    >>> tabasco.World(rivers, {"years": [2021, 2023], "sites": 30, "recruitment_trend": -0.1}, seed=4)
    <World: 2021 to 2023, 12 reaches, 90 surveys>
    """

    def __init__(self, study: Study, settings: Mapping[str, Any] | None = None, *, seed: int = 0) -> None:
        if not isinstance(study, Study):
            raise InputError(f"A Study is needed, and not {described(study)}. Make one with tabasco.Study(rivers).")
        chosen = WorldSettings.parse(as_table(settings, "settings"), "The world's settings")
        self._seed = as_whole(seed, "seed")
        self._history = History(study.network, study.surveys, chosen, self._seed)

    def __repr__(self) -> str:
        size = f"{len(self._history.network.reaches)} reaches, {len(self._history.surveys)} surveys"
        return f"<World: {self._history.years[0]} to {self._history.years[-1]}, {size}>"

    def _year(self, year: Any) -> int:
        first, last = self._history.years[[0, -1]].tolist()
        year = last if year is None else as_whole(year, "A year")
        if not first <= year <= last:
            raise InputError(f"The world has no year {year}. Choose one from {first} to {last}.")
        return year

    def _rows(self, ids: Any) -> np.ndarray:
        wanted = np.array([str(each) for each in as_ids(ids, "obstacle_id")], object)
        rows = find(wanted, self._history.network.obstacles.obstacle_id)
        if (rows < 0).any():
            raise InputError(
                f"No obstacle has the id {list_a_few(wanted[rows < 0])}. See study.excluded for those left out."
            )
        return np.unique(rows)

    @property
    def settings(self) -> pd.DataFrame:
        """This table lists every setting of the world.

        Returns
        -------
        DataFrame
            A row for each, with its `name`, its `value`, and the `source` of that value.

        Examples
        --------
        >>> world.settings.set_index("name").loc["turbine_mortality"].tolist()
        [0.19, 'Heisey and others (2019), for propellers']
        """
        return self._history.settings.table()

    def study(self, model: Mapping[str, Any] | None = None, *, lengths: bool = False) -> Study:
        """Make the study that an agency in this world would have, which holds nothing of the truth.

        Parameters
        ----------
        model : dict, optional
            The keys of `[model]`.
        lengths : bool, default False
            Whether every eel caught was measured.

        Returns
        -------
        Study
            The same rivers and obstacles, with made-up catches. Complete surveys have `pass_1` and `pass_2`.

        Examples
        --------
        >>> world.study({"preset": "2016"}).surveys[["year", "protocol", "pass_1", "pass_2"]].head(2)
           year  protocol  pass_1  pass_2
        0  2019  complete     9.0     2.0
        1  2021  complete    20.0     9.0
        """
        surveys = {"source": self._history.surveys, "layout": "tabasco"}
        if lengths:
            surveys["lengths"] = self._history.lengths
        return Study(self._history.network, surveys=surveys, model=model)

    def write(self, folder: str | os.PathLike[str], *, lengths: bool = False, valued: int | None = 50) -> Path:
        """Write the world's study, and the truth beside it.

        The folder gains `study.toml`, `inputs.gpkg` and `world.json`, which has the seed and the settings. Its folder
        `truth` has a CSV file of each of `stock`, `trend`, `escapement`, `ages`, `reaches` and `obstacles`. An earlier
        world there is replaced.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.
        lengths : bool, default False
            Whether the study file names the measured eels, which are written in any case.
        valued : int or None, default 50
            As for `obstacles`.

        Returns
        -------
        Path
            The study file.

        Raises
        ------
        OutputError
            If the folder cannot be written to, or holds a file of one of those names that is not from a world.

        Examples
        --------
        >>> tabasco.Study.from_file(world.write("made-up", valued=3)).network
        <Network: 533 reaches, 2 basins, 44 obstacles>
        """
        folder = as_path(folder, "folder")
        tables = {
            "stock": self.stock(),
            "trend": self.trend(),
            "escapement": self.escapement(),
            "ages": self.ages(),
            "reaches": self.reaches(),
            "obstacles": self.obstacles(valued),
        }
        return write_world(self._history, self._seed, tables, folder, bool(lengths))

    def stock(self, by: str = "unit") -> pd.DataFrame:
        """Give the true stock in summer, by year and by group of reaches.

        Parameters
        ----------
        by : str, default "unit"
            "unit", "basin", or any column of the reaches.

        Returns
        -------
        DataFrame
            A row for each year and group. The group `all` is the total.

            - `year`, and the column named by `by`, which is `basin_id` for basins.
            - `eels`, `kg`: of every age, that year's glass eels too.
            - `catchable`: the eels that a complete survey of all the water would catch. A fit that is not corrected
              for efficiency estimates this.

        Examples
        --------
        >>> world.stock().tail(1).round({"eels": -3, "catchable": -3, "kg": -3})
           year unit      eels  catchable       kg
        9  2023  all  728000.0   421000.0  29000.0
        """
        return truth.stock(self._history, as_word(by, "by"))

    def trend(self, by: str = "unit") -> pd.DataFrame:
        """Give the true yearly change of the stock, defined as in `Fit.trend`.

        Parameters
        ----------
        by : str, default "unit"
            "unit", "basin", or any column of the reaches.

        Returns
        -------
        DataFrame
            A row for each group, and for `all`, with its `yearly_change`; −0.1 is a fall of 10% a year. It is empty if
            the world has one year, or the group has no eels in some year.

        Examples
        --------
        >>> world.trend().round(2)
            unit  yearly_change
        0  South          -0.07
        1    all          -0.07
        """
        return truth.trend(self._history, as_word(by, "by"))

    def escapement(self, by: str = "unit") -> pd.DataFrame:
        """Account for every eel, from the glass eels that enter to the silver eels that escape.

        Each year's `eels` are those of the year before, less the `produced` of that year, plus `glass_eels`, less the
        first three kinds of death.

        Parameters
        ----------
        by : {"unit", "basin"}, default "unit"
            How to group the basins. A basin is in the unit of its outlet.

        Returns
        -------
        DataFrame
            A row for each year and group. The group `all` is the total.

            - `year`, and `unit` or `basin_id`.
            - `glass_eels`: those that enter from the sea.
            - `blocked_deaths`, `natural_deaths`, `crowding_deaths`: of yellow eels, before the summer.
            - `eels`: the stock in summer.
            - `produced`: those of them that turn silver, which are `turbine_deaths` + `escaped`.
            - `escaped_females`, `escaped_kg`: the females among the escaped, and the mass of both sexes.

        Examples
        --------
        >>> world.escapement()[["glass_eels", "eels", "escaped"]].tail(1).round(-2)
           glass_eels      eels  escaped
        9    427900.0  727900.0  26900.0
        """
        return truth.escapement(self._history, as_word(by, "by"))

    def ages(self, year: int | None = None) -> pd.DataFrame:
        """Give the true stock by age and sex.

        Parameters
        ----------
        year : int, optional
            By default, the last. For any other, the world is run again.

        Returns
        -------
        DataFrame
            A row for each `age` and `sex`, which is `undecided` before the age of 4.

            - `eels`: in all the rivers, in summer.
            - `length_mm`: their mean length.
            - `silvering_rate`: the share of them that turn silver that autumn.

        Examples
        --------
        >>> world.ages().query("age == 8")[["sex", "length_mm", "silvering_rate"]].round(2)
               sex  length_mm  silvering_rate
        12  female     466.73            0.05
        13    male     359.38            0.33
        """
        return truth.ages(self._history, self._year(year))

    def reaches(self, year: int | None = None, ages: int | Iterable[int] | None = None) -> gpd.GeoDataFrame:
        """Give the true eels in every reach in one summer.

        Parameters
        ----------
        year : int, optional
            By default, the last. For any other, the world is run again.
        ages : int or pair of int, optional
            Count only this age, or those from the first to the last. By default, all: 0 to 24.

        Returns
        -------
        GeoDataFrame
            The columns of `Network.reaches`, with `eels`, `density_100m2`, `mean_age` and `mean_length_mm`. A column of
            yours that has one of those names gains `_input`.

        Examples
        --------
        >>> world.reaches(ages=(1, 3))[["reach_id", "density_100m2"]].head(2).round()
           reach_id  density_100m2
        0         1            3.0
        1         2            1.0
        """
        span = (0, AGES - 1) if ages is None else _span(ages)
        return truth.reaches(self._history, self._history.state(self._year(year)).eels, span)

    def obstacles(self, valued: int | None = 50) -> gpd.GeoDataFrame:
        """Give the true passability of every obstacle in the last year, and what removing it alone would gain.

        Parameters
        ----------
        valued : int or None, default 50
            How many to find the worth of, starting with those that stop or kill most eels. None stands for all. Each
            takes a run of its basin.

        Returns
        -------
        GeoDataFrame
            The columns of `Network.obstacles`, the greatest worth first, with:

            - `passability`: the chance that an eel of 150 mm gets past at one try.
            - `failed_tries`: in that year. One eel may fail several times.
            - `worth`: its `gain`. Empty if it was not valued.

        Examples
        --------
        >>> world.obstacles(5)[["obstacle_id", "passability", "worth"]].head(2).round({"passability": 2, "worth": 0})
          obstacle_id  passability  worth
        0          W8         0.82  121.0
        1        W102         0.91   73.0
        """
        most = None if valued is None else as_whole(valued, "valued")
        return truth.obstacles(self._history, self._history.gains.likeliest()[:most])

    def gain(self, remove: Any) -> float:
        """Work out how many more silver eels would truly reach the sea each year if some obstacles went.

        It compares two steady states, both with the mean glass eels of the last five years.

        Parameters
        ----------
        remove : id or list of ids
            The obstacles, whose turbines go too. A table stands for its column `obstacle_id`.

        Returns
        -------
        float
            It may be negative, as when more eels settle above a turbine.

        Examples
        --------
        >>> round(world.gain(world.obstacles(5).head(2)))
        191
        """
        return self._history.gains.of(self._rows(remove))

    def best(self, count: int = 20, among: Any = None) -> list[Any]:
        """Search for the obstacles whose removal together truly gains most.

        The search is greedy, and then tries swaps. It may miss obstacles that gain only if they go together.

        Parameters
        ----------
        count : int, default 20
            The most that may be removed.
        among : list of ids, optional
            The candidates. By default, the four times `count`, and at least 40, that stop or kill most eels.

        Returns
        -------
        list
            Their ids. There are fewer than `count` if no other gains anything.

        Examples
        --------
        >>> world.best(2, among=world.obstacles(5).head(5))
        ['W8', 'W102']
        """
        rows = self._history.gains.best(as_whole(count, "count", 1), None if among is None else self._rows(among))
        return list(self._history.network.obstacles.obstacle_id.iloc[rows].tolist())

    def map(self, year: int | None = None, ages: Iterable[Any] | int | None = None) -> "Figure":
        """Map the true density of each of some groups of ages, in eels per 100 m².

        Parameters
        ----------
        year : int, optional
            By default, the last.
        ages : list, optional
            A map is drawn for each entry, which is an age or a pair, as in `[0, (1, 3)]`. By default, age 0, 1 to 3,
            4 to 7, and 8 to 24.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> [ax.get_title().partition(":")[0] for ax in world.map(ages=[0, (5, 24)]).axes]
        ['Age 0', 'Ages 5 to 24']
        """
        from tabasco.api.world_map import density_maps

        if not self._history.network.has_geometry:
            raise InputError("A map needs reaches with geometry, and this network is a bare table.")
        spans = _AGE_GROUPS if ages is None else [_span(each) for each in as_list(ages)]
        if not spans:
            raise InputError("ages is empty. Give at least one age, or leave it out.")
        year = self._year(year)
        eels = self._history.state(year).eels
        titles = [f"Age {first}" if first == last else f"Ages {first} to {last}" for first, last in spans]
        tables = [truth.reaches(self._history, eels, span) for span in spans]
        return density_maps(dict(zip(titles, tables, strict=True)), year)

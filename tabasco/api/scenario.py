"""One set of actions, and what it changes."""

import os
from functools import cached_property

import geopandas as gpd
import pandas as pd

from tabasco.api.fit import Fit
from tabasco.api.loading import as_fit
from tabasco.common.arguments import as_path, as_word
from tabasco.management.scenario import Intervention
from tabasco.output.folder import save_folder
from tabasco.report.language import language_named


class Scenario:
    """A scenario is one set of actions, with what they change.

    Get one from `Management.scenario`.

    Parameters
    ----------
    intervention : Intervention
        The package's own record of the actions. Users do not make one.
    assumptions : DataFrame
        The rates that it assumes.
    warnings : list of str
        Those of the management and of the fit.

    Attributes
    ----------
    name : str
        As it was given. By default, "scenario".
    year : int
        The year that the changes are for.
    assumptions : DataFrame
        As `Management.assumptions`, with the efficiencies of any new passes and screens.
    warnings : list of str
        What a reader must know about the actions, the assumptions and the fit.

    Examples
    --------
    >>> scenario.name, scenario.year
    ('two weirs', 2023)
    >>> "silvering_rate" in scenario.assumptions.name.tolist()
    True
    >>> scenario.warnings == management.warnings
    True
    """

    def __init__(self, intervention: Intervention, assumptions: pd.DataFrame, warnings: list[str]) -> None:
        self._intervention = intervention
        self.name = intervention.actions.name
        self.year = intervention.year
        self.assumptions = assumptions
        self.warnings = intervention.warnings() + warnings

    def __repr__(self) -> str:
        return f"<Scenario '{self.name}' in {self.year}: {' '.join(self.actions) or 'nothing changes'}>"

    @property
    def actions(self) -> list[str]:
        """These are the scenario's actions, in words.

        Returns
        -------
        list of str
            A sentence for each kind of action. It is empty if nothing changes.

        Examples
        --------
        >>> scenario.actions
        ['Remove W104, W106.']
        """
        return self._intervention.in_words()

    @cached_property
    def fit(self) -> Fit:
        """This is the fit of the altered river, with the parameters that were fitted to the real one.

        Returns
        -------
        Fit
            It has the usual tables and plots, but cannot be refitted or start another scenario.

        Examples
        --------
        >>> len(fit.obstacles()), len(scenario.fit.obstacles())
        (150, 148)
        """
        return as_fit(self._intervention.altered)

    def change(self, by: str = "unit") -> pd.DataFrame:
        """Give the eels, the escapement and the deaths, before and after the actions.

        Parameters
        ----------
        by : {"unit", "basin"}, default "unit"
            How to group the basins. A basin is in the unit of its outlet.

        Returns
        -------
        DataFrame
            A row for each quantity and group. The group `all` is the total.

            - `quantity`: `eels` that settle; `silver eels` that escape in a year, and `silver eels, kg`; and, in silver
              eels a year, `deaths in turbines` and `deaths below obstacles`. With still water, there are
              `eels in still water` too.
            - `unit` or `basin_id`.
            - `before`, `after`: in the unit of the quantity.
            - `change`, `lower`, `upper`: after − before, with its 95% interval.

        Examples
        --------
        >>> scenario.change().query("unit == 'all'").set_index("quantity")[["change"]].round(-2)
                                  change
        quantity
        eels                    218500.0
        silver eels              10900.0
        silver eels, kg           4400.0
        deaths in turbines           0.0
        deaths below obstacles  -10900.0
        """
        return self._intervention.change(as_word(by, "by"))

    def reaches(self) -> gpd.GeoDataFrame:
        """Give the change in the eels of every reach.

        Returns
        -------
        GeoDataFrame
            The columns of `Fit.reaches` for the altered river, with:

            - `eels_before`: eels in the river as it is.
            - `eels_change`, `eels_change_lower`, `eels_change_upper`: after − before, with its 95% interval.
            - `relative_change`: eels_change / eels_before; 1e20 where there were next to none before.
            - `survival_to_sea`: as in `Management.reaches`, after the actions.

        Examples
        --------
        >>> print(scenario.reaches().relative_change.max().round(2))
        0.58
        """
        return self._intervention.reaches.copy()

    def save(self, folder: str | os.PathLike[str], *, language: str = "en") -> None:
        """Write a results folder of the altered river, with the change in its layer, its report and `change.csv`.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.
        language : {"en", "fr"}, default "en"
            The language of the report and of the QGIS project. The tables keep their English columns.

        Examples
        --------
        >>> scenario.save("two_weirs")
        >>> pd.read_csv("two_weirs/change.csv").columns.tolist()
        ['quantity', 'unit', 'before', 'after', 'change', 'lower', 'upper']
        """
        words = language_named(language)
        save_folder(self.fit, self._intervention.altered, as_path(folder, "folder"), self.year, words, self)


def actions_of(scenario: Scenario) -> dict[str, object]:
    """The keys that made a scenario, for the rest of the package."""
    return dict(scenario._intervention.actions)

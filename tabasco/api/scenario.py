"""One set of actions, and what it changes."""

import os
from functools import cached_property

import geopandas as gpd
import pandas as pd

from tabasco.api.fit import Fit
from tabasco.common.arguments import as_path, as_word
from tabasco.management.scenario import Intervention
from tabasco.output.folder import save_folder


class Scenario:
    """Get one from `Management.scenario`."""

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
        """In words."""
        return self._intervention.in_words()

    @cached_property
    def fit(self) -> Fit:
        """The altered river, with the fitted parameters."""
        return Fit(self._intervention.altered)

    def change(self, by: str = "unit") -> pd.DataFrame:
        """Each quantity before and after, by `unit` or `basin` and in `all`, with the 95% interval of the change."""
        return self._intervention.change(as_word(by, "by"))

    def reaches(self) -> gpd.GeoDataFrame:
        """The altered river's reaches, with `eels_before`, `eels_change` and its interval, and `relative_change`."""
        return self._intervention.reaches.copy()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """A results folder of the altered river, with the change in its layer, its report and `change.csv`."""
        save_folder(self.fit, self._intervention.altered, as_path(folder, "folder"), self.year, self)


def actions_of(scenario: Scenario) -> dict[str, object]:
    """The keys that made a scenario, for the rest of the package."""
    return dict(scenario._intervention.actions)

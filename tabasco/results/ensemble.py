"""Several models of one study, whose figures are taken together."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.threads import in_threads
from tabasco.model.population import Alteration
from tabasco.results.fitted import FittedModel
from tabasco.results.mixing import mixed
from tabasco.results.sources_of_doubt import between_members, stock_doubt, within_member

_ENDS = {"lower": "upper", "kg_lower": "kg_upper", "still_water_lower": "still_water_upper"}
_OF_REACHES = ["eels", "density_100m2", "eels_no_obstacles", "density_100m2_no_obstacles", "settlement_probability"]


class Trial(NamedTuple):
    """What was found of every model that was tried, and so of those that were given no weight too."""

    scores: pd.DataFrame
    """A row for each, and a last one for the ensemble."""
    stocks: pd.DataFrame
    parameters: pd.DataFrame


class EnsembleFit(FittedModel):
    """`fits` are the members that have weight, by name. The parameters are those of the first."""

    def __init__(self, fits: dict[str, FittedModel], trial: Trial) -> None:
        self.fits = fits
        self.trial = trial
        lead = self.members[0]
        alteration = lead.population.alteration
        super().__init__(
            lead.model, lead.estimate, lead.uncertainty, lead.record, alteration, extremes=lead.doubt.extremes
        )

    @property
    def members(self) -> list[FittedModel]:
        return list(self.fits.values())

    @cached_property
    def weights(self) -> np.ndarray:
        return self.trial.scores.set_index("member").weight[list(self.fits)].to_numpy()

    def altered(self, *alterations: Alteration) -> "EnsembleFit":
        fits = {name: fit.altered(*alterations[k : k + 1]) for k, (name, fit) in enumerate(self.fits.items())}
        return EnsembleFit(fits, self.trial)

    @cached_property
    def surveys(self) -> gpd.GeoDataFrame:
        """Likelihoods on different measures cannot be averaged, so `log_likelihood` stays the first member's."""
        return mixed([fit.surveys for fit in self.members], self.weights, ["expected_count", "residual"])

    def stock(self, by: str = "unit", reach_ids: Sequence[Any] | None = None) -> pd.DataFrame:
        tables = [fit.stock(by, reach_ids) for fit in self.members]
        return mixed(tables, self.weights, ["recruits", "eels", "blocked", "lost", "still_water_eels"], _ENDS)

    def surveyed_stock(self) -> pd.DataFrame:
        by_member = self.trial.stocks.drop(columns="weight").set_index("member")
        tables = [by_member.loc[[name]].reset_index(drop=True) for name in self.fits]
        return mixed(tables, self.weights, ["eels"], _ENDS)

    def trend(self, by: str = "unit", reach_ids: Sequence[Any] | None = None) -> pd.DataFrame:
        tables = [fit.trend(by, reach_ids) for fit in self.members]
        return mixed(tables, self.weights, ["yearly_change"], _ENDS, offset=1)

    def size_classes(self, by: str = "unit", reach_ids: Sequence[Any] | None = None) -> pd.DataFrame:
        return mixed([fit.size_classes(by, reach_ids) for fit in self.members], self.weights, ["eels", "kg"], _ENDS)

    def reaches(self, year: int) -> gpd.GeoDataFrame:
        return self._latest.get("reaches", year, lambda: self._mixed_reaches(year))

    def _mixed_reaches(self, year: int) -> gpd.GeoDataFrame:
        tables = in_threads(lambda fit: fit.reaches(year), self.members)
        added = [name for name in tables[0] if name not in self.network.reaches and name.startswith("eels_")]
        sized = ["kg"] if self.model.sizes.columns else []
        wet = ["still_water_eels"] if self.model.still_water.is_given else []
        table = mixed(tables, self.weights, [*_OF_REACHES, *added, *sized, *wet], {"density_lower": "density_upper"})
        table["loss_to_obstacles"] = 1 - table.eels / table.eels_no_obstacles.where(table.eels_no_obstacles > 0)
        if len(tables) == 1:
            return table
        between = between_members(self.weights, np.array([each.eels for each in tables]))
        within = self.weights @ [within_member(each.density_lower, each.density_upper) for each in tables]
        table.insert(len(table.columns) - 1, "model_share_of_doubt", between / np.maximum(between + within, 1e-300))
        return table

    def obstacles(self, year: int) -> gpd.GeoDataFrame:
        return mixed([fit.obstacles(year) for fit in self.members], self.weights, ["passability", "blocked"])

    def sources_of_doubt(self, year: int) -> pd.DataFrame:
        return self._latest.get("sources of doubt", year, lambda: stock_doubt(self, year))

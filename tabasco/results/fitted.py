"""A model with its estimates: the record that checks, refits, storage and management all work from."""

from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.threads import computed_once
from tabasco.fitting.estimate import Estimate
from tabasco.fitting.methods import AnyObjective, for_refits, objective_for
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.fitting.undetermined import find_extremes
from tabasco.inputs.record import Record
from tabasco.model.model import Model
from tabasco.model.population import Alteration, Latest, Population
from tabasco.network import Network
from tabasco.results import tables, totals
from tabasco.results.calibration import calibration_table, site_trend_table
from tabasco.results.doubt import Doubt, FieldDoubt


class FittedModel:
    """Its tables are kept once made, and are not to be changed in place.

    `objective` and `extremes` save making those again, where the caller has them.
    """

    def __init__(
        self,
        model: Model,
        estimate: Estimate,
        uncertainty: Uncertainty,
        record: Record,
        alteration: Alteration | None = None,
        *,
        objective: AnyObjective | None = None,
        extremes: np.ndarray | None = None,
    ) -> None:
        self.model = model
        self.estimate = estimate
        self.uncertainty = uncertainty if estimate.converged else uncertainty.withdrawn()
        self.record = record
        population = Population.of(model, estimate.x, estimate.field.mean if estimate.field else None)
        self.population = population.altered(alteration) if alteration else population
        self._objective = objective
        self._extremes = extremes
        self._latest = Latest()

    @property
    def members(self) -> list["FittedModel"]:
        """The single models that its figures rest on. Only an ensemble has more than itself."""
        return [self]

    @property
    def weights(self) -> np.ndarray:
        """Of the members. They add up to 1."""
        return np.ones(1)

    def altered(self, *alterations: Alteration) -> "FittedModel":
        """The same estimates in another river, with an alteration for each member; or in the one that was surveyed."""
        return FittedModel(
            self.model, self.estimate, self.uncertainty, self.record, *alterations, extremes=self.doubt.extremes
        )

    @property
    def is_scenario(self) -> bool:
        return self.population.alteration is not None

    @property
    def as_surveyed(self) -> "FittedModel":
        """Itself, unless it is a scenario."""
        return self._latest.get("as surveyed", None, self.altered) if self.is_scenario else self

    @property
    def network(self) -> Network:
        return self.population.network

    @computed_once
    def objective(self) -> AnyObjective:
        return for_refits(self._objective or objective_for(self.model), self.estimate)

    @computed_once
    def doubt(self) -> Doubt:
        extremes = self._extremes
        if extremes is None:
            extremes = find_extremes(self.model, self.estimate, self.uncertainty, lambda: self.objective)
        if self.estimate.field:
            return FieldDoubt(
                self.uncertainty, extremes, self.population.fitted or self.population, self.estimate.field
            )
        return Doubt(self.uncertainty, extremes)

    def year(self, year: Any) -> int:
        return self.model.specification.year(year)

    @property
    def aic(self) -> float | None:
        value = self.estimate.neg_log_likelihood
        return None if value is None else 2 * value + 2 * self.uncertainty.effective_parameters

    @computed_once
    def parameters(self) -> pd.DataFrame:
        return tables.parameter_table(self.model, self.estimate.x, self.uncertainty)

    @computed_once
    def surveys(self) -> gpd.GeoDataFrame:
        return tables.survey_table(self.population.fitted or self.population)

    @computed_once
    def calibration(self) -> pd.DataFrame:
        return calibration_table(self.model, self.surveys.expected_count.to_numpy())

    @computed_once
    def site_trends(self) -> pd.DataFrame:
        return site_trend_table(self.model, self.surveys.expected_count.to_numpy())

    def _matrix(self, values: np.ndarray, shown: np.ndarray) -> pd.DataFrame:
        names = pd.Index(self.model.parameters.names, name="name")[shown]
        return pd.DataFrame(values[np.ix_(shown, shown)], names, list(names))

    def hessian(self) -> pd.DataFrame:
        return self._matrix(self.uncertainty.hessian, self.uncertainty.in_hessian)

    def correlation(self) -> pd.DataFrame:
        covariance = self.uncertainty.covariance
        shown = (self.uncertainty.status == "ok") & [parameter.listed for parameter in self.model.parameters.items]
        error = np.sqrt(np.where(shown, np.diag(covariance), 1))
        return self._matrix(covariance / np.outer(error, error), shown)

    def _by_groups(self, make: Any, by: str, reach_ids: Sequence[Any] | None) -> Any:
        """Tables by unit are asked for again and again, so they are kept."""

        def work() -> Any:
            return make(self.population, self.doubt, totals.groups_of(self.network, by, reach_ids))

        return self._latest.get(make.__name__, None, work) if by == "unit" and reach_ids is None else work()

    def stock(self, by: str = "unit", reach_ids: Sequence[Any] | None = None) -> pd.DataFrame:
        return self._by_groups(totals.stock_tables, by, reach_ids)[0]

    def surveyed_stock(self) -> pd.DataFrame:
        """The rivers' eels by year and unit, as they were surveyed. An ensemble has these without any draws."""
        return self.as_surveyed.stock()[["year", "unit", "eels", "lower", "upper"]]

    def trend(self, by: str = "unit", reach_ids: Sequence[Any] | None = None) -> pd.DataFrame:
        return self._by_groups(totals.stock_tables, by, reach_ids)[1]

    def size_classes(self, by: str = "unit", reach_ids: Sequence[Any] | None = None) -> pd.DataFrame:
        self.model.sizes.require()
        return self._by_groups(totals.size_table, by, reach_ids)

    def reaches(self, year: int) -> gpd.GeoDataFrame:
        return self._latest.get("reaches", year, lambda: tables.reach_table(self.population, self.doubt, year))

    def eels_by_year(self, rows: np.ndarray, years: Sequence[int]) -> np.ndarray:
        """By year, in the reaches of these rows."""
        found = [totals.eels_of_reaches(member.population, rows, years) for member in self.members]
        return np.tensordot(self.weights, found, 1)

    def obstacles(self, year: int) -> gpd.GeoDataFrame:
        return tables.obstacle_table(self.population, year)

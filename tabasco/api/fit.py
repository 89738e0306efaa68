"""A fitted or simulated model, and all that can be asked of it."""

import html
import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.fitting.estimate import Estimate
from tabasco.fitting.jobs import Workers
from tabasco.fitting.objective import Objective
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.inputs.record import Record
from tabasco.model.model import Model
from tabasco.model.population import Alteration, Population
from tabasco.network import Network
from tabasco.numerics.priors import read_priors
from tabasco.results import new_surveys, refits, tables, totals
from tabasco.results.sanity import sanity_table
from tabasco.results.validation import Validation, cross_validate
from tabasco.results.warnings import fit_warnings

_log = logging.getLogger(__name__)
_PACKAGES = ("tabasco", "jax", "jaxopt", "numpy", "scipy", "pandas", "geopandas", "shapely", "pyarrow", "networkx")


class Fit:
    """Get one from `Study.fit`, `Study.simulate` or `tabasco.load`. A `year` of None is the last year."""

    def __init__(
        self,
        model: Model,
        estimate: Estimate,
        uncertainty: Uncertainty,
        record: Record,
        alteration: Alteration | None = None,
    ) -> None:
        self._model, self._estimate, self._uncertainty, self._record = model, estimate, uncertainty, record
        self._population = Population(model, estimate.x, alteration)
        self._reaches: dict[int, gpd.GeoDataFrame] = {}

    @cached_property
    def _objective(self) -> Objective:
        return Objective(self._model)

    @cached_property
    def _unaltered(self) -> "Fit":
        return Fit(self._model, self._estimate, self._uncertainty, self._record)

    @property
    def _fitted(self) -> "Fit":
        """What the surveys saw: itself, unless it is a scenario."""
        return self._unaltered if self._population.alteration else self

    def __repr__(self) -> str:
        kind = (
            "simulated" if self._model.specification.simulating else "converged" if self.converged else "NOT converged"
        )
        engine, surveys = self._model.settings.engine, len(self._model.surveys)
        return f"<Fit, {kind}: {engine} engine, {surveys} surveys, {len(self.network.reaches)} reaches>"

    def _repr_html_(self) -> str:
        warnings = "".join(f"<li>{html.escape(warning)}</li>" for warning in self.warnings)
        tables = (self.stock().tail(1), self.tidy())
        return f"<p>{html.escape(repr(self)[1:-1])}</p><ul>{warnings}</ul>" + "".join(
            table.to_html(index=False, na_rep="", max_rows=30) for table in tables
        )

    @property
    def network(self) -> Network:
        return self._population.network

    @property
    def years(self) -> tuple[int, ...]:
        return self._model.years

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def neg_log_likelihood(self) -> float | None:
        return self._estimate.neg_log_likelihood

    @property
    def aic(self) -> float | None:
        """Comparable only between fits to the same surveys whose `likelihood_measure` is the same."""
        value = self.neg_log_likelihood
        return None if value is None else 2 * value + 2 * self._uncertainty.effective_parameters

    @property
    def excluded(self) -> pd.DataFrame:
        return self._record.excluded.copy()

    @property
    def counts(self) -> pd.DataFrame:
        return self._record.counts()

    @property
    def problems(self) -> gpd.GeoDataFrame:
        return self._record.problems.copy()

    @cached_property
    def warnings(self) -> list[str]:
        return fit_warnings(self)

    @cached_property
    def _sanity(self) -> pd.DataFrame:
        return sanity_table(self)

    def sanity(self) -> pd.DataFrame:
        """Each check, whether it `passed`, its `finding`, and `advice` if it failed."""
        return self._sanity.copy()

    @cached_property
    def _parameters(self) -> pd.DataFrame:
        return tables.parameter_table(self._model, self._estimate.x, self._uncertainty)

    def tidy(self) -> pd.DataFrame:
        """The parameters, with standard errors and 95% intervals."""
        return self._parameters.copy()

    def _matrix(self, values: np.ndarray, shown: np.ndarray) -> pd.DataFrame:
        names = pd.Index(self._model.parameters.names, name="name")[shown]
        return pd.DataFrame(values[np.ix_(shown, shown)], names, list(names))

    def hessian(self) -> pd.DataFrame:
        """Of −ln L plus any penalty, on the optimiser's scale."""
        return self._matrix(self._uncertainty.hessian, self._uncertainty.in_hessian)

    def singular_values(self) -> np.ndarray:
        return self._uncertainty.singular_values

    def correlation(self) -> pd.DataFrame:
        """Between the estimates that are determined."""
        covariance, listed = self._uncertainty.covariance, [p.listed for p in self._model.parameters.items]
        shown = (self._uncertainty.status == "ok") & listed
        error = np.sqrt(np.where(shown, np.diag(covariance), 1))
        return self._matrix(covariance / np.outer(error, error), shown)

    @cached_property
    def _stock(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return totals.stock_tables(self._population, self._uncertainty, totals.groups_of(self.network, "unit"))

    def _stock_by(self, by: str, reaches: Iterable[Any] | None) -> tuple[pd.DataFrame, pd.DataFrame]:
        if by == "unit" and reaches is None:
            return self._stock
        return totals.stock_tables(self._population, self._uncertainty, totals.groups_of(self.network, by, reaches))

    def stock(self, by: str = "unit", reaches: Iterable[Any] | None = None) -> pd.DataFrame:
        """Eels by year and by `unit`, `basin` or any column of the reaches, with 95% intervals; `all` is the total.

        `reaches` keeps only the reaches with those ids.
        """
        return self._stock_by(by, reaches)[0].copy()

    def trend(self, by: str = "unit", reaches: Iterable[Any] | None = None) -> pd.DataFrame:
        """The `yearly_change` of `stock`, as a share, from the least-squares line through its logarithm."""
        return self._stock_by(by, reaches)[1].copy()

    @cached_property
    def _size_classes(self) -> pd.DataFrame:
        return totals.size_table(self._population, self._uncertainty, totals.groups_of(self.network, "unit"))

    def size_classes(self, by: str = "unit", reaches: Iterable[Any] | None = None) -> pd.DataFrame:
        """`stock` in numbers and kilograms, by size class."""
        if not self._model.sizes.columns:
            raise InputError("This model has no size classes. Give the surveys lengths, and set size_classes = true.")
        if by == "unit" and reaches is None:
            return self._size_classes.copy()
        return totals.size_table(self._population, self._uncertainty, totals.groups_of(self.network, by, reaches))

    def _year(self, year: int | None) -> int:
        if year is not None and year not in self.years:
            raise InputError(f"The model has no year {year}. Choose one of {', '.join(map(str, self.years))}.")
        return self.years[-1] if year is None else year

    def reaches(self, year: int | None = None) -> gpd.GeoDataFrame:
        year = self._year(year)
        if year not in self._reaches:
            self._reaches = {year: tables.reach_table(self._population, self._uncertainty, year)}
        return self._reaches[year].copy()

    def obstacles(self, year: int | None = None) -> gpd.GeoDataFrame:
        return tables.obstacle_table(self._population, self._year(year))

    @cached_property
    def _surveys(self) -> gpd.GeoDataFrame:
        return tables.survey_table(self._fitted._population)

    def surveys(self) -> gpd.GeoDataFrame:
        """The surveys used, with their expected counts and log likelihoods."""
        return self._surveys.copy()

    def residuals(self, seed: int = 0) -> pd.DataFrame:
        """Randomised quantile residuals, which are standard normal if the model is right."""
        table = pd.DataFrame(self._surveys[["operation_id", "site_id", "count", "expected_count"]])
        log_expected = np.log(np.maximum(table.expected_count.to_numpy(), 1e-300))
        return table.assign(residual=tables.quantile_residuals(self._model, self._estimate.x, log_expected, seed))

    def profile(self, names: str | Iterable[str] | None = None, *, workers: Workers | None = None) -> pd.DataFrame:
        """95% profile-likelihood limits, by default of all but the years. A limit that does not exist is empty."""
        return refits.profile(self, names, workers)

    def bootstrap(self, count: int = 200, by: str = "site", *, seed: int = 0, workers: Workers | None = None) -> "Fit":
        """The same fit, with every interval from `count` refits: to resampled sites, or `by="simulation"`."""
        return Fit(self._model, *refits.bootstrap(self, count, by, seed, workers), self._record)

    def search(self, starts: int = 20, *, seed: int = 0, workers: Workers | None = None) -> "Fit":
        """The best of this fit and of others from random starts within the bounds. Its `optima` lists them."""
        return Fit(self._model, *refits.search(self, starts, seed, workers), self._record)

    def optima(self) -> pd.DataFrame:
        """The distinct optima of a search: the `excess` of −ln L over the best, and how many `starts` led there."""
        if "optima" not in self._estimate.diagnostics:
            raise InputError("Only the result of a search has optima. Call search() first.")
        return pd.DataFrame(self._estimate.diagnostics["optima"])

    def bayes(
        self,
        priors: Mapping[str, Any] | None = None,
        *,
        draws: int = 1000,
        warmup: int = 500,
        chains: int = 2,
        seed: int = 0,
    ) -> "Fit":
        """The posterior of the same model, by NUTS. `priors` add to the study's `[priors]`."""
        given = read_priors({**self._record.priors, **(priors or {})})
        record = replace(self._record, priors={name: p.model_dump(exclude_none=True) for name, p in given.items()})
        return Fit(self._model, *refits.bayes(self, given, draws, warmup, chains, seed), record)

    def to_arviz(self) -> Any:
        """The posterior of a Bayesian fit, as `InferenceData`."""
        return refits.inference_data(self)

    def cross_validate(
        self,
        by: str = "site",
        folds: int = 5,
        *,
        seed: int = 0,
        block_km: float | None = None,
        workers: Workers | None = None,
    ) -> Validation:
        """Refit without each fold of sites, basins or square blocks, and score the surveys left out."""
        return cross_validate(self, by, folds, seed, block_km, workers)

    def predict(self, surveys: Any) -> pd.DataFrame:
        """Expected counts for other surveys, filtered and placed by the study's rules.

        `surveys` is a path, a data frame, or a dict of keys that replace those of the study's `[surveys]`. Every row
        comes back: one that is left out has no `expected_count`, and has a `reason`.
        """
        return new_surveys.predict(self._population, self._uncertainty, self._record, surveys)

    def simulate_surveys(
        self, seed: int, sites: int | None = None, visits: int = 3, area_m2: float = 500
    ) -> gpd.GeoDataFrame:
        """Random counts from the model, at the study's own surveys or at `sites` new sites, as a table to fit."""
        return new_surveys.simulate(self._population, np.random.default_rng(seed), sites, visits, area_m2)

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        model, uncertainty = self._model, self._uncertainty
        return {
            "converged": self.converged,
            "simulated": model.specification.simulating,
            "iterations": self._estimate.iterations,
            "n_reaches": len(self.network.reaches),
            "n_basins": len(self.network.basins),
            "n_obstacles": len(self.network.obstacles),
            "n_surveys": len(model.surveys),
            "n_parameters": int((uncertainty.status != "fixed").sum()),
            "neg_log_likelihood": self.neg_log_likelihood,
            "likelihood_measure": model.measure,
            "aic": self.aic,
            "hessian_rank": uncertainty.rank,
            "singular_values": uncertainty.singular_values.tolist(),
            "intervals": uncertainty.method,
            "corrected_for_efficiency": model.specification.efficiency is not None,
            "scenario": self._population.alteration is not None,
            "sanity": self._sanity.to_dict("records"),
            "warnings": list(self.warnings),
            "model": model.settings.model_dump(mode="json"),
            "seconds": dict(self._record.seconds),
            "versions": {name: version(name) for name in _PACKAGES},
            "inputs": self.counts.to_dict("records"),
            "input_hashes": dict(self._record.hashes),
        }

    def save(self, folder: str | os.PathLike[str], year: int | None = None) -> None:
        """Write a results folder, whose maps show `year`. If this fails, earlier results there stay whole."""
        from tabasco.output.folder import save

        year = self._year(year)
        _log.info("Writing the results")
        save(self, Path(folder), year)

    def export(
        self,
        to: str | os.PathLike[str],
        *,
        format: str = "parquet",
        year: int | None = None,
        all_years: bool = False,
        schema: str = "tabasco",
        replace: bool = False,
    ) -> None:
        """Write the tables to a folder in a `format`, or to a `schema` at a postgresql:// URL."""
        from tabasco.output.export import export

        export(self, to, format, self._year(year), all_years, schema, replace)

"""A fitted or simulated model, and all that can be asked of it."""

import html
import logging
import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.api.network import Network, public
from tabasco.api.validation import Validation
from tabasco.common.arguments import as_ids, as_list, as_number, as_path, as_table, as_whole, as_word, described
from tabasco.common.errors import InputError
from tabasco.fitting.jobs import Workers, as_workers
from tabasco.numerics.priors import read_priors
from tabasco.output.export import export
from tabasco.output.folder import load_folder, save_folder
from tabasco.results import new_surveys, refits, tables
from tabasco.results.checks import sanity_table
from tabasco.results.fitted import FittedModel
from tabasco.results.summary import fit_warnings, summary
from tabasco.results.validation import cross_validate

_log = logging.getLogger(__name__)


def _groups(by: Any, reaches: Any) -> tuple[str, list[Any] | None]:
    return as_word(by, "by"), None if reaches is None else as_ids(reaches, "reach_id")


class Fit:
    """Get one from `Study.fit`, `Study.simulate` or `tabasco.load`. A `year` of None is the last year."""

    def __init__(self, fitted: FittedModel) -> None:
        self._fitted = fitted

    def __repr__(self) -> str:
        model = self._fitted.model
        kind = "simulated" if model.specification.simulating else "converged" if self.converged else "NOT converged"
        size = f"{len(model.surveys)} surveys, {len(model.network.reaches)} reaches"
        return f"<Fit, {kind}: {model.engine.name} engine, {size}>"

    def _repr_html_(self) -> str:
        warnings = "".join(f"<li>{html.escape(warning)}</li>" for warning in self.warnings)
        shown = (table.to_html(index=False, na_rep="", max_rows=30) for table in (self.stock().tail(1), self.tidy()))
        return f"<p>{html.escape(repr(self)[1:-1])}</p><ul>{warnings}</ul>{''.join(shown)}"

    @cached_property
    def network(self) -> Network:
        return public(self._fitted.network)

    @property
    def years(self) -> tuple[int, ...]:
        return self._fitted.model.years

    @property
    def converged(self) -> bool:
        return self._fitted.estimate.converged

    @property
    def neg_log_likelihood(self) -> float | None:
        return self._fitted.estimate.neg_log_likelihood

    @property
    def aic(self) -> float | None:
        """Comparable only between fits to the same surveys whose `likelihood_measure` is the same."""
        return self._fitted.aic

    @property
    def excluded(self) -> pd.DataFrame:
        return self._fitted.record.excluded.copy()

    @property
    def counts(self) -> pd.DataFrame:
        return self._fitted.record.counts()

    @property
    def problems(self) -> gpd.GeoDataFrame:
        return self._fitted.record.problems.copy()

    @property
    def warnings(self) -> list[str]:
        return fit_warnings(self._fitted, self._checks)

    @cached_property
    def _checks(self) -> pd.DataFrame:
        return sanity_table(self._fitted)

    def sanity(self) -> pd.DataFrame:
        """Each check, whether it `passed`, its `finding`, and `advice` if it failed."""
        return self._checks.copy()

    def tidy(self) -> pd.DataFrame:
        """The parameters, with standard errors and 95% intervals."""
        return self._fitted.parameters.copy()

    def hessian(self) -> pd.DataFrame:
        """Of −ln L plus any penalty, on the optimiser's scale."""
        return self._fitted.hessian()

    def singular_values(self) -> np.ndarray:
        return self._fitted.uncertainty.singular_values

    def correlation(self) -> pd.DataFrame:
        """Between the estimates that are determined."""
        return self._fitted.correlation()

    def stock(self, by: str = "unit", reaches: Iterable[Any] | None = None) -> pd.DataFrame:
        """Eels by year and by `unit`, `basin` or any column of the reaches, with 95% intervals; `all` is the total.

        `reaches` keeps only the reaches with those ids.
        """
        return self._fitted.stock(*_groups(by, reaches)).copy()

    def trend(self, by: str = "unit", reaches: Iterable[Any] | None = None) -> pd.DataFrame:
        """The `yearly_change` of `stock`, as a share, from the least-squares line through its logarithm."""
        return self._fitted.trend(*_groups(by, reaches)).copy()

    def size_classes(self, by: str = "unit", reaches: Iterable[Any] | None = None) -> pd.DataFrame:
        """`stock` in numbers and kilograms, by size class."""
        return self._fitted.size_classes(*_groups(by, reaches)).copy()

    def reaches(self, year: int | None = None) -> gpd.GeoDataFrame:
        return self._fitted.reaches(self._fitted.year(year)).copy()

    def obstacles(self, year: int | None = None) -> gpd.GeoDataFrame:
        return self._fitted.obstacles(self._fitted.year(year))

    def surveys(self) -> gpd.GeoDataFrame:
        """The surveys used, with their expected counts and log likelihoods."""
        return self._fitted.surveys.copy()

    def residuals(self, seed: int = 0) -> pd.DataFrame:
        """Randomised quantile residuals, which are standard normal if the model is right."""
        fitted = self._fitted
        return tables.residual_table(fitted.model, fitted.estimate.x, fitted.surveys, as_whole(seed, "seed"))

    def profile(
        self, names: str | Iterable[str] | None = None, *, workers: Workers | int | None = None
    ) -> pd.DataFrame:
        """95% profile-likelihood limits, by default of all but the years. A limit that does not exist is empty."""
        wanted = None if names is None else [as_word(name, "Each of names") for name in as_list(names)]
        return refits.profile(self._fitted, wanted, as_workers(workers))

    def bootstrap(
        self, count: int = 200, by: str = "site", *, seed: int = 0, workers: Workers | int | None = None
    ) -> "Fit":
        """The same fit, with every interval from `count` refits: to resampled sites, or `by="simulation"`."""
        options = as_whole(count, "The number of refits", 2), as_word(by, "by"), as_whole(seed, "seed")
        return Fit(refits.bootstrap(self._fitted, *options, as_workers(workers)))

    def search(self, starts: int = 20, *, seed: int = 0, workers: Workers | int | None = None) -> "Fit":
        """The best of this fit and of others from random starts within the bounds. Its `optima` lists them."""
        return Fit(
            refits.search(self._fitted, as_whole(starts, "starts", 1), as_whole(seed, "seed"), as_workers(workers))
        )

    def optima(self) -> pd.DataFrame:
        """The distinct optima of a search: the `excess` of −ln L over the best, and how many `starts` led there."""
        if "optima" not in self._fitted.estimate.diagnostics:
            raise InputError("Only the result of a search has optima. Call search() first.")
        return pd.DataFrame(self._fitted.estimate.diagnostics["optima"])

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
        given = read_priors(self._fitted.record.priors | as_table(priors, "priors"))
        sizes = as_whole(draws, "draws"), as_whole(warmup, "warmup"), as_whole(chains, "chains")
        return Fit(refits.bayes(self._fitted, given, *sizes, as_whole(seed, "seed")))

    def to_arviz(self) -> Any:
        """The posterior of a Bayesian fit, as `InferenceData`."""
        return refits.inference_data(self._fitted)

    def cross_validate(
        self,
        by: str = "site",
        folds: int = 5,
        *,
        seed: int = 0,
        block_km: float | None = None,
        workers: Workers | int | None = None,
    ) -> Validation:
        """Refit without each fold of sites, basins or square blocks, and score the surveys left out."""
        side_km = None if block_km is None else as_number(block_km, "block_km")
        options = as_word(by, "by"), as_whole(folds, "folds"), as_whole(seed, "seed"), side_km
        return Validation(*cross_validate(self._fitted, *options, as_workers(workers)))

    def predict(self, surveys: Any) -> pd.DataFrame:
        """Expected counts for other surveys, filtered and placed by the study's rules.

        `surveys` is a path, a data frame, or a dict of keys that replace those of the study's `[surveys]`. Every row
        comes back: one that is left out has no `expected_count`, and has a `reason`.
        """
        return new_surveys.predict(self._fitted, surveys)

    def simulate_surveys(
        self, seed: int, sites: int | None = None, visits: int = 3, area_m2: float = 500
    ) -> gpd.GeoDataFrame:
        """Random counts from the model, at the study's own surveys or at `sites` new sites, as a table to fit."""
        rng = np.random.default_rng(as_whole(seed, "seed"))
        count = None if sites is None else as_whole(sites, "sites")
        return new_surveys.simulate(
            self._fitted.population, rng, count, as_whole(visits, "visits"), as_number(area_m2, "area_m2")
        )

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return summary(self._fitted, self._checks)

    def save(self, folder: str | os.PathLike[str], year: int | None = None) -> None:
        """Write a results folder, whose maps show `year`. If this fails, earlier results there stay whole."""
        year = self._fitted.year(year)
        _log.info("Writing the results")
        save_folder(self, self._fitted, as_path(folder, "folder"), year)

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
        as_path(to, "to")
        options = as_word(format, "format"), self._fitted.year(year), bool(all_years), as_word(schema, "schema")
        export(self._fitted, self.warnings, to, *options, bool(replace))


def fitted_model(fit: Fit) -> FittedModel:
    """The record within a `Fit`, for the rest of the package."""
    if not isinstance(fit, Fit):
        raise InputError(f"A Fit is needed, and not {described(fit)}. Get one from Study.fit() or tabasco.load().")
    return fit._fitted


def load(folder: str | os.PathLike[str]) -> Fit:
    """Open a results folder. Its inputs are not needed."""
    return Fit(load_folder(as_path(folder, "folder")))

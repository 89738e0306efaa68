"""A fitted or simulated model, and all that can be asked of it."""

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
from tabasco.common.arguments import (
    as_generator,
    as_ids,
    as_list,
    as_number,
    as_path,
    as_table,
    as_whole,
    as_word,
    described,
)
from tabasco.common.errors import InputError
from tabasco.fitting.jobs import Workers, as_workers
from tabasco.numerics.priors import read_priors
from tabasco.output.export import export
from tabasco.output.folder import save_folder
from tabasco.report.language import language_named
from tabasco.report.page import notebook_summary
from tabasco.results import new_surveys, refits, tables
from tabasco.results.checks import sanity_table
from tabasco.results.fitted import FittedModel
from tabasco.results.mixing import mixed
from tabasco.results.summary import fit_warnings, summary
from tabasco.results.validation import cross_validate

_log = logging.getLogger(__name__)


def _groups(by: Any, reaches: Any) -> tuple[str, list[Any] | None]:
    return as_word(by, "by"), None if reaches is None else as_ids(reaches, "reach_id")


class Fit:
    """A fit is a model with values for its parameters, from which every result follows.

    Get one from `Study.fit`, `Study.simulate` or `tabasco.load`. Its intervals are 95% ones. An interval is empty if
    the fit did not converge, or if the figure rests on something that the surveys do not determine.

    Parameters
    ----------
    fitted : FittedModel
        The package's own record of the fit. Users do not make one.

    Examples
    --------
    >>> fit
    <Fit, converged: gaussian engine, 900 surveys, 1966 reaches>
    """

    def __init__(self, fitted: FittedModel) -> None:
        self._fitted = fitted

    def __repr__(self) -> str:
        model = self._fitted.model
        kind = "simulated" if model.specification.simulating else "converged" if self.converged else "NOT converged"
        size = f"{len(model.surveys)} surveys, {len(model.network.reaches)} reaches"
        return f"<Fit, {kind}: {model.engine.name} engine, {size}>"

    def _repr_html_(self) -> str:
        return notebook_summary(self)

    @cached_property
    def network(self) -> Network:
        """The network holds the reaches and obstacles that the results are for.

        Returns
        -------
        Network
            For a scenario's fit, the altered river.

        Examples
        --------
        >>> fit.network
        <Network: 1966 reaches, 6 basins, 150 obstacles>
        """
        return public(self._fitted.network)

    @property
    def years(self) -> tuple[int, ...]:
        """These are the years that the model has results for.

        Returns
        -------
        tuple of int
            In order. Wherever a `year` is optional, the default is the last.

        Examples
        --------
        >>> fit.years
        (2019, 2020, 2021, 2022, 2023)
        """
        return self._fitted.model.years

    @property
    def converged(self) -> bool:
        """This says whether the optimiser reached an optimum, or, after `bayes`, whether the chains mixed.

        Returns
        -------
        bool
            If it is false, no result has an interval.

        Examples
        --------
        >>> fit.converged
        True
        """
        return self._fitted.estimate.converged

    @property
    def neg_log_likelihood(self) -> float | None:
        """This is −ln L, the negative log likelihood of the surveys.

        Returns
        -------
        float or None
            Lower is better. None for a simulation with no surveys to score.

        Examples
        --------
        >>> round(fit.neg_log_likelihood)
        1369
        """
        return self._fitted.estimate.neg_log_likelihood

    @property
    def aic(self) -> float | None:
        """This is Akaike's information criterion, 2 × (−ln L) + 2 × the effective number of parameters.

        Returns
        -------
        float or None
            Lower is better. It is comparable only between fits to the same surveys whose `likelihood_measure`, in
            `summary`, is the same. None if there is no likelihood.

        Examples
        --------
        >>> round(fit.aic - 2 * fit.neg_log_likelihood)
        20
        """
        return self._fitted.aic

    @property
    def excluded(self) -> pd.DataFrame:
        """This table lists each input row that was left out, and why.

        Returns
        -------
        DataFrame
            A row for each, with its input `table`, its `id` and the `reason`.

        Examples
        --------
        >>> len(fit.excluded)
        0
        """
        return self._fitted.record.excluded.copy()

    @property
    def counts(self) -> pd.DataFrame:
        """This table says how many rows of each input were read, used and left out.

        Returns
        -------
        DataFrame
            A row for each input `table`: the `format` recognised, and the rows `read`, `used` and `excluded`.

        Examples
        --------
        >>> fit.counts
               table   format  read  used  excluded
        0    reaches  tabasco  1966  1966         0
        1  obstacles  tabasco   150   150         0
        2    surveys  tabasco   900   900         0
        """
        return self._fitted.record.counts()

    @property
    def problems(self) -> gpd.GeoDataFrame:
        """These are the places where an input was repaired, or is in doubt.

        Returns
        -------
        GeoDataFrame
            A point for each, with its input `table`, its `id` and the `kind` of problem.

        Examples
        --------
        >>> fit.problems.kind.unique().tolist()
        ['a much larger river is nearly as close']
        """
        return self._fitted.record.problems.copy()

    @property
    def warnings(self) -> list[str]:
        """The warnings say what a reader must know before quoting the fit.

        Returns
        -------
        list of str
            The checks of `sanity` that failed, then doubts about the inputs and the model.

        Examples
        --------
        >>> fit.warnings
        []
        """
        return fit_warnings(self._fitted, self._checks)

    @cached_property
    def _checks(self) -> pd.DataFrame:
        return sanity_table(self._fitted)

    def sanity(self) -> pd.DataFrame:
        """Check the optimum, the intervals, and how well the surveys cover the rivers.

        Returns
        -------
        DataFrame
            A row for each check that applies. A simulation has none.

            - `check`, `passed`: its name, and whether all is well.
            - `finding`, `advice`: what it found, and what to try if it failed.

        Examples
        --------
        >>> fit.sanity()[["check", "passed"]].head(3)
                        check  passed
        0            gradient    True
        1  reference protocol    True
        2             hessian    True
        """
        return self._checks.copy()

    def tidy(self) -> pd.DataFrame:
        """List the parameters, with their standard errors and 95% intervals.

        Returns
        -------
        DataFrame
            A row for each parameter.

            - `name`: a unit, if there is one, ends the name, as in `sigma_km`.
            - `estimate`, `se`, `lower`, `upper`: on the parameter's natural scale.
            - `status`: `ok`, `fixed`, `at_bound` or `unidentified`. Only one that is `ok` has an interval.

        Examples
        --------
        >>> fit.tidy().set_index("name").loc[["passability", "confluence_exponent"]].round(2)
                             estimate    se  lower  upper status
        name
        passability              0.79  0.01   0.78   0.81     ok
        confluence_exponent      0.91  0.01   0.88   0.94     ok
        """
        return self._fitted.parameters.copy()

    def hessian(self) -> pd.DataFrame:
        """Give the second derivatives of −ln L, plus any penalty, at the estimates.

        Returns
        -------
        DataFrame
            A square table, by the parameters' names. It is on the optimiser's scale, such as logit passability.

        Examples
        --------
        >>> fit.hessian().shape
        (10, 10)
        """
        return self._fitted.hessian()

    def singular_values(self) -> np.ndarray:
        """Give the singular values of the Hessian.

        Returns
        -------
        ndarray
            One near 0, beside the largest, is a direction that the surveys do not determine.

        Examples
        --------
        >>> values = fit.singular_values()
        >>> print(len(values), values.min() > 1e-6 * values.max())
        10 True
        """
        return self._fitted.uncertainty.singular_values

    def correlation(self) -> pd.DataFrame:
        """Give the correlations between the estimates whose status is `ok`.

        Returns
        -------
        DataFrame
            A square table, by the parameters' names, from −1 to 1. It is on the optimiser's scale.

        Examples
        --------
        >>> print(fit.correlation().loc["sigma_km", "passability"].round(1))
        -0.6
        """
        return self._fitted.correlation()

    def stock(self, by: str = "unit", reaches: Iterable[Any] | None = None) -> pd.DataFrame:
        """Add up the eels by year and by group of reaches.

        Parameters
        ----------
        by : str, default "unit"
            "unit", "basin", or any column of the reaches.
        reaches : list of ids, optional
            Count only these reaches. A table stands for its column `reach_id`. By default, all.

        Returns
        -------
        DataFrame
            A row for each year and group. The group `all` is the total.

            - `year`, and the column named by `by`, which is `basin_id` for basins.
            - `recruits`: eels that enter from the sea.
            - `eels`, `lower`, `upper`: eels that settle, with their 95% interval.
            - `blocked`: eels that obstacles keep from settling anywhere. In the mirror and Markov engines, only
              the recruits to a basin whose mouth is sealed.
            - `lost`: eels that go past a source.
            - `corrected_for_efficiency`: if false, the figures count only the eels that a survey would catch.
            - `still_water_eels`, `still_water_lower`, `still_water_upper`: eels in lakes, reservoirs and marshes, if
              the study has any. They are not among `eels`.

        Examples
        --------
        >>> stock = fit.stock().query("year == 2023").set_index("unit")
        >>> stock[["eels", "lower", "upper"]].round(-4)
                    eels      lower      upper
        unit
        North  1210000.0  1040000.0  1410000.0
        South   590000.0   500000.0   680000.0
        all    1790000.0  1550000.0  2070000.0
        """
        return self._fitted.stock(*_groups(by, reaches)).copy()

    def trend(self, by: str = "unit", reaches: Iterable[Any] | None = None) -> pd.DataFrame:
        """Give the yearly change of the stock, from the least-squares line through its logarithm.

        ln eels = a + b × year, and yearly_change = exp(b) − 1.

        Parameters
        ----------
        by : str, default "unit"
            "unit", "basin", or any column of the reaches.
        reaches : list of ids, optional
            Count only these reaches. A table stands for its column `reach_id`. By default, all.

        Returns
        -------
        DataFrame
            A row for each group, and for `all`.

            - The column named by `by`, which is `basin_id` for basins.
            - `yearly_change`, `lower`, `upper`: a share per year, with its 95% interval; −0.1 is a fall of 10% a year.
              Empty if the model has one year.

        Examples
        --------
        >>> fit.trend().round(2)
            unit  yearly_change  lower  upper
        0  North          -0.16  -0.19  -0.13
        1  South          -0.16  -0.19  -0.13
        2    all          -0.16  -0.19  -0.13
        """
        return self._fitted.trend(*_groups(by, reaches)).copy()

    def size_classes(self, by: str = "unit", reaches: Iterable[Any] | None = None) -> pd.DataFrame:
        """Add up the eels, in numbers and in kilograms, by year, group of reaches and size class.

        Parameters
        ----------
        by : str, default "unit"
            "unit", "basin", or any column of the reaches.
        reaches : list of ids, optional
            Count only these reaches. A table stands for its column `reach_id`. By default, all.

        Returns
        -------
        DataFrame
            A row for each year, group and class. `all` is the total, of groups or of classes.

            - `year`, and the column named by `by`, which is `basin_id` for basins.
            - `size_class`: its range of lengths, in mm.
            - `eels`, `lower`, `upper`: the number, with its 95% interval.
            - `kg`, `kg_lower`, `kg_upper`: their mass. The mean weight of each class is taken as known.

        Raises
        ------
        InputError
            If the model has no size classes.

        Examples
        --------
        The demo has no lengths, so make some up: of every five eels, two are small and three are large.

        >>> eels = study.surveys.operation_id.repeat(study.surveys["count"].clip(upper=5).astype(int))
        >>> lengths = pd.DataFrame({"operation_id": eels.to_numpy()})
        >>> lengths["length_mm"] = [200 if k % 5 < 2 else 450 for k in range(len(lengths))]
        >>> surveys = {"source": "demo/surveys.csv", "lengths": lengths}
        >>> sized = tabasco.Study(study.network, surveys=surveys, model={"preset": "2016", "size_classes": [300]}).fit()
        >>> table = sized.size_classes().query("year == 2023 and unit == 'all'")
        >>> table.set_index("size_class").eels.round(-5).to_dict()
        {'0-300': 700000.0, '300+': 1100000.0, 'all': 1800000.0}
        """
        return self._fitted.size_classes(*_groups(by, reaches)).copy()

    def reaches(self, year: int | None = None) -> gpd.GeoDataFrame:
        """Give the eels in every reach in one year.

        Parameters
        ----------
        year : int, optional
            One of the fit's years. By default, the last.

        Returns
        -------
        GeoDataFrame
            The columns of `Network.reaches`, and these. A column of yours that has one of their names gains `_input`.

            - `eels`: eels that settle in the reach.
            - `density_100m2`, `density_lower`, `density_upper`: eels per 100 m², with the 95% interval of the density
              expected in such a reach.
            - `eels_no_obstacles`, `density_100m2_no_obstacles`: with the same parameters, and every obstacle gone.
            - `loss_to_obstacles`: 1 − eels / eels_no_obstacles; negative where eels gather below a dam.
            - `settlement_probability`: the chance that a recruit to its basin settles in it.
            - `obstacles_downstream`, `turbines_downstream`: how many stand below all of its water in that year.
            - With size classes, the eels in each, as `eels_0_150` and so on, and the mass of all, `kg`.
            - With still water, `still_water_eels`, which are not among `eels`.
            - For an ensemble, `model_share_of_doubt`: the share of the variance of ln eels that lies between members.

        Examples
        --------
        >>> fit.reaches(2021)[["reach_id", "density_100m2", "obstacles_downstream"]].head(3).round()
           reach_id  density_100m2  obstacles_downstream
        0         1           49.0                     0
        1         2           23.0                     0
        2         3           38.0                     0
        """
        return self._fitted.reaches(self._fitted.year(year)).copy()

    def obstacles(self, year: int | None = None) -> gpd.GeoDataFrame:
        """Give the passability of every obstacle in one year, and the eels that it blocks.

        Parameters
        ----------
        year : int, optional
            One of the fit's years. By default, the last.

        Returns
        -------
        GeoDataFrame
            The columns of `Network.obstacles`, with:

            - `passability`: from 0 for a wall to 1 for no hindrance.
            - `blocked`: eels. In the Gaussian engine they fail there, and settle nowhere. In the mirror engine they are
              how many more would settle above it if it alone went, so they do not add up over obstacles. In the Markov
              engine they end just below it, and would fail.

        Examples
        --------
        >>> fit.obstacles().nlargest(3, "blocked").obstacle_id.tolist()
        ['W104', 'W106', 'W102']
        """
        return self._fitted.obstacles(self._fitted.year(year))

    def surveys(self) -> gpd.GeoDataFrame:
        """Give the surveys that were used, beside what the model expects of them.

        Returns
        -------
        GeoDataFrame
            The columns of `Study.surveys`, with:

            - `expected_count`: the mean number of eels caught.
            - `log_likelihood`: of the count; with site effects, as for a new site.
            - `residual`: as in `residuals`, with a seed of 0.

        Examples
        --------
        >>> fit.surveys()[["operation_id", "count", "expected_count"]].head(3).round()
           operation_id  count  expected_count
        0             1      2             3.0
        1             2      0             0.0
        2             3     23            37.0
        """
        return self._fitted.surveys.copy()

    def residuals(self, seed: int = 0) -> pd.DataFrame:
        """Give randomised quantile residuals, which are standard normal if the model is right.

        residual = Φ⁻¹(u), with u uniform between P(a lower count) and P(a count as low).

        Parameters
        ----------
        seed : int, default 0
            Fixes the draws of u.

        Returns
        -------
        DataFrame
            A row for each survey.

            - `operation_id`, `site_id`: which survey it is.
            - `count`, `expected_count`: eels caught, and expected.
            - `residual`: in standard deviations; above 0 where there were more eels than expected.

        Examples
        --------
        >>> print(fit.residuals().residual.std().round(1))
        1.0
        """
        fitted = self._fitted
        uniform = as_generator(seed).random(len(fitted.model.surveys))
        own = [tables.residual_table(each.model, each.estimate.x, each.surveys, uniform) for each in fitted.members]
        return mixed(own, fitted.weights, ["expected_count", "residual"])

    def calibration(self) -> pd.DataFrame:
        """Set the eels expected beside those caught, by unit, period, size of river and protocol.

        The model was fitted to these surveys, which flatters it. `cross_validate` gives the same for surveys left out.

        Returns
        -------
        DataFrame
            A row for all surveys, and one for each group of them.

            - `by`, `group`: which surveys. `by` is `all`, `unit`, `period`, `catchment_km2` or `protocol`.
            - `surveys`, `sites`: how many there are.
            - `caught`, `expected`: eels.
            - `predicted_over_caught`, `se`: their ratio, which should be near 1, and its standard error.

        Examples
        --------
        >>> fit.calibration().query("by == 'unit'")[["group", "predicted_over_caught"]].round(1)
           group  predicted_over_caught
        1  North                    1.0
        2  South                    1.0
        """
        return self._fitted.calibration.copy()

    def site_trends(self) -> pd.DataFrame:
        """Set each unit's raw trend within sites beside the model's, at the same visits.

        Only sites that were fished in two years or more by one protocol count, so a change of sites plays no part.

        Returns
        -------
        DataFrame
            A row for each `unit` that has such sites, and for `all`.

            - `sites`: how many have caught an eel.
            - `raw_trend`, `se`: the yearly change in ln catch, by Poisson regression, and its standard error.
            - `fitted_trend`: the same for the expected counts.
            - `z`: how far the second is from the first, in standard errors.

        Examples
        --------
        >>> revisited = fit.simulate_surveys(1, sites=100, visits=3)
        >>> trends = tabasco.Study(fit.network, surveys=revisited, model={"preset": "2016"}).fit().site_trends()
        >>> trends.unit.tolist(), trends.raw_trend.round(1).iloc[-1].item()
        (['North', 'South', 'all'], -0.1)
        """
        return self._fitted.site_trends.copy()

    def profile(
        self, names: str | Iterable[str] | None = None, *, workers: Workers | int | None = None
    ) -> pd.DataFrame:
        """Find 95% profile-likelihood limits, by refitting with each parameter held at other values.

        Parameters
        ----------
        names : str or list of str, optional
            The parameters. By default, all free ones but the years' recruitments and the spreads of random effects.
        workers : Workers or int, optional
            Where the refits run, or a number of threads. By default, one thread for each core.

        Returns
        -------
        DataFrame
            A row for each parameter.

            - `name`, `estimate`, `lower`, `upper`: on its natural scale. A limit that does not exist is empty.
            - `note`: why a limit is missing or unsure.

        Examples
        --------
        >>> fit.profile("passability").drop(columns="note").round(2)
                  name  estimate  lower  upper
        0  passability      0.79   0.78   0.81
        """
        wanted = None if names is None else [as_word(name, "Each of names") for name in as_list(names)]
        return refits.profile(self._fitted, wanted, as_workers(workers))

    def bootstrap(
        self, count: int = 200, by: str = "site", *, seed: int = 0, workers: Workers | int | None = None
    ) -> "Fit":
        """Take every interval from refits to resampled or simulated surveys.

        Parameters
        ----------
        count : int, default 200
            The number of refits, 2 or more.
        by : {"site", "simulation"}, default "site"
            Resample the sites, or draw new counts from the fitted model.
        seed : int, default 0
            Fixes the samples. The results do not depend on the workers.
        workers : Workers or int, optional
            Where the refits run, or a number of threads. By default, one thread for each core.

        Returns
        -------
        Fit
            The same estimates, with the new intervals.

        Examples
        --------
        Ten refits show the call, and are too few for real intervals.

        >>> fit.bootstrap(10).summary()["intervals"]
        'site bootstrap'
        """
        count = as_whole(count, "The number of refits", 2)
        return Fit(
            refits.bootstrap(self._fitted, count, as_word(by, "by"), as_whole(seed, "seed"), as_workers(workers))
        )

    def search(self, starts: int = 20, *, seed: int = 0, workers: Workers | int | None = None) -> "Fit":
        """Look for a better optimum, from random starts within the bounds.

        Parameters
        ----------
        starts : int, default 20
            The number of random starts. This fit's estimates are one more.
        seed : int, default 0
            Fixes the starts.
        workers : Workers or int, optional
            Where the refits run, or a number of threads. By default, one thread for each core.

        Returns
        -------
        Fit
            The best that was found. Its `optima` lists them all.

        Examples
        --------
        >>> best = fit.search(2)
        >>> abs(best.neg_log_likelihood - fit.neg_log_likelihood) < 0.01
        True
        """
        return Fit(
            refits.search(self._fitted, as_whole(starts, "starts", 1), as_whole(seed, "seed"), as_workers(workers))
        )

    def optima(self) -> pd.DataFrame:
        """List the distinct optima that `search` found.

        Returns
        -------
        DataFrame
            A row for each optimum, the best first.

            - `excess`: its −ln L less that of the best.
            - `starts`: how many starts led there.
            - `last_stock`: eels in the last year.
            - A column for each free parameter, on its natural scale.

        Raises
        ------
        InputError
            If this fit did not come from `search`.

        Examples
        --------
        >>> fit.search(2).optima()[["excess", "passability"]].head(1).round(2)
           excess  passability
        0     0.0         0.79
        """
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
        """Sample the posterior of the same model, with the No-U-Turn sampler.

        This needs the extra `tabasco[bayes]`.

        Parameters
        ----------
        priors : dict, optional
            By parameter, as in `{"sigma_km": {"lognormal": [100, 0.5]}}`. They add to the study's `[priors]`.
        draws : int, default 1000
            Draws kept from each chain, 10 or more.
        warmup : int, default 500
            Draws that tune each chain, and are thrown away; 10 or more.
        chains : int, default 2
            The number of chains, 2 or more.
        seed : int, default 0
            Fixes the draws.

        Returns
        -------
        Fit
            Its estimates are posterior means on the optimiser's scale, and its intervals are posterior quantiles. If
            the chains did not mix, `converged` is false.

        Examples
        --------
        `posterior` is `fit.bayes({"passability": {"beta": [8, 2]}}, draws=100, warmup=100)`. Chains as short as
        that show the call, and are too short for real intervals.

        >>> print(posterior.tidy().set_index("name").estimate["passability"].round(1))
        0.8
        """
        given = read_priors(self._fitted.record.priors | as_table(priors, "priors"))
        draws = as_whole(draws, "draws")
        warmup = as_whole(warmup, "warmup")
        chains = as_whole(chains, "chains")
        return Fit(refits.bayes(self._fitted, given, draws, warmup, chains, as_whole(seed, "seed")))

    def to_arviz(self) -> Any:
        """Hand the draws of a Bayesian fit to ArviZ.

        Returns
        -------
        arviz.InferenceData
            `posterior` has each free parameter by chain and draw, on its natural scale. `sample_stats` has `diverging`.

        Raises
        ------
        InputError
            If this fit did not come from `bayes`.

        Examples
        --------
        >>> posterior.to_arviz().posterior["sigma_km"].shape
        (2, 100)
        """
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
        """Refit without each fold of the surveys, and score the predictions of those left out.

        Parameters
        ----------
        by : {"site", "basin", "block"}, default "site"
            What is held out together: a site's visits, a basin, or a square block of the map.
        folds : int, default 5
            The number of folds, 2 or more.
        seed : int, default 0
            Fixes which fold each goes to.
        block_km : float, optional
            The side of a block, in km. By default, the extent of the surveys divided by twice the folds.
        workers : Workers or int, optional
            Where the refits run, or a number of threads. By default, one thread for each core.

        Returns
        -------
        Validation
            The scores, the predictions, and the stock from each refit.

        Examples
        --------
        >>> fit.cross_validate(folds=2).scores[["fold", "surveys", "rank_correlation"]].round(2)
          fold  surveys  rank_correlation
        0    1      450              0.95
        1    2      450              0.95
        2  all      900              0.95
        """
        side_km = None if block_km is None else as_number(block_km, "block_km")
        by = as_word(by, "by")
        folds = as_whole(folds, "folds")
        held_out = cross_validate(self._fitted, by, folds, as_generator(seed), side_km, as_workers(workers))
        return Validation(*held_out)

    def predict(self, surveys: Any) -> pd.DataFrame:
        """Give the counts expected in other surveys, filtered and placed by the study's rules.

        Parameters
        ----------
        surveys : path, DataFrame or dict
            The surveys, which need no `count`. A dict holds keys that replace those of the study's `[surveys]`.

        Returns
        -------
        DataFrame
            Every row comes back.

            - `operation_id`: which survey it is.
            - `expected_count`: the mean number of eels caught; empty for a row that is left out.
            - `undetermined`: whether that rests on a parameter that the fit could not determine.
            - `reason`: why the row is left out, if it is.

        Examples
        --------
        >>> planned = pd.DataFrame({"operation_id": ["a", "b"], "year": [2023, 2030], "reach_id": 1, "area_m2": 500})
        >>> fit.predict(planned)[["expected_count", "reason"]].round()
           expected_count                                     reason
        0           161.0                                        NaN
        1             NaN  the model has no recruitment for its year
        """
        return new_surveys.predict(self._fitted, surveys)

    def simulate_surveys(
        self, seed: int, sites: int | None = None, visits: int = 3, area_m2: float = 500
    ) -> gpd.GeoDataFrame:
        """Draw random catches from the model, as a table that a study can fit.

        An ensemble first draws one of its members.

        Parameters
        ----------
        seed : int
            Fixes the sites and the catches.
        sites : int, optional
            The number of new sites, spread evenly over the length of the rivers. By default, the study's own surveys
            get new counts.
        visits : int, default 3
            Visits to each new site, in different years where there are enough.
        area_m2 : float, default 500
            The area fished at each new site, in m².

        Returns
        -------
        GeoDataFrame
            A row for each survey, with the columns of `Study.surveys` but for `snap_distance_m` and any passes. `count`
            is the eels caught. With size classes, the eels in each class have a column too.

        Examples
        --------
        >>> surveys = fit.simulate_surveys(seed=1, sites=100, visits=2)
        >>> len(surveys), surveys.site_id.nunique()
        (200, 100)
        """
        rng = as_generator(seed)
        count = None if sites is None else as_whole(sites, "sites")
        members = self._fitted.members
        member = members[rng.choice(len(members), p=self._fitted.weights) if len(members) > 1 else 0]
        return new_surveys.simulate(
            member.population, rng, count, as_whole(visits, "visits"), as_number(area_m2, "area_m2")
        )

    def summary(self) -> dict[str, Any]:
        """Sum up the fit, as `summary.json` does.

        Returns
        -------
        dict
            - `converged`, `simulated`, `scenario`, `iterations`: what kind of result it is.
            - `n_reaches`, `n_basins`, `n_obstacles`, `n_surveys`, `n_parameters`: its size.
            - `neg_log_likelihood`, `likelihood_measure`, `aic`: how well it fits.
            - `hessian_rank`, `singular_values`, `intervals`: what is determined, and how intervals were made.
            - `corrected_for_efficiency`, `sanity`, `warnings`: what to know before quoting it.
            - `model`, `inputs`, `input_hashes`, `versions`, `seconds`: how it was made, and how long each step took.

        Examples
        --------
        >>> summary = fit.summary()
        >>> summary["n_surveys"], summary["n_parameters"]
        (900, 10)
        """
        return summary(self._fitted, self._checks)

    def save(self, folder: str | os.PathLike[str], year: int | None = None, *, language: str = "en") -> None:
        """Write a results folder, with a report, layers for QGIS, tables, and all that `tabasco.load` needs.

        If this fails, earlier results there stay whole.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.
        year : int, optional
            The year that the maps show. By default, the last.
        language : {"en", "fr"}, default "en"
            The language of the report and of the QGIS project. The tables keep their English columns.

        Examples
        --------
        >>> fit.save("results", year=2022)
        >>> pd.read_csv("results/stock.csv").shape
        (15, 9)
        """
        year = self._fitted.year(year)
        _log.info("Writing the results")
        save_folder(self, self._fitted, as_path(folder, "folder"), year, language_named(language))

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
        """Write the tables for other programs, to files or to PostGIS.

        They are `reaches`, `obstacles`, `surveys`, `parameters`, `stock` and `warnings`; and `size_classes`, if the
        model has them.

        Parameters
        ----------
        to : path or str
            A folder, or a postgresql:// URL, which needs the extra `tabasco[postgis]`.
        format : {"parquet", "shapefile", "csv"}, default "parquet"
            The format of the files in a folder.
        year : int, optional
            The year of the reaches and obstacles. By default, the last.
        all_years : bool, default False
            Whether to add `reach_years`, with the eels and densities of every reach in every year.
        schema : str, default "tabasco"
            The schema in the database.
        replace : bool, default False
            Whether tables that are already in that schema may be replaced.

        Examples
        --------
        >>> fit.export("tables", format="csv", all_years=True)
        >>> len(pd.read_csv("tables/reach_years.csv"))
        9830
        """
        as_path(to, "to")
        format = as_word(format, "format")
        year = self._fitted.year(year)
        schema = as_word(schema, "schema")
        export(self._fitted, self.warnings, to, format, year, bool(all_years), schema, bool(replace))


def fitted_model(fit: Fit) -> FittedModel:
    """The record within a `Fit`, for the rest of the package."""
    if not isinstance(fit, Fit):
        raise InputError(f"A Fit is needed, and not {described(fit)}. Get one from Study.fit() or tabasco.load().")
    return fit._fitted

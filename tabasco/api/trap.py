"""A trap series, fitted."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from tabasco.common.arguments import as_list, as_number, as_path, as_table, as_whole, as_word
from tabasco.common.errors import InputError
from tabasco.gis_io.table_folder import save_tables
from tabasco.inputs.catches import read_trap
from tabasco.monitoring.trap import TrapPosterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def first_and_last(years: Any) -> tuple[float, float] | None:
    """One year is both the first and the last. An infinite end sets no limit."""
    given = [] if years is None else as_list(years)
    if not given:
        return None
    if len(given) > 2:
        raise InputError("years takes the first year and the last, as in (1990, 2020), or one year.")
    ends = [end if end in (-math.inf, math.inf) else as_number(end, "Each of years") for end in given]
    return ends[0], ends[-1]


def _check_modelled(modelled: Any) -> None:
    needed = {"year", "silver_eels", "lower", "upper"}
    if modelled is not None and not (isinstance(modelled, pd.DataFrame) and needed <= set(modelled.columns)):
        raise InputError("modelled must be a table of year, silver_eels, lower and upper, as Management.passing gives.")


class Trap:
    """A trap series is the yearly run of fish past a trap, estimated from marked fish.

    The columns say which of two Bayesian models applies. Making a `Trap` samples its posterior, with four chains.

    With `year`, `caught`, `marked` and `recaptured`, the run N and the efficiency θ of each year follow::

        caught ~ Binomial(N, θ)     recaptured ~ Binomial(marked, θ)
        logit θ ~ Normal(intercept + Σ slope × covariate, efficiency_sd)

    With `year`, `trapped`, `angled_marked`, `angled_unmarked`, `angled_registered`, `recaptured_marked` and
    `recaptured_unmarked`, it is a run that anglers fish, and all years share its probabilities.

    Parameters
    ----------
    source : path or DataFrame
        The counts of fish, with a row for each year. An empty `recaptured` is a year with no trial.
    covariates : str or list of str, optional
        The columns that efficiency depends on. By default `flow`, if there is one. A fished run takes none.
    years : int or (int, int), optional
        The first and the last year to use, or one year. By default, all.
    priors : dict, optional
        Priors that replace the defaults, by parameter, as in `{"efficiency_sd": {"uniform": [0, 2]}}`.
    draws : int, default 2000
        Draws kept from each chain, 10 or more.
    seed : int, default 0
        Fixes the draws.

    Examples
    --------
    `trap` is `tabasco.Trap(counts, draws=1000)`.

    >>> counts.head(2)
       year  caught  marked  recaptured
    0  2016     520     200         104
    1  2017     470     200          66
    >>> trap
    <Trap: 8 years, converged>
    """

    def __init__(
        self,
        source: Any,
        *,
        covariates: str | Iterable[str] | None = None,
        years: int | Iterable[int] | None = None,
        priors: Mapping[str, Any] | None = None,
        draws: int = 2000,
        seed: int = 0,
    ) -> None:
        named = None if covariates is None else [as_word(name, "Each of covariates") for name in as_list(covariates)]
        rows, used = read_trap(source, named)
        self._posterior = TrapPosterior(
            rows,
            covariates=used,
            years=first_and_last(years),
            priors=as_table(priors, "priors"),
            draws=as_whole(draws, "draws"),
            seed=as_whole(seed, "seed"),
        )

    def __repr__(self) -> str:
        return f"<Trap: {len(self._posterior.rows)} years, {'converged' if self.converged else 'NOT converged'}>"

    def tidy(self) -> pd.DataFrame:
        """List the parameters, with their posterior means and 95% intervals.

        Returns
        -------
        DataFrame
            A row for each parameter, and for each year of those that vary, as in `abundance[2020]`.

            - `name`, `estimate`: the posterior mean. Runs and catches are in fish, efficiencies and rates are shares,
              and the intercept, slopes and `efficiency_sd` are on the logit scale.
            - `se`, `lower`, `upper`: the posterior's standard deviation and interval. Empty if the chains did not mix.
            - `status`: `ok`, or `unidentified` for what rests largely on the priors.
            - `r_hat`, `effective_draws`: how well the chains mixed.

        Examples
        --------
        >>> print(trap.tidy().set_index("name").estimate["efficiency[2019]"].round(1))
        0.4
        """
        return self._posterior.parameters()

    def abundance(self) -> pd.DataFrame:
        """Give the run of each year.

        Returns
        -------
        DataFrame
            A row for each `year`.

            - `abundance`, `median`: the posterior mean and median, in fish.
            - `lower`, `upper`: the 95% interval. Empty if the chains did not mix.
            - `filled_in`: true for a year with no recapture trial, whose efficiency comes from the others.

        Examples
        --------
        >>> trap.abundance().set_index("year").abundance.loc[[2019, 2020]].round(-2).to_dict()
        {2019: 1000.0, 2020: 800.0}
        """
        return self._posterior.abundance()

    def checks(self) -> pd.DataFrame:
        """Set each count beside those that the fitted model gives.

        Returns
        -------
        DataFrame
            A row for each kind of count and year.

            - `count`, `year`: the input's column, and its year.
            - `observed`: the fish counted.
            - `expected`, `lower`, `upper`: the mean and the central 95% of the model's counts, in fish.
            - `p_value`: the share of them above the one observed, with ties as halves. Near 0 or 1 is a poor fit.

        Examples
        --------
        >>> checks = trap.checks()
        >>> print(checks.observed.between(checks.lower, checks.upper).all())
        True
        """
        return self._posterior.checks()

    @property
    def converged(self) -> bool:
        """This says whether the chains mixed, so that every R-hat is at most 1.02, with at least 200 effective draws.

        Returns
        -------
        bool
            If it is false, no estimate has an interval. Raise `draws`.

        Examples
        --------
        >>> trap.converged
        True
        """
        return self._posterior.converged

    @property
    def warnings(self) -> list[str]:
        """The warnings say what a reader must know before quoting the runs.

        Returns
        -------
        list of str
            They tell of poor mixing, divergences, counts that fit badly, priors that matter, and years left out.

        Examples
        --------
        >>> trap.warnings
        []
        """
        return self._posterior.warnings()

    def plot_abundance(self, modelled: pd.DataFrame | None = None) -> "Figure":
        """Plot the run of each year, as its median and 95% interval.

        Parameters
        ----------
        modelled : DataFrame, optional
            From `Management.passing`: the silver eels that the river above gives, to draw beside the run.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> trap.plot_abundance(management.passing(1)).axes[0].get_ylabel()
        'Fish (median and 95% interval)'
        """
        from tabasco.report.field import plot_abundance

        _check_modelled(modelled)
        return plot_abundance(self.abundance(), modelled)

    def plot_efficiency(self, covariate: str | None = None) -> "Figure":
        """Plot each year's efficiency against one covariate, and that of a typical year with the others at their means.

        Parameters
        ----------
        covariate : str, optional
            By default the first, or the year if there is none.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Raises
        ------
        InputError
            For a fished run, which has one efficiency for all years.

        Examples
        --------
        >>> trap.plot_efficiency().axes[0].get_xlabel()
        'year'
        """
        from tabasco.report.field import plot_efficiency

        posterior = self._posterior
        name = None if covariate is None else as_word(covariate, "covariate")
        if "efficiency" not in posterior.draws or (name and name not in posterior.covariates):
            raise InputError("This plot needs a trap with an efficiency for each year, and one of its covariates.")
        return plot_efficiency(posterior.rows, posterior.draws, posterior.covariates, name, intervals=self.converged)

    def save(self, folder: str | os.PathLike[str], modelled: pd.DataFrame | None = None) -> None:
        """Write `parameters.csv`, `abundance.csv`, `checks.csv`, `summary.json` and the plots.

        If this fails, earlier results there stay whole.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.
        modelled : DataFrame, optional
            From `Management.passing`: the silver eels that the river above gives, to draw beside the run.

        Examples
        --------
        >>> trap.save("trap")
        >>> pd.read_csv("trap/abundance.csv").columns.tolist()
        ['year', 'abundance', 'median', 'lower', 'upper', 'filled_in']
        """
        path = as_path(folder, "folder")
        tables = {"parameters": self.tidy(), "abundance": self.abundance(), "checks": self.checks()}
        figures = {"abundance": self.plot_abundance(modelled)}
        if modelled is not None:
            tables["modelled"] = modelled
        if "efficiency" in self._posterior.draws:
            figures["efficiency"] = self.plot_efficiency()
        summary = {
            "converged": self.converged,
            "divergences": self._posterior.divergences,
            "priors": {name: str(prior) for name, prior in self._posterior.priors.items()},
            "warnings": self.warnings,
        }
        save_tables(path, "trap", summary, tables, figures, outdated=["efficiency.png", "modelled.csv"])

"""What the three salmon fits have in common."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from tabasco.api.trap import first_and_last
from tabasco.common.arguments import as_path, as_table, as_whole, as_word
from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.gis_io.table_folder import save_tables
from tabasco.inputs.salmon.cells import ALL_YEARS, Years
from tabasco.output.salmon import write_draws
from tabasco.salmon.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRESETS = ("recommended", "brun")


def preset_asked(preset: Any) -> str:
    name = as_word(preset, "preset").strip().lower()
    if name not in _PRESETS:
        raise InputError(f"There is no preset '{preset}' for salmon. {suggestion(name, _PRESETS)}")
    return name


def years_asked(years: Any) -> Years:
    return first_and_last(years) or ALL_YEARS


def sampling(priors: Any, draws: Any, seed: Any) -> tuple[dict[str, Any], int, int]:
    return as_table(priors, "priors"), as_whole(draws, "draws", 10), as_whole(seed, "seed")


class SalmonFit:
    _fit: Any
    _command: str

    @property
    def _posterior(self) -> Posterior:
        return self._fit.posterior

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {'converged' if self.converged else 'NOT converged'}>"

    def tidy(self) -> pd.DataFrame:
        """List the parameters, with their posterior means and 95% intervals.

        Returns
        -------
        DataFrame
            A row for each parameter that the years share, and then for the values of each year.

            - `name`, `estimate`, `median`: the posterior's mean and median.
            - `se`, `lower`, `upper`: its standard deviation and interval. Empty if the chains did not mix.
            - `prior_weight`: the share of a shared parameter's precision that its prior gives, from 0 to 1.
            - `status`: `ok`, or `unidentified` if that share is over 0.2.
            - `r_hat`, `effective_draws`: how well the chains mixed.

        Examples
        --------
        >>> marine.tidy().name.head(2).tolist()
        ['survival_slope', 'maturation_slope']
        """
        return self._posterior.parameters()

    def checks(self) -> pd.DataFrame:
        """Set each observation beside those that the fitted model gives.

        Returns
        -------
        DataFrame
            A row for each observation.

            - `quantity`, `year`, `group`: what was observed, when, and in which class, zone or stage.
            - `observed`: its value.
            - `expected`, `lower`, `upper`: the median and the central 95% of the model's values.
            - `p_value`: the share of them above the one observed, with ties as halves. Near 0 or 1 is a poor fit.

        Examples
        --------
        >>> spawners.checks().quantity.unique().tolist()
        ['recaptured_marked', 'recaptured_unmarked', 'redds']
        """
        return self._posterior.checks.copy()

    @property
    def converged(self) -> bool:
        """This says whether the chains mixed.

        Every R-hat must be at most 1.02, with at least 200 effective draws, and at most 1% of the draws may diverge.
        A life cycle also needs the fits that gave its eggs and returns to have converged.

        Returns
        -------
        bool
            If it is false, no estimate has an interval. Raise `draws`.

        Examples
        --------
        >>> cycle.converged == cycle.tidy().lower.notna().all()
        np.True_
        """
        return self._posterior.converged

    @property
    def warnings(self) -> list[str]:
        """The warnings say what a reader must know before quoting the results.

        Returns
        -------
        list of str
            They tell of poor mixing, results that rest on priors, data that fit badly, rows left out, and assumptions.

        Examples
        --------
        >>> print(spawners.warnings[-1])
        eggs_per_female is taken to be 4,200 at 1SW and 8,500 at 2SW, as on the Nivelle. Give your river's.
        """
        return self._fit.warnings()

    def plot_checks(self) -> "Figure":
        """Plot each observation against the range that the fitted model gives it.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> [ax.get_title() for ax in cycle.plot_checks().axes]
        ['density_m2', 'returns']
        """
        from tabasco.report.salmon import plot_checks

        return plot_checks(self.checks())

    def _save(
        self,
        folder: Any,
        tables: Mapping[str, pd.DataFrame],
        figures: Mapping[str, "Figure"],
        stored: Mapping[str, Any] | None = None,
        **more: Any,
    ) -> None:
        summary = {
            "converged": self.converged,
            "divergences": self._posterior.divergences,
            **more,
            "priors": {name: str(prior) for name, prior in self._posterior.priors.items()},
            "resting_on_priors": self._posterior.resting_on_priors(),
            "warnings": self.warnings,
        }
        save_tables(
            as_path(folder, "folder"),
            f"salmon {self._command}",
            summary,
            {"parameters": self.tidy(), **tables, "checks": self.checks()},
            {**figures, "checks": self.plot_checks()},
            outdated=["models.csv"] if self._command == "marine" else [],
            write_more=None if stored is None else partial(write_draws, stored),
        )

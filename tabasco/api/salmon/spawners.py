"""Salmon spawners, from marks and redds."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from tabasco.api.salmon.fitted import SalmonFit, preset_asked, sampling, years_asked
from tabasco.common.arguments import as_table
from tabasco.inputs.salmon.adults import read_adult_counts
from tabasco.salmon.spawners.fit import SpawnerFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SalmonSpawners(SalmonFit):
    """This estimates a river's returns, spawners and eggs, from fish marked at a trap and from redds.

    Adults stay below a partial trap, or between it and a fish pass, or go above the pass. Marks tell how many got by
    the trap, and redds how many never reached it. Making one samples the posterior, which takes a minute or two.

    Parameters
    ----------
    adults : path or DataFrame
        By `year`, `sea_age` and `sex`: `caught`, `marked`, `recapture` (`fishing`, `pass` or `partial`),
        `recaptured_marked` and `recaptured_unmarked`. It may have `released_unmarked`, `lost_below`, `lost_between`,
        `spawners_above` and `share_trapped`.
    redds : path or DataFrame
        By `year` and `zone`: `redds`. It may have `flow`, and each zone's `place`: `below`, `between` or `above`.
    preset : {"recommended", "brun"}, default "recommended"
        The second has the flat prior of Brun's thesis on each year's returns, which makes them too high.
    years : int or (int, int), optional
        The first and the last year to use. By default, all.
    eggs_per_female : dict, optional
        By sea age. By default those of the Nivelle, `{"1SW": 4200, "MSW": 8500}`.
    priors : dict, optional
        Priors that replace the defaults, by parameter, as in `{"flow_effect": {"lognormal": [1, 0.1]}}`.
    draws : int, default 900
        Draws kept from each of the four chains, 10 or more.
    seed : int, default 0
        Fixes the draws.

    Examples
    --------
    `spawners` is `tabasco.SalmonSpawners(river["adults"], river["redds"])`.

    >>> river["redds"].columns.tolist()
    ['year', 'zone', 'place', 'redds', 'flow']
    >>> len(spawners.returns())
    48
    """

    _command = "spawners"
    _fit: SpawnerFit

    def __init__(
        self,
        adults: Any,
        redds: Any,
        *,
        preset: str = "recommended",
        years: int | Iterable[int] | None = None,
        eggs_per_female: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
        draws: int = 900,
        seed: int = 0,
    ) -> None:
        counts = read_adult_counts(adults, redds, years_asked(years))
        fecundity = as_table(eggs_per_female, "eggs_per_female")
        self._fit = SpawnerFit(counts, fecundity, preset_asked(preset), *sampling(priors, draws, seed))

    def returns(self) -> pd.DataFrame:
        """Give the adults that came back to the river, by year and class.

        Returns
        -------
        DataFrame
            `year`, `sea_age`, `sex`, and the mean `returns`, with their `sd` and the 95% interval, `lower` to `upper`.
            `SalmonCycle` takes it as it is. `tidy` has each year's total.

        Examples
        --------
        >>> spawners.returns().columns.tolist()
        ['year', 'sea_age', 'sex', 'returns', 'sd', 'lower', 'upper']
        """
        return self._fit.returns()

    def spawners(self) -> pd.DataFrame:
        """Give the adults that lived to spawn, by year, zone and class.

        Returns
        -------
        DataFrame
            `year`, `zone`, `sea_age`, `sex`; the mean `spawners`, with `sd`, `lower` and `upper`; and their `eggs`.

        Examples
        --------
        >>> spawners.spawners().zone.unique().tolist()
        ['Tideway', 'Town', 'Gorge', 'Moor', 'Brook']
        """
        return self._fit.spawners()

    def eggs(self) -> pd.DataFrame:
        """Give the eggs laid, by year and zone.

        Returns
        -------
        DataFrame
            `year`, `zone`, and the mean `eggs`, with `sd`, `lower` and `upper`. `SalmonCycle` takes it as it is.

        Examples
        --------
        >>> spawners.eggs().query("year == 2001 and eggs > 0").zone.tolist()
        ['Tideway', 'Town']
        """
        return self._fit.eggs()

    def plot_returns(self) -> "Figure":
        """Plot each year's returns, beside the catch at the trap.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> spawners.plot_returns().axes[0].get_ylabel()
        'Adults (mean and 95% interval)'
        """
        from tabasco.report.salmon import plot_returns

        return plot_returns(self._fit.total_returns())

    def plot_eggs(self) -> "Figure":
        """Plot the eggs of each year, with a panel for each zone.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> spawners.plot_eggs().axes[0].get_title()
        'Tideway'
        """
        from tabasco.report.salmon import plot_eggs

        return plot_eggs(self.eggs())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the plots, `summary.json`, and the draws that a projection needs.

        If this fails, earlier results there stay whole.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.

        Examples
        --------
        >>> spawners.save("spawners")
        >>> len(pd.read_csv("spawners/eggs.csv"))
        60
        """
        tables = {"returns": self.returns(), "spawners": self.spawners(), "eggs": self.eggs()}
        figures = {"returns": self.plot_returns(), "eggs": self.plot_eggs()}
        fecundity = dict(zip(self._fit.counts.classes.sea_age, self._fit.fecundity.tolist(), strict=True))
        self._save(folder, tables, figures, self._fit.stored(), preset=self._fit.preset, eggs_per_female=fecundity)

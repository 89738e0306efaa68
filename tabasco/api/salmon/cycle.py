"""The life cycle of salmon, fitted."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from tabasco.api.salmon.fitted import SalmonFit, preset_asked, sampling, years_asked
from tabasco.inputs.salmon.cycle import read_cycle
from tabasco.salmon.cycle.fit import CycleFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SalmonCycle(SalmonFit):
    """This fits a river's life cycle: from eggs to autumn juveniles, and from those to the adults that return.

    An estimate that has an `sd`, or `lower` and `upper`, is taken as a noisy look at the truth. Any other is taken as
    exact. Making one samples the posterior, which takes a minute or two.

    Parameters
    ----------
    zones : path or DataFrame
        By `zone`: the `area_m2` of the juveniles' habitat. It may have `part_of`, `stocking_effect` and `sd_group`.
    eggs : path or DataFrame
        By `year` of spawning and `zone`: `eggs`, as `SalmonSpawners.eggs` gives them.
    juveniles : path or DataFrame
        By `year` and `zone`: `density_m2`, `density_100m2` or `juveniles`; or the table of `removal`.
    returns : path or DataFrame
        By `year`, and perhaps `sea_age` and `sex`: `returns`, as `SalmonSpawners.returns` gives them; or the table of
        `Trap.abundance`, for a trap of adults.
    stocking : path or DataFrame, optional
        By `year`, `zone` and `stage` (`egg`, `unfed_fry`, `fry` or `autumn_parr`): the number `released`.
    preset : {"recommended", "brun"}, default "recommended"
        The second is the form of Brun's thesis, to compare with.
    years : int or (int, int), optional
        The first and the last year of the adults. Juveniles run one year longer. By default, all.
    priors : dict, optional
        Priors that replace the defaults, by parameter, as in `{"stocked_effect": {"normal": [-0.7, 0.3]}}`.
    draws : int, default 1500
        Draws kept from each of the four chains, 10 or more.
    seed : int, default 0
        Fixes the draws.

    Examples
    --------
    `cycle` is made from the `river`'s zones, juveniles and stocking, and from the eggs and returns of `spawners`.

    >>> cycle.tidy().name.head(2).tolist()
    ['capacity', 'capacity_ratio[Town]']
    """

    _command = "cycle"
    _fit: CycleFit

    def __init__(
        self,
        zones: Any,
        eggs: Any,
        juveniles: Any,
        returns: Any,
        stocking: Any = None,
        *,
        preset: str = "recommended",
        years: int | Iterable[int] | None = None,
        priors: Mapping[str, Any] | None = None,
        draws: int = 1500,
        seed: int = 0,
    ) -> None:
        form = preset_asked(preset)
        series = read_cycle(zones, eggs, juveniles, returns, stocking, years_asked(years))
        self._fit = CycleFit(series, form, *sampling(priors, draws, seed))

    def juveniles(self) -> pd.DataFrame:
        """Give the whole river's autumn juveniles, by year and origin.

        Returns
        -------
        DataFrame
            `year`, `origin` (`wild` or `stocked`), and the mean `juveniles`, with `sd`, `lower` and `upper`.
            `filled_in` is true where a zone had no survey.

        Examples
        --------
        >>> cycle.juveniles().query("origin == 'stocked' and juveniles > 0").year.tolist()
        [2002, 2003, 2004, 2005]
        """
        return self._fit.juveniles()

    def plot_recruitment(self) -> "Figure":
        """Plot wild juveniles against eggs, with each zone's fitted curve.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> len(cycle.plot_recruitment().axes)
        5
        """
        from tabasco.report.salmon import plot_recruitment

        return plot_recruitment(*self._fit.recruitment())

    def plot_history(self) -> "Figure":
        """Plot the juveniles, the survival of eggs and the effect of the sea, by year.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> cycle.plot_history().axes[0].get_ylabel()
        'Autumn juveniles'
        """
        from tabasco.report.salmon import plot_history

        return plot_history(self.juveniles(), self.tidy())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the plots, `summary.json`, and the draws that a projection needs.

        If this fails, earlier results there stay whole.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.

        Examples
        --------
        >>> cycle.save("cycle")
        >>> pd.read_csv("cycle/juveniles.csv").columns.tolist()
        ['year', 'origin', 'juveniles', 'sd', 'lower', 'upper', 'filled_in']
        """
        figures = {"recruitment": self.plot_recruitment(), "history": self.plot_history()}
        self._save(folder, {"juveniles": self.juveniles()}, figures, self._fit.stored(), preset=self._fit.preset)

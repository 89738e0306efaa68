"""The marine phase of salmon, fitted."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from tabasco.api.salmon.fitted import SalmonFit, sampling, years_asked
from tabasco.common.arguments import as_table
from tabasco.inputs.salmon.marine import read_marine
from tabasco.salmon.marine.fit import MarineFit
from tabasco.salmon.marine.model import SeaAssumptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SalmonMarine(SalmonFit):
    """This estimates how survival and maturation at sea depend on a salmon's size and sex.

    A scale records its own length at sea entry and after the first summer. Adults' smolt marks, against those of
    smolts, show who survived. Summer marks of 1SW fish, against those of 2SW fish, show who matured early. Making one
    samples the posterior. Any cell of either table may be missing.

    Parameters
    ----------
    abundance : path or DataFrame
        By `cohort`, which is the smolt year, and `stage` (`smolt`, `1SW` or `2SW`): the `mean` and the `sd` of the
        estimate, and the `females` and `males` among those sexed.
    scales : path or DataFrame
        A row for each length: `cohort`, `stage` (which may be `adult`), `mark` (`smolt` or `summer`) and `length_mm`.
    years : int or (int, int), optional
        The first and the last cohort to use. By default, all.
    assumptions : dict, optional
        `monthly_mortality` after the first summer (0.03), the `months_1sw` (9) and `months_2sw` (17) for which it
        lasts, and `mark_delay_mm` (0), the growth of a scale at sea before its smolt mark forms.
    priors : dict, optional
        Priors that replace the defaults, by parameter, as in `{"survival_slope": {"normal": [0, 2]}}`.
    draws : int, default 600
        Draws kept from each of the four chains, 10 or more.
    seed : int, default 0
        Fixes the draws.

    Examples
    --------
    `marine` is `tabasco.SalmonMarine(river["abundance"], river["scales"])`.

    >>> print(marine.tidy().set_index("name").estimate["survival_slope"] > 0)
    True
    """

    _command = "marine"
    _fit: MarineFit

    def __init__(
        self,
        abundance: Any,
        scales: Any,
        *,
        years: int | Iterable[int] | None = None,
        assumptions: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
        draws: int = 600,
        seed: int = 0,
    ) -> None:
        assumed = SeaAssumptions.parse(as_table(assumptions, "assumptions"), "[assumptions]")
        self._fit = MarineFit(
            read_marine(abundance, scales, years_asked(years)), assumed, *sampling(priors, draws, seed)
        )

    def cohorts(self) -> pd.DataFrame:
        """Give each cohort's survival of the first summer, and the share of each sex that matures after one winter.

        Returns
        -------
        DataFrame
            `cohort`, `quantity` (`survival` or `maturation`), `sex`, and the `estimate` over all sizes, with `sd`,
            `lower` and `upper`. `filled_in` is true where an abundance that it needs is missing.

        Examples
        --------
        >>> marine.cohorts().query("filled_in").cohort.unique().tolist()
        [2002, 2012]
        """
        return self._fit.cohorts()

    def curves(self) -> pd.DataFrame:
        """Give survival and maturation against the length of a scale, in a median cohort.

        Returns
        -------
        DataFrame
            `quantity`, `sex`, `length_mm`, and the `estimate`, with `sd`, `lower` and `upper`.

        Examples
        --------
        >>> marine.curves().query("quantity == 'survival'").estimate.is_monotonic_increasing
        True
        """
        return self._fit.curves()

    def compare(self) -> pd.DataFrame:
        """Compare the model by WAIC with four others, which each lack or add one effect.

        The first call samples those four. From then on, `save` writes this table as `models.csv`.

        Returns
        -------
        DataFrame
            A row for each `model`.

            - `waic`, `delta_waic`, `delta_se`: its WAIC, and the rise over the full model's, with a standard error.
            - `delta_abundance`, `delta_sexes`, `delta_scales`: the parts of that rise.
            - `effective_parameters`, `doubtful`: WAIC's penalty, and the observations whose own is over 0.4.
            - `r_hat`, `divergences`, `converged`: the worst of its chains.

        Examples
        --------
        >>> marine.compare().model.head(3).tolist()
        ['full', 'no size effect on survival', 'no size effect on maturation']
        """
        return self._fit.compare()

    def plot_curves(self) -> "Figure":
        """Plot survival and maturation against the length of a scale.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> marine.plot_curves().axes[1].get_ylabel()
        'Maturing after one winter'
        """
        from tabasco.report.salmon import plot_curves

        return plot_curves(self.curves())

    def plot_cohorts(self) -> "Figure":
        """Plot the survival and the maturation of each cohort.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> marine.plot_cohorts().axes[1].get_xlabel()
        'Smolt year'
        """
        from tabasco.report.salmon import plot_cohorts

        return plot_cohorts(self.cohorts())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the plots and `summary.json`.

        If this fails, earlier results there stay whole.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.

        Examples
        --------
        >>> marine.save("marine")
        >>> pd.read_csv("marine/cohorts.csv").sex.unique().tolist()
        ['all', 'F', 'M']
        """
        fit = self._fit
        tables = {"cohorts": self.cohorts(), "curves": self.curves()}
        if fit.models is not None:
            tables["models"] = fit.models
        figures = {"curves": self.plot_curves(), "cohorts": self.plot_cohorts()}
        centres = dict(zip(("smolt", "summer"), fit.model.centre_mm.tolist(), strict=True))
        self._save(folder, tables, figures, assumptions=dict(fit.model.assumptions), mean_length_mm=centres)

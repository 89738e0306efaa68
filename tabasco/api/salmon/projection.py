"""A salmon river's future under some actions."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from tabasco.api.salmon.cycle import SalmonCycle
from tabasco.api.salmon.spawners import SalmonSpawners
from tabasco.common.arguments import as_list, as_path, as_table, as_whole, described
from tabasco.common.errors import InputError
from tabasco.gis_io.table_folder import save_tables
from tabasco.gis_io.text import read_toml
from tabasco.output.salmon import read_draws
from tabasco.salmon.projection.placing import Stored
from tabasco.salmon.projection.results import Projection
from tabasco.salmon.projection.settings import Outlook

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _draws_of(fit: Any, kind: type[SalmonCycle | SalmonSpawners]) -> Stored:
    if isinstance(fit, kind):
        return fit._fit.stored()
    if not isinstance(fit, str | os.PathLike):
        raise InputError(f"{kind._command} must be a {kind.__name__}, or its folder, and not {described(fit)}.")
    return read_draws(as_path(fit, kind._command), kind._command)


def _outlook(actions: Any, settings: Any) -> Outlook:
    given = as_table(settings, "settings")
    if isinstance(actions, str | os.PathLike):
        return Outlook.parse(read_toml(as_path(actions, "actions")) | given, str(actions))
    return Outlook.parse({"action": as_list(actions)} | given, "The actions")


class SalmonProjection:
    """A projection simulates stocking, a fish pass and a harvest, from the posterior of a life cycle.

    It starts in the year after the last adults. Every action meets the same draws, and the same good and bad years.

    Parameters
    ----------
    cycle : SalmonCycle or path
        The fit, or the folder where it was saved.
    actions : list of dict, or path
        Or a TOML file with an `[[action]]` for each. Each has a `name`, and any of these.

        - `fish_pass`: true, false, or the share of the fish at its foot that go up. By default, as it was last.
        - `stocking`: the fish released per m² each year, by zone; and their `stage`, which is by default `fry`.
        - `harvest`: the share taken before they spawn; or a dict of them, by sea age or by class as in `1SW,M`.
    spawners : SalmonSpawners or path, optional
        It tells where the females go. Without it they go as in recent years, and `fish_pass` cannot be set.
    settings : dict, optional
        The file's other keys: the `years` to simulate (15), the `last_years` that make an outcome (5), a
        `conservation_limit` in spawners, and `eggs_per_female` and `female_share` by sea age.
    draws : int, default 10000
        The futures simulated for each action.
    seed : int, default 0
        Fixes the draws.

    Examples
    --------
    >>> fished = tabasco.SalmonProjection(cycle, {"name": "all taken", "harvest": 1}, spawners, draws=100)
    >>> fished.actions()[["action", "adults", "chance_above_limit"]]
          action  adults  chance_above_limit
    0  all taken     0.0                 0.0
    """

    def __init__(
        self,
        cycle: SalmonCycle | str | os.PathLike[str],
        actions: Iterable[Mapping[str, Any]] | Mapping[str, Any] | str | os.PathLike[str],
        spawners: SalmonSpawners | str | os.PathLike[str] | None = None,
        *,
        settings: Mapping[str, Any] | None = None,
        draws: int = 10000,
        seed: int = 0,
    ) -> None:
        self._projection = Projection(
            _draws_of(cycle, SalmonCycle),
            None if spawners is None else _draws_of(spawners, SalmonSpawners),
            _outlook(actions, settings),
            as_whole(draws, "draws", 10),
            as_whole(seed, "seed"),
        )

    def __repr__(self) -> str:
        outlook = self._projection.outlook
        return f"<SalmonProjection: {len(outlook.action)} actions over {outlook.years} years>"

    def actions(self) -> pd.DataFrame:
        """Sum up each action, by its yearly means over the last years.

        Returns
        -------
        DataFrame
            A row for each `action`.

            - `adults`, `wild_percent`, `harvest`, `spawners`: medians. Each has a 95% range, in columns that add
              `_lower` and `_upper` to its name.
            - `chance_above_limit`: the share of the futures in which the run meets its conservation limit.
            - `chance_of_more_adults`: the share in which it has more adults than the first action, with ties as halves.

        Examples
        --------
        >>> projection.actions().set_index("action").wild_percent.eq(100).to_dict()
        {'pass open': True, 'dam shut': True, 'stocked': False}
        """
        return self._projection.actions()

    def years(self) -> pd.DataFrame:
        """Give the course of each action, year by year.

        Returns
        -------
        DataFrame
            `action`, `year`; the median `adults`, `wild_adults`, `harvest` and `spawners`, each with `_lower` and
            `_upper`; and `chance_above_limit`.

        Examples
        --------
        >>> projection.years().year.agg(["min", "max"]).tolist()
        [2013, 2027]
        """
        return self._projection.years.copy()

    def outcomes(self) -> pd.DataFrame:
        """Give every simulated future's means over the last years, as `decide` takes them.

        Returns
        -------
        DataFrame
            `action`, `draw`, `adults`, `wild_percent`, `harvest`, `spawners`, `eggs`, and `times_limit`, which is the
            spawning run ÷ its conservation limit.

        Examples
        --------
        >>> tabasco.decide(projection.outcomes(), {"preset": "brun"}).plan.tolist()
        ['pass open', 'dam shut', 'stocked']
        """
        return self._projection.outcomes.copy()

    @property
    def conservation_limit(self) -> dict[str, float]:
        """The limit is the one given, or else the spawners whose eggs half fill the river with juveniles.

        Returns
        -------
        dict
            Its `median`, and the `lower` and `upper` ends of its 95% interval, in spawners.

        Examples
        --------
        >>> list(projection.conservation_limit)
        ['median', 'lower', 'upper']
        """
        return dict(self._projection.limit)

    @property
    def converged(self) -> bool:
        """This says whether the chains mixed, in the fits that it starts from.

        Returns
        -------
        bool
            If it is false, no figure has a range.

        Examples
        --------
        >>> projection.converged == (cycle.converged and spawners.converged)
        True
        """
        return self._projection.converged

    @property
    def warnings(self) -> list[str]:
        """The warnings say what a reader must know before choosing an action.

        Returns
        -------
        list of str
            They tell of the priors that the results rest on, and of what is assumed.

        Examples
        --------
        >>> any("young_smolt_share" in warning for warning in projection.warnings)
        True
        """
        return self._projection.warnings()

    def plot_actions(self) -> "Figure":
        """Plot the outcomes of the actions side by side.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> projection.plot_actions().axes[0].get_xlabel()
        'Adults'
        """
        from tabasco.report.salmon import plot_actions

        return plot_actions(self.actions())

    def plot_years(self) -> "Figure":
        """Plot the spawners by year against the conservation limit, for up to twelve actions.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Examples
        --------
        >>> projection.plot_years().axes[1].get_title()
        'dam shut'
        """
        from tabasco.report.salmon import plot_years

        return plot_years(self.years(), self.conservation_limit["median"])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `actions.csv`, `years.csv`, `outcomes.csv`, the plots and `summary.json`.

        If this fails, earlier results there stay whole.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.

        Examples
        --------
        >>> projection.save("projection")
        >>> len(pd.read_csv("projection/actions.csv"))
        3
        """
        summary = {
            "converged": self.converged,
            "conservation_limit": self.conservation_limit,
            "settings": self._projection.outlook.model_dump(mode="json", exclude={"utility"}),
            "warnings": self.warnings,
        }
        tables = {"actions": self.actions(), "years": self.years(), "outcomes": self.outcomes().round(4)}
        figures = {"actions": self.plot_actions(), "years": self.plot_years()}
        save_tables(as_path(folder, "folder"), "salmon project", summary, tables, figures)

"""The tables and the warnings of a projection."""

import logging

import numpy as np
import pandas as pd

from tabasco.salmon.projection.placing import Stored
from tabasco.salmon.projection.river import River
from tabasco.salmon.projection.settings import Outlook

_log = logging.getLogger(__name__)

OUTCOMES = ("adults", "wild_percent", "harvest", "spawners", "eggs", "times_limit")
_ENDS = (0.5, 0.025, 0.975)
_VAGUE_LIMIT = 5  # the ratio of the ends of its interval
_OF_STOCKING = ("stocked_effect", "fry_survival", "fry_crowding", "fry_survival_among_wild", "unfed_fry_survival")


class Projection:
    def __init__(self, cycle: Stored, spawners: Stored | None, outlook: Outlook, draws: int, seed: int) -> None:
        self._cycle = cycle
        self._spawners = spawners
        self.outlook = outlook
        self._river = river = River(cycle, spawners, outlook, draws, seed)
        self.converged = all(bool(fit["converged"]) for fit in (cycle, spawners) if fit is not None)
        yearly, outcomes = [], []
        for action in outlook.action:
            _log.info("Simulating %s", action.name)
            years = list(river.simulate(action))
            figures = {name: np.array([year[name] for year in years], float) for name in years[0]}
            labels = {"action": action.name, "year": river.years}
            yearly.append(pd.DataFrame(labels | self._yearly(figures)))
            outcomes.append(pd.DataFrame({"action": action.name, "draw": range(draws)} | self._outcomes(figures)))
        self.years = pd.concat(yearly, ignore_index=True)
        self.outcomes = pd.concat(outcomes, ignore_index=True)
        limits = figures["conservation_limit"][-outlook.last_years :]
        self.limit = dict(zip(("median", "lower", "upper"), np.quantile(limits, _ENDS).tolist(), strict=True))

    def _quantiles(self, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        """Over the last axis. Chains that have not mixed give no interval."""
        median, *ends = np.quantile(values, _ENDS, axis=-1)
        lower, upper = ends if self.converged else (median * np.nan,) * 2
        return {name: median, f"{name}_lower": lower, f"{name}_upper": upper}

    def _yearly(self, figures: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        columns: dict[str, np.ndarray] = {}
        for name in ("adults", "wild_adults", "harvest", "spawners"):
            columns |= self._quantiles(name, figures[name])
        return columns | {"chance_above_limit": (figures["times_limit"] >= 1).mean(axis=1)}

    def _outcomes(self, figures: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The share that is wild is a mean over the years that have adults, and 0 if none has."""
        last = {name: values[-self.outlook.last_years :] for name, values in figures.items()}
        means = {name: values.mean(axis=0) for name, values in last.items()}
        shares = last["wild_adults"] / np.maximum(last["adults"], 1)
        means["wild_percent"] = 100 * shares.sum(axis=0) / np.maximum((last["adults"] > 0).sum(axis=0), 1)
        return {name: means[name] for name in OUTCOMES}

    def actions(self) -> pd.DataFrame:
        by_action = {name: self.outcomes[name].to_numpy().reshape(len(self.outlook.action), -1) for name in OUTCOMES}
        columns = {"action": np.array([action.name for action in self.outlook.action])}
        for name in ("adults", "wild_percent", "harvest", "spawners"):
            columns |= self._quantiles(name, by_action[name])
        columns["chance_above_limit"] = (by_action["times_limit"] >= 1).mean(axis=1)
        gains = np.sign(by_action["adults"] - by_action["adults"][0])
        return pd.DataFrame(columns | {"chance_of_more_adults": (gains.mean(axis=1) + 1) / 2})

    def warnings(self) -> list[str]:
        actions = self.outlook.action
        stocks = any(any(action.stocking.values()) for action in actions)
        found = [] if self.converged else ["The chains of a fit have not mixed, so do not use these numbers. Refit it."]
        if names := [name for name in self._cycle["resting_on_priors"] if stocks or name not in _OF_STOCKING]:
            found.append(
                f"These results rest in good part on the priors of {', '.join(names)}. Fit the life cycle with other "
                "priors, and see whether the order of the actions changes."
            )
        if self._river.preset == "brun":
            found.append("Brun's form favours stocking, by how it is written. Compare with the recommended preset.")
        if stocks:
            found.append("Stocked fish are taken to do no harm to wild eggs or fry, and their young to be wild.")
        if self.limit["upper"] > _VAGUE_LIMIT * self.limit["lower"]:
            found.append(
                f"The conservation limit is anywhere from {self.limit['lower']:,.0f} to {self.limit['upper']:,.0f} "
                "spawners. Give conservation_limit if the river has an agreed one."
            )
        if self._spawners is None:
            found.append("With no fit of the spawners, females share out between the zones as in recent years.")
        found.append(
            "No adult dies in the river but by the harvest. Fishing at sea goes on as before, and survival there "
            "drifts back to its long-run mean."
        )
        return found + self._river.notes

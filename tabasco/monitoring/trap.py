"""The posterior of a trap series, under the model of `marked.py` or that of `fishery.py`, and its tables."""

import logging
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.monitoring.fishery import FishedRun
from tabasco.monitoring.marked import MarkedTrap
from tabasco.numerics.nuts import have_mixed, mixing, run_nuts
from tabasco.numerics.priors import Prior, read_priors

_log = logging.getLogger(__name__)

_CHAINS = 4
_WARMUP = 1000
_MOST_PULL = 0.03  # of the prior, on the logarithm of the runs' total
_LONG_TAIL = 1.25  # a mean, against the median
_ALL_DRAWS = (0, 1)  # the axes of chains and of draws


class TrapPosterior:
    """Draws of each parameter by chain and draw. Those that differ between years have a last axis of years."""

    def __init__(
        self,
        rows: pd.DataFrame,
        covariates: Sequence[str],
        years: tuple[float, float] | None,
        priors: Mapping[str, Any],
        draws: int,
        seed: int,
    ) -> None:
        first, last = years or (-np.inf, np.inf)
        wanted = rows.year.between(first, last)
        if not wanted.any():
            raise InputError(f"No row lies in those years. The table has {rows.year.min()} to {rows.year.max()}.")
        self.rows = rows[wanted].reset_index(drop=True)
        self.covariates = covariates
        self._years_left_out = rows.year[~wanted]
        self._model = FishedRun(self.rows) if "trapped" in rows else MarkedTrap(self.rows, covariates)
        self.priors: dict[str, Prior] = self._model.defaults | read_priors(priors, self._model.defaults)
        self._model.check(self.priors)

        _log.info("Sampling")
        model = partial(self._model.model, self.priors)
        chains = run_nuts(draws, _WARMUP, _CHAINS, seed, model=model, dense_mass=True, target_accept_prob=0.95)
        self.divergences = int(chains.diverging.sum())
        rng = np.random.default_rng(seed)
        self.draws = self._model.complete(chains.values, self.priors, rng)
        self._replicas = self._model.replicate(self.draws, rng)

    @cached_property
    def _summaries(self) -> pd.DataFrame:
        """A row for each parameter, whether or not the chains have mixed."""
        tables = []
        for name, values in self.draws.items():
            if values.ndim == 2:
                names = [name]
                values = values[..., None]
            else:
                names = [f"{name}[{year}]" for year in self.rows.year]
            values = values.astype(float)
            lower, upper = np.quantile(values, [0.025, 0.975], axis=_ALL_DRAWS)
            r_hat, effective_draws = mixing(values)
            columns = {
                "name": names,
                "estimate": values.mean(axis=_ALL_DRAWS),
                "se": values.std(axis=_ALL_DRAWS),
                "lower": lower,
                "upper": upper,
                "status": "unidentified" if name in self._model.rests_on_prior else "ok",
                "r_hat": r_hat,
                "effective_draws": effective_draws,
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    @property
    def converged(self) -> bool:
        return have_mixed(self._summaries.r_hat, self._summaries.effective_draws)

    def parameters(self) -> pd.DataFrame:
        """Chains that have not mixed say nothing of the posterior's spread, so they give no interval."""
        if self.converged:
            return self._summaries.copy()
        return self._summaries.assign(se=np.nan, lower=np.nan, upper=np.nan)

    def abundance(self) -> pd.DataFrame:
        fish = self.draws["abundance"]
        lower, median, upper = np.quantile(fish, [0.025, 0.5, 0.975], axis=_ALL_DRAWS)
        columns = {
            "year": self.rows.year,
            "abundance": fish.mean(axis=_ALL_DRAWS),
            "median": median,
            "lower": lower if self.converged else np.nan,
            "upper": upper if self.converged else np.nan,
            "filled_in": ~self._model.tested,
        }
        return pd.DataFrame(columns)

    def checks(self) -> pd.DataFrame:
        """Each count beside its replicas, with p_value = P(replica > observed) + P(replica = observed) / 2."""
        tables = []
        for name, replicas in self._replicas.items():
            observed = self.rows[name].to_numpy()
            lower, upper = np.quantile(replicas, [0.025, 0.975], axis=_ALL_DRAWS)
            share_above = (replicas > observed).mean(axis=_ALL_DRAWS)
            share_equal = (replicas == observed).mean(axis=_ALL_DRAWS)
            columns = {
                "count": name,
                "year": self.rows.year,
                "observed": observed,
                "expected": replicas.mean(axis=_ALL_DRAWS),
                "lower": lower,
                "upper": upper,
                "p_value": share_above + share_equal / 2,
            }
            tables.append(pd.DataFrame(columns).dropna())
        return pd.concat(tables, ignore_index=True)

    def _pull_of_a_flat_prior(self) -> float:
        """Against 1/run, it weights each draw by the product of the runs. That shifts ln Σ runs by this covariance."""
        runs = np.maximum(self.draws["abundance"], 1).reshape(-1, len(self.rows))
        return np.cov(np.log(runs).sum(axis=1), np.log(runs.sum(axis=1)))[0, 1]

    def warnings(self) -> list[str]:
        found = []
        if not self.converged:
            table = self._summaries
            found.append(
                f"The chains have not mixed (R-hat up to {table.r_hat.max():.3f}, and as few as "
                f"{table.effective_draws.min():.0f} effective draws), so do not use these numbers. Raise draws."
            )
        if self.divergences:
            found.append(f"{self.divergences} of the draws diverged, so the tails may be wrong. Try other priors.")
        if self._model.rests_on_prior:
            found.append(
                f"{', '.join(self._model.rests_on_prior)} rest largely on the priors: the counts tell only the "
                "products angled_and_registered and survived_and_recaptured."
            )
        checks = self.checks()
        rare = checks[~checks.p_value.between(0.005, 0.995)]
        if len(rare):
            counts = list_a_few(rare["count"] + " in " + rare.year.astype(str))
            found.append(f"The model would rarely give these counts: {counts}. Check them, or fit fewer years.")
        ceiling = self._model.ceiling(self.priors)
        chance_near_ceiling = (self.draws["abundance"] > ceiling / 2).mean(axis=_ALL_DRAWS)
        near_ceiling = self.rows.year[chance_near_ceiling > 0.025]
        if len(near_ceiling):
            found.append(
                f"Abundance in {list_a_few(near_ceiling)} comes near the most that its prior allows, {ceiling:,.0f}. "
                "That lowers the other years too. Widen that prior, and see how far they move."
            )
        runs = self.abundance()
        skewed = runs.year[runs.abundance > _LONG_TAIL * runs["median"] + 1]
        if len(skewed):
            found.append(
                f"In {list_a_few(skewed)}, the trap's efficiency is so little known that a few huge draws raise the "
                "mean, which is the abundance, far above the median. Quote the median."
            )
        if self.priors["abundance"].uniform and self._pull_of_a_flat_prior() > _MOST_PULL:
            found.append(
                "The uniform prior of abundance favours large runs in every year, and these recaptures are too few to "
                "outweigh it, so the runs are too high. Take that prior out, or give a gamma one of shape 0.01."
            )
        if len(self._years_left_out):
            found.append(f"Left out, as asked: {list_a_few(self._years_left_out)}.")
        return found

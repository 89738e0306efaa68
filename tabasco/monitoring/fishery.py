"""A run of adults that a trap marks, anglers catch, and a later survey recaptures (Parent and Prévost 2003).

Each fish's fate is multinomial. Registered fish that were not shown may be marked or not; the sum over how many are
involves no parameter, so it is done once. The size of the run is then summed over a grid.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from scipy import interpolate, special

from tabasco.common.errors import InputError
from tabasco.monitoring.run_prior import any_size, largest_run
from tabasco.numerics.priors import Prior

_SHARES = {
    "trap_efficiency": (1.53, 1.53),
    "survival": (10, 1.5),
    "angling_rate": (1.3, 2.2),
    "registered_share": (5.5, 1.5),
    "shown_share": (1.53, 1.53),
    "recapture_rate": (1.6, 11),
}
_ROOM = 4  # times the largest run that the marks suggest
_LARGEST_RUNS = 4000, 100_000  # the least and the most that the default prior reaches to
_LOG_RATES = np.linspace(-9, 3.5, 1000)  # ln(−ln) of the chance that a fish is never seen
_BLOCK = 200_000  # draws × runs at a time
_NEGLIGIBLE = 1e-12  # a chance


def _fates(shares: Mapping[str, Any]) -> tuple[Any, Any, Any, Any]:
    """The chances that a fish is shown, registered but not shown, recaptured, or never seen again.

    registered = angling_rate × registered_share
    shown      = registered × shown_share
    recaptured = (1 − angling_rate) × survival × recapture_rate
    """
    registered = shares["angling_rate"] * shares["registered_share"]
    recaptured = (1 - shares["angling_rate"]) * shares["survival"] * shares["recapture_rate"]
    shown = registered * shares["shown_share"]
    return shown, registered - shown, recaptured, 1 - registered - recaptured


def _draw_run(runs: np.ndarray, log_weights: np.ndarray, rates: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """For each rate, the `uniform` quantile of one year's run, whose chances go as weight × exp(rate × run).

    A greater rate gives greater runs, so the least and the greatest rate say which runs are worth a look.
    """
    at_least, at_greatest = (special.softmax(log_weights + rate * runs).cumsum() for rate in (rates.min(), rates.max()))
    likely = slice(np.searchsorted(at_least, _NEGLIGIBLE), np.searchsorted(at_greatest, 1 - _NEGLIGIBLE) + 1)
    runs, log_weights = runs[likely], log_weights[likely]
    drawn = []
    for block in np.array_split(np.arange(len(rates)), len(rates) * len(runs) // _BLOCK + 1):
        cumulative = special.softmax(log_weights + rates[block, None] * runs, axis=1).cumsum(axis=1)
        drawn.append(runs[(cumulative[:, :-1] < uniform[block, None]).sum(axis=1)])
    return np.concatenate(drawn)


class FishedRun:
    rests_on_prior = ("survival", "angling_rate", "registered_share", "recapture_rate", "catch", "spawners")

    def __init__(self, rows: pd.DataFrame) -> None:
        self._rows = rows
        self.tested = np.ones(len(rows), bool)
        self._shown = (rows.angled_marked + rows.angled_unmarked).to_numpy()
        self._hidden = rows.angled_registered.to_numpy() - self._shown
        self._recaptured = (rows.recaptured_marked + rows.recaptured_unmarked).to_numpy()
        self._seen = rows.angled_registered.to_numpy() + self._recaptured
        self.defaults = {name: Prior(beta=pair) for name, pair in _SHARES.items()}
        checked_for_marks = (self._shown + self._recaptured).sum()
        marked_share = ((rows.angled_marked + rows.recaptured_marked).sum() + 1) / (checked_for_marks + 1)
        suggested = max(rows.trapped.max() / marked_share, self._seen.max())
        self._largest_run = np.clip(_ROOM * suggested, *_LARGEST_RUNS)
        self.defaults["abundance"] = any_size(25 * self._largest_run)

    def check(self, priors: Mapping[str, Prior]) -> None:
        for name in _SHARES:
            if priors[name].support[0] < 0 or priors[name].support[1] > 1:
                raise InputError(f"[priors] {name} is a share. Give a beta prior, or a uniform one from 0 to 1.")
        self._runs, self._log_weights = self._weights(priors["abundance"])
        if not np.isfinite(self._log_weights).any(axis=1).all():
            raise InputError(
                f"[priors] abundance allows no run above {self._runs[-1]:,.0f}, and some year saw more fish. "
                "Give a wider prior. For example, abundance = { gamma = [0.01, 200000] } allows 160,000."
            )
        # The sum over runs depends on the parameters through one rate alone, so it is tabulated.
        sums = [special.logsumexp(self._log_weights - self._runs * rate, axis=1).sum() for rate in np.exp(_LOG_RATES)]
        self._cubics = interpolate.CubicSpline(_LOG_RATES, sums).c

    def _weights(self, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
        """The possible runs, and by year and run, ln of all the factors that no parameter changes."""
        with jax.enable_x64(True):
            far = self._largest_run if prior is self.defaults["abundance"] else largest_run(prior)
            runs = np.arange(max(1, np.ceil(prior.support[0])), np.floor(far) + 1)
            if not 0 < len(runs) <= 200_000:
                raise InputError("[priors] abundance must allow runs, and none much above 200,000. Narrow it.")
            log_prior = np.asarray(prior.distribution().log_prob(runs))

        def log_factorial(n: np.ndarray) -> np.ndarray:
            return np.where(n >= 0, special.gammaln(np.maximum(n, 0) + 1), np.inf)

        def log_ways(row: Any, hidden: float, marked: float) -> np.ndarray:
            """By run, if so many of the `hidden` fish, which were registered and not shown, were marked."""
            unseen_marked = row.trapped - row.angled_marked - row.recaptured_marked - marked
            unseen_unmarked = runs - row.trapped - row.angled_unmarked - row.recaptured_unmarked - (hidden - marked)
            return (
                -log_factorial(unseen_unmarked)
                - log_factorial(np.array([marked, hidden - marked, unseen_marked])).sum()
            )

        weights = []
        for row, hidden in zip(self._rows.itertuples(), self._hidden, strict=True):
            ways = reduce(np.logaddexp, (log_ways(row, hidden, marked) for marked in np.arange(hidden + 1)))
            weights.append(ways + log_factorial(runs) + log_prior)
        return runs, np.array(weights)

    def ceiling(self, priors: Mapping[str, Prior]) -> float:
        return float(self._runs[-1])

    def model(self, priors: Mapping[str, Prior]) -> None:
        """The log posterior, for NumPyro. With θ the trap's efficiency, each year adds:

        trapped·ln(θ / (1 − θ)) + Σ fish·ln(chance / unseen) + ln Σ weight(run)·((1 − θ)·unseen)^run
        """
        shares = {name: numpyro.sample(name, priors[name].distribution()) for name in _SHARES}
        shown, hidden, recaptured, unseen = map(jnp.log, _fates(shares))
        trapped = jnp.log(shares["trap_efficiency"])
        missed = jnp.log1p(-shares["trap_efficiency"])
        terms = self._rows.trapped.to_numpy() * (trapped - missed) - self._seen * unseen
        terms += self._shown * shown + self._hidden * hidden + self._recaptured * recaptured
        at = jnp.clip(jnp.log(-missed - unseen), _LOG_RATES[0], _LOG_RATES[-1])
        cell = jnp.clip(jnp.searchsorted(_LOG_RATES, at) - 1, 0, len(_LOG_RATES) - 2)
        over_runs = jnp.polyval(jnp.asarray(self._cubics)[:, cell], at - jnp.asarray(_LOG_RATES)[cell])
        numpyro.factor("years", terms.sum() + over_runs)

    def complete(
        self, draws: dict[str, np.ndarray], priors: Mapping[str, Prior], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """The draws to report, with the counts that were summed out. Those by year have a last axis of years."""
        shares = {name: draws[name][..., None] for name in _SHARES}
        unseen = _fates(shares)[3]
        angled = shares["angling_rate"]
        rates = np.log(unseen * (1 - shares["trap_efficiency"])).ravel()
        uniform = rng.random((len(rates), len(self._rows)))
        by_year = [_draw_run(self._runs, own, rates, uniform[:, year]) for year, own in enumerate(self._log_weights)]
        abundance = np.transpose(by_year).reshape(*unseen.shape[:2], -1)
        others = (abundance - self._seen).astype(int)
        taken = rng.binomial(others, np.minimum(angled * (1 - shares["registered_share"]) / unseen, 1))
        alive = shares["survival"] * (1 - shares["recapture_rate"])
        spawned = rng.binomial(others - taken, alive / (alive + 1 - shares["survival"]))
        return {name: draws[name] for name in _SHARES} | {
            "angled_and_registered": draws["angling_rate"] * draws["registered_share"],
            "survived_and_recaptured": draws["survival"] * draws["recapture_rate"],
            "abundance": abundance,
            "catch": self._rows.angled_registered.to_numpy() + taken,
            "spawners": self._recaptured + spawned,
        }

    def replicate(self, draws: dict[str, np.ndarray], rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The counts that runs of these sizes would give."""
        runs = draws["abundance"].astype(int)
        fates = np.stack(_fates(draws), axis=-1)[:, :, None]
        trapped = rng.binomial(runs, draws["trap_efficiency"][..., None])
        marked = rng.multinomial(trapped, fates)
        unmarked = rng.multinomial(runs - trapped, fates)
        return {
            "trapped": trapped,
            "angled_marked": marked[..., 0],
            "angled_unmarked": unmarked[..., 0],
            "angled_registered": (marked + unmarked)[..., :2].sum(axis=-1),
            "recaptured_marked": marked[..., 2],
            "recaptured_unmarked": unmarked[..., 2],
        }

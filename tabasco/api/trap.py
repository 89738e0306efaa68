"""A trap series, fitted."""

import logging
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.gis_io.table_folder import save_tables
from tabasco.inputs.catches import read_trap
from tabasco.monitoring.fishery import FishedRun
from tabasco.monitoring.marked import MarkedTrap
from tabasco.numerics.nuts import have_mixed, mixing, run_nuts
from tabasco.numerics.priors import Prior, read_priors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)


class Trap:
    """The yearly abundance at a trap, from a path or a data frame. The columns say which of the two models applies.

    `covariates` are the columns that efficiency depends on: by default `flow`, if there is one. `years` is the first
    and the last to use. `draws` is for each of four chains.
    """

    def __init__(
        self,
        source: Any,
        *,
        covariates: Sequence[str] | None = None,
        years: tuple[int, int] | None = None,
        priors: Mapping[str, Any] | None = None,
        draws: int = 2000,
        seed: int = 0,
    ) -> None:
        rows, self._covariates = read_trap(source, covariates)
        wanted = rows.year.between(*(years or (-np.inf, np.inf)))
        if not wanted.any():
            raise InputError(f"No row lies in those years. The table has {rows.year.min()} to {rows.year.max()}.")
        self._rows, self._left_out = rows[wanted].reset_index(drop=True), rows.year[~wanted]
        self._model = model = FishedRun(self._rows) if "trapped" in rows else MarkedTrap(self._rows, self._covariates)
        self._priors: dict[str, Prior] = model.defaults | read_priors(priors, model.defaults)
        model.check(self._priors)
        _log.info("Sampling")
        chains = run_nuts(
            draws, 1000, 4, seed, model=partial(model.model, self._priors), dense_mass=True, target_accept_prob=0.95
        )
        rng, self._divergences = np.random.default_rng(seed), int(chains.diverging.sum())
        self._draws = model.complete(chains.values, self._priors, rng)
        self._replicas = model.replicate(self._draws, rng)

    def __repr__(self) -> str:
        return f"<Trap: {len(self._rows)} years, {'converged' if self.converged else 'NOT converged'}>"

    def tidy(self) -> pd.DataFrame:
        """Posterior means and 95% intervals. The status `unidentified` marks what rests largely on the priors."""
        tables = []
        for name, values in self._draws.items():
            names = [name] if values.ndim == 2 else [f"{name}[{year}]" for year in self._rows.year]
            values = values.reshape(*values.shape[:2], -1).astype(float)
            (lower, upper), (r_hat, effective) = np.quantile(values, [0.025, 0.975], axis=(0, 1)), mixing(values)
            columns = {"name": names, "estimate": values.mean(axis=(0, 1)), "se": values.std(axis=(0, 1))}
            columns |= {"lower": lower, "upper": upper}
            status = "unidentified" if name in self._model.rests_on_prior else "ok"
            tables.append(pd.DataFrame(columns | {"status": status, "r_hat": r_hat, "effective_draws": effective}))
        return pd.concat(tables, ignore_index=True)

    def abundance(self) -> pd.DataFrame:
        """By year. `filled_in` marks a year with no recapture trial, whose efficiency comes from the others."""
        values = self._draws["abundance"]
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=(0, 1))
        columns = {"abundance": values.mean(axis=(0, 1)), "median": median, "lower": lower, "upper": upper}
        return pd.DataFrame({"year": self._rows.year} | columns | {"filled_in": ~self._model.tested})

    def checks(self) -> pd.DataFrame:
        """Each count beside those that the fitted model gives. `p_value` is the share of them above it."""
        tables = []
        for name, drawn in self._replicas.items():
            seen = self._rows[name].to_numpy()
            lower, upper = np.quantile(drawn, [0.025, 0.975], axis=(0, 1))
            columns = {"count": name, "year": self._rows.year, "observed": seen, "expected": drawn.mean(axis=(0, 1))}
            above = ((drawn > seen) + (drawn == seen) / 2).mean(axis=(0, 1))
            tables.append(pd.DataFrame(columns | {"lower": lower, "upper": upper, "p_value": above}).dropna())
        return pd.concat(tables, ignore_index=True)

    @property
    def converged(self) -> bool:
        table = self.tidy()
        return have_mixed(table.r_hat, table.effective_draws)

    @property
    def warnings(self) -> list[str]:
        table, checks, years, found = self.tidy(), self.checks(), self.abundance(), []
        if not self.converged:
            found.append(
                f"The chains have not mixed (R-hat up to {table.r_hat.max():.3f}, and as few as "
                f"{table.effective_draws.min():.0f} effective draws), so do not use these numbers. Raise draws."
            )
        if self._divergences:
            found.append(f"{self._divergences} of the draws diverged, so the tails may be wrong. Try other priors.")
        if self._model.rests_on_prior:
            found.append(
                f"{', '.join(self._model.rests_on_prior)} rest largely on the priors: the counts tell only the "
                "products angled_and_registered and survived_and_recaptured."
            )
        if len(odd := checks[~checks.p_value.between(0.005, 0.995)]):
            counts = list_a_few(odd["count"] + " in " + odd.year.astype(str))
            found.append(f"The model would rarely give these counts: {counts}. Check them, or fit fewer years.")
        ceiling = self._model.ceiling(self._priors)
        if len(pressed := years.year[(self._draws["abundance"] > ceiling / 2).mean(axis=(0, 1)) > 0.025]):
            found.append(
                f"Abundance in {list_a_few(pressed)} comes near the most that its prior allows, {ceiling:,.0f}. "
                "Widen that prior, and see whether it moves."
            )
        if len(self._left_out):
            found.append(f"Left out, as asked: {list_a_few(self._left_out)}.")
        return found

    def plot_abundance(self, modelled: pd.DataFrame | None = None) -> "Figure":
        """By year; with `modelled`, from `Management.passing`, beside the silver eels that the river above gives."""
        from tabasco.report.field import plot_abundance

        return plot_abundance(self.abundance(), modelled)

    def plot_efficiency(self, covariate: str | None = None) -> "Figure":
        """Each year's efficiency against a covariate, by default the first, with the others at their means."""
        from tabasco.report.field import plot_efficiency

        if "efficiency" not in self._draws or (covariate and covariate not in self._covariates):
            raise InputError("This plot needs a trap with an efficiency for each year, and one of its covariates.")
        return plot_efficiency(self._rows, self._draws, self._covariates, covariate)

    def save(self, folder: str | os.PathLike[str], modelled: pd.DataFrame | None = None) -> None:
        """Write the tables and the plots. If this fails, earlier results there stay whole."""
        tables = {"parameters": self.tidy(), "abundance": self.abundance(), "checks": self.checks()}
        figures = {"abundance": self.plot_abundance(modelled)}
        if modelled is not None:
            tables["modelled"] = modelled
        if "efficiency" in self._draws:
            figures["efficiency"] = self.plot_efficiency()
        summary = {
            "converged": self.converged,
            "divergences": self._divergences,
            "priors": {name: str(prior) for name, prior in self._priors.items()},
            "warnings": self.warnings,
        }
        save_tables(Path(folder), "trap", summary, tables, figures, outdated=["efficiency.png", "modelled.csv"])

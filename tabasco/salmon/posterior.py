"""What the three fits share: the table of parameters, the test of mixing, and the warnings."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from tabasco.common.ids import list_a_few
from tabasco.numerics.nuts import have_mixed, mixing
from tabasco.salmon.parameters import Parameter, prior_weight
from tabasco.salmon.sampler import CHAINS, Sample

_MOST_PRIOR_WEIGHT = 0.2
_MOST_DIVERGENT = 0.01
_MOST_OUTSIDE = 0.15  # of the observations of one kind, outside their 95% ranges

Labelled = tuple[np.ndarray, Sequence[Any]]
"""Draws, and the labels of each of their further axes."""


class Posterior:
    """`yearly` holds the values of each year that are listed after the shared `parameters`.

    `inputs_converged` is false if the data are estimates from another fit, whose own chains did not mix.
    """

    def __init__(
        self,
        sample: Sample,
        parameters: Mapping[str, Parameter],
        yearly: Mapping[str, Labelled],
        checks: pd.DataFrame,
        inputs_converged: bool = True,
    ) -> None:
        self._inputs_converged = inputs_converged
        self.draws = sample.draws
        self.divergences = sample.divergences
        self.priors = {name: parameter.prior for name, parameter in parameters.items()}
        self.checks = checks
        shared = {
            name: (sample.draws[name], [] if parameter.labels is None else [parameter.labels])
            for name, parameter in parameters.items()
        }
        self._listed = shared | dict(yearly)

    @cached_property
    def _summaries(self) -> pd.DataFrame:
        names, columns, weights = [], [], []
        for name, (draws, axes) in self._listed.items():
            own = draws.reshape(len(draws), -1).astype(float)
            names += [f"{name}[{','.join(map(str, labels))}]" if labels else name for labels in product(*axes)]
            weights.append(prior_weight(self.priors[name], own) if name in self.priors else np.nan * own[0])
            columns.append(own)
        values, weight = np.hstack(columns), np.concatenate(weights)
        r_hat, effective_draws = mixing_of(values)
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
        return pd.DataFrame(
            {
                "name": names,
                "estimate": values.mean(axis=0),
                "median": median,
                "se": values.std(axis=0),
                "lower": lower,
                "upper": upper,
                "status": np.where(weight > _MOST_PRIOR_WEIGHT, "unidentified", "ok"),
                "prior_weight": weight,
                "r_hat": r_hat,
                "effective_draws": effective_draws,
            }
        )

    @property
    def greatest_r_hat(self) -> float:
        return float(self._summaries.r_hat.max())

    @property
    def converged(self) -> bool:
        return self._has_mixed and self._inputs_converged

    @property
    def _has_mixed(self) -> bool:
        draws = len(next(iter(self.draws.values())))
        few_diverged = self.divergences <= _MOST_DIVERGENT * draws
        return few_diverged and have_mixed(self._summaries.r_hat, self._summaries.effective_draws)

    def parameters(self) -> pd.DataFrame:
        """Chains that have not mixed say nothing of the posterior's spread, so they give no interval."""
        if self.converged:
            return self._summaries.copy()
        return self._summaries.assign(se=np.nan, lower=np.nan, upper=np.nan)

    def estimates(self, name: str, draws: np.ndarray, *axes: pd.DataFrame) -> pd.DataFrame:
        """The mean, spread and 95% interval of each cell of `draws`. Each of `axes` labels one further axis."""
        values = draws.reshape(len(draws), -1).astype(float)
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
        doubt = {"sd": values.std(axis=0), "lower": lower, "upper": upper}
        columns = {name: values.mean(axis=0)} | (doubt if self.converged else dict.fromkeys(doubt, np.nan))
        return crossed(*axes).assign(**columns)

    def resting_on_priors(self) -> list[str]:
        return self._summaries.name[self._summaries.status == "unidentified"].tolist()

    def warnings(self, unused: Collection[str] = ()) -> list[str]:
        """No result of the fit depends on the `unused` parameters."""
        found = []
        table = self._summaries
        if not self._has_mixed:
            found.append(
                f"The chains have not mixed (R-hat up to {table.r_hat.max():.3f}, and as few as "
                f"{table.effective_draws.min():.0f} effective draws), so do not use these numbers. Raise draws."
            )
        if self.divergences:
            found.append(f"{self.divergences} of the draws diverged, so the tails may be wrong. Try narrower priors.")
        if names := [name for name in self.resting_on_priors() if name not in unused]:
            found.append(
                f"These rest in good part on their priors, and so do the results that follow from them: "
                f"{', '.join(names)}. Try other priors, and see what moves."
            )
        return found + self._misfits()

    def _misfits(self) -> list[str]:
        """Among hundreds of observations some are rare by chance, so the limit narrows with their number."""
        found = []
        checks = self.checks
        tail = np.minimum(checks.p_value, 1 - checks.p_value)
        rare = checks[tail < 0.05 / len(checks)]
        if len(rare):
            listed = list_a_few(rare.quantity + " of " + rare.group + " in " + rare.year.astype(str))
            found.append(f"The model would hardly ever give these: {listed}. Check them.")
        for quantity, outside in (tail < 0.025).groupby(checks.quantity, sort=False):
            if outside.mean() > _MOST_OUTSIDE and outside.sum() > 3:
                found.append(
                    f"{outside.sum()} of the {len(outside)} values of {quantity} lie outside the model's 95% range. "
                    "It does not describe them well, so its intervals may be too narrow."
                )
        return found


def mixing_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and the effective draws of each column, from the normal scores of its ranks, which long tails spare."""
    scores = special.ndtri((stats.rankdata(values, axis=0) - 0.5) / len(values))
    return mixing(scores.reshape(CHAINS, -1, values.shape[1]))


def crossed(*axes: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell of an array whose axes have these labels."""
    table = axes[0]
    for axis in axes[1:]:
        table = table.merge(axis, how="cross")
    return table.reset_index(drop=True)


def check(quantity: str, years: Any, groups: Sequence[str], observed: np.ndarray, replicas: np.ndarray) -> pd.DataFrame:
    """Each observation, by year and group, beside what the model gives. One that is NaN has no row.

    p_value = P(replica > observed) + P(replica = observed) / 2
    """
    lower, median, upper = np.quantile(replicas, [0.025, 0.5, 0.975], axis=0)
    p_value = (replicas > observed).mean(axis=0) + (replicas == observed).mean(axis=0) / 2
    columns = {"observed": observed, "expected": median, "lower": lower, "upper": upper, "p_value": p_value}
    table = crossed(pd.DataFrame({"quantity": quantity, "year": years}), pd.DataFrame({"group": groups}))
    return table.assign(**{name: values.ravel() for name, values in columns.items()}).dropna(subset="observed")

"""Priors as users write them: `name = { lognormal = [100, 0.5] }`."""

import math
from collections.abc import Collection, Mapping
from typing import Any, Self

from pydantic import model_validator

from tabasco.common.errors import InputError
from tabasco.common.settings import Section, suggestion

Pair = tuple[float, float] | None


class Prior(Section):
    normal: Pair = None
    """Mean and standard deviation."""
    lognormal: Pair = None
    """Median, and the standard deviation of the logarithm."""
    beta: Pair = None
    gamma: Pair = None
    """Shape and scale."""
    uniform: Pair = None

    @model_validator(mode="after")
    def _one_and_proper(self) -> Self:
        given = self.model_dump(exclude_none=True)
        if len(given) != 1:
            raise ValueError("give one of normal, lognormal, beta, gamma and uniform, as in { normal = [0, 10] }.")
        kind, first, second = self.described
        if kind == "uniform" and first >= second:
            raise ValueError("a uniform prior takes its lower end, then its upper end.")
        if kind != "uniform" and (second <= 0 or (first <= 0 and kind != "normal")):
            raise ValueError(f"a {kind} prior takes {'a spread' if kind == 'normal' else 'two numbers'} above 0.")
        return self

    @property
    def described(self) -> tuple[str, float, float]:
        ((kind, (first, second)),) = self.model_dump(exclude_none=True).items()
        return kind, first, second

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value that the prior allows."""
        if self.uniform:
            return self.uniform
        if self.beta:
            return 0, 1
        if self.normal:
            return -math.inf, math.inf
        return 0, math.inf

    def __str__(self) -> str:
        return "{}({:g}, {:g})".format(*self.described)

    def distribution(self) -> Any:
        from numpyro import distributions as dist

        kind, first, second = self.described
        if kind == "lognormal":
            return dist.LogNormal(math.log(first), second)
        if kind == "gamma":
            return dist.Gamma(first, 1 / second)
        return {"normal": dist.Normal, "beta": dist.Beta, "uniform": dist.Uniform}[kind](first, second)


def read_priors(given: Mapping[str, Any] | None, known: Collection[str] | None = None) -> dict[str, Prior]:
    priors = {name.strip(): Prior.parse(prior, f"[priors] {name}") for name, prior in (given or {}).items()}
    for name in priors:
        if known is not None and name not in known:
            raise InputError(f"[priors] this model has no parameter '{name}'. {suggestion(name, known)}")
    return priors

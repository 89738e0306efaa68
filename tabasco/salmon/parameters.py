"""The parameters that all years share, with their priors."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid
from scipy.special import logit

from tabasco.common.errors import InputError
from tabasco.numerics.arrays import Array
from tabasco.numerics.priors import Prior, read_priors

SHARE = (0, 1)
POSITIVE = (0, math.inf)
ANY = (-math.inf, math.inf)


class Parameter(NamedTuple):
    prior: Prior
    allowed: tuple[float, float]
    start: float
    """Where the chains start, give or take some noise, if the prior allows it."""
    labels: Sequence[str] | None = None
    """For a family with one prior, such as a rate by sea age."""
    scatter: float = 0.4
    """The most that the chains start from `start`, on the sampler's scale."""
    stretched: bool = False
    """Whether the sampler moves on its asinh. That suits a vague prior which the data bound on one side only."""

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.labels is None else (len(self.labels),)


class Unbounded:
    """The shared parameters as one vector of any real numbers z, on which the sampler moves.

    A value is a logistic function of z if its prior has two ends, exp(z) if it has one, and otherwise z or sinh(z).
    """

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        each = [parameter for parameter in parameters.values() for _ in range(math.prod(parameter.shape))]
        kind, self._first, self._second = map(np.array, zip(*(one.prior.described for one in each), strict=True))
        self._is = {name: kind == name for name in Prior.model_fields}
        self._bounded = self._is["uniform"] | self._is["beta"]
        self._positive = self._is["gamma"] | self._is["lognormal"]
        self._stretched = self._is["normal"] & np.array([one.stretched for one in each])
        self._least, most = np.where(self._bounded, np.array([one.prior.support for one in each]).T, [[0], [1]])
        self._width = most - self._least
        self._start = np.array([one.start for one in each], float)
        self._scatter = np.array([one.scatter for one in each])

    def start(self, rng: np.random.Generator) -> np.ndarray:
        share = (self._start - self._least) / self._width
        if_bounded = logit(np.where((share > 0) & (share < 1), share, 0.5))
        if_positive = np.log(np.where(self._start > 0, self._start, 0.5))
        scales = [self._bounded, self._positive, self._stretched]
        start = np.select(scales, [if_bounded, if_positive, np.arcsinh(self._start)], self._start)
        return start + self._scatter * rng.uniform(-1, 1, len(start))

    def values_and_log_prior(self, z: Array) -> tuple[Array, Array]:
        """The prior is that of z, so it includes the Jacobian. It leaves out a constant."""
        first, second = self._first, self._second
        log_share = log_sigmoid(z)
        grown = jnp.exp(z * (self._positive | self._stretched))
        unbounded = jnp.where(self._positive, grown, jnp.where(self._stretched, (grown - 1 / grown) / 2, z))
        values = jnp.where(self._bounded, self._least + self._width * jnp.exp(log_share), unbounded)

        a, b = np.where(self._is["beta"], [first, second], 1)
        scale = np.where(self._bounded, 1, second)
        median = np.where(self._is["lognormal"], first, 1)
        log_prior = self._bounded * (a * log_share + b * (log_share - z))
        log_prior += self._is["gamma"] * (first * z - grown / scale)
        log_prior -= self._is["lognormal"] * ((z - np.log(median)) / scale) ** 2 / 2
        log_prior -= self._is["normal"] * ((values - first) / scale) ** 2 / 2
        log_prior += self._stretched * jnp.log(grown + 1 / grown)
        return values, log_prior.sum()


def spread(labels: Sequence[str] | None = None, most: float = 10) -> Parameter:
    return Parameter(Prior(uniform=(0.01, most)), POSITIVE, 0.5, labels)


def with_priors(defaults: Mapping[str, Parameter], given: Mapping[str, Any]) -> dict[str, Parameter]:
    """A family with no member is not in the model."""
    parameters = {name: each for name, each in defaults.items() if each.labels is None or len(each.labels)}
    for name, prior in read_priors(given, parameters).items():
        least, most = parameters[name].allowed
        if prior.support[0] < least or prior.support[1] > most:
            kinds = "a beta prior, or a uniform one" if most == 1 else "a lognormal, gamma or uniform prior"
            raise InputError(f"[priors] {name} lies from {least:g} to {most:g}, and {prior} does not. Give {kinds}.")
        parameters[name] = parameters[name]._replace(prior=prior)
    return parameters


def take_prior(given: dict[str, Any], name: str, default: Prior, *kinds: str) -> Prior:
    """Take out of `given` the prior of a value that each year has anew. It can only be of some `kinds`."""
    prior = Prior.parse(given.pop(name), f"[priors] {name}") if name in given else default
    if prior.described[0] not in kinds:
        raise InputError(f"[priors] {name} takes a {' or a '.join(kinds)} prior. Its default is {default}.")
    return prior


def prior_weight(prior: Prior, draws: np.ndarray) -> np.ndarray:
    """The share of the posterior's precision that the prior gives: near 1 if the data add nothing.

    It is the posterior's variance × the prior's precision, on the log scale for a lognormal or a gamma prior.
    """
    kind, first, second = prior.described
    if kind == "normal":
        weight = draws.var(axis=0) / second**2
    elif kind == "lognormal":
        weight = np.log(draws).var(axis=0) / second**2
    elif kind == "gamma":
        weight = np.log(draws).var(axis=0) * draws.mean(axis=0) / second
    elif kind == "beta":
        weight = draws.var(axis=0) * (first + second) ** 2 * (first + second + 1) / (first * second)
    else:
        weight = draws.var(axis=0) * 12 / (second - first) ** 2
    return np.minimum(weight, 1)


def log_prior_of_log(prior: Prior, logs: Array) -> Array:
    """The density of ln x, but for a constant, where x has a gamma or a lognormal `prior`."""
    kind, first, second = prior.described
    if kind == "gamma":
        return first * logs - jnp.exp(logs) / second
    return -(((logs - math.log(first)) / second) ** 2) / 2

"""Named parameters, and the vector that optimisers see."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import model_validator
from scipy.special import expit, logit

from tabasco.common.errors import InputError
from tabasco.common.settings import Section, suggestion
from tabasco.numerics.arrays import Array

CERTAIN = 750.0
"""A logit whose probability rounds to exactly 1, and whose opposite rounds to exactly 0."""


class Override(Section):
    """What a study says of one parameter: a number, which fixes it, or a start and bounds, which free it."""

    value: float | None = None
    start: float | None = None
    bounds: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.value is not None and (self.start is not None or self.bounds):
            raise ValueError("a fixed value takes no start and no bounds. Give one or the other.")
        if self.bounds and self.bounds[0] >= self.bounds[1]:
            raise ValueError("the lower bound must be below the upper one. To fix a parameter, give one number.")
        if self.bounds and self.start is not None and not self.bounds[0] <= self.start <= self.bounds[1]:
            raise ValueError(f"the start {self.start:g} is outside the bounds. Move it between them.")
        return self

    @classmethod
    def read(cls, given: Any, where: str) -> Self:
        return cls.parse(given if isinstance(given, dict | cls) else {"value": given}, where)


@dataclass(frozen=True)
class Parameter:
    """`start`, `lower` and `upper` are on the natural scale. Optimisers see `scale × link(value)`."""

    name: str
    start: float
    lower: float
    upper: float
    link: Literal["identity", "log", "logit"] = "identity"
    scale: float = 1.0
    fixed: bool = False
    needs_value: bool = False
    """Whether a simulation must be given it. The others start at a value that has no effect."""
    prior_sd: float | None = None
    """A weak normal prior about the default start, on the optimiser's scale, which steadies a fit to few surveys."""
    prior_centre: float | None = None
    """The centre of that prior, if it is not the start."""
    is_level: bool = False
    """Whether it multiplies the recruits of a year or a unit."""
    is_assumed: bool = False
    """Whether it rests on its prior by design, because counts cannot tell it."""
    rests_on: str | None = None
    """Another parameter, without which the surveys do not determine this one, however sharp its optimum may look."""
    is_told_by_shrinkage: bool = False
    """Whether random effects could stand in for it, so that only their prior tells it from them."""
    has_kinks: bool = False
    """Whether the likelihood has a corner at each of its whole values."""
    harmless_bound: Literal["lower", "upper", "either"] | None = None
    """A bound that only says that part of the model is not needed, such as a spread of 0."""
    listed: bool = True
    """False for one that means nothing to a reader, such as a coefficient of the smooth."""

    @property
    def family(self) -> str:
        return self.name.partition("[")[0]

    @property
    def is_spread(self) -> bool:
        return self.harmless_bound == "lower" and self.link == "log"

    def to_optimiser(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            if self.link == "logit":
                return np.clip(logit(value), -CERTAIN, CERTAIN)
            return self.scale * (np.log(value) if self.link == "log" else value)

    def to_natural(self, x: Any) -> Any:
        x = x / self.scale
        with np.errstate(over="ignore"):
            return expit(x) if self.link == "logit" else np.exp(x) if self.link == "log" else x

    def to_natural_in_jax(self, x: Array) -> Array:
        x = x / self.scale
        return jax.nn.sigmoid(x) if self.link == "logit" else jnp.exp(x) if self.link == "log" else x

    def slope(self, x: float) -> float:
        """The derivative of `to_natural`."""
        value = self.to_natural(x)
        return {"identity": 1.0, "log": value, "logit": value * (1 - value)}[self.link] / self.scale

    def overridden(self, override: Override) -> "Parameter":
        for value in (override.value, override.start, *(override.bounds or ())):
            if value is not None:
                self._check(value)
        if override.value is not None:
            return replace(self, start=override.value, fixed=True)
        lower, upper = override.bounds or (self.lower, self.upper)
        if self.link == "logit":  # an optimiser cannot walk to 0 or 1, which are infinitely far
            lower = max(lower, 1e-9)
            upper = min(upper, 1 - 1e-9)
        if override.start is not None and not lower - 1e-9 <= override.start <= upper + 1e-9:
            raise InputError(
                f"[parameters] {self.name}: the start {override.start:g} is outside the default bounds, "
                f"{lower:.4g} to {upper:.4g}. Give wider bounds with it."
            )
        start = self.start if override.start is None else override.start
        return replace(self, start=min(max(start, lower), upper), lower=lower, upper=upper, fixed=False)

    def _check(self, value: float) -> None:
        if self.link == "logit" and not 0 <= value <= 1:
            raise InputError(f"[parameters] {self.name}: {value:g} is not a share. Give a number from 0 to 1.")
        if self.link == "log" and value <= 0:
            raise InputError(f"[parameters] {self.name}: {value:g} is not allowed. Give a number above 0.")


@dataclass(frozen=True)
class RandomEffect:
    """Parameters β whose contrasts, `contrasts @ β`, are normal with the covariance sd² × `kernel`.

    Without a kernel they are independent. Effects with the same members and contrasts add their covariances.
    """

    sd: Parameter
    members: Sequence[str]
    contrasts: np.ndarray
    kernel: np.ndarray | None = None


def sd_parameter(name: str, start: float = 0.5, upper: float = 5.0, lower: float = 0.01) -> Parameter:
    """The standard deviation of a random effect."""
    return Parameter(name, start, lower, upper, "log", harmless_bound="lower")


def contrasts_without(*free: np.ndarray) -> np.ndarray:
    """Orthonormal contrasts that ignore the given patterns, such as a common mean."""
    return np.linalg.svd(np.array(free))[2][len(free) :]


class Parameters:
    """The parameters of a model in a fixed order, with the study's overrides applied."""

    def __init__(self, defaults: Iterable[Parameter], overrides: Mapping[str, Override]) -> None:
        self.defaults = list(defaults)
        self.names = [parameter.name for parameter in self.defaults]
        self.index = {name: i for i, name in enumerate(self.names)}
        self.given = [overrides.get(p.name, overrides.get(p.family)) for p in self.defaults]
        self.items = [p.overridden(o) if o else p for p, o in zip(self.defaults, self.given, strict=True)]
        self.start, self.lower, self.upper = (
            np.array([p.to_optimiser(getattr(p, end)) for p in self.items], float)
            for end in ("start", "lower", "upper")
        )
        self.fixed = np.array([p.fixed for p in self.items])

    def __len__(self) -> int:
        return len(self.items)

    def position(self, name: str) -> int:
        if name not in self.index:
            raise InputError(f"This model has no parameter '{name}'. {suggestion(name, self.names)}")
        return self.index[name]

    def natural(self, x: np.ndarray) -> dict[str, float]:
        return {p.name: float(p.to_natural(value)) for p, value in zip(self.items, x, strict=True)}

    def default_range(self) -> np.ndarray:
        """The width of each parameter's default bounds, on the optimiser's scale."""
        return np.array([p.to_optimiser(p.upper) - p.to_optimiser(p.lower) for p in self.defaults])

    def priors(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the precision of each weak prior; the precision is 0 where there is none."""
        natural = [p.start if p.prior_centre is None else p.prior_centre for p in self.defaults]
        centre = np.array(
            [p.to_optimiser(at) if p.prior_sd else 0.0 for p, at in zip(self.defaults, natural, strict=True)]
        )
        return centre, np.array([0.0 if p.fixed else (p.prior_sd or math.inf) ** -2 for p in self.items])

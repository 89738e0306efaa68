"""Choose sites one at a time, each the one that takes most variance from the targets for its cost.

Visits and targets are taken as jointly normal. So a visit y, whatever it catches, changes every covariance by

    cov(a, b) ← cov(a, b) − cov(a, y) × cov(y, b) / (var(y) + its noise)
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from tabasco.common.progress import progress

_log = logging.getLogger(__name__)


class Covariances(Protocol):
    """Of what each possible visit would measure, and of the targets. Those are the units, and then all of them."""

    variance: np.ndarray
    noise: np.ndarray
    """Both are by visit."""

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Of pairs of visits to one site."""

    def with_visits(self, visits: np.ndarray, weights: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        """Of Σ weight × visit, with each `wanted` visit, or with all."""

    def with_target(self, target: int, wanted: np.ndarray | None) -> tuple[float, np.ndarray]:
        """The variance of a target, and its covariance with those visits."""


class Options(NamedTuple):
    """The ways to fish the candidates. Each is one visit, or two by different protocols."""

    candidate: np.ndarray
    first: np.ndarray
    second: np.ndarray
    """−1 where there is none."""
    cost: np.ndarray

    def visits(self, options: Sequence[int] | np.ndarray) -> np.ndarray:
        both = np.column_stack([self.first[options], self.second[options]]).ravel()
        return both[both >= 0]


class _Doubt:
    """The covariances that are left after the visits so far."""

    def __init__(self, covariances: Covariances, options: Options, targets: Sequence[int]) -> None:
        self._covariances = covariances
        self._options = options
        self._pairs = np.flatnonzero(options.second >= 0)
        self._first = options.first[self._pairs]
        self._second = options.second[self._pairs]
        self._variance = covariances.variance.copy()
        self._between = covariances.between(self._first, self._second)
        self._with_targets = np.array([covariances.with_target(target, None)[1] for target in targets])
        self._made = np.empty(0, int)
        self._root = np.empty((0, 0))
        """The Cholesky factor of the covariance of the visits made, with their noise."""

    def gains(self) -> np.ndarray:
        """By option: the fall in the sum of the targets' variances. A second visit adds what the first leaves."""
        whole = np.maximum(self._variance, 0) + self._covariances.noise
        gains = ((self._with_targets**2).sum(axis=0) / whole)[self._options.first]
        follows = self._between / whole[self._first]
        left = self._with_targets[:, self._second] - follows * self._with_targets[:, self._first]
        unexplained = np.maximum(whole[self._second] - follows * self._between, self._covariances.noise[self._second])
        gains[self._pairs] += (left**2).sum(axis=0) / unexplained
        return gains

    def make(self, visit: int) -> None:
        """Only the visit's surprise is news: the part of it that the earlier ones do not foretell."""
        made = np.append(self._made, visit)
        with_made = self._covariances.with_visits(made[-1:], np.ones(1), made)
        row = linalg.solve_triangular(self._root, with_made[:-1], lower=True) if len(self._made) else np.empty(0)
        foretold = linalg.solve_triangular(self._root.T, row) if len(self._made) else row
        surprise = np.sqrt(max(with_made[-1] - row @ row, 0) + self._covariances.noise[visit])
        news = self._covariances.with_visits(made, np.append(-foretold, 1), None) / surprise
        self._with_targets -= np.outer(self._with_targets[:, visit] / surprise, news)
        self._variance -= news**2
        self._between -= news[self._first] * news[self._second]
        self._root = np.pad(self._root, (0, 1))
        self._root[-1] = np.append(row, surprise)
        self._made = made


def choose(
    covariances: Covariances, options: Options, targets: Sequence[int], count: float, budget: float
) -> tuple[np.ndarray, np.ndarray]:
    """The options chosen, in order; and the gain for its cost that each option had at the start."""
    doubt = _Doubt(covariances, options, targets)
    at_first = doubt.gains() / options.cost
    is_open = np.ones(len(options.cost), bool)
    chosen: list[int] = []
    while len(chosen) < count:
        is_open &= options.cost <= (budget - options.cost[chosen].sum()) + 1e-9 * options.cost
        worth = np.where(is_open, doubt.gains() / options.cost, 0)
        best = int(np.argmax(worth))
        if worth[best] <= 0:
            break
        progress(_log, "Choosing site %d", len(chosen) + 1)
        for visit in options.visits([best]).tolist():
            doubt.make(visit)
        is_open &= options.candidate != options.candidate[best]
        chosen.append(best)
    return np.array(chosen, int), at_first


def variances_along(
    covariances: Covariances, options: Options, chosen: np.ndarray, targets: Sequence[int]
) -> np.ndarray:
    """By target: its variance now, and after each of the `chosen` options in turn."""
    visits = options.visits(chosen)
    among = np.array([covariances.with_visits(visits[[k]], np.ones(1), visits) for k in range(len(visits))])
    root = np.linalg.cholesky((among + among.T) / 2 + np.diag(covariances.noise[visits]))
    last_visits = np.cumsum(1 + (options.second[chosen] >= 0)) - 1
    found = []
    for target in targets:
        variance, with_visits = covariances.with_target(target, visits)
        taken = np.cumsum(linalg.solve_triangular(root, with_visits, lower=True) ** 2)
        found.append(np.maximum(variance - np.append(0, taken[last_visits]), 0))
    return np.array(found)

"""The eels in every piece of a network, for one set of parameter values."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from tabasco.colonisation import Fate
from tabasco.model.habitat import BLOCK
from tabasco.model.model import Model
from tabasco.model.network_engine import NetworkEngine
from tabasco.model.recruitment import REFERENCE_CATCHMENT_KM2
from tabasco.network import Network

_MOST_ENTRIES = 8_000_000  # of a matrix of shares, with several years in it


class Account(NamedTuple):
    """Eels by piece in one year. Recruits stand at outlets, and equal settled + lost + the blocked that go nowhere."""

    recruits: np.ndarray
    settled: np.ndarray
    blocked: np.ndarray
    lost: np.ndarray


class Alteration(NamedTuple):
    """How a scenario differs from what was fitted."""

    network: Network
    """The model's own reaches, with other obstacles."""
    passability: np.ndarray
    """Overrides the model for each obstacle where it is not NaN."""
    recruitment: np.ndarray
    """A factor for each reach."""


class Population:
    """Numbers are averages over the site effect, and sums over the size classes."""

    def __init__(self, model: Model, x: np.ndarray, alteration: Alteration | None = None) -> None:
        self.model, self.x, self.alteration = model, x, alteration
        self.network = alteration.network if alteration else model.network
        self._given = alteration.passability if alteration else None
        self._classes = list(range(len(model.sizes.labels)))
        self._fates: dict[int, list[Fate]] = {}
        self._slopes: dict[int, np.ndarray] = {}

    @cached_property
    def rivers(self) -> NetworkEngine:
        return self.model.rivers if self.alteration is None else NetworkEngine(self.model.movement, self.network)

    def _changed(self, **changes: object) -> "Population":
        """A copy that does not prepare the network again."""
        other = copy.copy(self)
        vars(other).update(changes, rivers=self.rivers, _slopes={})
        return other

    def at(self, x: np.ndarray) -> "Population":
        other = self._changed(x=x, _fates={})
        for name in ("_log_habitat", "_log_basin", "_drift"):
            vars(other).pop(name, None)
        return other

    def with_passability(self, passability: np.ndarray) -> "Population":
        """`passability` overrides the model for each obstacle where it is not NaN."""
        return self._changed(_given=passability, _fates={}, _log_habitat=self._log_habitat, _log_basin=self._log_basin)

    def on(self, network: Network) -> "Population":
        """`network` has the same pieces, and differs only in what it says of its obstacles."""
        return self._changed(network=network)

    def of_class(self, size_class: int) -> "Population":
        return self._changed(_classes=[size_class])

    def _epoch(self, year: int) -> int:
        return int(self.rivers.epochs(np.array(self.model.years))[self.model.years.index(year)])

    @property
    def movements(self) -> np.ndarray:
        """The engine's parameters for each size class."""
        return self.x[self.model.movement_at][self.model.sizes.places]

    def fates(self, year: int) -> list[Fate]:
        """For each size class, what becomes of its share of one recruit, before habitat."""
        epoch = self._epoch(year)
        if epoch not in self._fates:
            log_shares = self.model.sizes.log_shares(self.x[self.model.movement_at])
            found = [self.rivers.fate(movement, epoch, self._given) for movement in self.movements]
            self._fates = {epoch: [_scaled(*pair) for pair in zip(found, log_shares, strict=True)]}
        return [self._fates[epoch][k] for k in self._classes]

    def _total(self, year: int, field: str) -> np.ndarray:
        first, *others = (getattr(fate, field) for fate in self.fates(year))
        return sum(others, first)

    def class_shares(self, year: int) -> np.ndarray:
        """By class and piece."""
        return special.softmax([fate.log_density for fate in self.fates(year)], axis=0)

    def _slope(self, year: int) -> np.ndarray:
        """Of each piece's ln density, in the movement parameters."""
        epoch, model = self._epoch(year), self.model
        if epoch not in self._slopes:
            shares = self.class_shares(year)
            slopes = shares.T @ model.sizes.share_derivatives(self.x[model.movement_at])[0][self._classes]
            for k, share in zip(self._classes, shares, strict=True):
                own = self.rivers.slopes(self.movements[k], epoch, model.free_movement, self._given)
                for column in model.free_movement:
                    slopes[:, model.sizes.places[k, column]] += share * own[:, column]
            self._slopes = {epoch: slopes}
        return self._slopes[epoch]

    def passability(self, year: int) -> np.ndarray:
        return self.rivers.passability(self.movements[0], year, self._given)

    @cached_property
    def _log_habitat(self) -> np.ndarray:
        return self.model.habitat.values(self.x[self.model.habitat_at])[self.network.pieces.reach]

    @cached_property
    def _drift(self) -> np.ndarray:
        return self.model.drift.rows(self.network.pieces.reach) @ self.x[self.model.drift_at]

    @cached_property
    def _log_basin(self) -> np.ndarray:
        by_reach = np.log(REFERENCE_CATCHMENT_KM2) + self.model.basin.values(self.x[self.model.basin_at])
        return (by_reach + (np.log(self.alteration.recruitment) if self.alteration else 0))[self.network.pieces.reach]

    def _log_year(self, years: Sequence[int]) -> np.ndarray:
        return self.model.year.rows(np.array(years)) @ self.x[self.model.year_at]

    def _log_local(self, year: int) -> np.ndarray:
        return self._log_habitat + self.model.drift.decades(year) * self._drift

    def log_scale(self, year: int) -> np.ndarray:
        """For each piece, ln of what multiplies its share of one recruit."""
        return self._log_year([year]) + self._log_basin + self._log_local(year)

    def eels(self, year: int) -> np.ndarray:
        return self._total(year, "settled") * np.exp(self.log_scale(year))

    def account(self, year: int) -> Account:
        """Surveys cannot tell a basin's mean habitat from its recruitment, so recruits carry it, and eels balance."""
        settled, pieces = self._total(year, "settled"), self.network.pieces
        habitat = stopped = np.ones(len(pieces.end))
        if self.model.habitat.parameters or self.model.drift.parameters:
            weighted = np.stack([settled * np.exp(self._log_local(year)), settled])
            totals = [np.bincount(pieces.outlet, each)[pieces.outlet] + 1e-300 for each in weighted]
            habitat = stopped = totals[0] / totals[1]
            if self.rivers.engine.keeps_blocked and len(self.network.obstacles):  # they would settle above it
                running = np.hstack([np.zeros((2, 1)), np.cumsum(weighted, axis=1)])
                above = running[:, pieces.end] - running[:, :-1]
                stopped = np.divide(above[0], above[1], out=habitat.copy(), where=above[1] > 1e-9)
        scale = np.exp(self._log_year([year]) + self._log_basin)
        recruits = np.where(pieces.downstream < 0, scale * habitat, 0.0)
        blocked, lost = scale * stopped * self._total(year, "blocked"), scale * habitat * self._total(year, "lost")
        return Account(recruits, self.eels(year), blocked, lost)

    def accounts(self, weights: sparse.csr_array) -> np.ndarray:
        """`weights @ account`, by its field, year and row."""
        return self.by_year(lambda year: [weights @ part for part in self.account(year)], self.model.years).swapaxes(
            0, 1
        )

    def log_expected(self, surveys: pd.DataFrame) -> np.ndarray:
        """ln of the count expected at each survey, averaged over the site effect."""
        pieces, years = self.network.locate(surveys.reach_id, surveys.position), surveys.year.to_numpy()
        found = self.model.catch.offset(surveys) + self.model.catch.rows(surveys) @ self.x[self.model.catch_at]
        for year in np.unique(years):
            at = pieces[years == year]
            log_density = special.logsumexp([fate.log_density[at] for fate in self.fates(year)], axis=0)
            found[years == year] += log_density + self.log_scale(year)[at]
        return found

    def _alike(self, years: Sequence[int]) -> np.ndarray:
        """For each year, one in which eels lie in the same proportions."""
        return np.array(years if self.model.drift.parameters else [self._epoch(year) for year in years])

    def by_year(self, numbers: Callable[[int], Any], years: Sequence[int]) -> np.ndarray:
        """Numbers of eels, worked out once for all the years that are alike."""
        alike = self._alike(years)
        found = {year: np.asarray(numbers(year)) for year in np.unique(alike).tolist()}
        factors = np.exp(self._log_year(years) - self._log_year(alike.tolist()))
        return np.array([factor * found[year] for factor, year in zip(factors, alike, strict=True)])

    def sums(self, weights: sparse.csr_array, years: Sequence[int]) -> np.ndarray:
        """`weights @ eels`, by year and row. `weights` has a column for each piece."""
        return self.by_year(lambda year: weights @ self.eels(year), years)

    def gradients(self, weights: sparse.csr_array, years: Sequence[int]) -> np.ndarray:
        """Of the logarithms of `sums`, by year, row and parameter. A sum of 0 has a gradient of 0."""
        model, weights, alike = self.model, sparse.csr_array(weights), self._alike(years)
        gradients = np.zeros((len(years), weights.shape[0], len(self.x)))
        distinct, batch = np.unique(alike), max(1, _MOST_ENTRIES // max(1, weights.nnz))
        epochs = np.array([self._epoch(year) for year in distinct.tolist()])
        for epoch in np.unique(epochs):
            members = distinct[epochs == epoch].tolist()
            for some in (members[first : first + batch] for first in range(0, len(members), batch)):
                shares = sparse.vstack([self._shares(weights, year) for year in some], format="csr")
                found = self._mean_gradient(shares, some[0]).reshape(len(some), *gradients.shape[1:])
                counted = shares.sum(axis=1).reshape(found.shape[:2]) > 0
                for year, gradient, has_eels in zip(some, found, counted, strict=True):
                    gradient[:, model.drift_at] *= model.drift.decades(year)
                    gradients[alike == year] = gradient
                    by_year = model.year.rows(np.array(years)[alike == year])
                    gradients[alike == year, :, model.year_at] = by_year[:, None] * has_eels[:, None]
        return gradients

    def _shares(self, weights: sparse.csr_array, year: int) -> sparse.csr_array:
        parts = weights.copy()
        parts.data = parts.data * self.eels(year)[parts.indices]
        total = parts.sum(axis=1)
        parts.data /= np.repeat(np.where(total > 0, total, 1.0), np.diff(parts.indptr))
        return parts

    def _mean_gradient(self, shares: sparse.csr_array, year: int) -> np.ndarray:
        model = self.model
        gradient = np.zeros((shares.shape[0], len(self.x)))
        gradient[:, model.movement_at] = shares @ self._slope(year)
        column = self.network.pieces.reach[shares.indices]
        used = np.bincount(column, minlength=len(self.network.reaches)) > 0
        reaches, column = np.flatnonzero(used), (np.cumsum(used) - 1)[column]
        by_reach = sparse.csr_array((shares.data, column, shares.indptr), (len(gradient), len(reaches))).tocsc()
        for first in range(0, len(reaches), BLOCK):
            block, part = reaches[first : first + BLOCK], by_reach[:, first : first + BLOCK]
            gradient[:, model.basin_at] += part @ model.basin.rows(block)
            gradient[:, model.habitat_at] += part @ model.habitat.raw_rows(block)
            gradient[:, model.drift_at] += part @ model.drift.rows(block)
        gradient[:, model.habitat_at] = model.habitat.finish(gradient[:, model.habitat_at])
        return gradient


def _scaled(fate: Fate, log_share: float) -> Fate:
    if log_share == 0:
        return fate
    eels = {field: getattr(fate, field) * np.exp(log_share) for field in ("settled", "blocked", "lost")}
    return fate._replace(log_density=fate.log_density + log_share, **eels)

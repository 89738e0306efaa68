"""The eels in every piece of a network, for one set of parameter values."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.colonisation import Fate
from tabasco.model.habitat import BLOCK
from tabasco.model.model import Model
from tabasco.model.recruitment import REFERENCE_CATCHMENT_KM2
from tabasco.model.rivers import Rivers
from tabasco.network import Network


class Account(NamedTuple):
    """Eels by piece in one year. Recruits stand at outlets, and equal settled + lost + the blocked that go nowhere."""

    recruits: np.ndarray
    settled: np.ndarray
    blocked: np.ndarray
    lost: np.ndarray


def membership(group: np.ndarray, count: int) -> sparse.csr_array:
    """A matrix that sums by group. An entry in group −1 is in none."""
    member = np.flatnonzero(group >= 0)
    return sparse.csr_array((np.ones(len(member)), (group[member], member)), shape=(count, len(group)))


class Population:
    """Numbers are averages over the site effect.

    `network` may be the model's own with other obstacles. `passability` overrides the model for each obstacle where
    it is not NaN.
    """

    def __init__(
        self, model: Model, x: np.ndarray, network: Network | None = None, passability: np.ndarray | None = None
    ) -> None:
        self.model, self.x, self.network, self._given = model, x, network or model.network, passability
        self.rivers = model.rivers if network is None else Rivers(model.movement, network)
        self._fates: dict[int, Fate] = {}
        self._slopes: dict[int, np.ndarray] = {}

    def with_passability(self, passability: np.ndarray) -> "Population":
        """The same, with other overrides, and without preparing the network again."""
        other = Population.__new__(Population)
        vars(other).update(vars(self), _given=passability, _fates={}, _slopes={}, _log_habitat=self._log_habitat)
        return other

    def _epoch(self, year: int) -> int:
        return int(self.rivers.epochs(np.array(self.model.years))[self.model.years.index(year)])

    def fate(self, year: int) -> Fate:
        """Of one recruit, before habitat."""
        epoch = self._epoch(year)
        if epoch not in self._fates:
            self._fates = {epoch: self.rivers.fate(self.x[self.model.movement_at], epoch, self._given)}
        return self._fates[epoch]

    def _slope(self, year: int) -> np.ndarray:
        epoch, model = self._epoch(year), self.model
        if epoch not in self._slopes:
            self._slopes = {
                epoch: self.rivers.slopes(self.x[model.movement_at], epoch, model.free_movement, self._given)
            }
        return self._slopes[epoch]

    def passability(self, year: int) -> np.ndarray:
        return self.rivers.passability(self.x[self.model.movement_at], year, self._given)

    @cached_property
    def _log_habitat(self) -> np.ndarray:
        return self.model.habitat.values(self.x[self.model.habitat_at])[self.network.pieces.reach]

    @cached_property
    def _log_basin(self) -> np.ndarray:
        by_reach = np.log(REFERENCE_CATCHMENT_KM2) + self.model.basin.values(self.x[self.model.basin_at])
        return by_reach[self.network.pieces.reach]

    def _log_year(self, years: Sequence[int]) -> np.ndarray:
        return self.model.year.rows(np.array(years)) @ self.x[self.model.year_at]

    def log_scale(self, year: int) -> np.ndarray:
        """For each piece, ln of what multiplies its share of one recruit."""
        return self._log_year([year]) + self._log_basin + self._log_habitat

    def eels(self, year: int) -> np.ndarray:
        return self.fate(year).settled * np.exp(self.log_scale(year))

    def account(self, year: int) -> Account:
        """Surveys cannot tell a basin's mean habitat from its recruitment, so recruits carry it, and eels balance."""
        fate, pieces = self.fate(year), self.network.pieces
        habitat = stopped = np.ones(len(pieces.end))
        if self.model.habitat.parameters:
            weighted = np.column_stack([fate.settled * np.exp(self._log_habitat), fate.settled])
            totals = membership(pieces.outlet, len(pieces.end)) @ weighted
            habitat = stopped = (totals[pieces.outlet, 0] + 1e-300) / (totals[pieces.outlet, 1] + 1e-300)
            if self.rivers.engine.keeps_blocked:  # they would settle above the obstacle, in the habitat there
                running = np.vstack([np.zeros(2), np.cumsum(weighted, axis=0)])
                above = running[pieces.end] - running[:-1]
                stopped = np.divide(above[:, 0], above[:, 1], out=habitat.copy(), where=above[:, 1] > 1e-9)
        scale = np.exp(self._log_year([year]) + self._log_basin)
        recruits = np.where(pieces.downstream < 0, scale * habitat, 0.0)
        return Account(recruits, self.eels(year), scale * stopped * fate.blocked, scale * habitat * fate.lost)

    def log_expected(self, surveys: pd.DataFrame) -> np.ndarray:
        """ln of the count expected at each survey, averaged over the site effect."""
        pieces, years = self.network.locate(surveys.reach_id, surveys.position), surveys.year.to_numpy()
        found = self.model.catch.offset(surveys) + self.model.catch.rows(surveys) @ self.x[self.model.catch_at]
        for year in np.unique(years):
            at = pieces[years == year]
            found[years == year] += self.fate(year).log_density[at] + self.log_scale(year)[at]
        return found

    def totals(self, weights: sparse.csr_array, years: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """`weights @ eels` by year and row, and the gradients of their logarithms, by year, row and parameter.

        `weights` has a column for each piece. A total of 0 has a gradient of 0.
        """
        model, x = self.model, self.x
        values = np.zeros((len(years), weights.shape[0]))
        gradients = np.zeros((*values.shape, len(x)))
        epochs = np.array([self._epoch(year) for year in years])
        for epoch in np.unique(epochs):
            same, year = epochs == epoch, int(epoch)
            parts = sparse.csr_array(weights, copy=True)
            parts.data *= self.eels(year)[parts.indices]
            total = parts.sum(axis=1)
            parts.data /= np.repeat(np.where(total > 0, total, 1.0), np.diff(parts.indptr))
            values[same] = np.exp(self._log_year(years)[same] - self._log_year([year]))[:, None] * total
            gradients[same] = self._mean_gradient(parts, year)
        gradients[:, :, model.year_at] = model.year.rows(np.array(years))[:, None]
        gradients[values == 0] = 0
        return values, gradients

    def _mean_gradient(self, shares: sparse.csr_array, year: int) -> np.ndarray:
        model = self.model
        gradient = np.zeros((shares.shape[0], len(self.x)))
        gradient[:, model.movement_at] = shares @ self._slope(year)
        reaches, column = np.unique(self.network.pieces.reach[shares.indices], return_inverse=True)
        by_reach = sparse.csr_array((shares.data, column, shares.indptr), (len(gradient), len(reaches))).tocsc()
        for first in range(0, len(reaches), BLOCK):
            block, part = reaches[first : first + BLOCK], by_reach[:, first : first + BLOCK]
            gradient[:, model.basin_at] += part @ model.basin.rows(block)
            gradient[:, model.habitat_at] += part @ model.habitat.raw_rows(block)
        gradient[:, model.habitat_at] = model.habitat.finish(gradient[:, model.habitat_at])
        return gradient

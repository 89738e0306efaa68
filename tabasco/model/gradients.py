"""How sums of eels change with the parameters, for intervals by the delta method.

The gradient of ln Σ eels is the mean, over those eels, of the gradient of ln density where each one sits. They leave
out crowding and the field, so for a model with those they serve only to find what lies along a flat direction.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from tabasco.model.population import NO_EELS, Population
from tabasco.model.terms.term import BLOCK, LinearTerm, Role
from tabasco.numerics.arrays import dense, membership

_MOST_ENTRIES = 8_000_000  # of a matrix of shares, with several years in it


def log_gradients(
    population: Population, weights: sparse.sparray, years: Sequence[int], classes: np.ndarray | None = None
) -> np.ndarray:
    """Of the logarithms of `population.sums`, by year, row and parameter. A sum of 0 has a gradient of 0."""
    model = population.model
    weights = sparse.csr_array(weights)
    factors = np.ones(len(population.movements)) if classes is None else classes
    terms = model.acting_on(Role.RECRUITS, Role.HABITAT)
    gradients = np.zeros((len(years), weights.shape[0], len(population.x)))
    alike = population.alike(years)
    distinct = np.unique(alike).tolist()
    at_once = max(1, _MOST_ENTRIES // max(1, weights.nnz))
    for first in range(0, len(distinct), at_once):
        batch = distinct[first : first + at_once]
        stacked = []
        for year in batch:
            by_class = _shares(weights, factors[:, None] * population.eels_by_class(year)[:, weights.indices])
            gradients[alike == year] = _through_engine(population, by_class, year)
            stacked.append(sum(by_class[1:], by_class[0]))
            by_reach = _ByReach(population, stacked[-1])
            for place in np.flatnonzero(alike == year).tolist():
                by_reach.add_rows([term for term in terms if term.by_year], years[place], gradients[place])
        # Rows that are the same in every year are costly, so they are formed once for the whole batch.
        steady = np.zeros((len(batch) * weights.shape[0], len(population.x)))
        by_reach = _ByReach(population, sparse.vstack(stacked, format="csr"))
        by_reach.add_rows([term for term in terms if not term.by_year], batch[0], steady)
        for year, own in zip(batch, np.split(steady, len(batch)), strict=True):
            gradients[alike == year] += own
    return gradients


def _shares(weights: sparse.csr_array, eels: np.ndarray) -> list[sparse.csr_array]:
    """For each class, its part of each row's sum, by piece. `eels` is by class and entry of `weights`."""
    row = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
    parts = weights.data * eels
    total = np.bincount(row, parts.sum(axis=0), weights.shape[0])
    parts /= np.where(total > 0, total, 1.0)[row]
    return [sparse.csr_array((own, weights.indices, weights.indptr), weights.shape) for own in parts]


class _ByReach:
    """Shares by piece, gathered onto the reaches that have any."""

    def __init__(self, population: Population, shares: sparse.csr_array) -> None:
        reach = population.network.pieces.reach[shares.indices]
        lowest = reach.min(initial=len(population.network.reaches))
        used = np.bincount(reach - lowest) > 0
        self._reaches = lowest + np.flatnonzero(used)
        column = (np.cumsum(used) - 1)[reach - lowest]
        shape = shares.shape[0], len(self._reaches)
        self._shares = sparse.csr_array((shares.data, column, shares.indptr), shape).tocsc()

    def add_rows(self, terms: Sequence[LinearTerm], year: int, gradient: np.ndarray) -> None:
        for first in range(0, len(self._reaches) if terms else 0, BLOCK):
            block = slice(first, first + BLOCK)
            shares = self._shares if len(self._reaches) <= BLOCK else self._shares[:, block]
            for term in terms:
                gradient[:, term.at] += dense(term.summed_rows(shares, self._reaches[block], year))


def _through_engine(population: Population, by_class: list[sparse.csr_array], year: int) -> np.ndarray:
    """The part of the gradient that comes from movement, and from a counterfactual's keeping of its recruits."""
    model = population.model
    pieces = population.network.pieces
    gradient = np.zeros((by_class[0].shape[0], len(population.x)))
    of_class_shares = model.sizes.share_derivatives(population.x[model.movement.at])[0]
    for k, shares in enumerate(by_class):
        if shares.data.any():
            gradient[:, _movement_places(population, k)] += shares @ _slopes(population, year, k)
            gradient[:, model.movement.at] += np.outer(shares.sum(axis=1), of_class_shares[k])
            if population.fitted and model.has_habitat:
                shape = shares.shape[0], len(pieces.outlets)
                by_basin = sparse.csr_array((shares.data, pieces.basin[shares.indices], shares.indptr), shape)
                gradient += by_basin @ (
                    _of_mean_habitat(population.fitted, year, k) - _of_mean_habitat(population, year, k)
                )
    return gradient


def _movement_places(population: Population, size_class: int) -> np.ndarray:
    return population.model.movement.at.start + population.model.sizes.places[size_class]


def _slopes(population: Population, year: int, size_class: int) -> np.ndarray:
    """Of one class's ln density, by piece and by that class's movement parameter."""
    epoch = population.epoch(year)
    movement = population.movements[size_class]
    free = population.model.free_movement
    return population.latest.get(
        ("slopes", size_class),
        epoch,
        lambda: population.engine.slopes(movement, epoch, free, population.given_passability),
    )


def _of_mean_habitat(population: Population, year: int, size_class: int) -> np.ndarray:
    """By basin and parameter: the gradient of ln(Σ share × habitat / Σ share)."""

    def work() -> np.ndarray:
        pieces = population.network.pieces
        basins = membership(pieces.basin, len(pieces.outlets))
        settled = population.fates(year)[size_class].settled
        settled = settled * (pieces.sum_by_basin(settled) > NO_EELS)[pieces.basin]
        (plain,) = _shares(basins, settled[None, basins.indices])
        (weighted,) = _shares(basins, (settled * population.whole_habitat(year))[None, basins.indices])
        gradient = np.zeros((basins.shape[0], len(population.x)))
        gradient[:, _movement_places(population, size_class)] = (weighted - plain) @ _slopes(
            population, year, size_class
        )
        _ByReach(population, weighted).add_rows(population.model.acting_on(Role.HABITAT), year, gradient)
        return gradient

    return population.latest.get(
        ("gradient of mean habitat", size_class), (year, population.still_water_densities), work
    )

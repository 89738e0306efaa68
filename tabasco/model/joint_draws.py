"""Eels at joint draws of the parameters and of the field, which give the intervals of a model with a field."""

import logging
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tabasco.common.progress import progress
from tabasco.common.threads import computed_once, cores, in_threads, stop_if_unwanted
from tabasco.model.model import Model
from tabasco.model.population import NO_EELS, Field, Latest, Population
from tabasco.model.terms.term import LinearTerm, Role
from tabasco.numerics.arrays import membership

_log = logging.getLogger(__name__)

_AT_ONCE = 400_000  # pieces × draws, which then stay in the processor's cache
_DRAWS_AT_ONCE = 20


class Draws(NamedTuple):
    """By draw."""

    x: np.ndarray
    nodes: np.ndarray
    """The field at its nodes."""


class _Tiles(NamedTuple):
    """Weights by row and piece, cut up. Each part has a run of pieces, the rows that it meets, and its weights."""

    rows: int
    parts: list[tuple[slice, np.ndarray, sparse.csc_array]]


def steady_terms(model: Model) -> list[LinearTerm]:
    return [term for term in model.acting_on(Role.RECRUITS, Role.HABITAT) if not term.by_year]


class JointDraws:
    """`fitted` is the population at the estimates. Draw number n is the same wherever it is used."""

    def __init__(self, fitted: Population, draws: Draws) -> None:
        self._fitted = fitted
        self._model = fitted.model
        self._draws = draws
        self._latest = Latest()

    def __len__(self) -> int:
        return len(self._draws.x)

    def _fields(self, numbers: np.ndarray) -> np.ndarray:
        """By reach, for draws that share their spreads. Each is drawn without the surveys, and then moved to that
        draw's values at the nodes."""
        tree = self._model.field.tree
        rows = numbers % len(self)
        shape = self._model.field_shape(self._draws.x[rows[0]])
        unknowing, at_nodes = tree.draw(shape, [np.random.default_rng(number) for number in numbers])
        bridge = self._fitted.latest.get("bridge", shape, lambda: tree.bridge(shape))
        return unknowing + bridge.weights.astype(np.float32) @ (self._draws.nodes[rows].T - at_nodes)

    def population(self, central: Population, number: int) -> Population:
        """`central`, which may be a counterfactual, at one draw."""
        field = self._fields(np.array([number]))[:, 0].astype(float)
        return central.at(self._draws.x[number % len(self)], Field(field))

    def _at_each(self, count: int, of_movement: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A column of `count` values for each draw, from its parameters of movement."""
        found = np.empty((count, len(self)), np.float32)

        def fill(numbers: np.ndarray) -> None:
            for number in numbers:
                stop_if_unwanted()
                found[:, number] = of_movement(self._draws.x[number, self._model.movement.at])

        in_threads(fill, np.array_split(np.arange(len(self)), cores()))
        return found

    def _log_shares(self, population: Population, year: int, size_class: int) -> np.ndarray:
        """By piece and draw: ln of the eels of one class that one recruit of all classes puts on a square metre.

        The latest is kept for the fitted river, and for one counterfactual.
        """
        sizes = self._model.sizes
        engine = population.engine
        epoch = population.epoch(year)

        def of_movement(movement: np.ndarray) -> np.ndarray:
            log_density = engine.log_density(movement[sizes.places[size_class]], epoch, population.given_passability)
            return log_density + sizes.log_shares(movement)[size_class]

        key = population, epoch, size_class
        return self._latest.get(population.fitted is None, key, lambda: self._at_each(engine.count, of_movement))

    @computed_once
    def _log_free_shares(self) -> np.ndarray:
        """By reach and draw."""
        return self._at_each(len(self._model.network.reaches), self._model.log_free_share)

    @computed_once
    def _change(self) -> np.ndarray:
        """By parameter and draw."""
        return np.ascontiguousarray((self._draws.x - self._fitted.x).T, np.float32)

    @computed_once
    def _steady_change(self) -> np.ndarray:
        """By reach and draw: the change in ln free density that is the same in every year."""
        model = self._model
        field = self._fitted.field
        assert field
        log_free_shares = self._log_free_shares
        central = self._fitted.log_free_share() + field.values
        found = np.empty((len(central), len(self)), np.float32)
        shapes = [model.field_shape(x) for x in self._draws.x]
        runs = [np.array(list(own)) for _, own in groupby(range(len(self)), shapes.__getitem__)]
        batches = [part for run in runs for part in np.array_split(run, -(-len(run) // _DRAWS_AT_ONCE))]

        def draw(numbers: np.ndarray) -> None:
            found[:, numbers[0] : numbers[-1] + 1] = self._fields(numbers)

        def add_terms(reaches: slice) -> None:
            numbers = np.arange(reaches.start, reaches.stop)
            found[reaches] += log_free_shares[reaches] - central[reaches, None]
            for term in steady_terms(model):
                found[reaches] += term.rows(numbers, np.full(len(numbers), model.years[0])) @ self._change[term.at]

        in_threads(draw, batches)
        in_threads(add_terms, self._tiles(len(found)))
        return found

    def _tiles(self, count: int) -> list[slice]:
        size = _AT_ONCE // len(self)
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]

    def sums(
        self, population: Population, weights: sparse.csr_array, years: Sequence[int], classes: np.ndarray | None = None
    ) -> np.ndarray:
        """`population.sums`, with a first axis of draws. A counterfactual keeps the recruits of the fitted river."""
        factors = np.ones(len(population.movements)) if classes is None else classes
        tiles = self._tiled(weights)
        found = np.zeros((len(years), weights.shape[0], len(self)), np.float32)
        for k in np.flatnonzero(factors).tolist():
            for year, sums in zip(years, found, strict=True):
                progress(_log, "Drawing the eels of %d", year)
                free = self._free_density(year)
                kept = self._kept(population, year, k, free) if population.fitted else None
                sums += factors[k] * self._summed(population, year, k, free, tiles, kept)
        return np.moveaxis(found, -1, 0)

    def _tiled(self, weights: sparse.sparray) -> _Tiles:
        by_piece = sparse.csc_array(weights, dtype=np.float32)
        parts = []
        for pieces in self._tiles(weights.shape[1]):
            own = by_piece[:, pieces]
            rows, row = np.unique(own.indices, return_inverse=True)
            if len(rows):
                parts.append((pieces, rows, sparse.csc_array((own.data, row, own.indptr), (len(rows), own.shape[1]))))
        return _Tiles(weights.shape[0], parts)

    def _free_density(self, year: int) -> Callable[[np.ndarray], np.ndarray]:
        """Gives ln density with crowding and with no obstacle, by draw, at any reaches.

        That is ln free density − bend × softplus(ln density counted − ln ceiling).
        """
        model = self._model
        steady = self._steady_change
        central = self._fitted.log_free_density(year).astype(np.float32)
        yearly = model.yearly_rows(np.arange(len(central)), year).astype(np.float32)
        bend, log_ceiling = model.crowding.shape(self._draws.x).T.astype(np.float32)
        offset = model.catch.log_efficiency(self._draws.x).astype(np.float32) - log_ceiling

        def at(reaches: np.ndarray) -> np.ndarray:
            log_density = yearly[reaches] @ self._change
            log_density += steady[reaches]
            log_density += central[reaches, None]
            if bend.any():
                excess = log_density + offset
                np.exp(np.minimum(excess, 80, out=excess), out=excess)
                excess += 1
                log_density -= np.multiply(np.log(excess, out=excess), bend, out=excess)
            return log_density

        return at

    def _summed(
        self,
        population: Population,
        year: int,
        size_class: int,
        free: Callable[[np.ndarray], np.ndarray] | None,
        tiles: _Tiles,
        kept: np.ndarray | None = None,
    ) -> np.ndarray:
        """By row and draw: the eels of one class. Without `free`, it is the share of one recruit that settles.

        `kept` multiplies them, by basin and draw.
        """
        model = self._model
        pieces = population.network.pieces
        area_m2 = pieces.area_m2.astype(np.float32)
        are_all_feet = (model.free_feet[pieces.reach] == np.arange(len(area_m2))).all()
        is_free = free and population.engine is model.free_engine and are_all_feet and not model.sizes.columns
        log_shares = None if is_free else self._log_shares(population, year, size_class)

        def of_tile(tile: tuple[slice, np.ndarray, sparse.csc_array]) -> np.ndarray:
            own, _, weights = tile
            reaches = pieces.reach[own]
            log_density = free(reaches) if free else np.zeros((len(reaches), len(self)), np.float32)
            if log_shares is not None:
                log_density += log_shares[own] - (self._log_free_shares[reaches] if free else 0)
            eels = np.exp(np.minimum(log_density, 30, out=log_density), out=log_density)
            eels *= area_m2[own, None]
            return weights @ (eels if kept is None else eels * kept[pieces.basin[own]])

        found = np.zeros((tiles.rows, len(self)), np.float32)
        for (_, rows, _), sums in zip(tiles.parts, in_threads(of_tile, tiles.parts), strict=True):
            found[rows] += sums
        return found

    def _kept(
        self, population: Population, year: int, size_class: int, free: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """By basin and draw: what gives a counterfactual the fitted river's recruits, times its own factor."""
        assert population.fitted and population.alteration
        recruits = []
        for river in (population.fitted, population):
            pieces = river.network.pieces
            basins = membership(pieces.basin, len(pieces.outlets))
            with_still_water = self._tiled(basins @ sparse.diags_array(1 + river.still_water))
            eels = self._summed(river, year, size_class, free, with_still_water).astype(float)
            if not self._model.engine.keeps_blocked:
                eels /= np.maximum(
                    self._summed(river, year, size_class, None, self._tiled(basins)), NO_EELS, dtype=float
                )
            recruits.append(eels)
        factor = population.alteration.recruitment[pieces.reach[pieces.outlets], None]
        return np.where(recruits[1] > 0, factor * recruits[0] / np.maximum(recruits[1], NO_EELS), 0.0)

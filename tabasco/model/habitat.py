"""What scales the density of settled eels: covariates of the reach, and a smooth of position."""

import numpy as np
import shapely
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from tabasco.errors import InputError
from tabasco.model.covariates import covariate
from tabasco.model.parameters import Parameter, RandomEffect, spread_of
from tabasco.model.settings import ModelSettings
from tabasco.network import Network

BLOCK = 20_000
"""Reaches taken at a time, so that no matrix of all reaches by all knots is ever held."""


def reach_centres_km(network: Network) -> np.ndarray:
    if not network.has_geometry:
        raise InputError("[model] smooth_knots: a smooth of position needs reaches with geometry. Set it to 0.")
    bounds = shapely.bounds(network.reaches.geometry.to_numpy())
    centres = (bounds[:, :2] + bounds[:, 2:]) / 2000
    return np.where(np.isnan(centres), np.nanmean(centres, axis=0), centres)


def choose_knots(places: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` well-spread knots among `places`, whatever their order: farthest-point picks, then k-means."""
    places = np.unique(places, axis=0)
    if len(places) <= count:
        return places
    gap = np.linalg.norm(places - places.mean(axis=0), axis=1)
    knots = np.empty((count, 2))
    for k in range(count):
        knots[k] = places[np.argmax(gap)]
        gap = np.minimum(gap if k else np.inf, np.linalg.norm(places - knots[k], axis=1))
    for _ in range(10):
        nearest = cdist(places, knots).argmin(axis=1)
        members = np.bincount(nearest, minlength=count)[:, None]
        sums = np.column_stack([np.bincount(nearest, axis, count) for axis in places.T])
        knots = np.where(members > 0, sums / np.maximum(members, 1), knots)
    return knots


class HabitatTerm:
    """The smooth is a Gaussian process with exponential covariance, known through its values at the knots.

    It fades to 0 far from the knots, where a spline would run away and take the stock with it.
    """

    def __init__(self, settings: ModelSettings, network: Network, knots_km: np.ndarray, range_km: float) -> None:
        terms = settings.habitat or ()
        columns = [covariate(network, term, "habitat") for term in terms]
        self._covariates = np.column_stack([np.empty((len(network.reaches), 0))] + [c.standardised for c in columns])
        self.parameters = [
            Parameter(f"habitat[{term}]", 0, -10 / column.sd, 10 / column.sd, scale=column.sd, prior_sd=2.0)
            for term, column in zip(terms, columns, strict=True)
        ]
        self.random_effects: list[RandomEffect] = []
        self._knots_km, self._range_km = knots_km, range_km
        if len(knots_km):
            self._centres_km = reach_centres_km(network)
            root = cholesky(self._kernel(knots_km) + 1e-9 * np.eye(len(knots_km)))
            self._whitening = solve_triangular(root, np.eye(len(root)))
            names = [f"smooth[{k}]" for k in range(len(knots_km))]
            self.parameters += [Parameter(name, 0, -50, 50, listed=False) for name in names]
            self.random_effects.append(RandomEffect(spread_of("smooth_sd"), names, np.eye(len(names))))

    def _kernel(self, places_km: np.ndarray) -> np.ndarray:
        distance = cdist(places_km, self._knots_km)
        return np.exp(np.multiply(distance, -1 / self._range_km, out=distance), out=distance)

    def raw_rows(self, reaches: np.ndarray) -> np.ndarray:
        """`rows` before `finish`, which is the costly part, and can wait until rows have been summed."""
        if not len(self._knots_km):
            return self._covariates[reaches]
        return np.hstack([self._covariates[reaches], self._kernel(self._centres_km[reaches])])

    def finish(self, raw: np.ndarray) -> np.ndarray:
        count = self._covariates.shape[1]
        return np.hstack([raw[:, :count], raw[:, count:] @ self._whitening]) if len(self._knots_km) else raw

    def rows(self, reaches: np.ndarray) -> np.ndarray:
        return self.finish(self.raw_rows(reaches))

    def values(self, x: np.ndarray) -> np.ndarray:
        """`rows(every reach) @ x`, without the matrix."""
        weights, reaches = self.finish(np.eye(len(x))) @ x, np.arange(len(self._covariates))
        return np.concatenate([self.raw_rows(reaches[i : i + BLOCK]) @ weights for i in reaches[::BLOCK]])

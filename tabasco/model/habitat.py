"""What scales the density of settled eels: covariates of the reach, a smooth of position, and branch effects."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from tabasco.common.errors import InputError
from tabasco.common.threads import in_threads
from tabasco.model.branches import Branches
from tabasco.model.covariates import covariate
from tabasco.model.settings import ModelSettings
from tabasco.network import Network
from tabasco.numerics.parameters import Parameter, RandomEffect, sd_parameter

BLOCK = 20_000
"""Reaches taken at a time, so that no matrix of all reaches by all knots is ever held."""
_MOST_KEPT = 25_000_000  # entries of that matrix, up to which it is held all the same, for many draws to reuse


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

    def __init__(
        self,
        settings: ModelSettings,
        network: Network,
        limits: Mapping[str, Sequence[float]],
        knots_km: np.ndarray,
        range_km: float,
        branches: np.ndarray,
    ) -> None:
        terms = settings.habitat or ()
        columns = [covariate(network, term, "habitat", limits.get(term, (-np.inf, np.inf))) for term in terms]
        self._covariates = np.column_stack([np.empty((len(network.reaches), 0))] + [c.standardised for c in columns])
        self.parameters = [
            Parameter(f"habitat[{term}]", 0, -10 / column.sd, 10 / column.sd, scale=column.sd, prior_sd=2.0)
            for term, column in zip(terms, columns, strict=True)
        ]
        self.random_effects: list[RandomEffect] = []
        self._knots_km, self._range_km, self._branches = knots_km, range_km, Branches(network, branches)
        self._smooth_at = slice(len(terms), len(terms) + len(knots_km))
        self._whitening, self._centres_km = np.empty((0, 0)), np.zeros((len(network.reaches), 2))
        if len(knots_km):
            self._centres_km = reach_centres_km(network)
            root = cholesky(self._kernel(knots_km) + 1e-9 * np.eye(len(knots_km)))
            self._whitening = solve_triangular(root, np.eye(len(root)))
        for family, count in (("smooth", len(knots_km)), ("branch", len(branches))):
            if names := [f"{family}[{k}]" for k in range(count)]:
                self.parameters += [Parameter(name, 0, -50, 50, listed=False) for name in names]
                self.random_effects.append(RandomEffect(sd_parameter(f"{family}_sd"), names, np.eye(count)))

    def _kernel(self, places_km: np.ndarray) -> np.ndarray:
        distance = cdist(places_km, self._knots_km)
        return np.exp(np.multiply(distance, -1 / self._range_km, out=distance), out=distance)

    @cached_property
    def _whole_kernel(self) -> np.ndarray:
        return self._kernel(self._centres_km)

    def raw_rows(self, reaches: np.ndarray) -> np.ndarray:
        """`rows` before `finish`, which is the costly part, and can wait until rows have been summed."""
        kernel = self._kernel(self._centres_km[reaches])
        return np.hstack([self._covariates[reaches], kernel, self._branches.rows(reaches)])

    def finish(self, raw: np.ndarray) -> np.ndarray:
        at = self._smooth_at
        return np.hstack([raw[:, : at.start], raw[:, at] @ self._whitening, raw[:, at.stop :]])

    def rows(self, reaches: np.ndarray) -> np.ndarray:
        return self.finish(self.raw_rows(reaches))

    def values(self, x: np.ndarray) -> np.ndarray:
        """`rows(every reach) @ x`, without the matrix."""
        at, centres = self._smooth_at, self._centres_km
        weights = self._whitening @ x[at]
        if len(centres) * len(weights) <= _MOST_KEPT:
            smooth = self._whole_kernel @ weights
        else:
            starts = range(0, len(centres), BLOCK)
            smooth = np.concatenate(in_threads(lambda i: self._kernel(centres[i : i + BLOCK]) @ weights, starts))
        return self._covariates @ x[: at.start] + smooth + self._branches.values(x[at.stop :])


class TrendTerm:
    """Lets the yearly trend change with covariates of the reach: eels fade first from the edge of their range."""

    def __init__(
        self, settings: ModelSettings, network: Network, limits: Mapping[str, Sequence[float]], years: Sequence[int]
    ) -> None:
        terms = settings.trend_by or ()
        columns = [covariate(network, term, "trend_by", limits.get(term, (-np.inf, np.inf))) for term in terms]
        self._covariates = np.column_stack([np.empty((len(network.reaches), 0))] + [c.standardised for c in columns])
        self._middle = (years[0] + years[-1]) / 2
        self.parameters = [
            Parameter(f"trend[{term}]", 0, -0.5 / column.sd, 0.5 / column.sd, scale=10 * column.sd, prior_sd=0.5)
            for term, column in zip(terms, columns, strict=True)
        ]

    def decades(self, years: Any) -> Any:
        return (np.asarray(years) - self._middle) / 10

    def rows(self, reaches: np.ndarray) -> np.ndarray:
        """To be multiplied by `decades`."""
        return self._covariates[reaches]

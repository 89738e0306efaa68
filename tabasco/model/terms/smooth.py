"""A smooth of position on the map, for whatever makes a region richer or poorer."""

from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
import shapely
from pydantic import Field
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from tabasco.common.errors import InputError
from tabasco.common.settings import Section
from tabasco.common.threads import in_threads
from tabasco.model.terms.term import BLOCK, MANY_SITES, Context, LinearTerm, Role, Stored
from tabasco.network import Network
from tabasco.numerics.parameters import Parameter, RandomEffect, sd_parameter

_MOST_KEPT = 25_000_000  # entries of the matrix of reaches by knots, up to which it is held for many draws to reuse


class _Keys(Section):
    smooth_knots: Annotated[int, Field(ge=0, le=2000)] | None = None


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


class SmoothTerm(LinearTerm):
    """ln density gains a Gaussian process with the covariance smooth_sd² × exp(−distance / range).

    It is known through its values at the knots, and fades to 0 far from them, where a spline would run away and take
    the stock with it. Its parameters are those values made independent, or "whitened".
    """

    name = "smooth"
    keys = _Keys
    off: ClassVar = {"smooth_knots": 0}
    families = ("smooth_sd",)
    role = Role.HABITAT

    @classmethod
    def in_2026(cls, study: Context) -> dict[str, Any]:
        if study.sites >= MANY_SITES and study.network.has_geometry:
            return {"smooth_knots": min(200, study.sites // 4)}
        return {}

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        """The field along the river holds the detail, so fewer knots do."""
        return {key: min(knots, 100) for key, knots in cls.in_2026(study).items()}

    @classmethod
    def choose(cls, study: Context) -> Stored:
        if not (study.settings.smooth_knots and len(study.surveys)):
            return {}
        places = np.unique(reach_centres_km(study.network)[study.surveyed_reaches], axis=0)
        radius_km = float(np.sqrt(places.var(axis=0).sum()))
        return {"knots_km": choose_knots(places, study.settings.smooth_knots), "range_km": max(1.0, radius_km / 2)}

    def __init__(self, study: Context, stored: Stored) -> None:
        self._knots_km = stored.get("knots_km", ())
        if count := len(self._knots_km):
            self._range_km = stored["range_km"]
            self._centres_km = reach_centres_km(study.network)
            root = cholesky(self._kernel(self._knots_km) + 1e-9 * np.eye(count))
            self._whitening = solve_triangular(root, np.eye(count))
            names = [f"smooth[{k}]" for k in range(count)]
            self.parameters = [Parameter(name, 0, -50, 50, listed=False) for name in names]
            self.random_effects = [RandomEffect(sd_parameter("smooth_sd"), names, np.eye(count))]

    def _kernel(self, places_km: np.ndarray) -> np.ndarray:
        exponent = cdist(places_km, self._knots_km)
        exponent *= -1 / self._range_km
        return np.exp(exponent, out=exponent)

    @cached_property
    def _whole_kernel(self) -> np.ndarray:
        return self._kernel(self._centres_km)

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> np.ndarray:
        return self._kernel(self._centres_km[reaches]) @ self._whitening

    def summed_rows(self, weights: sparse.csc_array, reaches: np.ndarray, year: int) -> np.ndarray:
        """Whitening is the costly part, so it waits until the rows have been summed."""
        return (weights @ self._kernel(self._centres_km[reaches])) @ self._whitening

    def values(self, x: np.ndarray, reach_count: int, year: int) -> np.ndarray:
        by_knot = self._whitening @ x
        if reach_count * len(by_knot) <= _MOST_KEPT:
            return self._whole_kernel @ by_knot
        blocks = np.split(self._centres_km, range(BLOCK, reach_count, BLOCK))
        return np.concatenate(in_threads(lambda centres: self._kernel(centres) @ by_knot, blocks))

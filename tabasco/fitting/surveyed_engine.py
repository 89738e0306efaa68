"""The engine at the surveys alone, for every size class."""

from itertools import product

import jax.numpy as jnp
import numpy as np

from tabasco.model.model import Model
from tabasco.model.network_engine import NetworkEngine
from tabasco.network import Network
from tabasco.numerics.arrays import Array


class SurveyedEngine:
    """`pieces` holds a piece of `network` for each survey, and `years` their years, unless those are the model's own.

    `movement` is always the parameters of that term.
    """

    def __init__(self, model: Model, network: Network, pieces: np.ndarray, years: np.ndarray | None = None) -> None:
        self._sizes = model.sizes
        self._free = model.free_movement_in(network)
        wanted, self._place = np.unique(pieces, return_inverse=True)
        self._engine = NetworkEngine(model.movement, network, wanted)
        epochs = self._engine.epochs(model.surveys.year.to_numpy() if years is None else years)
        by_epoch = [(int(epoch), np.flatnonzero(epochs == epoch)) for epoch in np.unique(epochs)]
        self._runs = [(*epoch, *size) for epoch, size in product(by_epoch, enumerate(model.sizes.places))]
        """A year, the surveys among whose obstacles it stands, a size class, and the places of its parameters."""

    def log_density(self, movement: np.ndarray) -> np.ndarray:
        """By class and survey, for one recruit of all classes together."""
        by_class = np.repeat(self._sizes.log_shares(movement)[:, None], len(self._place), axis=1)
        for year, rows, k, places in self._runs:
            by_class[k, rows] += self._engine.log_density(movement[places], year)[self._place[rows]]
        return by_class

    def derivatives(self, movement: np.ndarray, pull: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The slopes of `log_density` by class, survey and parameter, and the Hessian of its sum weighted by `pull`.

        Without a `pull` the Hessian is 0, and the work is a third.
        """
        of_shares, curvature = self._sizes.share_derivatives(movement)
        slopes = np.repeat(of_shares[:, None], len(self._place), axis=1)
        curvature = curvature * (0 if pull is None else pull.sum())
        for year, rows, k, places in self._runs:
            if pull is None:
                first = self._engine.slopes(movement[places], year, self._free)
            else:
                weights = np.bincount(self._place[rows], pull[k, rows], self._engine.count)
                first, second = self._engine.curvature(movement[places], year, self._free, weights)
                curvature[np.ix_(places, places)] += second
            slopes[k][np.ix_(rows, places)] += first[self._place[rows]]
        return slopes, curvature

    def slopes(self, movement: np.ndarray) -> np.ndarray:
        return self.derivatives(movement, None)[0]

    def traced(self, movement: Array) -> Array:
        """`log_density` as a JAX expression."""
        by_class = jnp.zeros(len(self._place)) + self._sizes.traced_shares(movement)[:, None]
        for year, rows, k, places in self._runs:
            by_class = by_class.at[k, rows].add(self._engine.traced(movement[places], year)[self._place[rows]])
        return by_class

"""A network as its obstacles divide it.

Node o, for each obstacle, is the water from it up to the next obstacles. After those come the basins: the water from
the sea up to the first ones. Products and sums along this small tree go by pointer doubling, and never divide.
"""

import numpy as np

from tabasco.model.terms.basins import basin_units
from tabasco.network import Network, forest


class Segments:
    def __init__(self, network: Network) -> None:
        pieces = network.pieces
        self.obstacles = len(network.obstacles)
        self.basins = len(pieces.outlets)
        self.basin_ids = network.reaches.reach_id.array[pieces.reach[pieces.outlets]]
        self.basin_units = basin_units(network)
        barred = np.flatnonzero(pieces.obstacle >= 0)
        self.piece = np.zeros(self.obstacles + self.basins, int)
        """The lowest piece of each node."""
        self.piece[pieces.obstacle[barred]] = barred
        self.piece[self.obstacles :] = pieces.outlets
        node = np.full(len(pieces.end), -1)
        node[self.piece] = np.arange(len(self.piece))
        self.of_piece = node[forest.roots(np.where(node < 0, pieces.downstream, -1))]
        """The node of each piece."""
        self.parent = np.append(self.of_piece, -1)[pieces.downstream[self.piece]]
        self.basin = pieces.basin[self.piece]
        """Of each node."""
        self.obstacle_basin = self.basin[: self.obstacles]
        self._hops = list(forest.hops(self.parent))

    def gather(self, by_piece: np.ndarray) -> np.ndarray:
        """Sums by class and node, of values by class and piece."""
        return np.array([np.bincount(self.of_piece, row, len(self.parent)) for row in by_piece])

    def by_basin(self, values: np.ndarray) -> np.ndarray:
        """Along the last axis, which has the obstacles, or all the nodes."""
        basin = self.basin[: values.shape[-1]]
        sums = np.array([np.bincount(basin, row, self.basins) for row in np.atleast_2d(values)], float)
        return sums if values.ndim == 2 else sums[0]

    def padded(self, shares: np.ndarray) -> np.ndarray:
        """A share for each obstacle, and 1 for each basin. Shares may have a first axis of size classes."""
        return np.concatenate([shares, np.ones((*shares.shape[:-1], self.basins))], axis=-1)

    def through(self, shares: np.ndarray) -> np.ndarray:
        """For each node, the product of the obstacles' `shares` from the sea to it, its own included."""
        product = self.padded(shares)
        for row in np.atleast_2d(product):
            for nodes, ancestors in self._hops:
                row[nodes] *= row[ancestors]
        return product

    def below(self, shares: np.ndarray) -> np.ndarray:
        """For each obstacle, the same without its own."""
        return self.through(shares)[..., self.parent[: self.obstacles]]

    def above(self, values: np.ndarray, shares: np.ndarray | None = None) -> np.ndarray:
        """By class and node: its own value, plus each higher node's times the `shares` of the obstacles between."""
        total = values.copy()
        padded = np.ones(len(self.parent)) if shares is None else self.padded(shares)
        for row, own in zip(total, np.broadcast_to(padded, total.shape), strict=True):
            carried = own.copy()
            for nodes, ancestors in self._hops:
                row += np.bincount(ancestors, row[nodes] * carried[nodes], len(row))
                carried[nodes] *= carried[ancestors]
        return total

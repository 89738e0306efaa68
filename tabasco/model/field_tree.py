"""The few reaches on which a field along the river is fitted, and how every other reach follows from them.

The field is Ornstein–Uhlenbeck. Given its value at one reach, that at a reach above it is

    Normal(ρ × below, field_sd × √(1 − ρ²)),     ρ = exp(−distance / field_range_km)

Distance is Σ length / (width / 10 m), because wide rivers change slowly. The nodes are the surveyed reaches, and the
confluences at which the paths to them part. Given the nodes on either side of it, a reach depends on no other.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tabasco.common.ids import find
from tabasco.network import Network, forest

_LEAST_GAP_KM = 0.01


class Bridge(NamedTuple):
    """The field in every reach, given that at the nodes."""

    weights: sparse.csr_array
    """By reach and node. Their product with the nodes' values is the mean."""
    share: np.ndarray
    """By reach: the variance that is left, as a share of field_sd²."""


def _nearest_marked(parent: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Each reach itself if it is marked, or else the nearest marked one below it; −1 if there is none."""
    found = forest.roots(np.where(marked, -1, parent))
    return np.where(marked[found], found, -1)


class FieldTree:
    """Nodes are numbered so that each comes after the one below it. `surveyed` holds rows of the reaches."""

    def __init__(self, network: Network, surveyed: np.ndarray) -> None:
        reaches = network.reaches
        below = find(reaches.downstream_id, reaches.reach_id)
        length = reaches.length_km.to_numpy() / (reaches.width_m.to_numpy() / 10)
        along_below = np.abs(reaches.downstream_position.to_numpy() - 0.5) * length[below]
        self._step_km = np.where(below < 0, np.inf, np.maximum(length / 2 + along_below, _LEAST_GAP_KM))
        distance = forest.path_sums(below, np.where(below < 0, 0.0, self._step_km))
        self._hops = list(forest.hops(below))

        is_surveyed = np.bincount(surveyed, minlength=len(reaches)) > 0
        on_path = forest.over_upstream(below, is_surveyed.astype(int)) > 0
        paths_above = np.bincount(below[on_path & (below >= 0)], minlength=len(reaches))
        is_node = is_surveyed | (paths_above > 1)
        self.nodes = np.flatnonzero(is_node)[np.argsort(distance[is_node], kind="stable")]
        """The reach of each node."""
        self.node_of = np.full(len(reaches) + 1, -1)
        """The node of each reach, or −1."""
        self.node_of[self.nodes] = np.arange(len(self.nodes))

        lower = np.append(_nearest_marked(below, is_node), -1)
        under_nodes = lower[below[self.nodes]]
        self.parent = self.node_of[under_nodes]
        self.gap_km = np.where(under_nodes < 0, np.inf, distance[self.nodes] - distance[under_nodes])

        # Each reach joins a path between two nodes, the last of which may be where it joins.
        joins = _nearest_marked(below, on_path)
        only_child = np.full(len(reaches), -1)
        children = np.flatnonzero(on_path & (below >= 0))
        only_child[below[children]] = children
        upper = np.append(_nearest_marked(only_child, is_node), -1)
        ends = np.array([np.where(is_node[joins], -1, lower[joins]), upper[joins]])
        self._ends = self.node_of[ends]
        self._to_ends_km = np.where(ends < 0, np.inf, np.abs(distance[joins] - distance[ends]))
        self._off_path_km = np.where(joins < 0, np.inf, distance - distance[joins])

    def bridge(self, range_km: float) -> Bridge:
        """With ρ₁ and ρ₂ to the nodes below and above, the first has the weight ρ₁(1 − ρ₂²) / (1 − ρ₁²ρ₂²)."""
        lower, upper = np.exp(-self._to_ends_km / range_km)
        off_path = np.exp(-self._off_path_km / range_km)
        across = 1 - (lower * upper) ** 2
        weights = off_path * np.array([lower * (1 - upper**2), upper * (1 - lower**2)]) / across
        share = 1 - off_path**2 * (1 - (1 - lower**2) * (1 - upper**2) / across)
        count = len(share)
        entries = weights.T.ravel(), np.maximum(self._ends, 0).T.ravel(), np.arange(0, 2 * count + 1, 2)
        return Bridge(sparse.csr_array(entries, shape=(count, len(self.nodes))), share)

    def draw(self, sd: float, range_km: float, rng: np.random.Generator) -> np.ndarray:
        """A field in every reach, knowing nothing of the surveys."""
        carried = np.exp(-self._step_km / range_km)
        field = sd * np.sqrt(1 - carried**2) * rng.standard_normal(len(carried))
        for reaches, ancestors in self._hops:
            field[reaches] += carried[reaches] * field[ancestors]
            carried[reaches] *= carried[ancestors]
        return field

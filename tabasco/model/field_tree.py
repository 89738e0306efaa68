"""The few reaches on which a field along the river is fitted, and how every other reach follows from them.

The field is Ornstein–Uhlenbeck. Given its value at one reach, that at a reach above it is

    Normal(ρ × below, field_sd × √(1 − ρ²)),     ρ = exp(−distance / field_range_km)

Distance is Σ length / (width / 10 m), because wide rivers change slowly. The nodes are the surveyed reaches, and the
confluences at which the paths to them part. Given the nodes on either side of it, a reach depends on no other.

Under crowding, each reach also has a part of its own, Normal(0, crowding_bend × field_sd). Neighbours differ more where
eels are scarce than where they are crowded, which a site effect outside the bend cannot show. Each surveyed reach then
has a second node, a leaf, which adds that part.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tabasco.common.ids import find
from tabasco.network import Network, forest

_LEAST_GAP_KM = 0.01


class FieldShape(NamedTuple):
    sd: float
    range_km: float
    own: float
    """The spread of each reach's own part, as a share of `sd`."""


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

    def __init__(self, network: Network, surveyed: np.ndarray, has_own_part: bool) -> None:
        reaches = network.reaches
        below = find(reaches.downstream_id, reaches.reach_id)
        length = reaches.length_km.to_numpy() / (reaches.width_m.to_numpy() / 10)
        along_below = np.abs(reaches.downstream_position.to_numpy() - 0.5) * length[below]
        self.step_km = np.where(below < 0, np.inf, np.maximum(length / 2 + along_below, _LEAST_GAP_KM))
        """From each reach to the one below. It is infinite at the sea."""
        distance = forest.path_sums(below, np.where(below < 0, 0.0, self.step_km))
        self._hops = list(forest.hops(below))

        is_surveyed = np.bincount(surveyed, minlength=len(reaches)) > 0
        on_path = forest.over_upstream(below, is_surveyed.astype(int)) > 0
        paths_above = np.bincount(below[on_path & (below >= 0)], minlength=len(reaches))
        is_node = is_surveyed | (paths_above > 1)
        self.shared = np.flatnonzero(is_node)[np.argsort(distance[is_node], kind="stable")]
        """The reach of each node but the leaves."""
        self.leaves = np.flatnonzero(is_surveyed & has_own_part)
        """The reach of each leaf. They are the last nodes."""
        shared_node = np.full(len(reaches) + 1, -1)
        shared_node[self.shared] = np.arange(len(self.shared))
        self.node_of = shared_node.copy()
        """The node that holds the whole field of each surveyed reach."""
        self.node_of[self.leaves] = len(self.shared) + np.arange(len(self.leaves))

        lower = np.append(_nearest_marked(below, is_node), -1)
        under_nodes = lower[below[self.shared]]
        self.parent = shared_node[np.concatenate([under_nodes, self.leaves])]
        gap_km = np.where(under_nodes < 0, np.inf, distance[self.shared] - distance[under_nodes])
        self.gap_km = np.pad(gap_km, (0, len(self.leaves)))
        """From each node to its parent. It is infinite for a root, and 0 for a leaf."""

        # Each reach joins a path between two nodes, the last of which may be where it joins.
        joins = _nearest_marked(below, on_path)
        only_child = np.full(len(reaches), -1)
        children = np.flatnonzero(on_path & (below >= 0))
        only_child[below[children]] = children
        upper = np.append(_nearest_marked(only_child, is_node), -1)
        ends = np.array([np.where(is_node[joins], -1, lower[joins]), upper[joins]])
        self._ends = shared_node[ends]
        self._to_ends_km = np.where(ends < 0, np.inf, np.abs(distance[joins] - distance[ends]))
        self._off_path_km = np.where(joins < 0, np.inf, distance - distance[joins])

    def steps(self, shape: FieldShape) -> tuple[np.ndarray, np.ndarray]:
        """By node: ρ, and the variance given its parent."""
        share = np.where(self.gap_km > 0, -np.expm1(-2 * self.gap_km / shape.range_km), shape.own**2)
        return np.exp(-self.gap_km / shape.range_km), shape.sd**2 * share

    def bridge(self, shape: FieldShape) -> Bridge:
        """With ρ₁ and ρ₂ to the nodes below and above, the first has the weight ρ₁(1 − ρ₂²) / (1 − ρ₁²ρ₂²)."""
        lower, upper = np.exp(-self._to_ends_km / shape.range_km)
        off_path = np.exp(-self._off_path_km / shape.range_km)
        across = 1 - (lower * upper) ** 2
        weights = off_path * np.array([lower * (1 - upper**2), upper * (1 - lower**2)]) / across
        share = 1 - off_path**2 * (1 - (1 - lower**2) * (1 - upper**2) / across)
        share += shape.own**2

        ends = np.maximum(self._ends, 0)
        ends[:, self.leaves] = self.node_of[self.leaves]
        weights[:, self.leaves] = [[0], [1]]
        share[self.leaves] = 0
        count = len(share)
        entries = weights.T.ravel(), ends.T.ravel(), np.arange(0, 2 * count + 1, 2)
        return Bridge(sparse.csr_array(entries, shape=(count, len(self.parent))), share)

    def draw(self, shape: FieldShape, rngs: Sequence[np.random.Generator]) -> tuple[np.ndarray, np.ndarray]:
        """Fields that know nothing of the surveys, one from each generator: by reach, and by node."""
        rho = np.exp(-self.step_km / shape.range_km)[:, None]
        shared, own = np.stack([rng.standard_normal((2, len(rho)), np.float32) for rng in rngs], axis=-1)
        shared *= (shape.sd * np.sqrt(1 - rho**2)).astype(np.float32)
        rho = rho.astype(np.float32)
        for reaches, ancestors in self._hops:
            shared[reaches] += rho[reaches] * shared[ancestors]
            rho[reaches] *= rho[ancestors]
        field = shared + shape.own * shape.sd * own
        return field, np.concatenate([shared[self.shared], field[self.leaves]])

"""The network as users meet it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from tabasco import network
from tabasco.common.arguments import as_ids
from tabasco.inputs.reading import read_inputs, sources_of

if TYPE_CHECKING:
    import networkx as nx


class Network(network.Network):
    """A river network with its obstacles. Get one from `Study.network` or `Fit.network`."""

    def select(self, basins: Iterable[Any]) -> "Network":
        """The network of these basins alone."""
        return public(super().select(as_ids(basins, "basin_id")))

    def to_networkx(self, basin: Any = None) -> "nx.DiGraph":
        """One basin, or all. Nodes are reaches, with their columns and `obstacles`; edges point downstream."""
        from tabasco.network.graph import to_graph

        part = self if basin is None else self.select([basin])
        return to_graph(part.reaches, part.obstacles)

    @staticmethod
    def from_networkx(graph: "nx.DiGraph") -> "Network":
        """The reverse of `to_networkx`. Nodes need `length_km` or `geometry`."""
        return public(read_inputs(*sources_of(graph, None), None).network)


def public(inner: network.Network) -> Network:
    return Network(inner.reaches, inner.obstacles)

"""The network as users meet it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from tabasco import network
from tabasco.common.arguments import as_ids
from tabasco.inputs.reading import read_inputs, sources_of

if TYPE_CHECKING:
    import networkx as nx


class Network(network.Network):
    """A network is a set of river reaches, each linked to the one below it, with the obstacles on them.

    Get one from `Study.network`, `Fit.network` or `Network.from_networkx`. Do not change its tables in place.

    Parameters
    ----------
    reaches, obstacles : GeoDataFrame
        The tables of another network. They are not checked: `Study` reads and checks your own.

    Attributes
    ----------
    reaches : GeoDataFrame
        A row for each reach, with your own columns too.

        - `reach_id`, `downstream_id`: its id, and that of the reach that it flows into; empty at an outlet.
        - `downstream_position`: where it joins that reach, from 0 at the downstream end to 1 at the upstream end.
        - `reaches_sea`: false for a reach that is cut off, and has no eels.
        - `basin_id`, `unit`: the id of its outlet reach, and its management unit.
        - `length_km`, `width_m`, `catchment_km2`: its size, and the area that drains through it.
        - `sea_distance_km`, `source_distance_km`: from its downstream end to the sea, and to the farthest source.
    obstacles : GeoDataFrame
        A row for each obstacle, with your own columns too.

        - `obstacle_id`, `type`, `height_m`, `fish_pass`, `turbine`: what it is.
        - `passability`: the share of eels that get past, if the input gives it.
        - `year_built`, `year_removed`: empty if they are not known.
        - `reach_id`, `position`: where it was put, from 0 at the reach's downstream end to 1 at its upstream end.
        - `snap_distance_m`: how far it was moved to get there.

    Examples
    --------
    >>> network = study.network
    >>> network.reaches[["reach_id", "unit", "width_m", "catchment_km2"]].head(2)
       reach_id   unit  width_m  catchment_km2
    0         1  South    39.94        3256.25
    1         2  South     6.06          75.00
    >>> network.obstacles[["obstacle_id", "type", "reach_id"]].head(2)
      obstacle_id  type  reach_id
    0          W1  weir       902
    1          W2  weir      1080
    """

    @property
    def basins(self) -> list[Any]:
        """A basin is all that drains to one river mouth, and has the id of its outlet reach.

        Returns
        -------
        list
            The id of each basin.

        Examples
        --------
        >>> study.network.basins
        [1, 2, 3, 4, 5, 6]
        """
        return super().basins

    @property
    def has_geometry(self) -> bool:
        """This says whether the reaches have lines on a map, and are not a bare table.

        Returns
        -------
        bool
            Maps need it to be true.

        Examples
        --------
        >>> study.network.has_geometry
        True
        """
        return super().has_geometry

    def select(self, basins: Iterable[Any]) -> "Network":
        """Make the network of some basins alone.

        Parameters
        ----------
        basins : id or list of ids
            From `basins`. A table stands for its column `basin_id`.

        Returns
        -------
        Network
            Their reaches and obstacles.

        Examples
        --------
        >>> study.network.select([1, 2])
        <Network: 533 reaches, 2 basins, 44 obstacles>
        """
        return public(super().select(as_ids(basins, "basin_id")))

    def to_networkx(self, basin: Any = None) -> "nx.DiGraph":
        """Make a directed graph whose nodes are reaches, and whose edges point downstream.

        Parameters
        ----------
        basin : id, optional
            Only this basin. By default, all of them.

        Returns
        -------
        networkx.DiGraph
            A node is a `reach_id`. It has the reach's other columns, and `obstacles`: a list of dicts, going upstream.

        Examples
        --------
        >>> graph = study.network.to_networkx(basin=1)
        >>> [reach for reach in graph if graph.out_degree(reach) == 0]
        [1]
        """
        from tabasco.network.graph import to_graph

        part = self if basin is None else self.select([basin])
        return to_graph(part.reaches, part.obstacles)

    @staticmethod
    def from_networkx(graph: "nx.DiGraph") -> "Network":
        """Make a network from a directed graph, such as `to_networkx` gives.

        Parameters
        ----------
        graph : networkx.DiGraph
            Nodes are reaches, and need `length_km` or `geometry`. Each has at most one edge, which points downstream.

        Returns
        -------
        Network
            With the nodes' `obstacles`, if they have any.

        Examples
        --------
        >>> tabasco.Network.from_networkx(study.network.to_networkx(basin=1)).basins
        [1]
        """
        return public(read_inputs(*sources_of(graph, None), None).network)


def public(inner: network.Network) -> Network:
    return Network(inner.reaches, inner.obstacles)

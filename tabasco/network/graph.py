"""Networks to and from networkx. A node is a reach, and an edge points downstream."""

from typing import Any

import geopandas as gpd
import networkx as nx
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few


def to_graph(reaches: gpd.GeoDataFrame, obstacles: gpd.GeoDataFrame) -> nx.DiGraph:
    graph = nx.DiGraph(crs=reaches.crs)
    values = reaches.drop(columns=["reach_id", "downstream_id"]).to_dict("records")
    graph.add_nodes_from(
        (name, row | {"obstacles": []}) for name, row in zip(reaches.reach_id.tolist(), values, strict=True)
    )
    linked = reaches[reaches.downstream_id.notna()]
    graph.add_edges_from(zip(linked.reach_id.tolist(), linked.downstream_id.tolist(), strict=True))
    for obstacle in obstacles.sort_values("position").to_dict("records"):
        graph.nodes[obstacle.pop("reach_id")]["obstacles"].append(obstacle)
    return graph


def from_graph(graph: nx.DiGraph) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The tables of reaches and of obstacles that a graph holds."""
    if not graph.is_directed():
        raise InputError("The graph has no direction. Give a DiGraph whose edges point downstream.")
    if forks := [node for node, degree in graph.out_degree if degree > 1]:
        raise InputError(
            f"The graph's node {list_a_few(forks)} flows into more than one. Make each edge point downstream."
        )
    reaches = []
    obstacles = []
    for node, values in graph.nodes(data=True):
        below = next((str(other) for other in graph.successors(node)), None)
        reaches.append({**values, "reach_id": str(node), "downstream_id": below})
        obstacles += [obstacle | {"reach_id": str(node)} for obstacle in reaches[-1].pop("obstacles", ())]

    def table(rows: list[dict[str, Any]]) -> pd.DataFrame:
        frame = pd.DataFrame(rows)
        return gpd.GeoDataFrame(frame, crs=graph.graph.get("crs")) if "geometry" in frame else frame

    return table(reaches), table(obstacles) if obstacles else None

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import LineString

from tabasco import InputError, Network, Study
from tests.studies import random_rivers

X, Y = 300_000, 6_800_000


def fork():
    """A trunk of 1 km that flows west to the sea, two branches, and a brook of its own 600 m to the south."""
    ends = [((1000, 0), (0, 0)), ((3000, 0), (1000, 0)), ((1000, 500), (1000, 0)), ((900, -600), (0, -600))]
    lines = [LineString(np.add(pair, (X, Y))) for pair in ends]
    columns = {"reach_id": ["007", "a", "b", "c"], "catchment_km2": [9, 5, 2, 1], "width_m": 2}
    return gpd.GeoDataFrame(columns, geometry=lines, crs=2154)


@given(st.integers(0, 10**6))
def test_basins_and_distances_agree_with_networkx(seed):
    network = Study(*random_rivers(seed, count=40)).network
    graph = network.to_networkx(basin=1)
    assert nx.is_arborescence(graph.reverse())
    assert set(graph) == set(range(1, 40, 2))
    top = {node: sum(graph.nodes[n]["length_km"] for n in nx.shortest_path(graph, node, 1)) for node in graph}
    for node, values in graph.nodes(data=True):
        assert values["sea_distance_km"] + values["length_km"] == pytest.approx(top[node])
        farthest = max(top[above] for above in {node, *nx.ancestors(graph, node)})
        assert values["sea_distance_km"] + values["source_distance_km"] == pytest.approx(farthest)


@pytest.mark.parametrize("tables", [random_rivers(0), (fork(), pd.DataFrame({"obstacle_id": [5], "x": X + 9, "y": Y}))])
def test_the_round_trip_through_networkx_loses_nothing(tables):
    network = Study(*tables).network
    again = Network.from_networkx(network.to_networkx())
    pd.testing.assert_frame_equal(again.reaches, network.reaches)
    first, second = (
        n.obstacles.set_index("obstacle_id").sort_index()[["reach_id", "position"]] for n in (again, network)
    )
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize(("suffix", "crs"), [(".gpkg", 2154), (".shp", 3857), (".parquet", 4326), (".geojson", 4326)])
def test_topology_and_lengths_come_from_lines_in_any_format_and_crs(tmp_path, suffix, crs):
    path, layer = tmp_path / f"rivers{suffix}", fork().to_crs(crs)
    if suffix == ".parquet":
        layer.to_parquet(path)
    else:
        layer.rename(columns={"catchment_km2": "catchment_"}).to_file(path)
    reaches = Study(path).network.reaches
    assert reaches.basin_id.tolist() == ["007", "007", "007", "c"]
    assert reaches.catchment_km2.tolist() == [9, 5, 2, 1]
    np.testing.assert_allclose(reaches[["length_km", "sea_distance_km"]].T, [[1, 2, 0.5, 0.9], [0, 1, 1, 0]], rtol=2e-3)


def test_the_rht_layout_is_recognised(tmp_path):
    fork()[["geometry"]].assign(ID_DRAIN=[1.0, 2.0, 3.0, 4.0]).to_file(tmp_path / "rht.shp")
    (tmp_path / "rht.csv").write_text("id_drain;long_;surf_bv;l\n4;900;1;1,5\n3;500;2;2\n2;2100;5;3\n1;1000;9;4\n")
    reaches = Study({"source": tmp_path / "rht.shp", "attributes": tmp_path / "rht.csv"}).network.reaches
    assert reaches.loc[1, ["reach_id", "downstream_id", "length_km", "catchment_km2"]].tolist() == [2, 1, 2.1, 5]
    assert reaches.width_m.tolist() == [4, 3, 2, 1.5]


def test_points_snap_and_a_site_stays_on_its_side_of_an_obstacle():
    obstacles = pd.DataFrame({"obstacle_id": ["weir", "far"], "x": [X + 1500, X], "y": [Y + 30, Y + 9000]})
    at = gpd.points_from_xy([X + 1499, X + 1501], [Y - 5, Y - 5], crs=2154).to_crs(4326)
    surveys = pd.DataFrame({"operation_id": [1, 2], "year": 2000, "area_m2": 9, "count": 1, "lon": at.x, "lat": at.y})
    study = Study(fork(), obstacles, surveys)
    assert study.network.obstacles.loc[0, ["reach_id", "position", "snap_distance_m"]].tolist() == ["a", 0.25, 30]
    assert study.excluded.id.tolist() == ["far"]
    pieces = study.network.locate(study.surveys.reach_id, study.surveys.position)
    assert study.network.pieces.sea_distance_km[pieces].tolist() == [1, 1.5]


def test_a_point_in_a_basin_left_out_is_not_drawn_to_one_that_is_kept():
    obstacles = pd.DataFrame({"obstacle_id": ["brook"], "x": X + 400, "y": Y - 400})
    study = Study({"source": fork(), "basins": ["007"]}, obstacles)
    assert (len(study.network.reaches), study.excluded.id.tolist()) == (3, ["c", "brook"])


def test_positions_count_from_the_sea_when_a_line_is_drawn_upstream():
    rivers = fork().assign(downstream_id=[None, "007", "007", None])
    rivers.loc[:1, "geometry"] = rivers.geometry[:2].reverse()
    obstacles = pd.DataFrame({"obstacle_id": [1, 2], "x": [X + 100, X + 1500], "y": Y})
    assert Study(rivers, obstacles).network.obstacles.position.tolist() == pytest.approx([0.1, 0.25])


def test_degrees_labelled_as_metres_and_a_missing_crs_are_named():
    with pytest.raises(InputError, match="look like degrees"):
        _ = Study(fork().to_crs(4326).set_crs(2154, allow_override=True)).network
    with pytest.raises(InputError, match="does not say what its coordinates are"):
        _ = Study(fork().set_crs(None, allow_override=True)).network

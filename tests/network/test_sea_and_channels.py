"""Where the sea is, which channel carries the river, and what a repair does to the obstacles on the way."""

import re
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from tabasco import InputError, Study
from tests.depth import examples
from tests.inputs.drawing import TREE, TREE_LINKS, X, Y, layer, line, links, obstacles_below, points, reasons, warned

SEA = points((0, 0))
MILL = [[(0, 5000), (0, 0)], [(0, 6000), (2500, 5500), (0, 5000)], [(0, 6000), (0, 5000)], [(0, 20000), (0, 6000)]]
CANAL = [
    [(0, 5000), (0, 0)],
    [(0, 20000), (0, 5000)],
    [(9000, 5000), (9000, 0)],
    [(9000, 20000), (9000, 5000)],
    [(0, 5000), (9000, 5000)],
]


@pytest.mark.parametrize("outlets", [SEA, None])
@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(("short_m", "tolerance_m"), [(12, 20), (0.4, 1), (12, 3000)])
def test_a_line_shorter_than_the_tolerance_stays_on_the_way(short_m, tolerance_m, backwards, outlets):
    short = [(0, 5000 + short_m), (0, 5000)]
    lines = [TREE[0], short[::-1] if backwards else short, [(0, 20000), (0, 5000 + short_m)]]
    network = {"source": layer(lines), "tolerance_m": tolerance_m, "outlets": outlets}
    study = Study(network, points((0, 5000 + short_m / 2), obstacle_id="culvert"))
    assert (links(study), obstacles_below(study)[3]) == ({1: None, 2: 1, 3: 2}, {"culvert"})


@pytest.mark.parametrize(
    "evidence",
    [
        {"width_m": [20, 20, 1.5, 20]},
        {"catchment_km2": [90, 80, 1, 79]},
        {"catchment_km2": [90, 80, None, 79]},
        {"river_name": ["Aven", "l'Aven", "Ster", "AVEN"]},
        {"river_name": [None, None, "Bief du moulin", None]},
        {"main_channel": [None, True, False, None], "width_m": [20, 5, 20, 20]},
    ],
)
def test_evidence_keeps_the_river_out_of_a_shorter_leat_and_obstacles_on_either_are_named(evidence):
    obstacles = points((1250, 5750), (0, 5500), (0, 100), obstacle_id=["dam", "mill", "tidal"])
    study = Study({"source": layer(MILL, **evidence), "outlets": SEA}, obstacles)
    assert obstacles_below(study)[4] == {"dam", "tidal"}
    assert warned(study, "bypasses (dam, mill)")


def test_a_wide_river_drawn_backwards_still_beats_a_leat():
    lines = [MILL[0], MILL[1][::-1], *MILL[2:]]
    assert links(Study({"source": layer(lines, width_m=[20, 20, 1.5, 20]), "outlets": SEA}))[4] == 2


def test_a_dead_end_does_not_keep_the_catchment_of_the_whole_river():
    reaches = Study(layer(MILL, catchment_km2=[90, 80, 80, 79], main_channel=[1, 1, 0, 1])).network.reaches
    assert reaches.catchment_km2.tolist() == [90, 80, 1.5, 79]


def random_river(rng, count=12):
    """Lines of 5 m to 2 km that never cross: each tributary keeps to a sector of its own."""
    lines, tips = [[(0, 400), (0, 0)]], [((0, 400), -1.2, 1.2)]
    while len(lines) < count:
        foot, left, right = tips.pop(rng.integers(len(tips)))
        edges = np.linspace(left, right, rng.integers(2, 4))
        for sector in pairwise(edges):
            length = rng.choice([5, 15, 60, 400, 2000])
            head = (foot[0] + length * np.sin(np.mean(sector)), foot[1] + length * np.cos(np.mean(sector)))
            lines.append([head, foot])
            tips.append((head, *sector))
    return lines


@examples(40)
@given(st.integers(0, 10**6), st.sampled_from([0.01, 1, 8, 20, 100, 5000]), st.booleans(), st.booleans())
def test_the_obstacles_below_each_reach_are_those_of_the_clean_network_or_are_named(
    seed, tolerance_m, has_widths, has_outlets
):
    rng = np.random.default_rng(seed)
    lines = random_river(rng)
    ids = np.arange(len(lines)) + 1
    by_head = {head: reach for reach, (head, _) in zip(ids, lines, strict=True)}
    below = [by_head.get(foot) for _, foot in lines]
    obstacles = pd.DataFrame({"obstacle_id": [f"w{reach}" for reach in ids], "reach_id": ids, "position": 0.5})
    clean = obstacles_below(Study(layer(lines, downstream_id=pd.array(below, "Int64")), obstacles))

    sides = []
    for start in rng.choice(len(lines), rng.integers(3), replace=False):
        end = start if below[start] is None or rng.random() < 0.5 else below[start] - 1
        middle = np.mean([lines[start][0], lines[end][1]], axis=0) + rng.normal(0, 2, 2)
        sides.append([lines[start][0], tuple(middle), lines[end][1]])
    has_gap = tolerance_m >= 8 and rng.random() < 0.5
    if has_gap:
        short = rng.choice(
            [k for k, (head, foot) in enumerate(lines) if np.hypot(*np.subtract(head, foot)) > 50][1:] or [0]
        )
        lines[short] = [lines[short][0], line(lines[short]).interpolate(-2).coords[0] - np.array([X, Y])]
    columns = {"width_m": [10] * len(lines) + [1] * len(sides)} if has_widths else {}
    network = {
        "source": layer(lines + sides, **columns),
        "tolerance_m": tolerance_m,
        "outlets": SEA if has_outlets else None,
    }
    study = Study(network, obstacles)
    found = obstacles_below(study)
    differences = set().union(*(found[reach] ^ clean[reach] for reach in ids))
    assert differences <= set(re.findall(r"w\d+", " ".join(study.warnings)))
    if not has_gap and (has_widths or not sides):
        assert not differences


@pytest.mark.parametrize("lines", [TREE, TREE[:3]])
def test_a_layer_drawn_from_the_sea_is_turned_round_and_its_mouth_is_said_to_be_a_guess(lines):
    study = Study(layer([each[::-1] for each in lines]))
    assert links(study).items() <= TREE_LINKS.items()
    assert warned(study, "mouths: guessed", "(1)", "outlets")
    assert study.problems.query("table == 'mouths'").geometry.tolist() == [shapely.Point(X, Y)]
    assert not warned(Study({"source": layer(lines), "outlets": SEA}), "guessed")


def test_one_tributary_drawn_backwards_is_no_mouth():
    assert links(Study(layer([TREE[0], TREE[1], TREE[2][::-1]], width_m=[9, 4, 6]))) == {1: None, 2: 1, 3: 1}


def test_the_obstacles_below_a_line_that_was_turned_towards_a_guessed_mouth_are_named():
    rivers = layer([*TREE[:4], TREE[4][::-1]])
    obstacles = pd.DataFrame({"obstacle_id": ["trunk", "aside"], "reach_id": [1, 2]})
    assert warned(Study(rivers, obstacles), "were turned round (trunk)")


def test_where_many_brooks_are_drawn_backwards_one_that_faces_another_is_no_mouth():
    trunk = [[(0, 1000 * (k + 1)), (0, 1000 * k)] for k in range(5)]
    facing = [[(-900, 5000), (0, 5000)], [(0, 5000), (900, 5000)]]
    backwards = [[(0, 1000 * k), (700, 1000 * k + 600)] for k in (2, 3, 4)]
    forwards = [[(-700, 1000 * k + rise), (0, 1000 * k)] for k in (2, 3, 4) for rise in (500, 800)]
    assert Study(layer(trunk + facing + backwards + forwards)).network.basins == [1]


@pytest.mark.parametrize("source", ["z", "altitude_m"])
def test_altitude_tells_which_end_is_the_sea(source):
    climbing = [[(0, 0, 1), (0, 5000, 30)], [(0, 5000, 30), (0, 9000, 80)]]
    flat = [[point[:2] for point in each] for each in climbing]
    assert links(Study(layer(climbing) if source == "z" else layer(flat, altitude_m=[15, 55]))) == {1: None, 2: 1}


def test_an_end_high_in_the_hills_is_no_mouth():
    study = Study(layer([[(0, 5000, 30), (0, 0, 1)], [(9000, 5000, 400), (9000, 0, 300)]]))
    assert (study.network.basins, warned(study, "high above", "(2)")) == ([1], True)


def test_an_end_beside_another_river_far_inland_is_no_mouth_and_the_advice_mends_it():
    rivers = layer([*TREE[:2], [(3000, 9000), (40, 5050)], *TREE[3:]])
    study = Study(rivers)
    assert (study.network.basins, warned(study, "tolerance_m = 63")) == ([1], True)
    joined = Study({"source": rivers, "tolerance_m": 63}, points((0, 100), obstacle_id="weir"))
    assert (obstacles_below(joined)[5], warned(joined, "across a gap (weir)")) == ({"weir"}, True)


@pytest.mark.parametrize(
    "evidence", [{}, {"catchment_km2": [50, 45, 70, 60, 1]}, {"river_name": ["Aven", "Aven", "Belon", "Belon", None]}]
)
@pytest.mark.parametrize("canal", [CANAL[4], CANAL[4][::-1]])
def test_rivers_that_a_canal_links_keep_their_own_mouths(evidence, canal):
    study = Study(layer([*CANAL[:4], canal], **evidence))
    assert (study.network.basins, links(study)[2], links(study)[4]) == ([1, 3], 1, 3)


def test_a_ditch_that_passes_the_mouth_of_a_long_river_does_not_cut_it_off():
    assert Study(layer([[(0, 90000), (0, 0)], [(50, 50), (3000, 50)]])).network.basins == [1, 2]


def test_a_coastline_is_no_river_and_says_where_the_sea_is():
    lines = [
        [(0, 9000), (0, 0)],
        [(20000, 0), (20000, 9000)],
        [(0, 0), (20000, 0)],
        [(20000, 0), (40000, 0)],
        [(5000, 9000), (5000, 6000)],
    ]
    study = Study(layer(lines, FTYPE=["StreamRiver"] * 2 + ["Coastline"] * 2 + ["StreamRiver"]))
    assert (study.network.basins, list(reasons(study)), warned(study, "guessed")) == ([1, 2], ["3", "4"], False)
    assert study.network.reaches.geometry[1].coords[-1] == (X + 20000, Y)


@pytest.mark.parametrize("columns", [{}, {"catchment_km2": [50, 48, 1]}])
def test_an_outlet_prefers_a_downstream_end_to_a_nearer_source(columns):
    rivers = layer([[(0, 900), (0, 0)], [(0, 9000), (0, 900)], [(700, -100), (0, 900)]], **columns)
    assert links(Study({"source": rivers, "outlets": points((450, -300))})) == {1: None, 2: 1, 3: 1}


def test_an_outlet_prefers_a_large_river_and_one_near_no_river_is_warned_of():
    rivers = layer([TREE[0], [(700, 900), (700, 0)]], catchment_km2=[900, 2])
    study = Study({"source": rivers, "outlets": points((420, 0), (9000, 0))})
    assert (study.network.basins, warned(study, "near no river", "(2)")) == ([1], True)


@pytest.mark.parametrize("columns", [{}, {"downstream_id": [None, 1, 1, 3, 3]}])
@pytest.mark.parametrize("trunk", [TREE[0], TREE[0][::-1]])
def test_an_outlet_on_a_line_cuts_it_there(columns, trunk):
    rivers = layer([trunk, *TREE[1:]], catchment_km2=[9, 1, 5, 1, 1], **columns)
    reaches = Study({"source": rivers, "outlets": points((0, 2400))}).network.reaches
    assert reaches.sea_distance_km.tolist() == pytest.approx([0, 2.6, 2.6, 7.6, 7.6])
    assert reaches.geometry[0].equals(line([(0, 5000), (0, 2400)]))


def test_obstacles_seaward_of_an_outlet_block_nothing_and_the_others_keep_their_places():
    network = {"source": layer(TREE), "outlets": points((0, 2400))}
    by_position = pd.DataFrame({"obstacle_id": ["tidal", "mill"], "reach_id": 1, "position": [0.42, 0.74]})
    for obstacles in (by_position, points((0, 2100), (0, 3700), obstacle_id=["tidal", "mill"])):
        study = Study(network, obstacles)
        assert reasons(study) == {"tidal": "it lies seaward of an outlet"}
        assert study.network.obstacles.geometry[0].distance(shapely.Point(X, Y + 3700)) < 1e-6


def test_what_lies_seaward_of_an_outlet_gets_no_recruits():
    for outlet, basins in [((1500, 7000), [3]), ((3000, 9000), [4, 5])]:
        network = Study({"source": layer(TREE), "outlets": points(outlet)}).network
        assert (network.basins, network.reaches.reaches_sea[:2].any()) == (basins, False)


@pytest.mark.parametrize("unknown", [0, None])
def test_a_missing_catchment_is_no_less_than_what_flows_in(unknown):
    reaches = Study(layer(TREE, catchment_km2=[5030, 25, unknown, 3000, 2000])).network.reaches
    assert reaches.catchment_km2[2] == 5000 + 1.5 * 5


def test_a_stated_length_is_compared_with_its_line():
    study = Study(layer(TREE, length_km=[5, 5000, 0, 5.4, 5]))
    assert study.network.reaches.length_km.tolist() == [5, 5000, 5, 5.4, 5]
    assert warned(study, "length of 0 (3)")
    assert warned(study, "that of its line (2)")


@pytest.mark.parametrize("crs", [4326, 3035, 3857])
def test_lengths_are_true_at_the_edges_of_europe(crs):
    ends = [(-9, 39), (10, 54), (35, 36.8), (25, 70)]
    rivers = gpd.GeoDataFrame(geometry=[shapely.LineString([(x + 0.05, y + 0.1), (x, y)]) for x, y in ends], crs=4326)
    true_km = [pyproj.Geod(ellps="WGS84").geometry_length(each) / 1000 for each in rivers.geometry]
    np.testing.assert_allclose(Study(rivers.to_crs(crs)).network.reaches.length_km, true_km, rtol=1e-6)


@pytest.mark.parametrize("end", [0, -1, -9999])
def test_a_code_for_an_end_is_one_unless_it_names_a_reach(end):
    table = pd.DataFrame({"reach_id": [1, 2, 3], "downstream_id": [end, 1, 1], "length_km": 1})
    assert Study(table).network.basins == [1]
    assert links(Study(table.assign(reach_id=[0, 1, 2], downstream_id=[None, 0, 0]))) == {0: None, 1: 0, 2: 0}
    with pytest.raises(InputError, match="downstream_id 99, of reach 1, is unknown"):
        _ = Study(table.assign(downstream_id=[99, 1, 1])).network


def test_nodes_give_the_topology():
    table = pd.DataFrame({"reach_id": [1, 2, 3, 4], "fromnode": [2, 3, 4, 4], "tonode": [1, 2, 2, 9], "length_km": 1})
    assert links(Study(table)) == {1: None, 2: 1, 3: 1, 4: None}
    with pytest.raises(InputError, match="cycle of nodes"):
        _ = Study(table.assign(fromnode=[1, 2, 3, 4], tonode=[2, 3, 1, 9])).network
    gapped = [TREE[0][::-1], TREE[1], [(3000, 9000), (40, 5050)], *TREE[3:]]
    assert links(Study(layer(gapped, from_node=list("bcdef"), to_node=list("abbdd")))) == TREE_LINKS


def test_nodes_that_the_lines_belie_are_not_used():
    study = Study(layer(TREE, from_node=[1, 2, 3, 4, 5], to_node=[0, 4, 5, 1, 2]))
    assert (links(study), warned(study, "do not match its lines")) == (TREE_LINKS, True)


def test_a_line_that_a_gis_split_does_not_become_two_channels():
    lines = [[(0, 300 * (k + 1)), (0, 300 * k)] for k in range(5)]
    rivers = layer(lines, fnode=[1, 2, 3, 3, 4], tnode=[0, 1, 2, 2, 3])
    assert obstacles_below(Study(rivers, points((0, 750), obstacle_id="dam")))[5] == {"dam"}
    assert not warned(Study(layer(MILL, fnode=[1, 2, 2, 3], tnode=[0, 1, 1, 2])), "do not match")


def test_a_line_far_from_its_node_is_named():
    lines = [[(0, 300 * (k + 1)), (0, 300 * k)] for k in range(60)] + [[(9000, 900), (9000, 0)]]
    study = Study(layer(lines, fnode=range(1, 62), tnode=[*range(60), 30]))
    assert warned(study, "shares its node", "61")


def test_what_a_clip_leaves_is_left_out_or_kept_as_a_link():
    point = shapely.Point(X, Y)
    mixed = shapely.GeometryCollection([line(TREE[1]), point])
    study = Study(layer([TREE[0], mixed, *TREE[2:], point]))
    assert (links(study), reasons(study)) == (TREE_LINKS, {"6": "it is a point, and no line"})
    linked = Study(layer([point, TREE[0], point], downstream_id=[None, 1, 2]))
    assert (links(linked), list(reasons(linked))) == ({1: None, 2: 1}, ["3"])


def test_curves_are_straightened(tmp_path):
    arc = f"CIRCULARSTRING ({X} {Y + 2000},{X + 1000} {Y + 1000},{X} {Y})"
    (tmp_path / "arc.csv").write_text(f'WKT,reach_id\n"{arc}",123456789012345678\n')
    description, table = pyogrio.read_arrow(tmp_path / "arc.csv", columns=["reach_id"])
    geometry = description["geometry_name"] or "wkb_geometry"
    pyogrio.write_arrow(table, tmp_path / "arc.gpkg", geometry_name=geometry, geometry_type="Unknown", crs="EPSG:2154")
    reach = Study(tmp_path / "arc.gpkg").network.reaches.iloc[0]
    assert (reach.reach_id, reach.length_km) == (123456789012345678, pytest.approx(np.pi, rel=1e-3))


def test_a_whole_river_in_one_shape_is_split_into_reaches():
    study = Study(layer([shapely.MultiLineString([line(each) for each in TREE])], catchment_km2=[70]))
    reaches = study.network.reaches
    assert sorted(reaches.sea_distance_km) == [0, 5, 5, 10, 10]
    assert (sorted(reaches.reach_id), reaches.catchment_km2.nunique() > 1) == ([f"1-{k}" for k in range(1, 6)], True)


@pytest.mark.parametrize("crs", ['LOCAL_CS["Unknown",UNIT["Meter",1]]', "EPSG:27700", "EPSG:4978", "EPSG:5720"])
def test_a_crs_that_does_not_suit_the_coordinates_is_refused(crs):
    with pytest.raises(InputError, match="crs = "):
        _ = Study({"source": layer(TREE), "crs": crs}).network
    with pytest.raises(InputError, match="crs = "):
        _ = Study(layer(TREE), {"source": points((0, 100)), "crs": crs}).network

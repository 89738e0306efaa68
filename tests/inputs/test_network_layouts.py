import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from tabasco import InputError, Study
from tests.inputs.drawing import TREE, TREE_LINKS, layer, links, points, warned

IDS = [11, 12, 13]
LINKED = {
    "CCM2": {"WSO1_ID": IDS, "NEXTDOWNID": [-9999, 11, 11], "LENGTH": 5100, "DRAIN_KM2": 7},
    "EU-Hydro": {
        "OBJECTID": [1, 2, 3],
        "OBJECT_ID": IDS,
        "NEXTDOWNID": [None, 11, 11],
        "LENGTH": 5100,
        "catchment_km2": 7,
    },
    "REC2": {"HydroID": IDS, "NextDownID": [-1, 11, 11], "CUM_AREA": 7e6, "length_km": 5.1},
    "NHDPlus": {"COMID": IDS, "Hydroseq": [5, 6, 7], "DnHydroseq": [0, 5, 5], "LENGTHKM": 5.1, "TotDASqKM": 7},
}
AGAINST_THE_FLOW = [
    (
        "BD TOPAGE",
        {
            "CdOH": ["a", "b"],
            "SensEcoulementTH": "sens inverse du tronçon",
            "CdNoeudDebut": ["A", "B"],
            "CdNoeudFin": ["B", "C"],
        },
    ),
    ("BD TOPAGE", {"CdOH": ["a", "b"], "SensEcoule": "dans direction opposée"}),
    ("BD TOPAGE", {"CdOH": ["a", "b"], "SensEcoule": "contre direction tronçon"}),
    ("BD TOPO", {"cleabs": ["a", "b"], "sens_de_l_ecoulement": "Sens inverse"}),
    ("BD TOPO", {"ID": ["a", "b"], "SENS_ECOUL": "Sens inverse"}),
    (
        "OS Open Rivers",
        {"id": ["a", "b"], "flow_direction": "in opposite direction", "start_node": ["A", "B"], "end_node": ["B", "C"]},
    ),
]


@pytest.mark.parametrize("layout", LINKED)
def test_a_layout_with_links_needs_no_mapping(layout):
    study = Study(layer(TREE[:3], ids=None, **LINKED[layout]))
    assert (study.counts.format[0], links(study)) == (layout, {11: None, 12: 11, 13: 11})
    assert study.network.reaches.loc[1, ["sea_distance_km", "catchment_km2"]].tolist() == [5.1, 7]
    pd.testing.assert_frame_equal(Study(study.network).network.reaches, study.network.reaches, check_like=True)


@pytest.mark.parametrize(("layout", "columns"), AGAINST_THE_FLOW)
def test_a_column_of_directions_is_obeyed(layout, columns):
    study = Study(layer([[(0, 0), (0, 5000)], [(0, 5000), (0, 9000)]], ids=None, **columns))
    assert (study.counts.format[0], links(study)) == (layout, {"a": None, "b": "a"})
    assert not warned(study, "turned round")
    assert Study(study.network).network.reaches.geometry.equals(study.network.reaches.geometry)


def test_a_direction_that_is_not_known_is_refused():
    with pytest.raises(InputError, match="row 1: SENS_ECOUL = Vers le bas is no direction"):
        _ = Study(layer(TREE, SENS_ECOUL="Vers le bas")).network


def test_a_class_of_width_bounds_the_stand_in():
    classes = ["Plus de 50 m", "Entre 5 et 15 m", "Entre 0 et 5 m", "Entre 0 et 5 m", "Sans objet"]
    rivers = layer(TREE, ids="cleabs", classe_de_largeur=classes, catchment_km2=[400, 100, 100, 4, 4])
    assert Study(rivers).network.reaches.width_m.tolist() == pytest.approx([50, 7.1, 5, 1.42, 1.42])


@pytest.mark.parametrize(
    "keys",
    [
        {"source": layer([*TREE[:2], TREE[4]], "HYRIV_ID", NEXT_DOWN=[0, 1, 99])},
        {"source": layer([*TREE[:2], TREE[4]], downstream_id=[77, 1, 99]), "outlets": points((0, 0))},
        {
            "source": layer(
                [*TREE[:2], TREE[4]], "idsegment", nextdownidsegment=[None, 1, 99], issea=[True, False, False]
            )
        },
    ],
)
def test_reaches_that_flow_out_of_a_clip_are_cut_off_and_listed(keys):
    study = Study(keys)
    assert (study.network.reaches.reaches_sea.tolist(), warned(study, "flows out of the file (3)")) == (
        [True, True, False],
        True,
    )


def test_an_end_that_sudoang_says_is_not_the_sea_gets_no_recruits():
    rivers = layer([*TREE[:2], TREE[4]], "idsegment", nextdownidsegment=[None, 1, None], issea=[True, False, False])
    assert Study(rivers).network.basins == [1]


def test_a_sink_and_an_unrouted_ditch_of_nhdplus_are_no_mouths():
    lines = [TREE[0], [(0, 0), (20000, 0)], [(5000, 9000), (5000, 6000)], [(9000, 9000), (9000, 6000)]]
    kinds = ["StreamRiver", "Coastline", "StreamRiver", "CanalDitch"]
    rivers = layer(lines, "COMID", FTYPE=kinds, Hydroseq=[5, 4, 9, None], DnHydroseq=[4, 0, 0, None])
    assert Study(rivers).network.basins == [1]
    assert Study(rivers.drop([1, 2]).assign(DnHydroseq=0)).network.basins == [1]


def test_a_zipped_geodatabase_is_read(tmp_path):
    (tmp_path / "download").mkdir()
    rivers = layer(TREE).astype({"reach_id": "int32"})
    rivers.to_file(tmp_path / "download" / "europe.gdb", layer="rivers", driver="OpenFileGDB")
    archive = shutil.make_archive(tmp_path / "europe", "zip", tmp_path / "download")
    assert links(Study(archive)) == links(Study({"source": archive, "layer": "rivers"})) == TREE_LINKS


def test_the_mapping_that_is_offered_suits_the_unit_of_the_column():
    in_metres = Study(layer(TREE, Length=5000, DrainArea=3e7)).unused_columns
    in_km = Study(layer(TREE, Length=5, DrainArea=30)).unused_columns
    offered = [advice.split("{ ")[1].split()[0] for advice in in_metres + in_km]
    assert offered == ["length_m", "catchment_m2", "length_km", "catchment_km2"]


def test_the_altitude_of_the_rht_is_used_and_its_own_column_stays():
    reaches = Study(layer(TREE, "id_drain", altitude=[5, 40, 30, 90, 80])).network.reaches
    assert reaches.altitude_m.tolist() == reaches.altitude.tolist() == [5, 40, 30, 90, 80]


@pytest.mark.parametrize("columns", [{}, {"downstream_id": [None, 1, 1, 3, 3]}])
def test_a_river_may_run_across_the_files_of_a_list(tmp_path, columns):
    rivers = layer(TREE, **columns)
    rivers[:2].to_file(tmp_path / "west.gpkg")
    rivers[2:].to_crs(4326).to_parquet(tmp_path / "east.parquet")
    files = [tmp_path / "west.gpkg", tmp_path / "east.parquet"]
    widths = pd.DataFrame({"reach_id": range(1, 6), "width_m": 3})
    for keys in ({}, {"outlets": points((0, 0))}, {"attributes": widths}):
        assert links(Study({"source": files, **keys})) == TREE_LINKS


def test_check_mentions_a_column_that_was_not_used_with_a_mapping_that_works(cli, tmp_path):
    layer(TREE, LARGEUR=[9, 4, 6, 2, 3]).to_file(tmp_path / "rivers.gpkg")
    points((0, 100), obstacle_id="a", Hauteur=2.5).to_csv(tmp_path / "weirs.csv", index=False)
    text = '[network]\nsource = "rivers.gpkg"\n{}\n[obstacles]\nsource = "weirs.csv"\n{}'
    mappings = ['columns = { width_m = "LARGEUR" }', 'columns = { height_m = "Hauteur" }']
    (tmp_path / "study.toml").write_text(text.format("", ""))
    printed = cli("check", tmp_path / "study.toml", "--out", tmp_path / "check.gpkg").out
    assert all(mapping in printed for mapping in mappings)
    (tmp_path / "study.toml").write_text(text.format(*mappings))
    study = Study.from_file(tmp_path / "study.toml")
    assert (study.unused_columns, study.network.reaches.width_m[0], study.network.obstacles.height_m[0]) == ([], 9, 2.5)


def test_the_real_topage_is_built_with_its_directions(shared):
    path = shared / "data" / "samples" / "topage_nantes.gpkg"
    given = gpd.read_file(path).dropna(subset="SensEcoule").set_index("CdOH")
    built = Study(path).network.reaches.set_index("reach_id").loc[given.index]
    drawn = shapely.force_2d(shapely.get_geometry(given.geometry.to_numpy(), 0))
    assert len(given) == 2459
    assert shapely.equals_exact(built.geometry.to_numpy(), drawn, 1e-6).all()


def test_the_real_coast_has_29_rivers_by_its_links_and_by_its_lines(shared):
    flowlines = gpd.read_file(shared / "data" / "samples" / "nhd_coastal_example.gpkg")
    for source in (flowlines, flowlines[["COMID", "FTYPE", "geometry"]]):
        assert set(Study(source).network.basins) == set(flowlines.COMID[flowlines.TerminalFl == 1])
    assert (flowlines.TerminalFl == 1).sum() == 29


@pytest.mark.parametrize("dropped", [[], ["Hydroseq", "DnHydroseq"], ["Hydroseq", "DnHydroseq", "FromNode", "ToNode"]])
def test_the_real_new_hope_keeps_its_main_channel_at_every_fork(shared, dropped):
    flowlines = gpd.read_file(shared / "data" / "samples" / "nhd_new_hope.gpkg")
    forks = flowlines.merge(
        flowlines[flowlines.Divergence == 1], left_on="ToNode", right_on="FromNode", suffixes=("", "_main")
    )
    reaches = Study(flowlines.drop(columns=dropped)).network.reaches.set_index("reach_id")
    assert forks.COMID_main.nunique() == 83
    np.testing.assert_array_equal(reaches.downstream_id[forks.COMID].to_numpy(int), forks.COMID_main)

import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tabasco import InputError, Study
from tests.inputs.drawing import TREE, X, Y, layer, points, reasons, warned

RIVERS = layer(TREE, catchment_km2=[90, 10, 60, 20, 20], width_m=5)


def geobs(count, **columns):
    ids = [f"ROE{k}" for k in range(1, count + 1)]
    usual = {"identifiant_roe": ids, "statut_code": 0, "etat_code": 2, "type_code": "1.2", "stype_code": "1"}
    return pd.DataFrame(usual | {"x_l93": X, "y_l93": Y + 100 + 20 * np.arange(count)} | columns)


def read(source, *columns, rivers=RIVERS):
    rows = Study(rivers, source).network.obstacles[list(columns)].to_numpy(object)
    return np.where(pd.isna(rows), None, rows).tolist()


def test_a_height_is_the_fall_or_its_class_or_the_height_of_the_works():
    classes = ["De 1m à inférieure à 1.5m", "De 2m à inférieure à 3m", "Inférieure à 0.5m", "Supérieure ou égale à 10m"]
    works = geobs(
        6, hauteur_chute_etiage=[1.2] + [None] * 5, hauteur_chute_etiage_classe=classes + ["Indéterminée"] * 2
    )
    assert read(works.assign(hauteur_terrain=[9] * 5 + [None]), "height_m") == [[1.2], [2.5], [0.25], [15], [9], [None]]


def test_the_culverts_and_fords_of_geobs_are_no_bridges():
    works = geobs(4, type_code="1.4", stype_code=["2", "3", "1", None])
    assert read(works, "obstacle_id", "type") == [["ROE1", "culvert"], ["ROE2", "ford"]]


def test_the_linked_works_of_geobs_count_once():
    works = geobs(3, ouvrages_lies=["ROE2 - ROE3", None, None], hauteur_chute_etiage=[1, 2, 1], fpi_code1=[5, 0, 0])
    assert read(works, "obstacle_id", "fish_pass_type") == [["ROE2", "eel pass"]]


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
def test_geobs_as_a_shapefile_loses_nothing(tmp_path):
    works = geobs(
        2,
        usage_code1=12,
        usage_code2=[5, None],
        hauteur_chute_etiage=[1.2, None],
        hauteur_chute_etiage_classe="De 2m à inférieure à 3m",
        date_construction_ouvrage=["1850-01-02 00:00:00", None],
        nom_carthage="l'aven",
        nom_topo=["NR", "le ster"],
    )
    gpd.GeoDataFrame(works, geometry=gpd.points_from_xy(works.x_l93, works.y_l93), crs=2154).to_file(
        tmp_path / "roe.shp"
    )
    for source in (works, tmp_path / "roe.shp"):
        found = read(source, "height_m", "turbine", "river_name", "year_built")
        assert found == [[1.2, True, "l'aven", 1850], [2.5, False, "le ster", None]]


def test_a_zip_of_one_file_for_each_basin_is_one_table(tmp_path):
    works = geobs(4)
    with zipfile.ZipFile(tmp_path / "roe.zip", "w") as archive:
        archive.writestr("lisez-moi.txt", "Export Géobs")
        archive.writestr("roe/loire.csv", works[:3].to_csv(index=False, sep=";").encode("cp1252"))
        archive.writestr("roe/seine.csv", works[2:].to_csv(index=False))
    study = Study(RIVERS, tmp_path / "roe.zip")
    assert study.network.obstacles.obstacle_id.tolist() == ["ROE1", "ROE2", "ROE3", "ROE4"]
    assert study.counts.iloc[1].tolist() == ["obstacles", "ROE", 5, 4, 1]


def test_a_zip_may_mix_formats_and_hold_notes(tmp_path):
    works = points((0, 100), (0, 200), obstacle_id=["a", "b"])
    with zipfile.ZipFile(tmp_path / "weirs.zip", "w") as archive:
        archive.writestr("1.csv", works[:1].to_csv(index=False))
        archive.writestr("2.json", works[1:].to_json(orient="records"))
        archive.writestr("licence.json", '{"name": "open"}')
        archive.writestr("fields.txt", "field,meaning\nx,east\n")
    assert read(tmp_path / "weirs.zip", "obstacle_id") == [["a"], ["b"]]


def test_one_page_of_a_longer_query_is_warned_of(tmp_path):
    rows = points((0, 100), obstacle_id="a")
    features = json.loads(gpd.GeoDataFrame(rows, geometry=gpd.points_from_xy(rows.x, rows.y), crs=2154).to_json())
    for total in (1, 900):
        (tmp_path / "wfs.geojson").write_text(json.dumps(features | {"numberMatched": total}))
        (tmp_path / "page.json").write_text(json.dumps({"count": total, "data": rows.to_dict("records")}))
        for name in ("wfs.geojson", "page.json"):
            assert warned(Study(RIVERS, tmp_path / name), "rows of its query") == (total > 1)


def test_a_label_serves_in_a_row_whose_code_is_blank():
    works = geobs(3, etat_code=[2, None, None], etat_nom=["Existant", "Détruit entièrement", "Existant"])
    works = works.assign(fpi_code1=[0, 0, None], fpi_nom1=["Absence de passe", None, "Passe à Anguille"])
    assert read(works, "obstacle_id", "eel_pass") == [["ROE1", False], ["ROE3", True]]


def test_linked_works_count_once_when_their_places_are_in_degrees():
    works = geobs(2, ouvrages_lies=["ROE2", None])
    at = gpd.points_from_xy(works.pop("x_l93"), works.pop("y_l93"), crs=2154).to_crs(4326)
    assert read(works.assign(longitude=at.x, latitude=at.y), "obstacle_id") == [["ROE1"]]


@pytest.mark.parametrize(
    "works",
    [geobs(1), points((0, 100), state="Existant"), points((0, 100), GUID="a", HClass="2-5"), points((0, 100))],
    ids=["ROE", "BDOE", "AMBER", "own"],
)
def test_every_layout_keeps_the_other_columns(works):
    assert read(works.assign(cost=12.5, owner="mill"), "cost", "owner") == [[12.5, "mill"]]


def test_the_bdoe_may_be_filtered_by_its_own_labels_and_a_removed_work_has_no_known_height():
    works = points(*[(0, 100)] * 3, type=["Barrage", "Seuil", "Seuil"], state="Existant", height_m=0, fish_pass="Rampe")
    source = {"source": works.assign(removed_date=[None, None, "2019-02-05"]), "exclude_types": ["Barrage"]}
    assert read(source, "obstacle_id", "height_m", "eel_pass") == [[2, 0, True], [3, None, True]]


def test_labels_serve_where_there_are_no_codes():
    works = pd.DataFrame(
        {
            "CdObstEcoul": ["ROE1", "ROE2", "ROE3", "ROE4", "ROE5"],
            "LbEtOuvrage": ["Détruit entièrement", "Existant", "Existant", "Détruit partiellement", ""],
            "LbTypeOuvrage": ["Seuil en rivière déversoir", "Digue", "Barrage poids", "Buse", "Radier de pont"],
            "LbHautChutClObstEcoul": "Supérieure ou égale à 10m",
            "LbTypeDispFranchPiscicole1": ["", "", "Passe à Anguille", "Absence de passe", ""],
            "LbUsageObstEcoul1": ["", "", "Energie et hydroélectricité", "Aucun", ""],
        }
    ).join(points(*[(0, 100)] * 5))
    found = read(works, "obstacle_id", "type", "height_m", "eel_pass", "turbine")
    assert found == [["ROE3", "dam", 15, True, True], ["ROE4", "culvert", 15, False, False]]


def test_the_kind_of_pass_is_kept_and_eel_passes_have_their_own_effect():
    works = geobs(12, fpi_code1=range(12))
    fish_pass, eel_pass = np.transpose(read(works, "fish_pass", "eel_pass"))
    assert (np.flatnonzero(fish_pass == 0).tolist(), np.flatnonzero(eel_pass).tolist()) == ([0, 4], [2, 3, 5, 7, 8, 9])
    parameters = {"sigma_km": 9, "confluence_exponent": 1, "log_recruitment[2000]": 5, "passability": 0.5}
    parameters |= {"passability_fish_pass": 1, "passability_eel_pass": 2}
    model = {"preset": "2016", "passability_by": ["fish_pass", "eel_pass"]}
    obstacles = Study(RIVERS, works, model=model, parameters=parameters).simulate().obstacles()
    assert obstacles.passability[[0, 1, 5]].tolist() == pytest.approx(expit([0, 1, 3]))


def test_a_row_from_overseas_is_left_out():
    study = Study(RIVERS, geobs(2, CodeProjSandre=[26, 38]))
    assert reasons(study) == {"ROE2": "its coordinates are not in Lambert-93"}


def test_amber_needs_no_mapping():
    at = gpd.points_from_xy([X] * 3, [Y + 100] * 3, crs=2154).to_crs(4326)
    columns = {"GUID": list("abc"), "type": "Dam", "Height": [22, None, None], "HClass": [">10", "2-5", "<0.5"]}
    atlas = pd.DataFrame(columns | {"Longitude_WGS84": at.x, "Latitude_WGS84": at.y, "RiverName": "Aven"})
    assert read(atlas, "obstacle_id", "height_m") == [["a", 22], ["b", 3.5], ["c", 0.25]]
    assert read(atlas, "type", "river_name")[0] == ["dam", "Aven"]


def test_the_french_labels_of_the_bdoe_are_read_and_a_dated_removal_counts_until_then():
    works = points(
        *[(0, 100)] * 3,
        obstacle_id=list("abc"),
        type=["Seuil en rivière", "Barrage", "Barrage"],
        state=["Existant", "Détruit entièrement", "Détruit entièrement"],
        fish_pass=["Passe à ralentisseurs|Passe à Anguille", "Absence de passe", None],
        hydropower=["Oui", "Non", None],
        removed_date=[None, "2019-02-05", None],
    )
    found = read(works, "obstacle_id", "type", "fish_pass_type", "turbine", "year_removed")
    assert found == [["a", "weir", "baffles, eel pass", True, None], ["b", "dam", None, False, 2019]]


@pytest.mark.parametrize("evidence", [{"catchment_km2": 0.4}, {"width_m": 0.6}, {"type": "culvert"}])
def test_an_obstacle_of_an_unmapped_brook_does_not_block_a_large_river(evidence):
    rivers = RIVERS.assign(catchment_km2=900, width_m=20)
    far = points((450, 2000), obstacle_id="a", **evidence)
    assert "stream that the network lacks" in reasons(Study(rivers, far))["a"]
    nearest = Study(rivers, {"source": far, "snap": "nearest"})
    assert (len(nearest.network.obstacles), warned(nearest, "contradicts its reach (a)")) == (1, True)
    assert (
        read(far.assign(x=X + 20), "reach_id", rivers=rivers)
        == read(far.assign(reach_id=1), "reach_id", rivers=rivers)
        == [[1]]
    )


def test_a_year_of_0_is_unknown_and_a_header_alone_is_no_obstacles(tmp_path):
    assert read(
        points((0, 1), (0, 2), year_built=[1950, 0], year_removed=[0, -9999]), "year_built", "year_removed"
    ) == [[1950, None], [None, None]]
    for header in ("obstacle_id,x,y", "obstacle_id,lon,lat", ",".join(geobs(1, fpi_code1=0))):
        (tmp_path / "none.csv").write_text(header + "\n")
        assert read(tmp_path / "none.csv", "obstacle_id") == []


def test_a_row_of_totals_is_no_obstacle():
    with pytest.raises(InputError, match="row 2: this is a total"):
        read(points((0, 100), (0, 100), obstacle_id=["a", "Total"])[["obstacle_id", "x", "y"]], "obstacle_id")


@pytest.mark.long
def test_the_real_registers_load_onto_france_with_every_row_used_or_explained(shared):
    data = shared / "data"
    france = Study(data / "france" / "reaches.parquet").network
    geobs_rows = pd.read_csv(data / "samples" / "roe_geobs.csv", sep=";", encoding="cp1252", dtype=str)
    oise = gpd.read_file(data / "samples" / "roe_oise.geojson")
    for name, ids, states, kinds in [
        ("roe_geobs.csv", geobs_rows.identifiant_roe, geobs_rows.etat_nom, geobs_rows.stype_nom),
        ("roe_oise.geojson", oise.CdObstEcoul, oise.LbEtOuvrage, oise.LbTypeOuvrage),
    ]:
        study = Study(france, data / "samples" / name)
        used = study.network.obstacles.set_index("obstacle_id")
        assert sorted([*used.index, *study.excluded.id]) == sorted(ids)
        assert not ids[states == "Détruit entièrement"].isin(used.index).any()
        culverts = ids[kinds.str.startswith("Buse", na=False)]
        assert set(used["type"][used.index.isin(culverts)]) == {"culvert"}
        assert not study.excluded.reason[study.excluded.id.isin(culverts)].str.contains("exclude_types").any()
        if name == "roe_geobs.csv":
            pairs = geobs_rows.dropna(subset="ouvrage_fils1")
            assert (pairs.identifiant_roe.isin(used.index) & pairs.ouvrage_fils1.isin(used.index)).mean() < 0.1
    bdoe = Study(france, data / "brittany" / "obstacles_2023.csv")
    assert bdoe.counts.iloc[1, :3].tolist() == ["obstacles", "BDOE", 4532]
    assert bdoe.network.obstacles.query("state == 'Détruit entièrement'").year_removed.notna().all()

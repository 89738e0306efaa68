import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

from tabasco import InputError, Study
from tabasco.gis_io import limits
from tests.network.test_network import X, Y, fork

CLEAN = "operation_id,date,area_m2,count,reach_id,position,name\n"
CLEAN += "1,2001-09-13,120.5,3,a,0.25,Pré\n2,2002-03-04,80,0,007,1,Île\n"
FRENCH = (
    CLEAN.replace(",", ";").replace(".", ",").replace("2001-09-13", "13/09/2001").replace("2002-03-04", "04/03/2002")
)
SAVED = {
    "windows": FRENCH.replace("\n", "\r\n").encode("cp1252"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "title and blank rows": ("Pêches, 2001 à 2002;;;;;;\n\n" + FRENCH.replace("\n2", "\n;;;;;;\n2")).encode(),
    "letter case": CLEAN.replace("operation_id,date,area_m2", "Operation ID,DATE,Area_M2").encode(),
}


def surveys_of(source):
    return Study(fork(), surveys=source).surveys.drop(columns="date")


@pytest.mark.parametrize("saved", [*SAVED, "excel"])
def test_a_table_as_people_save_it_gives_the_clean_result(tmp_path, saved):
    (tmp_path / "clean.csv").write_text(CLEAN, encoding="utf-8")
    path = tmp_path / ("saved.xlsx" if saved == "excel" else "saved.csv")
    if saved == "excel":
        table = pd.read_csv(tmp_path / "clean.csv", dtype={"reach_id": str}, parse_dates=["date"])
        table.to_excel(path, index=False, startrow=2, startcol=1)
    else:
        path.write_bytes(SAVED[saved])
    found = surveys_of(path)
    pd.testing.assert_frame_equal(found, surveys_of(tmp_path / "clean.csv"))
    assert found.loc[0, ["year", "area_m2", "position", "name"]].tolist() == [2001, 120.5, 0.25, "Pré"]


@pytest.mark.parametrize(("old", "new"), [("120.5", '"1,250"'), ("2001-09-13", "13/09/01")])
def test_an_ambiguous_value_is_refused_with_its_row(tmp_path, old, new):
    (tmp_path / "s.csv").write_text(CLEAN.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match="row 2"):
        surveys_of(tmp_path / "s.csv")


def test_long_ids_match_and_come_back_exact(tmp_path):
    big = 123456789012345678
    (tmp_path / "r.csv").write_text(f"reach_id,downstream_id,length_km\n{big},,1\n{big + 1},{big}.0,2\n")
    assert Study(tmp_path / "r.csv").network.reaches.basin_id.tolist() == [big, big]


def test_a_zipped_shapefile_is_read_and_units_come_from_polygons(tmp_path):
    fork().drop(columns="catchment_km2").to_file(tmp_path / "rivers.shp")
    with zipfile.ZipFile(tmp_path / "rivers.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf", "prj"):
            archive.write(tmp_path / f"rivers.{suffix}", f"download/rivers.{suffix}")
    boxes = [shapely.box(X, Y - 100, X + 5000, Y + 900), shapely.box(X, Y - 900, X + 5000, Y - 700)]
    units = gpd.GeoDataFrame({"name": ["North", "South"]}, geometry=boxes, crs=2154).to_crs(4326)
    study = Study({"source": tmp_path / "rivers.zip", "units": units})
    assert study.network.reaches.unit.tolist() == ["North", "North", "North", "South"]
    assert any("no catchment_km2" in warning for warning in study.warnings)


LAYOUTS = {
    "RHT": {"id_drain": [1, 2, 3], "nextdownid": [-9999, 1, -9999], "long_": 2000, "surf_bv": 7},
    "SUDOANG": {
        "idsegment": [1, 2, 3],
        "nextdownidsegment": [None, 1, None],
        "lengthm": 2000,
        "surfacebvm2": 7e6,
        "isfrontier": [False, False, True],
    },
    "HydroRIVERS": {
        "HYRIV_ID": [1, 2, 3],
        "NEXT_DOWN": [0, 1, 0],
        "LENGTH_KM": 2,
        "UPLAND_SKM": 7,
        "ENDORHEIC": [0, 0, 1],
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_published_layouts_need_no_mapping(layout):
    study = Study(pd.DataFrame(LAYOUTS[layout]))
    assert study.network.reaches.loc[1, ["basin_id", "sea_distance_km", "catchment_km2"]].tolist() == [1, 2, 7]
    assert (study.counts.format[0], study.network.basins) == (layout, [1, 3] if layout == "RHT" else [1])


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    pd.DataFrame({"reach_id": np.zeros(limits.MOST_ROWS + 1, bool)}).to_parquet(tmp_path / "huge.parquet")
    with pytest.raises(InputError, match="the limit is 50,000,000"):
        _ = Study(tmp_path / "huge.parquet").network


def test_check_reports_and_writes_the_places_to_look_at(cli, tmp_path):
    rivers = fork()
    rivers.loc[2, "geometry"] = rivers.geometry[2].reverse()
    rivers.to_file(tmp_path / "rivers.gpkg")
    (tmp_path / "o.csv").write_text(f"obstacle_id,type,x,y\nA,weir,{X + 9},{Y}\nB,bridge,{X},{Y}\n")
    (tmp_path / "study.toml").write_text(
        '[Network]\nSource = "rivers.gpkg"\n[obstacles]\nsource = "o.csv"', encoding="utf-16"
    )
    for _ in range(2):
        outcome = cli("check", tmp_path / "study.toml", "--out", tmp_path / "check.gpkg")
        assert ["obstacles", "tabasco", "2", "1", "1"] in [line.split() for line in outcome.out.splitlines()]
    assert pyogrio.read_dataframe(tmp_path / "check.gpkg", layer="problems").id.tolist() == ["007", "c", "b", "A"]
    assert (tmp_path / "check-mouths.png").read_bytes().startswith(b"\x89PNG")
    assert cli("check", tmp_path / "study.toml", "--out", tmp_path / "rivers.gpkg").status == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FRENCH.replace("120,5", "1.200").encode(), "may mark thousands"),
        (CLEAN.encode() + b"\xe9", "mixes encodings"),
        (CLEAN.replace("Pré", "Волга").replace("Î", "I").encode("cp1251"), "Save it as UTF-8"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(tmp_path, content, message):
    (tmp_path / "s.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        surveys_of(tmp_path / "s.csv")

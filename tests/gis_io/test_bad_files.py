"""Whatever a file or a source holds, the outcome is a result or an `InputError` that shows no password."""

import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tabasco import InputError, Study
from tabasco.gis_io import limits, several_files
from tabasco.gis_io.tables import Table
from tests.depth import examples
from tests.inputs.drawing import TREE, layer, points
from tests.inputs.test_obstacle_layouts import geobs
from tests.inputs.test_survey_layouts import FISH, operations

FILES = {
    "study.toml": b'[network]\nsource = "rivers.csv"\ntolerance_m = 2\n[obstacles]\nsource = ["weirs.csv"]\n'
    b'[surveys]\nsource = "surveys.csv"\nyears = [1990, 2009]\ncolumns = { count = "eels" }\n',
    "rivers.csv": b"reach_id,downstream_id,length_km,width_m\n1,,2.5,4\n2,1,1.5,2\n3,1,3,2\n",
    "weirs.csv": 'obstacle_id;name;height_m;reach_id;position\nA;"Moulin; Pré";1,5;2;0,5\nB;Gué;2;1;1\n'.encode(),
    "surveys.csv": b"operation_id,date,species,area_m2,eels,reach_id\n1,2001-09-13,eel,120,3,1\n"
    b"1,2001-09-13,trout,120,7,1\n2,2002-03-04,trout,80,4,3\n",
}
SIGNS = [
    b"",
    b"\0",
    b'"',
    b",",
    b";",
    b"\n",
    b"\xff",
    b"-",
    b"9" * 30,
    b"1e999",
    b"[",
    b"{",
    b"=",
    b".",
    b"0",
    "٣".encode(),
]


@st.composite
def damaged(draw, content):
    if draw(st.integers(0, 3)) == 0:
        return content[: draw(st.integers(0, len(content)))]
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        content = content[:at] + draw(st.sampled_from(SIGNS)) + content[at + draw(st.integers(0, 4)) :]
    return content


def assert_every_row_is_accounted_for(study):
    counts = study.counts.set_index("table")
    used = {"reaches": study.network.reaches, "obstacles": study.network.obstacles, "surveys": study.surveys}
    assert counts.used.tolist() == [len(used[table]) for table in counts.index]


@pytest.mark.parametrize("name", FILES)
@examples(30)
@given(data=st.data())
def test_a_damaged_study_gives_a_result_or_an_input_error(tmp_path, name, data):
    for each, content in (FILES | {name: data.draw(damaged(FILES[name]))}).items():
        (tmp_path / each).write_bytes(content)
    with suppress(InputError):
        assert_every_row_is_accounted_for(Study.from_file(tmp_path / "study.toml"))


@given(st.integers(0, len(FILES["weirs.csv"])))
def test_a_truncated_table_keeps_its_whole_rows_as_they_were(tmp_path, size):
    content = FILES["weirs.csv"][:size]
    (tmp_path / "cut.csv").write_bytes(content)
    whole_rows = max(content.count(b"\n") - 1, 0)
    with suppress(InputError):
        found = Table(tmp_path / "cut.csv", "obstacles", {}).frame.to_numpy().tolist()
        assert found[:whole_rows] == [["A", "Moulin; Pré", "1,5", "2", "0,5"], ["B", "Gué", "2", "1", "1"]][:whole_rows]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    layer(TREE).to_file(folder / "network.geojson")
    layer(TREE).to_file(folder / "network.gpkg")
    layer(TREE).to_parquet(folder / "network.parquet")
    geobs(3, fpi_code1=2, hauteur_chute_etiage_classe="De 1m à inférieure à 1.5m").to_csv(
        folder / "obstacles.csv", index=False
    )
    points((0, 100), obstacle_id="a").to_excel(folder / "obstacles.xlsx", index=False)
    with zipfile.ZipFile(folder / "obstacles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(folder / "obstacles.csv", "roe.csv")
    FISH.to_json(folder / "fish.json", orient="records")
    FISH.to_csv(folder / "fish.csv", index=False)
    return folder


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # GDAL's remarks on a damaged file
@pytest.mark.parametrize(
    "name",
    [
        "network.geojson",
        "network.gpkg",
        "network.parquet",
        "obstacles.csv",
        "obstacles.xlsx",
        "obstacles.zip",
        "fish.json",
        "fish.csv",
    ],
)
@examples(15)
@given(data=st.data())
def test_a_damaged_file_of_any_format_gives_a_result_or_an_input_error(samples, tmp_path, name, data):
    path = tmp_path / name
    path.write_bytes(data.draw(damaged((samples / name).read_bytes())))
    role = {"surveys": {"source": operations(), "observations": path}} if path.stem == "fish" else {path.stem: path}
    with suppress(InputError):
        assert_every_row_is_accounted_for(Study(**{"network": layer(TREE)} | role))


@pytest.fixture
def unread(monkeypatch):
    """Fails the test if any file is read."""
    monkeypatch.setattr(several_files.files, "read_file", lambda *_: pytest.fail("the file was read"))


def test_a_csv_of_51_million_rows_is_refused_unread_and_so_is_its_zip(tmp_path, unread):
    with zipfile.ZipFile(tmp_path / "huge.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("huge.csv", b"a,b\n" + b"1\n" * 51_000_000)
        archive.extractall(tmp_path)
    for name in ("huge.csv", "huge.zip"):
        with pytest.raises(InputError, match="the limit is 50,000,000"):
            _ = Study(tmp_path / name).network
    (tmp_path / "huge.csv").unlink()


@pytest.mark.parametrize(
    "names", [["network.geojson"], ["network.gpkg"], ["fish.json"], ["obstacles.csv", "obstacles.zip"]]
)
def test_the_limit_on_rows_holds_for_every_format_and_for_the_sum_of_a_list(samples, monkeypatch, unread, names):
    monkeypatch.setattr(limits, "MOST_ROWS", 4)
    with pytest.raises(InputError, match="too many rows"):
        _ = Study([samples / name for name in names]).network


@pytest.mark.parametrize("name", ["obstacles.zip", "obstacles.xlsx"])
def test_a_zip_that_unpacks_past_the_limit_is_refused(samples, monkeypatch, unread, name):
    monkeypatch.setattr(limits, "MOST_TEXT_BYTES", 100)
    with pytest.raises(InputError, match="bytes once unpacked"):
        _ = Study(samples / name).network


def test_json_that_is_a_list_of_lists_is_counted_too(tmp_path, monkeypatch, unread):
    monkeypatch.setattr(limits, "MOST_ROWS", 4)
    (tmp_path / "rows.json").write_text(str([[1]] * 9))
    with pytest.raises(InputError, match="too many rows"):
        _ = Study(tmp_path / "rows.json").network


def test_a_password_that_runs_on_from_another_keyword_is_hidden():
    assert "hunter2" not in str(InputError('invalid integer value "5432password=hunter2"'))


def test_a_sheet_with_a_cell_in_its_far_corner_is_refused(tmp_path, unread):
    book = openpyxl.Workbook()
    book.active["A1"] = "reach_id"
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(InputError, match="stray cells"):
        _ = Study(tmp_path / "stray.xlsx").network


@pytest.mark.parametrize(
    "text",
    [
        "MYSQL:rivers,user=me,password=hunter2",
        "OCI:me/hunter2@rivers",
        "MSSQL:server=db;uid=me;pwd=hunter2",
        "https://me:hunter2@db/rivers.gpkg",
        "me:hunter2@db/rivers",
        "application_name=x password='my hunter2",
        "PG:host=db password=my hunter2",
        "postgresql://me:hunter2@x@db/rivers",
    ],
)
def test_no_source_of_any_form_shows_its_password(tmp_path, cli, text):
    """None of these is well formed for PostGIS, so none is ever tried."""
    for keys in (
        {"source": text, "layer": "a"},
        {"source": [text]},
        {"source": Path(text)},
        {"source": layer(TREE), "outlets": text},
    ):
        with pytest.raises(InputError) as caught:
            _ = Study(keys).network
        assert "hunter2" not in str(caught.value)
    (tmp_path / "study.toml").write_text(f'[network]\nsource = "{text}"\nlayer = "a"')
    for arguments in (["check", tmp_path / "study.toml"], ["check", text], ["removal", text]):
        outcome = cli(*arguments, "--out", tmp_path / "out.csv")
        assert (outcome.status, "hunter2" in outcome.out + outcome.err) == (2, False)

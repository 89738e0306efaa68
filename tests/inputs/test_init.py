"""`tabasco init`, on a few made-up files, as different people would have saved them."""

import shutil
import tomllib
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import tabasco

CORNER_M = (400_000, 6_700_000)
LINES = [[(3000, 0), (0, 0)], [(5000, 2000), (3000, 0)], [(6000, -2000), (3000, 0)]]


def moved(shape):
    return shapely.transform(shape, lambda xy: xy + CORNER_M)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Three reaches, and tables whose file names say nothing."""
    monkeypatch.chdir(tmp_path)
    columns = {"TRONCON": ["a", "b", "c"], "ID_AVAL": [None, "a", "a"], "LARGEUR": [9.0, 4, 5]}
    gpd.GeoDataFrame(columns, geometry=moved(shapely.linestrings(LINES)), crs=2154).to_file("1.gpkg")
    Path("2.csv").write_text("Code;Hauteur de chute;X_L93;Y_L93\nO1;1,5;401000;6700000\nO2;0,4;404000;6701000\n")
    Path("3.csv").write_text(
        "Id opération;Station;Date de pêche;Surface (m²);Nb anguilles;X;Y\n"
        "p1;s1;13/09/2001;400;31;400500;6700000\np2;s2;14/09/2002;250;0;404500;6699000\n",
        encoding="cp1252",
    )
    return ["1.gpkg", "2.csv", "3.csv"]


def change(file, edit):
    edit(pd.read_csv(file, sep=";", dtype=str, encoding="cp1252")).to_csv(file, sep=";", index=False, encoding="cp1252")


def keys(draft):
    return tomllib.loads(draft.path.read_text(encoding="utf-8"))


def roles(draft):
    return dict(zip(draft.files.file, draft.files.used_as, strict=True))


def test_files_are_told_by_their_content_in_any_order_and_the_study_reads_their_values(files):
    draft = tabasco.init(files, "studies/mine.toml")
    assert roles(draft) == {"1.gpkg": "network", "2.csv": "obstacles", "3.csv": "surveys"}
    assert draft.missing == []
    assert tabasco.init(files[::-1], "studies/other.toml").path.read_bytes() == draft.path.read_bytes()
    assert keys(draft)["network"]["source"] == "../1.gpkg"

    study = tabasco.Study.from_file(draft.path)
    surveys = study.surveys[["operation_id", "site_id", "year", "area_m2", "count", "reach_id"]]
    assert surveys.to_numpy().tolist() == [["p1", "s1", 2001, 400, 31, "a"], ["p2", "s2", 2002, 250, 0, "c"]]
    obstacles = study.network.obstacles.sort_values("obstacle_id")
    assert obstacles[["height_m", "reach_id"]].to_numpy().tolist() == [[1.5, "a"], [0.4, "b"]]
    assert study.network.reaches.set_index("reach_id").width_m.to_dict() == {"a": 9, "b": 4, "c": 5}


def test_every_setting_that_is_offered_as_a_comment_is_valid_once_switched_on(files):
    change("2.csv", lambda table: table.assign(Annee=["1990", "1850"]))
    change("3.csv", lambda table: table.assign(Protocole=["complete", "points"]))
    path = tabasco.init(files).path
    lines = path.read_text(encoding="utf-8").splitlines()
    switched = [line.removeprefix("# ") if line.split(" ")[2:3] == ["="] else line for line in lines]
    assert sum(a != b for a, b in zip(lines, switched, strict=True)) == 7
    path.write_text("\n".join(switched), encoding="utf-8")
    study = tabasco.Study.from_file(path)
    assert (sorted(study.network.obstacles.year_built), len(study.surveys)) == ([1850, 1990], 2)


@pytest.mark.parametrize(
    ("edit", "lacking"),
    [
        (lambda table: table.rename(columns={"Surface (m²)": "Surface (ha)"}), "area_m2"),
        (lambda table: table.rename(columns={"Surface (m²)": "Surface"}).assign(Surface="0,04"), "area_m2"),
        (lambda table: table.rename(columns={"Nb anguilles": "Nb truites"}), "count"),
        (lambda table: table.rename(columns={"Nb anguilles": "Densité anguilles"}), "count"),
        (lambda table: table.assign(Anguilles=["1", "2"]), "count"),
        (lambda table: table.drop(columns="Date de pêche"), "date"),
        (lambda table: table.drop(columns="Y"), "x"),
    ],
)
def test_a_column_in_doubt_is_never_guessed_and_the_command_says_what_is_missing(files, cli, edit, lacking):
    change("3.csv", edit)
    outcome = cli("init", *files)
    assert outcome.status == 2
    assert f'columns.{lacking} = "…"' in outcome.err
    assert "# MISSING: " in Path("study.toml").read_text(encoding="utf-8")


def test_heights_in_centimetres_are_only_offered(files):
    change("2.csv", lambda table: table.assign(**{"Hauteur de chute": ["150", "40"]}))
    draft = tabasco.init(files)
    assert "height_m" not in keys(draft)["obstacles"]["columns"]
    assert draft.columns.query("name == 'height_m'").used.tolist() == [False]


def test_a_row_for_each_species_counts_only_the_eels(files):
    def by_species(table):
        table = table.rename(columns={"Nb anguilles": "Effectif"})
        return pd.concat([table[:1].assign(Espece="ANG"), table.assign(Espece="TRF", Effectif="7")])

    change("3.csv", by_species)
    assert tabasco.Study.from_file(tabasco.init(files).path).surveys["count"].tolist() == [31, 0]


def test_what_the_user_states_wins_and_odd_names_stay_text(files, cli):
    odd = 'N "all"\\\n[model]'
    change("3.csv", lambda table: table.assign(**{odd: ["5", "6"]}))
    Path("4.csv").write_text("lon,lat\n-0.9580,47.3355\n")
    assert roles(tabasco.init([*files, "4.csv"], "guessed.toml"))["4.csv"] == "nothing"
    stated = ["--role", "obstacles=4.csv", "--column", f"surveys.count={odd}", "--preset", "2016"]
    assert cli("init", *files, *stated).status == 0
    written = tomllib.loads(Path("study.toml").read_text(encoding="utf-8"))
    assert (written["obstacles"]["source"], written["model"]) == ("4.csv", {"preset": "2016"})
    assert tabasco.Study.from_file("study.toml").surveys["count"].tolist() == [5, 6]


def test_layers_sheets_and_companions_find_their_keys(files):
    def add(layer, shape, **columns):
        gpd.GeoDataFrame(columns, geometry=[moved(shape)], crs=2154).to_file("1.gpkg", layer=layer)

    add("p", shapely.Point(0, 5))
    add("q", shapely.box(-9000, -9000, 9000, 9000), nom=["Loire"])
    add("a", shapely.box(3900, 900, 4100, 1100), nom=["Étang"])
    with pd.ExcelWriter("5.xlsx") as book:
        pd.DataFrame({"TRONCON": ["c", "b", "a"], "BV_KM2": [20, 10, 50]}).to_excel(book, sheet_name="u", index=False)
        eels = pd.DataFrame({"operation_id": ["p1"], "length_mm": [310]})
        eels.to_excel(book, sheet_name="v", index=False)
    draft = tabasco.init(".")
    assert roles(draft) == {
        **{"1.gpkg (1)": "network", "1.gpkg (p)": "outlets", "1.gpkg (q)": "units", "1.gpkg (a)": "nothing"},
        **{"2.csv": "obstacles", "3.csv": "surveys", "5.xlsx (u)": "attributes", "5.xlsx (v)": "lengths"},
    }
    study = tabasco.Study.from_file(draft.path)
    reaches = study.network.reaches.set_index("reach_id")
    assert (reaches.catchment_km2["a"], reaches.unit["a"], study.lengths.length_mm.tolist()) == (50, "Loire", [310])


def test_parts_of_a_table_are_joined_but_a_copy_is_not_counted_twice(files):
    shutil.copy("2.csv", "2 (copy).csv")
    shutil.copy("3.csv", "later.csv")
    change("later.csv", lambda table: table.assign(**{"Id opération": ["p3", "p4"], "Date de pêche": "2003"}))
    assert tabasco.init(".").counts.set_index("table").used.to_dict() == {"reaches": 3, "obstacles": 2, "surveys": 4}


def test_a_zip_of_different_tables_is_taken_apart(files):
    with zipfile.ZipFile("all.zip", "w") as archive:
        for file in files:
            archive.write(file)
    assert tabasco.init("all.zip").counts.used.tolist() == [3, 2, 2]


def test_metres_beside_rivers_in_degrees_need_their_system(files):
    gpd.read_file("1.gpkg").to_crs(4326).to_file("1.gpkg")
    assert [sentence.split()[0] for sentence in tabasco.init(files).missing] == ["2.csv", "3.csv"]


def test_units_typed_in_the_cells_are_named_by_the_trial_reading(files):
    change("2.csv", lambda table: table.assign(**{"Hauteur de chute": ["1,5 m", "0,4 m"]}))
    (missing,) = tabasco.init(files).missing
    assert "2.csv, row 2: Hauteur de chute = 1,5 m is not a number" in missing


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "No table or layer was given"),
        (["absent.csv"], "absent.csv does not exist"),
        (["1.gpkg", "3.csv", "broken.gpkg"], "broken.gpkg cannot be read"),
        (["postgresql://me:secret@db.example.org/rivers"], "put a PostGIS connection under source"),
        (["1.gpkg", "--out", "edited.toml"], "may hold your edits"),
        (["1.gpkg", "--out", "3.csv", "--replace"], "must end in .toml"),
        (["1.gpkg", "--role", "obstacle=2.csv"], "Did you mean 'obstacles'?"),
        (["1.gpkg", "3.csv", "--column", "surveys.count=Nb anguille"], "Did you mean 'Nb anguilles'?"),
    ],
)
def test_a_wrong_call_is_named_and_writes_nothing(files, cli, arguments, message):
    Path("edited.toml").write_text("mine")
    Path("broken.gpkg").write_text("no database")
    outcome = cli("init", *arguments)
    assert (outcome.status, message in outcome.err, "secret" in outcome.err) == (2, True, False), outcome.err
    assert (Path("edited.toml").read_text(), Path("study.toml").exists()) == ("mine", False)


@pytest.mark.long
def test_the_breton_rivers_with_aspe_and_the_roe_need_no_editing(shared, tmp_path):
    data = shared / "data"
    given = [*data.glob("brittany/rivers*"), *data.glob("samples/aspe/*"), data / "samples" / "roe_geobs.csv"]
    draft = tabasco.init(given, tmp_path / "study.toml")
    assert draft.files.used_as.tolist() == ["network", "attributes", "obstacles", "surveys"]
    assert draft.counts[["format", "read"]].to_numpy().tolist() == [["RHT", 5905], ["ROE", 1991], ["ASPE", 117]]
    assert any(note.startswith("Only 0 of the 1,991 obstacles") for note in draft.notes)  # none is in Brittany

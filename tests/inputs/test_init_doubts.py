"""Files that `tabasco init` could misread: each gives the clean files' study, or is named."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import tabasco
from tabasco.common.input_problems import InputProblems
from tabasco.gis_io.tables import Table
from tabasco.inputs.drafting.columns import match
from tabasco.inputs.points import read_surveys
from tabasco.inputs.sources import SurveySource
from tabasco.inputs.units import unit_names

ROW = np.arange(40)
EAST = 400_050 + 100 * ROW
LINES = shapely.linestrings([[(x + 50, 6_700_000), (x - 50, 6_700_000)] for x in EAST])
RIVERS = gpd.GeoDataFrame({"Largeur": 9 - ROW / 10}, geometry=LINES, crs=2154)
WEIRS = pd.DataFrame({"X": EAST, "Y": 6_700_000, "Chute": ROW / 10})
VISITS = pd.DataFrame({"Survey": ROW, "Date": "2020-08-05", "Area": 400, "X": EAST, "Y": 6_700_000})
SURVEYS = VISITS.assign(Eels=ROW)
TWICE_A_YEAR = pd.concat([VISITS, VISITS.assign(Survey=ROW + 100)]).drop(columns="Date").assign(Year=2020)


@pytest.fixture
def save(tmp_path, monkeypatch):
    """The three clean files, and those that replace them or join them."""
    monkeypatch.chdir(tmp_path)

    def write(**tables):
        for name, table in ({"rivers_gpkg": RIVERS, "weirs_csv": WEIRS, "surveys_csv": SURVEYS} | tables).items():
            method = {"gpkg": "to_file", "csv": "to_csv", "xlsx": "to_excel"}[name.partition("_")[2]]
            getattr(table, method)(name.replace("_", "."), index=False)

    return write


def matched(section, frame):
    return match(Table(frame, section, {}), section, {})


@pytest.mark.parametrize(
    ("section", "frame", "column"),
    [
        ("surveys", VISITS.assign(Eels=ROW % 2), "Eels"),
        ("surveys", VISITS.assign(**{"Eels (%)": ROW}), "Eels (%)"),
        ("surveys", VISITS.assign(Eels=np.where(ROW < 5, 9999, ROW)), "Eels"),
        ("surveys", VISITS.assign(Catch=ROW, Target=np.where(ROW < 5, "Eel", "Trout")), "Target"),
        ("surveys", TWICE_A_YEAR.assign(Catch=3, Target=np.where(TWICE_A_YEAR.index < 5, "Eel", "Trout")), "Target"),
        ("surveys", VISITS.assign(Eels=ROW, Elvers=5), "Eels"),
        ("surveys", VISITS.assign(Trout=7, Catch=ROW + 7), "Catch"),
        ("surveys", VISITS.assign(**{"Eels pass 1": ROW, "Eels 2nd pass": 1}), "Eels pass 1"),
        ("surveys", SURVEYS.assign(C1=3, C2=4), "C1"),
        ("obstacles", WEIRS.assign(Chute=np.where(ROW < 25, 0, 5 * ROW)), "Chute"),
        ("obstacles", WEIRS.assign(Chute=np.where(ROW < 5, 9999, ROW / 10)), "Chute"),
        ("network", RIVERS.assign(Largeur=1 + ROW % 3), "Largeur"),
        ("network", RIVERS.assign(LEN_KM=100), "LEN_KM"),
        ("network", RIVERS.assign(LEN_M=0.1), "LEN_M"),
    ],
)
def test_a_column_that_belies_its_name_is_only_offered(section, frame, column):
    found = matched(section, frame)
    assert [each.is_used for each in found.proposals if each.column == column] == [False]
    assert column not in found.table.found.values()


@pytest.mark.parametrize(
    ("frame", "name", "column"),
    [
        (VISITS.assign(**{"A. anguilla": ROW, "Trout": 7, "Total catch": ROW + 7}), "count", "A. anguilla"),
        (VISITS.assign(P1=ROW - ROW // 3, P2=ROW // 3), "pass_2", "P2"),
        (SURVEYS.assign(P1=ROW - ROW // 3, P2=ROW // 3), "pass_2", "P2"),
        (SURVEYS.drop(columns="Date").assign(Jour=5, Mois=8, Annee=2020), "year", "Annee"),
    ],
)
def test_the_right_column_is_found_among_others(frame, name, column):
    assert matched("surveys", frame).table.found[name] == column


def test_a_table_that_passes_for_a_published_one_keeps_its_own_columns(save):
    save(rivers_gpkg=RIVERS.assign(surf_bv=90 - ROW), weirs_csv=WEIRS.assign(Etat="Existant"))
    network = tabasco.Study.from_file(tabasco.init(".").path).network
    assert sorted(network.obstacles.height_m) == WEIRS.Chute.tolist()
    assert sorted(network.reaches.width_m) == sorted(RIVERS.Largeur)


def test_other_species_with_ids_of_their_own_are_not_surveys_without_eels():
    visits = VISITS.rename(columns={"Area": "area_m2"})
    rows = pd.concat([visits.assign(species=name, count=5) for name in ("eel", "trout")])
    with pytest.raises(tabasco.InputError, match="Give all the rows of a survey one id"):
        read_surveys(SurveySource(source=rows.assign(operation_id=range(80))), RIVERS.geometry)


def test_other_versions_of_a_table_are_not_added_to_it(save):
    save(
        weirs_xlsx=WEIRS,
        weirs2_csv=WEIRS.assign(Chute=WEIRS.Chute.where(ROW % 4 > 0)),
        wgs84_gpkg=RIVERS.to_crs(4326),
        trout_csv=SURVEYS.assign(Survey=ROW + 100, Eels=3),
        hectares_csv=SURVEYS.assign(Survey=ROW + 100, Date="2021-08-05", Area=0.04),
    )
    draft = tabasco.init(".")
    assert draft.counts.used.tolist() == [40, 40, 40]
    assert [" is not used: " in warning for warning in draft.warnings] == [True] * 5


def test_stated_files_are_all_read_and_the_command_warns_of_what_is_not(save, cli):
    later = SURVEYS.assign(Survey=ROW + 100, Date="2021-08-05", Notes="dry")
    save(later_csv=later, weirs_csv=WEIRS.assign(Chute=10 * ROW, Status=np.where(ROW < 3, "Removed", "Standing")))
    outcome = cli("init", ".", "--role", "surveys=surveys.csv", "--role", "surveys=later.csv")
    assert re.search(r"surveys +tabasco +80 +80", outcome.out)
    assert "Warning: The column Status of weirs.csv says that 3 of" in outcome.err
    assert "Warning: These columns of weirs.csv are in doubt, and are not used: Chute" in outcome.err


def test_ids_under_two_names_get_a_remedy_that_works(save):
    save(rivers_gpkg=RIVERS.assign(reach_id=ROW), more_csv=pd.DataFrame({"Troncon": ROW, "BV_KM2": 50}))
    (missing,) = tabasco.init(".").missing
    assert missing.endswith("reach_id in rivers.gpkg, and Troncon in more.csv. Give them one name in both.")


def test_species_under_any_heading_and_bridges_in_any_words_are_not_counted(save):
    fish = pd.concat([VISITS.assign(Poisson="Anguille", Nb=ROW), VISITS.assign(Poisson="Truite", Nb=50)])
    fish.insert(0, "Day", np.where(fish.index < 5, "Sat", "Mon"))  # SAT is a code for the salmon
    save(surveys_csv=fish, weirs_csv=WEIRS.assign(Nature=np.where(ROW < 10, "Pont", "Seuil")))
    study = tabasco.Study.from_file(tabasco.init(".").path)
    assert sorted(study.surveys["count"]) == ROW.tolist()
    assert study.network.obstacles["type"].tolist() == ["seuil"] * 30


def test_passes_with_ids_of_their_own_are_not_whole_surveys(save):
    save(surveys_csv=pd.concat([SURVEYS.assign(Pass=1), SURVEYS.assign(Pass=2, Survey=ROW + 100)]))
    draft = tabasco.init(".")
    assert "each survey's id" in draft.missing[0]
    assert "share their date, place and area" in draft.warnings[-1]


@pytest.mark.parametrize(("counts", "is_warned"), [([None, 1, 2, 3], True), ([None, 0, 2, 3], False)])
def test_empty_counts_that_may_be_the_zeros_are_warned_of(counts, is_warned):
    surveys = SurveySource(source=VISITS[:4].assign(operation_id=range(4), area_m2=400, count=counts))
    assert any("write 0" in each for each in read_surveys(surveys, RIVERS.geometry).notes.warnings) == is_warned


def test_digits_of_another_script_are_left_for_the_reader_to_name():
    assert matched("obstacles", WEIRS.assign(Chute=["\uff12", *WEIRS.Chute[1:]])).has("height_m")


def test_a_unit_in_another_case_is_the_same_unit():
    typed = pd.DataFrame({"unit": ["rhône", "Rhône", "Rho\u0302ne.", "Rhône", "1.1", "11"]})
    problems = InputProblems()
    assert unit_names(Table(typed, "network", {"unit": []}), problems).tolist() == ["Rhône"] * 4 + ["1.1", "11"]
    assert "the unit rhône, Rho\u0302ne. is taken to be another spelling" in problems.warnings[0]


@pytest.mark.parametrize("text", ["area;depth\n1.000;3\n700;4", "area\tdepth\n1.250\t0,5\n700\t4"])
def test_a_point_that_may_mark_thousands_is_refused(tmp_path, text):
    (tmp_path / "areas.csv").write_text(text)
    with pytest.raises(tabasco.InputError, match=r"row 2: area = 1\..* may mark thousands"):
        Table(tmp_path / "areas.csv", "surveys", {"area": []}).numbers("area")


@pytest.mark.parametrize(
    "text",
    [
        "area;count\n250.000;0.000\n300.000;5.000",
        "area;count\n250.000;12.00\n300.000;3.00",
        'area,people\n250.000,"1,200"\n300.000,"12,500"',
        'area,above\n250.000,"12,13"\n300.000,"1,2,3"',
    ],
)
def test_a_point_is_a_decimal_sign_where_the_rest_of_the_table_leaves_no_doubt(tmp_path, text):
    (tmp_path / "areas.csv").write_text(text)
    assert Table(tmp_path / "areas.csv", "surveys", {"area": []}).numbers("area").tolist() == [250, 300]

"""A zero is recorded only where someone fished and found no eel."""

import json
import shutil
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from tabasco import InputError, Study, removal
from tests.inputs.drawing import TREE, X, Y, layer, points, reasons, warned

RIVERS = layer(TREE)
AT = gpd.points_from_xy([X], [Y + 100], crs=2154).to_crs(4326)[0]
FISH_COLUMNS = [
    "code_operation",
    "numero_passage",
    "code_lot",
    "effectif_lot",
    "code_alternatif_taxon",
    "taille_individu",
]
FISH = pd.DataFrame(
    [
        (1, 1, 11, 1, "ANG", 310),
        (1, 1, 12, 9, "ANG", 200),
        (1, 1, 12, 9, "ANG", 200),
        (1, 1, 13, 1, "TRF", 150),
        (1, 2, 14, 1, "AN?", 90),
        (2, 2, 21, 1, "TRF", 90),
    ],
    columns=FISH_COLUMNS,
)
CATCHES = {1: [11, 10, 1], 2: [0, 0, 0]}


def operations(count=2, **columns):
    usual = {"code_operation": range(1, count + 1), "date_operation": "2020-09-02T08:00:00Z", "surface_calculee": 400.5}
    usual |= {"protocole_peche": "Pêche complète à un ou plusieurs passages", "longitude": AT.x, "latitude": AT.y}
    return pd.DataFrame(usual | columns)


def hubeau(source, fish=FISH, **keys):
    return Study(RIVERS, surveys={"source": source, "observations": fish, **keys})


def catches(study):
    table = study.surveys.set_index("operation_id").filter(regex="^(count|pass_)")
    return {operation: row.dropna().tolist() for operation, row in table.iterrows()}


def test_an_operation_with_no_rows_is_a_zero_only_if_it_is_marked_as_having_no_fish():
    study = hubeau(operations(4, operation_sans_poisson=[False, False, False, True]))
    assert (catches(study), list(reasons(study))) == (CATCHES | {4: [0]}, ["3"])
    assert warned(study, "(3) have no rows")


def test_a_download_of_eels_alone_gives_no_passes_and_no_zeros():
    study = hubeau(operations(), FISH[FISH.code_alternatif_taxon != "TRF"])
    assert (catches(study), warned(study, "no efficiency")) == ({1: [11]}, True)
    assert catches(hubeau(operations(), FISH.iloc[[4]])) == {1: [1]}


def test_a_download_of_another_species_alone_is_refused():
    trout = pd.DataFrame([(k, 1, k, 1, "TRF", 90) for k in range(1, 13)], columns=FISH_COLUMNS)
    with pytest.raises(InputError, match="only the species TRF"):
        _ = hubeau(operations(12), trout).surveys


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"espece_ciblee": True, "espece_ciblee_code_alternatif_taxon": ["ANG", "TRF"]}, "another species"),
        ({"libelle_qualification_operation": ["Correcte", "Incorrecte"]}, "incorrect"),
        ({"etat_avancement_operation": ["Validé niveau 1", "En cours de saisie"]}, "still being entered"),
    ],
)
def test_an_operation_that_cannot_be_trusted_for_eels_is_left_out(columns, reason):
    study = hubeau(operations(**columns))
    assert (list(catches(study)), reason in reasons(study)["2"]) == ([1], True)


def test_a_species_that_is_blank_or_garbled_makes_no_zero():
    blank = FISH.assign(code_alternatif_taxon=[None, None, None, "TRF", None, "TRF"])
    assert list(catches(hubeau(operations(), blank))) == [2]
    with pytest.raises(InputError, match="row 1: code_alternatif_taxon = <b>ANG is no code"):
        _ = hubeau(operations(), FISH.replace("ANG", "<b>ANG")).surveys


def test_the_species_is_a_setting():
    assert catches(hubeau(operations(), species="Salmo trutta")) == {1: [1, 1, 0], 2: [1, 0, 1]}
    with pytest.raises(InputError, match="never names the species pike"):
        _ = hubeau(operations(), species="pike").surveys


def test_each_real_length_counts_once():
    assert hubeau(operations(), pd.concat([FISH, FISH])).lengths.length_mm.tolist() == [310, 200, 200, 90]
    made_up = FISH.assign(mesure_individu_reelle=["true", "true", "false", "true", None, "true"])
    study = hubeau(operations(), made_up)
    assert (study.lengths.length_mm.tolist(), catches(study)) == ([310, 200, 90], CATCHES)


def test_pages_of_csv_and_json_in_a_list_or_a_zip_are_one_download(tmp_path):
    def page(rows, count):
        return json.dumps({"count": count, "next": None, "data": json.loads(rows.to_json(orient="records"))})

    (tmp_path / "1.json").write_text(page(FISH[:4], 6))
    (tmp_path / "2.json").write_text(page(FISH[3:], 6))
    (tmp_path / "3.json").write_text(page(FISH[:0], 6))
    FISH[4:].to_csv(tmp_path / "2.csv", sep=";", index=False)
    (tmp_path / "operations.json").write_text(page(operations().iloc[[0, 1, 1]], 2))
    with zipfile.ZipFile(tmp_path / "fish.zip", "w") as archive:
        for name in ("1.json", "2.json", "3.json"):
            archive.write(tmp_path / name, name)
    for fish in (["1.json", "2.json", "3.json"], ["1.json", "2.csv"], ["fish.zip"]):
        study = hubeau(tmp_path / "operations.json", [tmp_path / name for name in fish])
        assert (catches(study), len(study.lengths), study.counts.read[1]) == (CATCHES, 4, 3)
    with pytest.raises(InputError, match="the download is cut short"):
        _ = hubeau(operations(), tmp_path / "1.json").surveys
    FISH[4:].assign(effectif_lot="many").to_csv(tmp_path / "2.csv", index=False)
    with pytest.raises(InputError, match=r"2\.csv, row 2: effectif_lot = many"):
        _ = hubeau(operations(), [tmp_path / "1.json", tmp_path / "2.csv"]).surveys


ASPE = {
    "operation": "ope_id,ope_pop_id,ope_pro_id,ope_date,ope_surface_calculee,ope_sans_poisson,ope_niq_id,ope_eta_id\n"
    + "".join(
        f"{k},7,1,2020-09-01,400,{marks}\n"
        for k, marks in enumerate(["f,2,3", "f,2,3", "t,2,3", "f,9,3", "f,2,1", "f,2,3"], 1)
    ),
    "point_prelevement": f"pop_id,pop_typ_id,pop_coordonnees_x,pop_coordonnees_y\n7,2,{X},{Y + 100}",
    "prelevement_elementaire": "pre_id,pre_ope_id,pre_tpe_id\n10,1,1\n11,1,1\n40,4,1\n50,5,1\n60,6,1",
    "lot_poissons": "lop_id,lop_pre_id,lop_esp_id,lop_effectif\n1,10,14,6\n2,11,12,3\n3,40,14,1\n4,50,14,1\n5,60,194,2",
    "mesure_individuelle": "mei_lop_id,mei_taille,mei_mesure_reelle\n1,300,t\n1,310,f\n5,90,t",
    "ref_espece": "esp_id,esp_code_alternatif\n12,AN?\n14,ANG\n194,TRF",
    "ref_protocole": "pro_id,pro_libelle\n1,Pêche complète à un ou plusieurs passages",
    "ref_type_projection": "typ_id,typ_code_epsg\n2,2154",
    "ref_niveau_qualification": "niq_id,niq_libelle\n2,Correcte\n9,Incorrecte",
}


def test_the_same_rules_hold_for_the_tables_of_aspe_in_a_folder_or_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "aspe.zip", "w") as archive:
        for name, text in ASPE.items():
            archive.writestr(f"{name}.csv", text)
        archive.extractall(tmp_path / "aspe")
    for source in (tmp_path / "aspe", tmp_path / "aspe.zip"):
        study = Study(RIVERS, surveys=source)
        assert (catches(study), study.lengths.length_mm.tolist()) == ({1: [9, 6, 3], 3: [0], 6: [0, 0]}, [300])
        assert [reason.split()[-1] for reason in reasons(study).values()] == ["fish", "incorrect", "entered"]
        assert removal(source).table.abundance.notna().tolist() == [True, False, False, False, False, True]


def test_the_nfpd_needs_no_mapping():
    electric = "PDC ELECTRIC FISHING"
    rows = [
        (10, "Anguilla anguilla", 4, None, 4, "No", "No", electric),
        (10, "Anguilla anguilla", 2, None, 2, "No", "No", electric),
        (10, "Salmo trutta", 9, 2, 11, "No", "No", electric),
        (11, "Salmo trutta", 9, None, 9, "No", "No", electric),
        (12, None, None, None, None, "Yes", "No", electric),
        (13, "Salmo trutta", 9, None, 9, "No", "Yes", electric),
        (14, "Anguilla anguilla", None, None, None, "No", "No", electric),
        (15, "Salmo trutta", 9, None, 9, "No", "No", "SEINE NETTING"),
        (16, None, 3, None, 3, "No", "No", electric),
    ]
    names = "SURVEY_ID LATIN_NAME RUN1 RUN2 ALL_RUNS ZERO_CATCH IS_SPECIES_SELECTIVE SURVEY_METHOD"
    counts = pd.DataFrame(rows, columns=names.split()).assign(
        SITE_ID=1, EVENT_DATE="05/07/2019", FISHED_AREA=400, SURVEY_RANKED_EASTING=X, SURVEY_RANKED_NORTHING=100_100
    )
    in_england = RIVERS.translate(0, 100_000 - Y).set_crs(27700, allow_override=True).to_crs(4326).to_frame("geometry")
    study = Study(in_england, surveys=counts)
    assert (study.counts.format[1], catches(study)) == ("NFPD", {10: [6, 6, 0], 11: [0, 0], 12: [0]})
    assert [reason.split()[-1] for reason in reasons(study).values()] == [
        "species",
        "negative",
        "electrofishing",
        "zero",
    ]


def test_any_table_with_a_row_for_each_species_works_once_that_column_is_named():
    table = points(
        *[(0, 100)] * 3,
        operation_id=[1, 1, 2],
        year=2020,
        area_m2=90,
        count=[4, 9, 2],
        Poisson=["Anguille", "Truite", "Chabot"],
    )
    surveys = {"source": table, "columns": {"species": "Poisson"}}
    assert catches(Study(RIVERS, surveys=surveys)) == {1: [4], 2: [0]}
    assert catches(Study(RIVERS, surveys=surveys | {"species": ["chabot", "trout"]})) == {1: [9], 2: [2]}
    with pytest.raises(InputError, match="never names the species eel"):
        _ = Study(RIVERS, surveys=surveys | {"source": table.assign(Poisson=["X1", "X2", "X3"])}).surveys
    with pytest.raises(InputError, match="row 2: year = 2021 is not that of an earlier row"):
        _ = Study(RIVERS, surveys=surveys | {"source": table.assign(year=[2020, 2021, 2020])}).surveys
    one_row_each = Study(RIVERS, surveys=table[1:].assign(species="Anguilla rostrata"))
    assert (catches(one_row_each), one_row_each.surveys.species[0]) == ({1: [9], 2: [2]}, "Anguilla rostrata")


def by_species(keys=None, **columns):
    table = points(*[(0, 100)] * len(columns["species"]), year=2020, area_m2=90, **columns)
    return Study(RIVERS, surveys={"source": table, **(keys or {})})


def test_a_name_that_may_be_the_eels_is_counted_or_left_out_and_is_never_a_zero():
    names = ["A. anguilla", "Eel (yellow)", "Anguilles jaunes", "Anguila anguila", "small eels", "Lesser sand eel"]
    study = by_species(operation_id=range(6), species=names, count=3)
    assert (catches(study), list(reasons(study))) == ({0: [3], 1: [3], 2: [3], 5: [0]}, ["3", "4"])
    assert warned(study, "Anguila anguila, small eels")


def test_the_counts_of_other_species_are_not_taken_for_those_that_were_asked_for():
    with pytest.raises(InputError, match="never names the species eel"):
        _ = by_species(operation_id=[1, 2], species=["trout", "roach"], count=3).surveys
    with pytest.raises(InputError, match="never names the species trout"):
        _ = by_species({"species": "trout"}, operation_id=[1, 2], species=["eel", "eel"], count=3).surveys
    assert warned(by_species(operation_id=[1, 2], species=["trout", "trout"], count=3), "names the species trout")


def test_the_efficiency_of_a_survey_is_that_of_its_eels_and_an_unused_column_is_mentioned():
    study = by_species(operation_id=1, species=["trout", "eel"], count=3, efficiency=[0.9, 0.4], Gear="backpack")
    assert study.surveys.efficiency.tolist() == [0.4]
    assert 'protocol = "Gear"' in study.unused_columns[0]


def test_two_fish_of_one_length_both_count_but_a_repeated_total_or_file_does_not(tmp_path):
    fish = {"operation_id": 1, "species": ["eel", "eel", "eel", "trout"], "count": 1, "mm": [200, 200, 300, 90]}
    assert catches(by_species(**fish)) == {1: [3]}
    assert catches(by_species(operation_id=1, species=["eel", "eel", "trout"], count=[4, 4, 9])) == {1: [4]}
    points(*[(0, 100)] * 4, year=2020, area_m2=90, **fish).to_csv(tmp_path / "fish.csv", index=False)
    assert catches(Study(RIVERS, surveys={"source": [tmp_path / "fish.csv"] * 2})) == {1: [3]}


def test_a_cut_among_interleaved_operations_leaves_out_all_that_it_may_touch():
    """Two crews fish on a day. The 30 trout of each come first, and then the eel of each."""
    rows = [
        (2 * day + crew, 1, 1000 * day + 2 * lot + crew, 1, "ANG" if lot == 30 else "TRF", 100 + lot)
        for day in (2, 16)
        for lots in (range(30), [30])
        for crew in (0, 1)
        for lot in lots
    ]
    others = [(k, 1, 10**5 + 30 * k + lot, 1, f"SP{lot}", 90) for k in range(100, 130) for lot in range(30)]
    fish = pd.DataFrame(rows[:62] + others + rows[62:], columns=FISH_COLUMNS)[:1000]
    ids = fish.code_operation.unique()
    found = catches(hubeau(operations(len(ids), code_operation=ids), fish))
    assert (found[4], found[5], 32 in found, 33 in found) == ([1, 1], [1, 1], False, False)


def test_a_late_catch_gives_seber_an_open_interval():
    passes = pd.DataFrame([[0, 0, 3], [20, 14, 45], [10, 0, 1], [79, 28, 9]], columns=["pass_1", "pass_2", "pass_3"])
    found = removal(passes, "seber").table
    assert found.flag.tolist() == ["no_decline", "no_decline", "", ""]
    assert np.isinf(found.upper).tolist() == [True, True, False, False]
    assert found.abundance[3] == pytest.approx(79**2 / 51)


@pytest.fixture(scope="module")
def real(shared):
    """The sample of ASPE as it is read, and the same laid out as Hub'Eau gives it."""
    folder = shared / "data" / "samples" / "aspe"
    operation, samples, lots, fish, taxa, protocols = (
        pd.read_csv(folder / f"{name}.csv")
        for name in (
            "operation",
            "prelevement_elementaire",
            "lot_poissons",
            "mesure_individuelle",
            "ref_espece",
            "ref_protocole",
        )
    )
    samples["pass"] = samples.pre_id.where(samples.pre_tpe_id == 1).groupby(samples.pre_ope_id).rank()
    rows = lots.merge(samples, left_on="lop_pre_id", right_on="pre_id").merge(
        taxa, left_on="lop_esp_id", right_on="esp_id"
    )
    rows = rows.merge(fish, "left", left_on="lop_id", right_on="mei_lop_id").sort_values(
        ["pre_ope_id", "lop_id"], kind="stable"
    )
    rows = rows[["pre_ope_id", "pass", "lop_id", "lop_effectif", "esp_code_alternatif", "mei_taille"]].set_axis(
        FISH_COLUMNS, axis=1
    )
    aspe = Study(shared / "data" / "brittany" / "rivers.shp", surveys={"source": folder, "max_snap_m": 1e6})
    table = operations(len(operation), code_operation=operation.ope_id, surface_calculee=operation.ope_surface_calculee)
    table["protocole_peche"] = operation.ope_pro_id.map(protocols.set_index("pro_id").pro_libelle)
    return aspe, table, rows


def lengths(study):
    return sorted(zip(study.lengths.operation_id, study.lengths.length_mm, strict=True))


@pytest.mark.parametrize("overlap", [0, 137])
def test_the_real_aspe_as_pages_of_hubeau_gives_the_same_surveys_passes_and_lengths(real, tmp_path, overlap):
    aspe, table, rows = real
    pages = [tmp_path / f"{start}.csv" for start in range(0, len(rows), 5000)]
    for number, path in enumerate(pages):
        rows[5000 * number : 5000 * (number + 1) + overlap].to_csv(path, sep=";", index=False)
    study = hubeau(table, pages)
    assert (catches(study), len(study.surveys)) == (catches(aspe), 117)
    assert lengths(study) == lengths(aspe)


def test_the_real_aspe_cut_short_or_filtered_gives_no_false_zero_and_no_false_passes(real, tmp_path):
    aspe, table, rows = real
    truth = catches(aspe)
    rows[:7001].to_csv(tmp_path / "1.csv", index=False)
    rows[12_002:].to_csv(tmp_path / "3.csv", index=False)
    for cut in (rows[:20_000], rows[:12_345], rows[::-1][:7777], [tmp_path / "1.csv", tmp_path / "3.csv"]):
        study = hubeau(table, cut)
        assert catches(study).items() <= truth.items()
        assert (10 < len(study.surveys) < 117, warned(study, "cut short")) == (True, True)
    with pytest.raises(InputError, match="cut short"):
        _ = hubeau(table, rows.sample(20_000, random_state=0)).surveys
    eels = hubeau(table, rows[rows.code_alternatif_taxon == "ANG"])
    assert catches(eels) == {operation: catch[:1] for operation, catch in truth.items() if catch[0]}


@pytest.mark.parametrize("order", ["code_operation", "code_alternatif_taxon"])
def test_the_real_aspe_in_full_pages_of_20000_rows_is_whole(real, tmp_path, order):
    aspe, table, rows = real
    rows = rows.sort_values(order, kind="stable")
    pages = [tmp_path / f"{start}.csv" for start in range(0, len(rows), 20_000)]
    for number, path in enumerate(pages):
        rows[20_000 * number : 20_000 * (number + 1)].to_csv(path, index=False)
    assert catches(hubeau(table, pages)) == catches(aspe)


def test_the_real_aspe_filtered_to_a_few_species_gives_no_false_passes_and_no_false_zeros(real):
    aspe, table, rows = real
    counts = {operation: catch[:1] for operation, catch in catches(aspe).items()}
    migrants = catches(hubeau(table, rows[rows.code_alternatif_taxon.isin(["ANG", "SAT"])]))
    assert (migrants.items() <= counts.items(), len(migrants) > 100) == (True, True)
    with pytest.raises(InputError, match="only the species"):
        _ = hubeau(table, rows[rows.code_alternatif_taxon.isin(["TRF", "SAT"])]).surveys


def test_the_real_lots_of_aspe_cut_short_or_filtered_give_no_false_zero(real, shared, tmp_path):
    for table in (shared / "data" / "samples" / "aspe").iterdir():
        shutil.copyfile(table, tmp_path / table.name)
    lots = pd.read_csv(tmp_path / "lot_poissons.csv")

    def read(rows):
        rows.to_csv(tmp_path / "lot_poissons.csv", index=False)
        return catches(Study(real[0].network, surveys={"source": tmp_path, "max_snap_m": 1e6}))

    for rows in (lots[:20_000], lots[:-333], lots[lots.lop_esp_id == 14][:2000], lots[lots.lop_esp_id == 194]):
        with pytest.raises(InputError, match=r"cut short|only the species TRF"):
            read(rows)
    for rows in (lots.sort_values("lop_id")[:17_777], lots[lots.lop_esp_id == 14]):
        found = read(rows)
        assert (found.items() <= catches(real[0]).items(), 50 < len(found) < 117) == (True, True)

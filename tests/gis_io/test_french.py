import pandas as pd
import pytest

from tabasco import InputError, Study
from tests.network.test_network import X, Y, fork

SANDRE = "CdObstEcoul StObstEcoul CdEtOuvrage CdTypeOuvrage HautChutEtObstEcoul CdHautChutClObstEcoul "
SANDRE += "CdTypeDispFranchPiscicole1 CdTypeDispFranchPiscicole2 CdUsageObstEcoul2 OuvrageLie "
SANDRE += "CoordXPointCarOuvrage CoordYPointCarOuvrage"
GEOBS = "identifiant_roe statut_code etat_code type_code hauteur_chute_etiage hauteur_chute_etiage_classe "
GEOBS += "fpi_code1 fpi_code2 usage_code2 OuvrageLie x_l93 y_l93"
WORKS = [
    ("ROE1", "Validé", 2, "1.1.2", 12.0, 8, 4, None, None, "ROE2 - ROE99"),
    ("ROE2", "Validé", 2, "1.2", 1.0, 3, 0, None, 5, None),
    ("ROE3", "Validé", None, "1.4.2", None, 5, 0, 2, None, None),
    ("ROE4", "Validé", 3, None, None, 0, None, None, None, None),
    ("ROE5", "Gelé", 2, "1.2", 1.0, 3, 0, None, None, None),
    ("ROE6", "Validé", 4, "1.2", 1.0, 3, 0, None, None, None),
    ("ROE7", "Validé", 0, "1.2", 1.0, 3, 0, None, None, None),
    ("ROE8", "Validé", 2, "1.4.1", 1.0, 3, 0, None, None, None),
]


@pytest.mark.parametrize("names", [SANDRE, GEOBS])
def test_the_rules_of_the_roe_are_applied(names):
    study = Study(fork(), pd.DataFrame([(*work, X + 100, Y) for work in WORKS], columns=names.split()))
    kept = study.network.obstacles[["obstacle_id", "type", "height_m", "fish_pass", "turbine"]].fillna(
        {"type": "", "height_m": -1}
    )
    assert kept.to_numpy().tolist() == [
        ["ROE1", "dam", 12, False, True],
        ["ROE3", "culvert", 2.5, True, False],
        ["ROE4", "", -1, False, False],
    ]
    for reason, word in zip(
        study.excluded.reason, ["linked", "withdrawn", "destroyed", "planned", "type"], strict=True
    ):
        assert word in reason


def test_hubeau_counts_each_lot_once_and_fills_in_zeros():
    at = fork().to_crs(4326).geometry[0].centroid
    operations = pd.DataFrame(
        {"code_operation": [1, 2, 3], "date_operation": "2020-06-01T08:00:00Z", "surface_calculee": 90}
    ).assign(
        protocole_peche=["Pêche complète à un ou plusieurs passages"] * 2 + ["Indice Abondance Saumon"],
        longitude=at.x,
        latitude=at.y,
    )
    columns = [
        "code_operation",
        "code_lot",
        "code_alternatif_taxon",
        "effectif_lot",
        "taille_individu",
        "numero_passage",
    ]
    fish = pd.DataFrame(
        [(1, 7, "ANG", 5, 210, 1), (1, 7, "ANG", 5, 250, 1), (1, 8, "ANG", 1, 400, 2), (2, 9, "TRF", 3, 90, 1)],
        columns=columns,
    )
    study = Study(fork(), surveys={"source": operations, "observations": fish})
    assert study.surveys[["count", "pass_1", "pass_2"]].fillna(-1).to_numpy().tolist() == [[6, 5, 1], [0, 0, -1]]
    assert (study.lengths.length_mm.tolist(), study.excluded.id.tolist()) == ([210, 250, 400], ["3"])
    with pytest.raises(InputError, match="observations"):
        _ = Study(fork(), surveys=operations).surveys


def test_the_real_roe_and_aspe_load_as_they_are(shared):
    data = shared / "data"
    study = Study(data / "france" / "reaches.parquet", data / "samples" / "roe_isere.csv", data / "samples" / "aspe")
    assert study.counts.format.tolist() == ["tabasco", "ROE", "ASPE"]
    assert len(study.network.obstacles) + (study.excluded.table == "obstacles").sum() == 2386
    assert (study.excluded.reason == "it is withdrawn from the ROE").sum() == 48
    surveys = study.surveys
    assert (len(surveys), (surveys["count"] == 0).sum(), surveys["count"].sum()) == (117, 13, 3422)
    in_passes = surveys.dropna(subset="pass_1")
    assert in_passes.filter(like="pass_").sum(axis=1).tolist() == in_passes["count"].tolist()
    assert set(study.lengths.operation_id) <= set(surveys.operation_id[surveys["count"] > 0])


def test_linked_works_that_are_far_apart_both_count():
    rows = [(*work, X + east, Y) for work, east in zip(WORKS[:2], (100, 2000), strict=True)]
    assert Study(fork(), pd.DataFrame(rows, columns=SANDRE.split())).network.obstacles.turbine.tolist() == [False, True]

"""French electrofishing: the tables of the ASPE database, and Hub'Eau's exports of it."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.gis_io.tables import Table, plain
from tabasco.inputs.layouts.layout import Conversion, Layout, Request

_EEL = "ANG"
_PROTOCOLS = {
    "complete": "complete",
    "points": "points",
    "ambiance": "habitats",
    "berge": "bank",
    "abondanceanguille": "eel index",
    "saumon": "salmon index",
    "truite": "trout index",
}
_REQUIRED = ("code_operation", "date_operation", "protocole_peche", "surface_calculee", "longitude", "latitude")
_PASS = 1  # the type of sample that is one pass


def _protocols(labels: pd.Series) -> pd.Series:
    words = {
        label: next((word for key, word in _PROTOCOLS.items() if key in plain(label)), label)
        for label in labels.dropna().unique()
    }
    return labels.map(words).astype("str")


def _operations(frame: pd.DataFrame, other_target: pd.Series, lots: pd.DataFrame, lengths: pd.DataFrame) -> Conversion:
    """`lots` has the `row` of the operation, the `eels` and the `pass` of every sample, even one with no eel."""
    frame["count"] = np.bincount(lots.row, lots.eels, len(frame))
    numbered = lots[lots["pass"].notna().groupby(lots.row).transform("all")]
    by_pass = numbered.groupby(["row", "pass"]).eels.sum().unstack().reindex(range(len(frame)))
    for number, catches in by_pass.items():
        frame[f"pass_{number:.0f}"] = catches.to_numpy()
    other_target = other_target | frame.protocol.isin(["salmon index", "trout index"])
    rules = {"it targeted another species": other_target}
    lengths = lengths.dropna(subset="length_mm").reset_index(drop=True)
    return Conversion(dict(frame.items()), rules, rows=frame.index, lengths=lengths)


def _open(folder: Path, name: str, *columns: str, optional: tuple[str, ...] = ()) -> Table:
    table = Table(folder / f"{name}.csv", name, dict.fromkeys(columns + optional, ()))
    table.require(*columns)
    return table


def _rows(table: Table, column: str, target: Table, key: str, needed: np.ndarray | bool = True) -> np.ndarray:
    rows = find(table.ids(column), target.ids(key, unique=True))
    table.refuse((rows < 0) & needed, column, f"is not in {target.name}. Export the tables together.")
    return rows


def _from_aspe(table: Table, request: Request) -> Conversion:
    """Without the table `passage`, passes are numbered in the order of their ids."""
    folder = Path(request.source)
    extras = ("ope_espece_ciblee", "ope_esp_id")
    operations = _open(
        folder, "operation", "ope_id", "ope_pop_id", "ope_pro_id", "ope_date", "ope_surface_calculee", optional=extras
    )
    extras = ("pop_surface_bassin_versant_amont", "pop_libelle_wama")
    sites = _open(
        folder, "point_prelevement", "pop_id", "pop_typ_id", "pop_coordonnees_x", "pop_coordonnees_y", optional=extras
    )
    samples = _open(folder, "prelevement_elementaire", "pre_id", "pre_ope_id", "pre_tpe_id")
    lots = _open(folder, "lot_poissons", "lop_id", "lop_pre_id", "lop_esp_id", "lop_effectif")
    species = _open(folder, "ref_espece", "esp_id", "esp_code_alternatif")
    protocols = _open(folder, "ref_protocole", "pro_id", "pro_libelle")
    systems = _open(folder, "ref_type_projection", "typ_id", "typ_code_epsg")
    eel_ids = species.text("esp_id")[species.text("esp_code_alternatif") == _EEL]
    if eel_ids.empty:
        raise InputError(f"{species.name} has no species {_EEL}. Export the whole table.")

    epsg = np.append(systems.numbers("typ_code_epsg").fillna(0), 0)[
        _rows(sites, "pop_typ_id", systems, "typ_id", False)
    ]
    x, y = (sites.numbers(f"pop_coordonnees_{axis}").to_numpy() for axis in "xy")
    lon, lat = np.full((2, len(x)), np.nan)
    for code in np.unique(epsg[epsg > 0]):
        known = (epsg == code) & np.isfinite(x + y)
        points = gpd.points_from_xy(x[known], y[known], crs=int(code)).to_crs(4326)
        lon[known], lat[known] = np.where(np.isfinite(points.x + points.y), [points.x, points.y], np.nan)
    site = _rows(operations, "ope_pop_id", sites, "pop_id")
    ids = operations.ids("ope_id", unique=True)
    frame = pd.DataFrame(
        {
            "operation_id": ids,
            "site_id": operations.ids("ope_pop_id"),
            "date": operations.text("ope_date"),
            "protocol": _protocols(protocols.text("pro_libelle")).array[
                _rows(operations, "ope_pro_id", protocols, "pro_id")
            ],
            "area_m2": operations.numbers("ope_surface_calculee"),
            "catchment_km2": sites.numbers("pop_surface_bassin_versant_amont").array[site],
            "lon": lon[site],
            "lat": lat[site],
        }
    )

    # Samples of operations that are not in the table belong to no survey, so a user may keep only some operations.
    operation, is_eel = (
        _rows(samples, "pre_ope_id", operations, "ope_id", False),
        lots.text("lop_esp_id").isin(eel_ids).to_numpy(),
    )
    sample, eels = _rows(lots, "lop_pre_id", samples, "pre_id", is_eel), lots.numbers("lop_effectif").to_numpy()
    lots.refuse(is_eel & ~(eels >= 0), "lop_effectif", "is not a count of eels. Correct it.")
    number = (
        samples.numbers("pre_id").where(samples.numbers("pre_tpe_id") == _PASS).groupby(operation).rank().to_numpy()
    )
    if (folder / "passage.csv").exists():
        passes = _open(folder, "passage", "pas_id", "pas_numero")
        number = np.append(passes.numbers("pas_numero"), np.nan)[_rows(samples, "pre_id", passes, "pas_id", False)]
    catches = pd.DataFrame(
        {"row": operation, "eels": np.bincount(sample[is_eel], eels[is_eel], len(operation)), "pass": number}
    )

    lengths = no_lengths()
    if (folder / "mesure_individuelle.csv").exists():
        fish = _open(folder, "mesure_individuelle", "mei_lop_id", "mei_taille", optional=("mei_poids",))
        lot = _rows(fish, "mei_lop_id", lots, "lop_id", False)
        row = operation[sample[lot]]
        lengths = _lengths(ids.array[row], fish.numbers("mei_taille"), fish.numbers("mei_poids"))[
            (lot >= 0) & is_eel[lot] & (row >= 0)
        ]
    other_target = operations.flags("ope_espece_ciblee") & ~operations.text("ope_esp_id").isin(eel_ids)
    return _operations(frame, other_target, catches[operation >= 0], lengths)


def _lengths(operation_id: object, length_mm: object, weight_g: object) -> pd.DataFrame:
    return pd.DataFrame({"operation_id": operation_id, "length_mm": length_mm, "weight_g": weight_g})


def no_lengths() -> pd.DataFrame:
    return _lengths([], [], [])


def _from_hubeau(operations: Table, request: Request) -> Conversion:
    observations = request.observations
    if observations is None:
        raise InputError(
            f'{operations.name} is from Hub\'Eau. Give its operations as source, and their fish as observations = "…".'
        )
    operations.require(*_REQUIRED)
    required_of_fish = ("code_operation", "code_lot", "code_alternatif_taxon", "effectif_lot")
    fish = Table(
        observations,
        "observations",
        dict.fromkeys((*required_of_fish, "numero_passage", "taille_individu", "poids_individu_mesure"), ()),
        {},
    )
    fish.require(*required_of_fish)
    ids = operations.ids("code_operation", unique=True)
    frame = pd.DataFrame(
        {
            "operation_id": ids,
            "site_id": operations.ids("code_point_prelevement_aspe"),
            "date": operations.text("date_operation"),
            "protocol": _protocols(operations.text("protocole_peche")),
            "area_m2": operations.numbers("surface_calculee"),
            "lon": operations.numbers("longitude"),
            "lat": operations.numbers("latitude"),
        }
    )
    is_eel, eels = (fish.text("code_alternatif_taxon") == _EEL).to_numpy(), fish.numbers("effectif_lot")
    row = _rows(fish, "code_operation", operations, "code_operation", is_eel)
    fish.refuse(is_eel & ~(eels >= 0), "effectif_lot", "is not a count of eels. Correct it.")
    fish.refuse(
        is_eel & fish.text("code_lot").isna(),
        "code_lot",
        "is empty, so its eels might be counted twice. Export it too.",
    )
    lots = pd.DataFrame(
        {
            "row": row,
            "lot": fish.text("code_lot"),
            "eels": eels.where(is_eel, 0),
            "pass": fish.numbers("numero_passage"),
        }
    )
    lengths = _lengths(ids.array[row], fish.numbers("taille_individu"), fish.numbers("poids_individu_mesure"))[is_eel]
    # A lot's count is repeated on each of its measured fish.
    return _operations(
        frame, pd.Series(False, frame.index), lots[row >= 0].drop_duplicates(["row", "lot", "eels"]), lengths
    )


ASPE = Layout("ASPE", {}, lambda table: table.has_column("ope_id", "ope_pop_id"), _from_aspe, main_table="operation")
HUBEAU = Layout(
    "Hub'Eau",
    columns=dict.fromkeys((*_REQUIRED, "code_point_prelevement_aspe"), ()),
    recognise=lambda table: "code_operation" in table and not table.has_column("operation_id"),
    convert=_from_hubeau,
)

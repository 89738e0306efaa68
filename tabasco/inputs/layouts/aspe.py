"""French electrofishing, as the tables of the OFB's ASPE database in a folder or a zip."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.gis_io.several_files import table_in, table_names
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts import ofb_surveys, pages, species
from tabasco.inputs.layouts.layout import Conversion, Layout, Request

_REQUIRED = ("ope_id", "ope_pop_id", "ope_pro_id", "ope_date", "ope_surface_calculee")
_OPTIONAL = ("ope_espece_ciblee", "ope_esp_id", "ope_sans_poisson", "ope_niq_id", "ope_eta_id")
_PASS = 1  # the type of sample that is one pass
_BEING_ENTERED = 1
_INCORRECT = 3  # presumed, where the table of qualifications is not given
_MANY_MISSING = 0.1  # as a share


def _open(folder: Path, name: str, *columns: str, optional: tuple[str, ...] = ()) -> Table:
    table = Table(table_in(folder, name), name, dict.fromkeys(columns + optional, ()))
    table.require(*columns)
    return table


def _rows(table: Table, column: str, target: Table, key: str, needed: np.ndarray | bool = True) -> np.ndarray:
    rows = find(table.ids(column), target.ids(key, unique=True))
    table.refuse((rows < 0) & needed, column, f"is not in {target.name}. Export the tables together.")
    return rows


def _at(values: np.ndarray, rows: np.ndarray, otherwise: float) -> np.ndarray:
    """`otherwise` for a row of −1."""
    return np.append(values, otherwise)[rows]


def _sites(folder: Path, operations: Table) -> dict[str, pd.Series]:
    """Each site has its own projection."""
    catchment = "pop_surface_bassin_versant_amont"
    sites = _open(
        folder,
        "point_prelevement",
        "pop_id",
        "pop_typ_id",
        "pop_coordonnees_x",
        "pop_coordonnees_y",
        optional=(catchment,),
    )
    systems = _open(folder, "ref_type_projection", "typ_id", "typ_code_epsg")
    epsg = _at(systems.numbers("typ_code_epsg").to_numpy(), _rows(sites, "pop_typ_id", systems, "typ_id", False), 0)
    x = sites.numbers("pop_coordonnees_x").to_numpy()
    y = sites.numbers("pop_coordonnees_y").to_numpy()
    lon_lat = np.full((2, len(x)), np.nan)
    for code in np.unique(epsg[epsg > 0]):
        known = (epsg == code) & np.isfinite(x + y)
        try:
            points = gpd.points_from_xy(x[known], y[known], crs=int(code)).to_crs(4326)
        except pyproj.exceptions.ProjError:
            raise InputError(f"{systems.name}: EPSG:{code:.0f} is no known system. Correct it.") from None
        lon_lat[:, known] = np.where(np.isfinite(points.x + points.y), [points.x, points.y], np.nan)
    site = _rows(operations, "ope_pop_id", sites, "pop_id")
    by_site = {"catchment_km2": sites.numbers(catchment).to_numpy(), "lon": lon_lat[0], "lat": lon_lat[1]}
    return {name: pd.Series(values[site], operations.frame.index) for name, values in by_site.items()}


def _pass_numbers(folder: Path, samples: Table, operation: np.ndarray) -> np.ndarray:
    """Without the table `passage`, passes are numbered in the order of their ids."""
    if "passage" in table_names(folder):
        passes = _open(folder, "passage", "pas_id", "pas_numero")
        return _at(passes.numbers("pas_numero").to_numpy(), _rows(samples, "pre_id", passes, "pas_id", False), np.nan)
    return samples.numbers("pre_id").where(samples.numbers("pre_tpe_id") == _PASS).groupby(operation).rank().to_numpy()


def _is_incorrect(folder: Path, operations: Table) -> tuple[pd.Series, list[str]]:
    if "ref_niveau_qualification" in table_names(folder):
        levels = _open(folder, "ref_niveau_qualification", "niq_id", "niq_libelle")
        return operations.text("ope_niq_id").isin(
            levels.text("niq_id")[levels.words("niq_libelle") == "incorrecte"]
        ), []
    level = operations.numbers("ope_niq_id")
    warning = (
        f"{operations.name}: an ope_niq_id of {_INCORRECT} is presumed to mean Incorrecte. "
        "Add the table ref_niveau_qualification, which says what each means."
    )
    return level == _INCORRECT, [warning] if level.nunique() > 1 or (level == _INCORRECT).any() else []


def _rows_at_a_cut(
    operation_of_lot: np.ndarray, is_silent: pd.Series, lost_share: float, is_filtered: bool
) -> np.ndarray:
    """The operations that a table of lots which was cut short may hold only a part of.

    `lost_share` is that of the measured fish whose lot is missing. Many, with no operation missing, only mean that the
    user kept some of the operations. In a table filtered by species, missing lots and operations are no sign.
    """
    is_cut = is_silent.any() and pages.is_a_limit(len(operation_of_lot))
    if not is_filtered:
        is_cut |= lost_share > 0 and (lost_share < _MANY_MISSING or is_silent.any())
        is_cut |= is_silent.mean() > _MANY_MISSING and pages.may_stop_early(operation_of_lot, np.flatnonzero(is_silent))
    if not is_cut:
        return np.empty(0, int)
    one_page = np.zeros(len(operation_of_lot), int)
    return operation_of_lot[pages.at_a_cut(operation_of_lot, one_page, one_page.astype(bool))]


def _convert(operations: Table, request: Request) -> Conversion:
    if not isinstance(request.source, str | Path) or "operation" not in table_names(folder := Path(request.source)):
        raise InputError(f"{operations.name} is one of ASPE's tables. Give the folder or the zip that holds them all.")
    operations.require(*_REQUIRED)
    index = operations.frame.index
    ids = operations.ids("ope_id", unique=True)
    samples = _open(folder, "prelevement_elementaire", "pre_id", "pre_ope_id", "pre_tpe_id")
    lots = _open(folder, "lot_poissons", "lop_id", "lop_pre_id", "lop_esp_id", "lop_effectif")
    taxa = _open(folder, "ref_espece", "esp_id", "esp_code_alternatif", optional=("esp_nom_latin",))
    protocols = _open(folder, "ref_protocole", "pro_id", "pro_libelle")
    names = pd.concat([taxa.text("esp_code_alternatif"), taxa.text("esp_nom_latin")])
    species.require_some(names, request.species, taxa.name)
    wanted_ids = taxa.text("esp_id")[names.index[species.is_wanted(names, request.species)]]
    labels = protocols.text("pro_libelle").array[_rows(operations, "ope_pro_id", protocols, "pro_id")]
    protocol = ofb_surveys.protocols(pd.Series(labels, index))

    # Samples of operations that are not in the table belong to no survey, so a user may keep only some operations.
    operation = _rows(samples, "pre_ope_id", operations, "ope_id", False)
    is_wanted = lots.text("lop_esp_id").isin(wanted_ids).to_numpy()
    sample = _rows(lots, "lop_pre_id", samples, "pre_id", is_wanted)
    operation_of_lot = _at(operation, sample, -1)
    fish = lots.numbers("lop_effectif").to_numpy()
    lots.refuse(is_wanted & ~(fish >= 0), "lop_effectif", "is not a count of fish. Correct it.")
    caught = np.bincount(sample[is_wanted], fish[is_wanted], len(operation))
    by_sample = pd.DataFrame({"row": operation, "fish": caught, "pass": _pass_numbers(folder, samples, operation)})
    columns = {
        "operation_id": ids,
        "site_id": operations.ids("ope_pop_id"),
        "date": operations.text("ope_date"),
        "protocol": protocol,
        "area_m2": operations.numbers("ope_surface_calculee"),
        **_sites(folder, operations),
        **ofb_surveys.catches(by_sample[operation >= 0], index),
    }

    lengths = pd.DataFrame({"operation_id": [], "length_mm": [], "weight_g": []})
    lost_share = 0.0
    if "mesure_individuelle" in table_names(folder) and len(index):
        measured = _open(
            folder, "mesure_individuelle", "mei_lop_id", "mei_taille", optional=("mei_poids", "mei_mesure_reelle")
        )
        lot = _rows(measured, "mei_lop_id", lots, "lop_id", False)
        if len(lot) and (operation >= 0).all():
            lost_share = (lot < 0).mean()
        row = _at(np.where(is_wanted, operation_of_lot, -1), lot, -1)
        is_counted = (row >= 0) & (measured.optional_flags("mei_mesure_reelle") != 0).to_numpy()
        lengths = ofb_surveys.lengths(
            ids.iloc[row], measured.numbers("mei_taille"), measured.numbers("mei_poids"), is_counted
        )

    is_incorrect, warnings = _is_incorrect(folder, operations)
    other_target = operations.flags("ope_espece_ciblee") & ~operations.text("ope_esp_id").isin(wanted_ids)
    left_out = {
        ofb_surveys.INCORRECT: is_incorrect,
        ofb_surveys.UNFINISHED: operations.numbers("ope_eta_id") == _BEING_ENTERED,
        ofb_surveys.OTHER_TARGET: other_target | ofb_surveys.is_index_of_another(protocol, request.species),
    }
    rows = np.arange(len(index))
    is_usable = ~pd.DataFrame(left_out).any(axis=1) & request.needs_counts
    has_rows = is_usable & np.isin(rows, operation_of_lot)
    is_silent = is_usable & ~has_rows & ~operations.flags("ope_sans_poisson")
    code_of_taxon = dict(zip(taxa.text("esp_id"), taxa.text("esp_code_alternatif"), strict=True))
    taxon = lots.text("lop_esp_id").map(code_of_taxon).fillna(lots.text("lop_esp_id")).reset_index(drop=True)
    is_filtered = ofb_surveys.is_filtered(
        taxon, pd.Series(is_wanted), pd.Series(operation_of_lot), is_silent.any(), lots.name
    )
    is_partial = has_rows & np.isin(rows, _rows_at_a_cut(operation_of_lot, is_silent, lost_share, is_filtered))
    left_out[ofb_surveys.NO_ROWS] = is_silent
    left_out[ofb_surveys.CUT_SHORT] = is_partial
    warnings += ofb_surveys.warn_of_no_rows(ids[is_silent], lots.name)
    warnings += ofb_surveys.warn_of_cut(ids, is_partial, has_rows, lots.name, "Export the tables again, together.")
    return Conversion(columns, left_out, rows=index, crs=4326, lengths=lengths, warnings=warnings)


ASPE = Layout(
    "ASPE",
    columns=dict.fromkeys(_REQUIRED + _OPTIONAL, ()),
    recognise=lambda table: "ope_id" in table and "ope_pop_id" in table and "operation_id" not in table.mapped,
    convert=_convert,
    main_table="operation",
)

"""French electrofishing, as Hub'Eau's fish API exports it: a table of operations, and one of their fish."""

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find, list_a_few
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts import ofb_surveys, pages, species
from tabasco.inputs.layouts.layout import Conversion, Layout, Request

_COLUMNS = {
    "operation_id": ["code_operation"],
    "site_id": ["code_point_prelevement_aspe"],
    "date": ["date_operation"],
    "protocol": ["protocole_peche"],
    "area_m2": ["surface_calculee"],
    "lon": ["longitude"],
    "lat": ["latitude"],
    "progress": ["etat_avancement_operation"],
    "quality": ["libelle_qualification_operation"],
    "has_target": ["espece_ciblee"],
    "target": ["espece_ciblee_code_alternatif_taxon", "espece_ciblee_nom_latin_taxon"],
    "no_fish": ["operation_sans_poisson"],
    "passes_made": ["nombre_passages", "nombre_passage"],
}
_REQUIRED_OF_FISH = ("code_operation", "code_lot", "code_alternatif_taxon", "effectif_lot")
_MEASURES = ("numero_passage", "taille_individu", "poids_individu_mesure")
_OPTIONAL_OF_FISH = (*_MEASURES, "mesure_individu_reelle", "code_individu", "nom_latin_taxon")
_IF_CUT = "Hub'Eau stops at 20,000 rows: split the query by years or by departments, and list the files."


def _read_fish(operations: Table, request: Request) -> tuple[Table, pd.DataFrame]:
    """A row for each row of the observations, with the `row` of its operation and the number of its `lot`."""
    table = Table(request.observations, "observations", dict.fromkeys(_REQUIRED_OF_FISH + _OPTIONAL_OF_FISH, ()), {})
    if len(table.frame):
        table.require(*_REQUIRED_OF_FISH)
    fish = pd.DataFrame({name: table.numbers(name) for name in _MEASURES})
    fish["taxon"] = table.text("code_alternatif_taxon")
    is_garbled = fish.taxon.notna() & ~fish.taxon.str.fullmatch(r"[A-Za-z0-9?]{2,6}")
    table.refuse(is_garbled, "code_alternatif_taxon", "is no code of a species, such as ANG. Correct it.")
    fish["size"] = table.numbers("effectif_lot")
    fish["is_real"] = table.optional_flags("mesure_individu_reelle") != 0
    fish["individual"] = table.text("code_individu")
    latin = table.text("nom_latin_taxon")
    fish["is_wanted"] = species.is_wanted(fish.taxon, request.species) | species.is_wanted(latin, request.species)
    if not species.includes(request.species, "eel") and not fish.is_wanted.any():
        species.require_some(fish.taxon, request.species, table.name)
    fish["operation"] = table.text("code_operation")
    fish["row"] = find(fish.operation, operations.ids("operation_id", unique=True))
    table.refuse(
        fish.is_wanted & (fish.row < 0), "code_operation", f"is not in {operations.name}. Export the two together."
    )
    table.refuse(fish.is_wanted & ~(fish["size"] >= 0), "effectif_lot", "is not a count of fish. Correct it.")
    lot = table.text("code_lot")
    table.refuse(
        fish.is_wanted & lot.isna(), "code_lot", "is empty, so its fish might be counted twice. Export it too."
    )
    fish["lot"] = fish.groupby([fish.operation, lot, fish.taxon], dropna=False).ngroup()
    differs = fish.is_wanted & (fish["size"] != fish.groupby("lot")["size"].transform("first"))
    table.refuse(
        differs, "effectif_lot", "is not that of an earlier row of the same lot. Download the pages again, together."
    )
    page = table.file_numbers()
    fish["is_repeat"] = pages.repeated(fish, fish.lot.to_numpy(), fish["size"].fillna(1).to_numpy(), page)
    return table, fish.assign(page=page)


def _left_out_for_itself(operations: Table, protocol: pd.Series, request: Request) -> dict[str, pd.Series]:
    target = operations.text("target")
    has_target = operations.optional_flags("has_target").fillna(target.notna().astype(float)) == 1
    other_target = has_target & ~species.is_wanted(target, request.species)
    return {
        ofb_surveys.INCORRECT: operations.words("quality") == "incorrecte",
        ofb_surveys.UNFINISHED: operations.words("progress") == "encoursdesaisie",
        ofb_surveys.OTHER_TARGET: other_target | ofb_surveys.is_index_of_another(protocol, request.species),
    }


def _rows_at_a_cut(table: Table, fish: pd.DataFrame, ids: pd.Series, is_missing: np.ndarray) -> np.ndarray:
    """The operations that a download which stopped early may hold only a part of."""
    is_cut = pages.stops_at_a_limit(len(fish), table.announced_rows, int((~fish.is_repeat).sum()))
    row = fish.row[(fish.row >= 0) & ~fish.is_repeat].to_numpy()
    missing = np.flatnonzero(is_missing)
    rank = ids.rank().to_numpy()
    is_cut |= pages.may_stop_early(row, missing) and pages.may_stop_early(rank[row], rank[missing])
    is_cut |= len(missing) > 0 and fish.page.nunique() > 1 and len(fish) >= 100  # a page may be missing
    operation = pd.factorize(fish.operation)[0]
    page = fish.page.to_numpy()
    if is_cut:
        return fish.row[pages.at_a_cut(operation, page, fish.is_repeat.to_numpy())].to_numpy()
    if table.announced_rows == (~fish.is_repeat).sum():
        return np.empty(0, int)
    return fish.row[pages.at_a_full_page(operation, page)].to_numpy()


def _convert(operations: Table, request: Request) -> Conversion:
    operations.require("operation_id", "date", "protocol", "area_m2")
    index = operations.frame.index
    protocol = ofb_surveys.protocols(operations.text("protocol"))
    left_out = _left_out_for_itself(operations, protocol, request)
    crs = 4326 if operations.geometry is None and "lon" in operations else None
    if request.observations is None:
        if not request.needs_counts:
            return Conversion({"protocol": protocol}, left_out, rows=index, crs=crs)
        raise InputError(
            f'{operations.name} is from Hub\'Eau. Give its operations as source, and their fish as observations = "…".'
        )
    ids = operations.ids("operation_id", unique=True)
    table, fish = _read_fish(operations, request)
    warnings = list(table.warnings)
    rows = np.arange(len(index))
    is_usable = ~pd.DataFrame(left_out).any(axis=1) & request.needs_counts
    has_rows = is_usable & np.isin(rows, fish.row[fish.taxon.notna()])
    is_silent = is_usable & ~has_rows & ~operations.flags("no_fish")
    is_filtered = ofb_surveys.is_filtered(fish.taxon, fish.is_wanted, fish.operation, is_silent.any(), table.name)
    is_partial = is_usable & np.isin(rows, _rows_at_a_cut(table, fish, ids, is_silent.to_numpy() & (not is_filtered)))
    has_unnamed = np.isin(rows, fish.row[fish.taxon.isna() & (fish["size"] > 0)])
    left_out[ofb_surveys.NO_ROWS] = is_silent
    left_out[species.UNNAMED] = is_usable & has_unnamed & ~np.isin(rows, fish.row[fish.is_wanted])
    left_out[ofb_surveys.CUT_SHORT] = is_partial
    warnings += ofb_surveys.warn_of_no_rows(ids[is_silent], table.name)
    warnings += ofb_surveys.warn_of_cut(ids, is_partial, has_rows, table.name, _IF_CUT)

    lots = fish[fish.row >= 0]
    lots = lots[~lots.duplicated(["lot", "numero_passage"])]  # a lot's count is repeated on each of its measured fish
    caught = lots["size"].where(lots.is_wanted & ~lots.lot.duplicated(), 0)
    samples = pd.DataFrame({"row": lots.row, "fish": caught, "pass": lots.numero_passage})
    last_passes = pd.DataFrame({"row": rows, "fish": 0.0, "pass": operations.numbers("passes_made").to_numpy()})
    catches = ofb_surveys.catches(pd.concat([samples, last_passes[last_passes["pass"] > 0]], ignore_index=True), index)
    if is_filtered:
        catches = {"count": catches["count"]}
        names = list_a_few(fish.taxon.dropna().unique())
        warnings.append(
            f"{table.name} has only the species {names}. Such a download cannot show a pass that caught none, "
            "so its passes are not used, and give no efficiency. Nor can it show a survey that caught none, so the "
            "stock may be far too high. Download the fish of every species."
        )
    is_counted = (fish.is_wanted & fish.is_real & ~fish.is_repeat).to_numpy()
    operation_ids = ids.reset_index(drop=True).reindex(fish.row)
    lengths = ofb_surveys.lengths(operation_ids, fish.taille_individu, fish.poids_individu_mesure, is_counted)
    return Conversion(
        {"protocol": protocol, **catches}, left_out, rows=index, crs=crs, lengths=lengths, warnings=warnings
    )


HUBEAU = Layout(
    "Hub'Eau",
    columns=_COLUMNS,
    recognise=lambda table: (
        table.has_column("code_operation")
        and not table.has_column("operation_id")
        and "count" not in table.mapped
        and ("operation_id" not in table.mapped or table.has_column("protocole_peche", "surface_calculee"))
    ),
    convert=_convert,
)

"""Read the eels that were landed or released, by unit, year and stage. ICES's own column names are known."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from tabasco.common.settings import suggestion
from tabasco.gis_io.tables import Table
from tabasco.inputs.record import left_out
from tabasco.inputs.sources import Source

_COLUMNS = {
    "unit": ["eel_emu_nameshort", "emu", "uga"],
    "year": ["eel_year", "annee"],
    "stage": ["eel_lfs_code", "life_stage", "stade"],
    "fishery": [],
    "kg": ["weight_kg"],
    "tonnes": ["t"],
    "number": ["count", "eels", "nombre"],
    "eel_value": [],
    "eel_typ_name": [],
    "eel_missvaluequal": [],
    "eel_hty_code": [],
    "eel_area_division": [],
}
_STAGES = {
    "glass": ("g", "qg", "glass", "glasseel", "glasseels", "civelle", "civelles"),
    "ongrown": ("og", "ongrown"),
    "yellow": ("y", "yellow", "yelloweel", "yelloweels", "jaune"),
    "silver": ("s", "silver", "silvereel", "silvereels", "argentee"),
}
_FISHERIES = {
    "commercial": ("commercial", "com", "professional", "professionnelle", "comlandingskg"),
    "recreational": ("recreational", "rec", "amateur", "loisir", "reclandingskg"),
}
_BY_WEIGHT = {"landings": ["comlandingskg", "reclandingskg"], "releases": ["qreleasekg", "releasekg", "qstockkg"]}
_BY_NUMBER = {"landings": [], "releases": ["qreleasen", "releasen", "qstockn"]}


def _named(words: pd.Series, known: Mapping[str, tuple[str, ...]]) -> pd.Series:
    return words.map({word: name for name, spellings in known.items() for word in spellings}).astype("str")


def _amounts(table: Table, what: str) -> tuple[pd.Series, pd.Series]:
    """In kilograms and in eels. In ICES's tables, the code NP says that there is no such fishery."""
    for name in ("kg", "tonnes", "number", "eel_value"):
        table.refuse(table.numbers(name) < 0, name, "is negative. Correct it, or leave it empty if it is not known.")
    if "eel_value" in table:
        table.require("eel_typ_name")
        kind = table.words("eel_typ_name")
        is_number = kind.isin(_BY_NUMBER[what])
        is_weight = kind.isin(_BY_WEIGHT[what])
        table.refuse(~(is_number | is_weight), "eel_typ_name", f"is no kind of {what}. Take the row out.")
        value = table.numbers("eel_value")
        value = value.mask(value.isna() & (table.words("eel_missvaluequal") == "np"), 0.0)
        return value.where(is_weight), value.where(is_number)
    if not ("tonnes" in table or "number" in table):
        table.require("kg")
    kg = table.numbers("kg").fillna(1000 * table.numbers("tonnes"))
    number = table.numbers("number")
    table.refuse((number == 0) & (kg > 0), "number", "is 0 where the weight is not. Leave it empty if it is not known.")
    return kg, number


def read_landings(
    source: Source, what: str, counts_in: Mapping[str, Sequence[str]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`what` is `landings` or `releases`. It gives the rows of the study's units, and the account of the other rows.

    `counts_in` gives, for each of those units, the units at whose river mouths its eels are counted. A row has its
    `unit`, `year`, `stage`, `fishery`, and `kg` or `number`. With neither, the amount is not known.
    """
    units = list(counts_in)
    table = Table(source.source, what, _COLUMNS, source.columns, source.layer, source.query)
    table.require("year", "stage", *source.columns, *(["unit"] if len(units) > 1 else []))
    table.refuse_total()
    unit = table.text("unit") if "unit" in table else pd.Series(units[0], table.frame.index, "str")
    table.refuse(unit.isna(), "unit", "is empty. Give every row its unit.")
    year = table.years("year")
    table.refuse(year.isna(), "year", "is not known. Give every row its year.")
    stages = [name for name in _STAGES if name != ("ongrown" if what == "landings" else "silver")]
    stage = _named(table.words("stage"), _STAGES)
    table.refuse(~stage.isin(stages), "stage", f"is not one of {', '.join(stages)}. Give each stage its own row.")
    said_in = "fishery" if "fishery" in table else "eel_typ_name"
    fishery = _named(table.words(said_in), _FISHERIES)
    if what == "landings" and said_in in table:
        table.refuse(fishery.isna(), said_in, "is neither commercial nor recreational. Write one of those.")
    repeated = table.repeated_rows() & (table.numbers("eel_value").fillna(1) > 0)
    table.refuse(repeated, "year", "repeats an earlier row in every cell. Take one out, or add them up.")
    kg, number = _amounts(table, what)

    is_ours = unit.isin(units)
    if len(unit) and not is_ours.any():
        table.refuse(~is_ours, "unit", f"is no unit of the study. {suggestion(unit.iloc[0], units)}")
    is_split = unit.isin([name for name, below in counts_in.items() if len(below) > 1])
    table.refuse(is_split, "unit", "has no river mouth, and drains into several units. Share its rows among those.")
    at_mouth = unit.map({name: below[0] for name, below in counts_in.items()}).astype("str")
    rows = pd.DataFrame(
        {"unit": at_mouth, "year": year.astype(int), "stage": stage, "fishery": fishery, "kg": kg, "number": number}
    )
    if "eel_value" in table:  # ICES gives a release twice, by weight and by number
        release = [
            unit,
            year,
            *(table.words(name).fillna("") for name in ("stage", "eel_hty_code", "eel_area_division")),
        ]
        is_weight = table.words("eel_typ_name").str.endswith("kg")
        is_counted = (number > 0).groupby(release).transform("any")
        is_weighed = kg.notna().groupby(release).transform("any")
        rows = rows[np.where(is_weight, ~is_counted, number.notna() | ~is_weighed)]
    others = unit[~is_ours]
    excluded = left_out(what, others.index.to_series(), ("the study has no unit " + others).to_numpy())
    return rows.dropna(subset="unit").reset_index(drop=True), excluded

"""France's Réseau Hydrographique Théorique, as INRAE publishes it and as EDA's database holds it."""

from tabasco.common.ids import plain
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts.layout import Conversion, Layout, Request


def _recognise(table: Table) -> bool:
    return table.has_column("id_drain") or table.has_column("surf_bv")


def _convert(table: Table, request: Request) -> Conversion:
    if plain(table.found.get("downstream_id", "")) != "nextdownid":
        return Conversion()
    warning = "In EDA's copy of the RHT some rivers end at a land border, and would get recruits. Give outlets."
    return Conversion(warnings=[] if request.has_outlets else [warning])


RHT = Layout(
    "RHT",
    columns={"width_m": ["l"], "altitude_m": ["altitude"]},
    names_in_any_table={
        "reach_id": ["id_drain"],
        "downstream_id": ["nextdownid"],
        "length_m": ["long_"],
        "catchment_km2": ["surf_bv"],
        "river_name": ["toponyme"],
    },
    recognise=_recognise,
    convert=_convert,
)

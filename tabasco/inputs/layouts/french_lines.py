"""France's reference rivers: IGN's BD TOPO, and BD TOPAGE, which is made from it and differs mainly in its names."""

import numpy as np
import pandas as pd

from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts.classes import class_limits
from tabasco.inputs.layouts.layout import Conversion, Layout, Request


def _convert(table: Table, request: Request) -> Conversion:
    direction = table.words("direction")
    is_against = direction.str.contains("inverse|oppos|contr(?:aire|e)|indirect$")
    is_unknown = direction.str.contains("^$|deux|double|bidir|both|inconnu|indetermin|sansobjet|sansvaleur|^n[cr]$")
    is_with = direction.str.contains("direct|^(?:dansle)?sensdutroncon") & ~is_unknown
    fault = "is no direction that is known. Give a column flows_as_drawn of true or false."
    table.refuse(~(is_against | is_with | is_unknown), "direction", fault)
    branch = table.words("branch")
    is_main = table.optional_flags("main_network").fillna(branch.map({"principal": 1.0}).astype(float))
    nature = table.words("nature")
    columns = {
        "main_channel": is_main.mask(branch == "secondaire", 0.0),
        "man_made": nature.str.contains("^canal|aqueduc|conduitforce"),
    }
    if "direction" in table:
        columns["flows_as_drawn"] = pd.Series(np.select([is_against, is_with], [0.0, 1.0], np.nan), direction.index)
    if "width_class" in table:
        columns["least_width_m"], columns["most_width_m"] = class_limits(table.text("width_class"))
    return Conversion(columns)


BD_TOPAGE = Layout(
    "BD TOPAGE",
    columns={
        "reach_id": ["CdOH"],
        "river_name": ["TopoOH"],
        "from_node": ["CdNoeudDebut"],
        "to_node": ["CdNoeudFin"],
        "direction": ["SensEcoulementTH"],
        "nature": ["NatureTH"],
        "width_class": ["ClasseLargeurTH"],
        "main_network": ["ReseauPrincipalCoulantTH"],
        "branch": ["BrasTH"],
    },
    recognise=lambda table: table.has_column("CdOH") or table.has_column("SensEcoulementTH"),
    convert=_convert,
)
BD_TOPO = Layout(
    "BD TOPO",
    columns={
        "reach_id": ["cleabs", "ID"],
        "river_name": ["cpx_toponyme_de_cours_d_eau", "NOM_C_EAU"],
        "direction": ["sens_de_l_ecoulement", "SENS_ECOUL"],
        "nature": [],
        "width_class": ["classe_de_largeur", "LARGEUR"],
        "main_network": ["reseau_principal_coulant", "RES_COULAN"],
        "branch": ["type_de_bras", "BRAS"],
    },
    recognise=lambda table: any(map(table.has_column, ("cleabs", "sens_de_l_ecoulement", "SENS_ECOUL"))),
    convert=_convert,
)

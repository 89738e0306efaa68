"""The French register of obstacles, the ROE, as Sandre and Géobs publish it."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from tabasco.common.ids import find
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts.layout import Conversion, Layout, Request

# A Shapefile numbers names that collide at 10 letters. CdTypeDi_5 and later are locks for boats, not fish passes.
_PASSES = {f"pass{k}": [f"CdTypeDispFranchPiscicole{k}", f"fpi_code{k}", f"CdTypeDi_{k - 1}"] for k in range(1, 6)}
_USES = {f"use{k}": [f"CdUsageObstEcoul{k}", f"usage_code{k}", f"CdUsageO_{k - 1}"] for k in range(1, 5)}
_COLUMNS = {
    "roe_id": ["CdObstEcoul", "identifiant_roe"],
    "roe_name": ["NomPrincipalObstEcoul", "nom_principal"],
    "roe_river": ["NomEntiteHydrographique"],
    "roe_status": ["StObstEcoul", "statut_code"],
    "roe_state": ["CdEtOuvrage", "etat_code"],
    "roe_type": ["CdTypeOuvrage", "type_code"],
    "roe_x": ["CoordXPointCarOuvrage", "x_l93"],
    "roe_y": ["CoordYPointCarOuvrage", "y_l93"],
    "roe_system": ["TypeCoordPointCarOuvrage"],
    "roe_height": ["HautChutEtObstEcoul", "hauteur_chute_etiage"],
    "roe_class": ["CdHautChutClObstEcoul", "hauteur_chute_etiage_classe"],
    "roe_linked": ["OuvrageLie"],
}
_TYPES = {"1.1": "dam", "1.2": "weir", "1.3": "dyke", "1.4": "bridge", "1.5": "groyne", "1.6": "screen"}
_SUBTYPES = {"1.4.2": "culvert", "1.4.3": "ford"}
_CLASS_HEIGHTS_M = dict(enumerate((0.25, 0.75, 1.25, 1.75, 2.5, 4.0, 7.5, 15.0), 1))
_NO_WAY_UP = (0, 4)  # no pass, and a bypass for going down
_LINKED_WITHIN_M = 500
_HYDROPOWER, _LAMBERT_93 = 5, 26


def _convert(roe: Table, request: Request) -> Conversion:
    roe.require("roe_id")
    if roe.geometry is None:
        roe.require("roe_x", "roe_y")
        system = roe.numbers("roe_system")
        roe.refuse(
            system.notna() & (system != _LAMBERT_93),
            "roe_system",
            "is not Lambert-93. Use the ROE's Shapefile, or drop the row.",
        )

    def codes(names: dict[str, list[str]]) -> pd.DataFrame:
        columns = {roe.found[name]: roe.numbers(name) for name in names if name in roe}
        return pd.DataFrame(columns, roe.frame.index)

    code, height, passes = roe.text("roe_type").str.replace(",", "."), roe.numbers("roe_height"), codes(_PASSES)
    kind = code.map(_SUBTYPES).astype("str").fillna(code.str[:3].map(_TYPES).astype("str"))
    frame = pd.DataFrame(
        {
            "obstacle_id": roe.ids("roe_id", unique=True),
            "name": roe.text("roe_name"),
            "river_name": roe.text("roe_river"),
            "type": kind,
            "height_m": height.where(height >= 0).fillna(roe.numbers("roe_class").map(_CLASS_HEIGHTS_M)),
            "fish_pass": (passes.notna() & ~passes.isin(_NO_WAY_UP)).any(axis=1),
            "turbine": (codes(_USES) == _HYDROPOWER).any(axis=1),
        }
        | ({} if roe.geometry is not None else {"x": roe.numbers("roe_x"), "y": roe.numbers("roe_y")})
    )
    state = roe.numbers("roe_state")
    rules = {
        "it is withdrawn from the ROE": roe.text("roe_status").str.lower().str.match("gel|3$"),
        "it is only planned": state == 0,
        "it is destroyed": state == 4,
        "its type is in exclude_types": kind.isin([name.lower() for name in request.exclude_types]),
    }
    counted = frame[~pd.DataFrame(rules).any(axis=1)].sort_values(["height_m", "obstacle_id"], ascending=[False, True])
    groups = counted.groupby(_linked_groups(frame.obstacle_id, roe.text("roe_linked"), _places_m(roe))[counted.index])
    # The highest work stands for its group. A pass or a turbine on any of them serves, or threatens, the same eels.
    frame.loc[counted.index, ["fish_pass", "turbine"]] = groups[["fish_pass", "turbine"]].transform("any")
    rules["it is linked to another work, which counts for both"] = (groups.cumcount() > 0).reindex(
        frame.index, fill_value=False
    )
    return Conversion(dict(frame.items()), rules, crs=2154 if roe.geometry is None else None)


ROE = Layout(
    "ROE",
    columns=_COLUMNS | _PASSES | _USES,
    recognise=lambda table: "roe_id" in table and not table.has_column("obstacle_id"),
    convert=_convert,
)


def _places_m(roe: Table) -> np.ndarray:
    if roe.geometry is None:
        return np.column_stack([roe.numbers("roe_x"), roe.numbers("roe_y")])
    in_degrees = roe.geometry.crs is not None and roe.geometry.crs.is_geographic
    return (roe.geometry.to_crs(2154) if in_degrees else roe.geometry).bounds.to_numpy()[:, :2]


def _linked_groups(ids: pd.Series, linked: pd.Series, places_m: np.ndarray) -> pd.Series:
    """The ROE also links the far-apart dams of one hydropower scheme, which are barriers of their own."""
    others = linked.reset_index(drop=True).str.findall(r"\w+").explode().dropna()
    own, other = others.index.to_numpy(), find(others, ids)
    near = (other >= 0) & (np.linalg.norm(places_m[own] - places_m[other], axis=1) <= _LINKED_WITHIN_M)
    links = sparse.coo_array((np.ones(near.sum()), (own[near], other[near])), (len(ids),) * 2)
    return pd.Series(csgraph.connected_components(links, directed=False)[1], ids.index)

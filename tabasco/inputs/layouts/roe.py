"""The French register of obstacles, the ROE, as Sandre and Géobs publish it: with codes, with labels, or with both."""

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from tabasco.common.ids import find
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts import roe_terms
from tabasco.inputs.layouts.classes import class_middles
from tabasco.inputs.layouts.layout import Conversion, Layout, Request

_PASSES = range(1, 6)
_USES = range(1, 5)
# A Shapefile numbers names that collide at 10 letters. CdTypeDi_5 and later are locks for boats, not fish passes.
_COLUMNS = {
    "obstacle_id": ["CdObstEcoul", "identifiant_roe"],
    "name": ["NomPrincipalObstEcoul", "nom_principal"],
    "river": ["NomEntiteHydrographique", "nom_topo"],
    "other_river": ["nom_carthage"],
    "status": ["StObstEcoul", "statut_code", "statut_nom"],
    "state_code": ["CdEtOuvrage", "etat_code"],
    "state_label": ["LbEtOuvrage", "etat_nom"],
    "type_code": ["CdTypeOuvrage"],
    "subtype_code": ["stype_code"],
    "type_label": ["LbTypeOuvrage", "type_nom"],
    "subtype_label": ["stype_nom"],
    "x": ["CoordXPointCarOuvrage", "x_l93"],
    "y": ["CoordYPointCarOuvrage", "y_l93"],
    "lon": ["longitude"],
    "lat": ["latitude"],
    "projection": ["TypeCoordPointCarOuvrage", "CodeProjSandre"],
    "height_m": ["HautChutEtObstEcoul", "hauteur_chute_etiage"],
    "height_class": ["CdHautChutClObstEcoul", "hauteur_chute_etiage_classe", "hauteur__1"],
    "height_label": ["LbHautChutClObstEcoul"],
    "works_height": ["HautMaxTer", "hauteur_terrain"],
    "year_built": ["date_construction_ouvrage"],
    "linked": ["OuvrageLie", "ouvrages_lies"],
    **{f"pass{k}": [f"CdTypeDispFranchPiscicole{k}", f"fpi_code{k}", f"CdTypeDi_{k - 1}"] for k in _PASSES},
    **{f"pass_label{k}": [f"LbTypeDispFranchPiscicole{k}", f"fpi_nom{k}", f"LbTypeDi_{k - 1}"] for k in _PASSES},
    **{f"use{k}": [f"CdUsageObstEcoul{k}", f"usage_code{k}", f"CdUsageO_{k - 1}", f"usage_co_{k - 1}"] for k in _USES},
    **{f"use_label{k}": [f"LbUsageObstEcoul{k}", f"usage_nom{k}", f"LbUsageO_{k - 1}"] for k in _USES},
}
_TYPES = {"1.1": "dam", "1.2": "weir", "1.3": "dyke", "1.4": "bridge", "1.5": "groyne", "1.6": "screen"}
_SUBTYPES = {"1.4.2": "culvert", "1.4.3": "ford"}
_CLASS_HEIGHTS_M = dict(enumerate((0.25, 0.75, 1.25, 1.75, 2.5, 4.0, 7.5, 15.0), 1))
_LINKED_WITHIN_M = 500
_LAMBERT_93 = 26  # Sandre's code for EPSG:2154


def _types(roe: Table) -> pd.Series:
    code = roe.text("type_code").str.replace(",", ".")
    subtype = (code + "." + roe.text("subtype_code").str[-1]).fillna(code)
    by_code = subtype.str[:5].map(_SUBTYPES).astype("str").fillna(code.str[:3].map(_TYPES).astype("str"))
    kind = by_code.fillna(roe_terms.types(roe, "type_label"))
    by_sublabel = roe_terms.types(roe, "subtype_label")
    return kind.mask((kind == "bridge") & by_sublabel.isin(_SUBTYPES.values()), by_sublabel)


def _heights_m(roe: Table) -> pd.Series:
    """The measured fall; or else the middle of its class; or else the height of the works."""
    fall = roe.numbers("height_m")
    height_class = roe.text("height_class")
    is_code = height_class.str.fullmatch(r"-?[0-9]+")
    by_code = height_class.where(is_code).astype(float).map(_CLASS_HEIGHTS_M)
    by_label = class_middles(height_class.mask(is_code).fillna(roe.text("height_label")))
    works = roe.numbers("works_height")
    return fall.where(fall >= 0).fillna(by_code).fillna(by_label).fillna(works.where(works > 0))


def _lacking(roe: Table, code: str) -> Table:
    """The rows that have no such code, and whose label is therefore read."""
    return roe.take(roe.frame.index[roe.text(code).isna()])


def _states(roe: Table) -> pd.Series:
    return roe.numbers("state_code").fillna(roe_terms.states(_lacking(roe, "state_code"), "state_label"))


def _pass_kinds(roe: Table) -> pd.DataFrame:
    by_code = [roe.numbers(f"pass{k}").to_frame() for k in _PASSES]
    by_label = [roe_terms.pass_codes(_lacking(roe, f"pass{k}"), f"pass_label{k}") for k in _PASSES]
    return roe_terms.pass_kinds(pd.concat([*by_code, *by_label], axis=1, ignore_index=True))


def _has_turbine(roe: Table) -> pd.Series:
    by_code = [roe.numbers(f"use{k}") == roe_terms.HYDROPOWER for k in _USES]
    by_label = [roe.words(f"use_label{k}").str.contains("hydroelec") for k in _USES]
    return pd.concat([*by_code, *by_label], axis=1).any(axis=1)


def _convert(roe: Table, request: Request) -> Conversion:
    roe.require("obstacle_id")
    kind = _types(roe)
    height = _heights_m(roe)
    state = _states(roe)
    columns = {"type": kind, "height_m": height, "river_name": roe_terms.river_names(roe, ["river", "other_river"])}
    left_out = {
        "it is withdrawn from the ROE": roe.text("status").str.lower().str.match("gel|3$"),
        "it is only planned": state == roe_terms.PLANNED,
        "it is destroyed": state == roe_terms.DESTROYED,
        "its type is in exclude_types": kind.isin([name.lower() for name in request.exclude_types]),
    }
    has_lambert_columns = roe.geometry is None and "x" in roe and not roe.has_column("x")
    if has_lambert_columns:
        projection = roe.numbers("projection")
        left_out["its coordinates are not in Lambert-93"] = projection.notna() & (projection != _LAMBERT_93)

    # The highest work stands for its group. A pass or a turbine on any of them serves, or threatens, the same eels.
    works = pd.DataFrame({"height": height, "id": roe.ids("obstacle_id", unique=True), "group": _linked_groups(roe)})
    counted = works[~pd.DataFrame(left_out).any(axis=1)].sort_values(["height", "id"], ascending=[False, True])
    fittings = _pass_kinds(roe).assign(turbine=_has_turbine(roe))
    fittings.loc[counted.index] = fittings.loc[counted.index].groupby(counted.group).transform("any")
    columns["turbine"] = fittings.pop("turbine")
    columns |= roe_terms.pass_columns(fittings)
    is_lesser = counted.group.duplicated().reindex(works.index, fill_value=False)
    left_out["it is linked to another work, which counts for both"] = is_lesser
    warnings = []
    if "state_code" not in roe and "state_label" not in roe:
        warnings.append(
            f"{roe.name} does not give the state of its works, so destroyed ones count. Export that column too."
        )
    return Conversion(columns, left_out, crs=2154 if has_lambert_columns else None, warnings=warnings)


def _places_m(roe: Table) -> np.ndarray:
    points = roe.geometry
    if points is None and "x" in roe:
        return np.column_stack([roe.numbers("x"), roe.numbers("y")])
    if points is None:
        points = gpd.GeoSeries.from_xy(roe.numbers("lon"), roe.numbers("lat"), crs=4326)
    in_degrees = points.crs is not None and points.crs.is_geographic
    return (points.to_crs(2154) if in_degrees else points).bounds.to_numpy()[:, :2]


def _linked_groups(roe: Table) -> np.ndarray:
    """The ROE also links the far-apart dams of one hydropower scheme, which are barriers of their own."""
    ids = roe.ids("obstacle_id")
    places_m = _places_m(roe)
    others = roe.text("linked").reset_index(drop=True).str.findall(r"\w+").explode().dropna()
    own = others.index.to_numpy()
    other = find(others, ids)
    near = (other >= 0) & (np.linalg.norm(places_m[own] - places_m[other], axis=1) <= _LINKED_WITHIN_M)
    links = sparse.coo_array((np.ones(near.sum()), (own[near], other[near])), (len(ids), len(ids)))
    return csgraph.connected_components(links, directed=False)[1]


def _recognise(table: Table) -> bool:
    """A Shapefile's `identifian` alone could be anything."""
    has_id = table.has_column("CdObstEcoul") or table.text("obstacle_id").str.startswith("ROE").any()
    has_id = has_id or "identifiant_roe" in map(str.lower, table.frame)
    is_own_table = table.has_column("obstacle_id")
    has_terms = any(name in table for name in ("status", "state_code", "state_label", "type_code", "type_label"))
    return bool(has_id) and not is_own_table and (has_terms or "obstacle_id" not in table.mapped)


ROE = Layout("ROE", _COLUMNS, _recognise, _convert)

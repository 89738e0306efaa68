"""Styles for the layers of a results GeoPackage, and a QGIS project that shows them."""

import math
import zipfile
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import geopandas as gpd
import pandas as pd

from tabasco.gis_io.writing import write_geopackage
from tabasco.report import legends
from tabasco.report.language import Language
from tabasco.report.legends import ALIASES, CHANGE, LOSS, RESIDUAL, SURVIVAL, WORTH, Legend, density_legend

_VERSION = "3.22.0"
_CHECKED = {True: "Qt::Checked", False: "Qt::Unchecked"}
_SCREEN_M = 0.35
_MOST_POINTS = 5000
_LINE_WIDTH = 'clamp(0.12, 0.13 * sqrt("width_m"), 1.4)'


class View(NamedTuple):
    """One way to show a layer. A layer's first view is its default style."""

    title: str
    layer: str
    renderer: Element
    visible: bool = True
    sized_by: str | None = None
    """The column whose largest features are shown from afar, if there are too many to show all."""


def _add(parent: Element, tag: str, text: str | None = None, **attributes: str) -> Element:
    child = SubElement(parent, tag, attributes)
    child.text = text
    return child


def _options(parent: Element, values: Mapping[str, Any], **name: str) -> None:
    group = _add(parent, "Option", None, type="Map", **name)
    for key, value in values.items():
        if isinstance(value, Mapping):
            _options(group, value, name=key)
        else:
            kind = {bool: "bool", int: "int"}.get(type(value), "QString")
            _add(group, "Option", name=key, type=kind, value=str(value).lower() if kind == "bool" else str(value))


def _symbol(symbols: Element, colour: str, line: bool, shape: str = "circle", size: str = "2") -> None:
    symbol = _add(symbols, "symbol", name=str(len(symbols)), type="line" if line else "marker", alpha="1")
    layer = SubElement(symbol, "layer", {"class": "SimpleLine" if line else "SimpleMarker", "enabled": "1"})
    rgba = ",".join(map(str, (*bytes.fromhex(colour[1:]), 255)))
    if line:
        _options(layer, {"line_color": rgba, "line_width": "0.5", "capstyle": "round"})
    else:
        _options(layer, {"name": shape, "color": rgba, "outline_color": "40,40,40,255", "size": "2"})
    rule = {"active": True, "type": 3, "expression": _LINE_WIDTH if line else size}
    properties = {"outlineWidth" if line else "size": rule}
    _options(_add(layer, "data_defined_properties"), {"name": "", "properties": properties, "type": "collection"})


def _graduated(column: str, legend: Legend, line: bool) -> Element:
    renderer = Element("renderer-v2", type="graduatedSymbol", attr=column, graduatedMethod="GraduatedColor")
    ranges = _add(renderer, "ranges")
    symbols = _add(renderer, "symbols")
    ends = (-1e30, *legend.breaks, 1e30)
    for k, (label, colour) in enumerate(zip(legend.labels, legend.colours, strict=True)):
        _add(ranges, "range", lower=repr(ends[k]), upper=repr(ends[k + 1]), label=label, symbol=str(k), render="true")
        _symbol(symbols, colour, line, size="1.6")
    return renderer


def _single(colour: str, shape: str, size: str) -> Element:
    renderer = Element("renderer-v2", type="singleSymbol")
    _symbol(_add(renderer, "symbols"), colour, False, shape, size)
    return renderer


def sized_view(title: str, layer: str, values: pd.Series, colour: str = "#d7301f", visible: bool = True) -> View:
    most = float(max(values.fillna(0).to_numpy().max(initial=0), 1e-9))
    size = f'0.5 + 5 * sqrt(max("{values.name}", 0) / {most!r})'
    return View(title, layer, _single(colour, "triangle", size), visible, str(values.name))


def _river_view(title: str, column: str, legend: Legend, visible: bool = True, by: str = "catchment_km2") -> View:
    return View(title, "reaches", _graduated(column, legend, True), visible, by)


def survival_view() -> View:
    return _river_view(SURVIVAL.title, "survival_to_sea", SURVIVAL, by="width_m")  # its layer has no catchments


def design_views() -> list[View]:
    return [View("New sites", "sites", _single("#e66101", "circle", "2.6")), _river_view(WORTH.title, "worth", WORTH)]


def views_of(layers: Mapping[str, gpd.GeoDataFrame], year: int) -> list[View]:
    """From the top of the map down. There are none without geometry."""
    if layers["reaches"].crs is None:
        return []
    density = density_legend(layers["reaches"].density_100m2)
    changed = "relative_change" in layers["reaches"]
    change_views = [_river_view(CHANGE.title, "relative_change", CHANGE)] if changed else []
    return [
        View("Input problems", "problems", _single("#ff7f00", "diamond", "2.4"), visible=False),
        View(
            "Survey residuals (above 0: more eels than expected)",
            "surveys",
            _graduated("residual", RESIDUAL, False),
            False,
        ),
        sized_view("Obstacles, sized by eels blocked", "obstacles", layers["obstacles"].blocked),
        *change_views,
        _river_view(f"Eels per 100 m² in {year}", "density_100m2", density, not changed),
        _river_view("Share of eels lost to obstacles", "loss_to_obstacles", LOSS, visible=False),
    ]


def _dress(element: Element, view: View, layer: gpd.GeoDataFrame, language: Language) -> Element:
    renderer = deepcopy(view.renderer)
    for each in renderer.iter("range"):
        each.set("label", language.message(each.attrib["label"]))
    element.append(renderer)
    aliases = _add(element, "aliases")
    for index, column in enumerate(layer.columns):
        if column in ALIASES:
            _add(aliases, "alias", field=column, name=language(ALIASES[column]), index=str(index))
    return element


def write_map(layers: Mapping[str, gpd.GeoDataFrame], views: list[View], path: Path, language: Language) -> None:
    """A GeoPackage; and if it has geometry, its styles, and a project beside it."""
    geometry_columns = write_geopackage(layers, path)
    if layers["reaches"].crs is not None:
        views = [view._replace(title=language.message(view.title)) for view in views]
        write_geopackage({"layer_styles": _style_table(views, layers, geometry_columns, language)}, path)
        _write_project(views, layers, path.name, path.with_suffix(".qgz"), language)


def _style_table(
    views: list[View], layers: Mapping[str, gpd.GeoDataFrame], geometry_columns: Mapping[str, str], language: Language
) -> pd.DataFrame:
    """The table `layer_styles`, from which QGIS styles a layer that is opened alone."""
    styles = [
        tostring(_dress(Element("qgis", version=_VERSION), view, layers[view.layer], language), "unicode")
        for view in views
    ]
    names = pd.Series([view.layer for view in views])
    columns = {
        "f_table_catalog": "",
        "f_table_schema": "",
        "f_table_name": names,
        "f_geometry_column": names.map(geometry_columns),
    }
    return pd.DataFrame(columns).assign(
        styleName=[view.title for view in views],
        styleQML=styles,
        styleSLD="",
        useAsDefault=~names.duplicated(),
        description="",
        owner="",
        ui="",
        update_time=pd.Timestamp.now("UTC"),
    )


def _write_project(
    views: list[View], layers: Mapping[str, gpd.GeoDataFrame], geopackage: str, path: Path, language: Language
) -> None:
    crs = layers["reaches"].crs
    west, south, east, north = layers["reaches"].total_bounds

    def add_crs(parent: Element) -> None:
        system = _add(parent, "spatialrefsys")
        authority = crs.to_authority()
        _add(system, "wkt", crs.to_wkt())
        _add(system, "authid", ":".join(authority or ()))

    project = Element("qgis", version=_VERSION, projectname=language("Eels"))
    add_crs(_add(project, "projectCrs"))
    tree = _add(project, "layer-tree-group")
    canvas = _add(project, "mapcanvas", name="theMapCanvas")
    extent = _add(canvas, "extent")
    margin = 0.03 * max(east - west, north - south)
    for side, value in {
        "xmin": west - margin,
        "ymin": south - margin,
        "xmax": east + margin,
        "ymax": north + margin,
    }.items():
        _add(extent, side, str(value))
    add_crs(_add(canvas, "destinationsrs"))
    listed = _add(project, "projectlayers")

    def add_layer(group: Element, view: View, title: str, subset: str = "", **scales: str) -> None:
        key = f"tabasco_{view.layer}_{len(listed)}"
        source = f"./{geopackage}|layername={view.layer}{subset}"
        checked = _CHECKED[view.visible or group is not tree]
        _add(group, "layer-tree-layer", id=key, name=title, source=source, providerKey="ogr", checked=checked)
        geometry = "Line" if view.layer == "reaches" else "Point"
        limits = {"hasScaleBasedVisibilityFlag": "1", **scales} if scales else {}
        layer = _add(listed, "maplayer", None, type="vector", geometry=geometry, **limits)
        for tag, text in {"id": key, "datasource": source, "layername": title, "provider": "ogr"}.items():
            _add(layer, tag, text)
        add_crs(_add(layer, "srs"))
        _dress(layer, view, layers[view.layer], language)

    for view in views:
        layer = layers[view.layer]
        if len(layer) <= legends.MOST_DRAWN:
            add_layer(tree, view, view.title)
            continue
        # From afar only the largest are drawn. Close up, a screen holds few enough for all to be.
        side_m = max(east - west, north - south) * math.sqrt(legends.MOST_DRAWN / len(layer)) / 3
        scale = str(round(side_m / _SCREEN_M))
        group = _add(tree, "layer-tree-group", name=view.title, checked=_CHECKED[view.visible], expanded="1")
        if view.sized_by:
            least = legends.least_drawn(layer[view.sized_by], None if view.layer == "reaches" else _MOST_POINTS)
            largest = f'|subset="{view.sized_by}" > {least!r}'
            add_layer(group, view, language("The largest, from afar"), largest, minScale="0", maxScale=scale)
        add_layer(group, view, language("All, close up"), minScale=scale, maxScale="0")
    properties = _add(project, "properties")
    _add(_add(properties, "Paths"), "Absolute", "false", type="bool")
    _add(_add(properties, "SpatialRefSys"), "ProjectionsEnabled", "1", type="int")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{path.stem}.qgs", tostring(project, "utf-8"))

"""Add results to the user's project, styled, with their warnings in view."""

import html
import json
from collections.abc import Sequence
from pathlib import Path

import qgis.utils
from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsMarkerSymbol,
    QgsNullSymbolRenderer,
    QgsProject,
    QgsRendererCategory,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

_KEY = "tabasco/results"


def styled_layers(project_file: Path) -> list[tuple[QgsVectorLayer, bool]]:
    """Those of the project that tabasco wrote, so that the styles are defined in one place. No geometry, no project."""
    written = QgsProject()
    if not project_file.exists() or not written.read(str(project_file)):
        return []
    nodes = [(node.layer(), node.isVisible()) for node in written.layerTreeRoot().findLayers()]
    return [(written.takeMapLayer(layer), is_visible) for layer, is_visible in nodes]


def checked_layers(geopackage: Path) -> list[tuple[QgsVectorLayer, bool]]:
    """The places that `tabasco check` wants looked at, with a colour for each kind, and the rows left out."""
    problems = QgsVectorLayer(f"{geopackage}|layername=problems", "Places to look at", "ogr")
    kinds = sorted(problems.uniqueValues(problems.fields().indexOf("kind")))
    categories = []
    for number, kind in enumerate(kinds):
        colour = QColor.fromHsv((30 + 360 * number // len(kinds)) % 360, 220, 240).name()
        symbol = QgsMarkerSymbol.createSimple({"name": "diamond", "color": colour, "size": "3.5"})
        categories.append(QgsRendererCategory(kind, symbol, kind))
    if problems.isSpatial():
        problems.setRenderer(QgsCategorizedSymbolRenderer("kind", categories))
    return [(problems, True), (QgsVectorLayer(f"{geopackage}|layername=excluded", "Rows left out", "ogr"), True)]


def warnings_table(warnings: Sequence[str], path: Path) -> QgsVectorLayer:
    """It is a file, so that the warnings stay with the map when the project is saved and opened again."""
    rows = [{"type": "Feature", "geometry": None, "properties": {"warning": text}} for text in warnings]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": rows}), encoding="utf-8")
    table = QgsVectorLayer(str(path), f"Warnings ({len(warnings)}): open this table", "ogr")
    table.setRenderer(QgsNullSymbolRenderer())
    table.setAbstract("\n\n".join(warnings))
    columns = table.attributeTableConfig()
    columns.setColumnWidth(0, 1600)
    table.setAttributeTableConfig(columns)
    return table


def add_group(project: QgsProject, title: str, key: str, layers: Sequence[tuple[QgsVectorLayer, bool]]) -> None:
    """An earlier group with the same `key` showed files that have just been replaced, so it goes."""
    root = project.layerTreeRoot()
    for earlier in [group for group in root.findGroups() if group.customProperty(_KEY) == key]:
        project.removeMapLayers([node.layerId() for node in earlier.findLayers() if _is_ours(node.layer())])
        if not earlier.children():
            root.removeChildNode(earlier)
    group = root.insertGroup(0, title)
    group.setCustomProperty(_KEY, key)
    for layer, is_visible in layers:
        layer.setCustomProperty(_KEY, key)
        project.addMapLayer(layer, False)
        node = group.addLayer(layer)
        node.setItemVisibilityChecked(is_visible)
        node.setExpanded(is_visible)


def _is_ours(layer: QgsVectorLayer | None) -> bool:
    """The user may have moved a layer of their own into the group."""
    return layer is not None and bool(layer.customProperty(_KEY))


def announce(title: str, warnings: Sequence[str]) -> None:
    """A bar above the map, which stays until it is closed. QGIS without a window has none."""
    if qgis.utils.iface is not None and warnings:
        listed = "".join(f"<p>{html.escape(text)}</p>" for text in warnings)
        summary = f"Read the warnings ({len(warnings)}) before you quote a number."
        qgis.utils.iface.messageBar().pushMessage(title, summary, listed, Qgis.Warning, 0)

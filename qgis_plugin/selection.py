"""Which of a fit's obstacles the user has selected."""

import re
from pathlib import Path
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProcessingContext, QgsProcessingException, QgsVectorLayer

_SLACK_M = 25
"""QGIS and tabasco may shift a point between two datums a little differently."""


def _as_id(value: Any) -> str:
    """As tabasco reads it: 12.0 is 12."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", str(value).strip())


def selected_ids(layer: QgsVectorLayer, field: str, fit: Path, context: QgsProcessingContext) -> list[str]:
    """Numbers from the wrong field may well be the ids of other obstacles, so each must stand where the fit has it."""
    if not layer.selectedFeatureCount():
        raise QgsProcessingException(f"Nothing is selected in {layer.name()}. Select obstacles on the map first.")
    if layer.fields().indexOf(field) < 0:
        raise QgsProcessingException(f"{layer.name()} has no field {field}. Choose the one with the ids.")
    fitted = QgsVectorLayer(f"{fit / 'results.gpkg'}|layername=obstacles", "", "ogr")
    known = {_as_id(each["obstacle_id"]): each for each in fitted.getFeatures() if each.hasGeometry()}
    request = QgsFeatureRequest().setDestinationCrs(fitted.crs(), context.transformContext())
    ids = []
    for feature in layer.getSelectedFeatures(request):
        name = _as_id(feature[field])
        if "," in name:
            raise QgsProcessingException(f"The id {name} has a comma. Give the obstacle an id without one.")
        if name in known and feature.hasGeometry() and layer.crs().isValid():
            apart_m = feature.geometry().distance(known[name].geometry())
            if apart_m > (known[name]["snap_distance_m"] or 0) + _SLACK_M:
                raise QgsProcessingException(
                    f"The obstacle whose {field} is {name} stands {apart_m:,.0f} m from the fit's obstacle {name}. "
                    "Select in the fit's own layer of obstacles, or choose the field whose ids the fit used."
                )
        ids.append(name)
    return ids

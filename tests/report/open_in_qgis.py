"""Run by the system's Python: open a results folder in QGIS, draw it to a picture, and print what QGIS sees."""

import json
import sys

from qgis.core import QgsApplication, QgsMapRendererSequentialJob, QgsMapSettings, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QSize


def describe(layer):
    return {
        "valid": layer.isValid(),
        "crs": layer.crs().authid(),
        "renderer": layer.renderer().type(),
        "sized": any(item.symbol().hasDataDefinedProperties() for item in layer.renderer().legendSymbolItems()),
        "labels": [item.label() for item in layer.renderer().legendSymbolItems()],
        "count": layer.featureCount(),
        "shown": [layer.isInScaleRange(scale) for scale in (1e3, 1e8)],
        "aliases": layer.attributeAliases(),
        "first": [str(value) for feature in list(layer.getFeatures())[:1] for value in feature.attributes()],
    }


def main(folder, picture, stem="results"):
    project = QgsProject()
    project.read(f"{folder}/{stem}.qgz")
    seen = {layer.name(): describe(layer) for layer in project.mapLayers().values()}
    for name in ("reaches", "obstacles", "surveys", "problems")[: 4 if stem == "results" else 2]:
        seen[name] = describe(QgsVectorLayer(f"{folder}/{stem}.gpkg|layername={name}", name, "ogr"))
    settings = QgsMapSettings()
    settings.setLayers(project.layerTreeRoot().checkedLayers())
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(1100, 800))
    settings.setExtent(settings.layers()[-1].extent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(picture)
    print(json.dumps(seen), flush=True)


application = QgsApplication([], False)
application.initQgis()
main(*sys.argv[1:])
application.exitQgis()

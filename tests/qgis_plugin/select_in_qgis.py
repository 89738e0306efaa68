"""Run by the system's Python: select one weir in a layer in degrees, and print what each of its fields leads to."""

import json
import sys
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingException, QgsVectorLayer


def main(plugin, folder):
    sys.path.append(plugin)
    from selection import selected_ids

    layer = QgsVectorLayer(f"{folder}/own.gpkg", "own", "ogr")
    layer.selectByExpression("code = 2")
    seen = {}
    for field in ("code", "fid"):
        try:
            seen[field] = selected_ids(layer, field, Path(folder), QgsProcessingContext())
        except QgsProcessingException as error:
            seen[field] = str(error)
    print(json.dumps(seen))


application = QgsApplication([], False)
application.initQgis()
main(*sys.argv[1:])
application.exitQgis()

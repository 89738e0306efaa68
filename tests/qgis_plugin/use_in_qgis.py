"""Run by the system's Python: use the installed plugin as a user would, draw the maps, and print what happened."""

import json
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import qgis.utils
from qgis.core import (
    NULL,
    QgsApplication,
    QgsFeatureRequest,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize


class Feedback(QgsProcessingFeedback):
    def __init__(self, cancel_at=None):
        super().__init__()
        self.cancel_at = cancel_at
        self.is_due = False
        self.seen = {"errors": [], "warnings": [], "progress": []}
        self.progressChanged.connect(self.seen["progress"].append)

    def reportError(self, text, fatal=False):
        self.seen["errors"].append(text)

    def pushWarning(self, text):
        self.seen["warnings"].append(text)

    def pushCommandInfo(self, text):
        if self.cancel_at and text.startswith(self.cancel_at):
            self.is_due = True


def run(name, cancel_at=None, **parameters):
    """In a background task, as the dialog does. With `cancel_at`, Cancel is pressed once that command has started."""
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    feedback = Feedback(cancel_at)
    algorithm = QgsApplication.processingRegistry().algorithmById(f"tabasco:{name}")
    task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback)
    if task.isCanceled():  # it could not be prepared
        return feedback.seen
    task.executed.connect(lambda ok, outputs: feedback.seen.update(ok=ok, outputs=outputs))
    QgsApplication.taskManager().addTask(task)
    while "ok" not in feedback.seen:
        QgsApplication.processEvents()
        time.sleep(0.05)
        if feedback.is_due and not feedback.isCanceled() and children():
            feedback.seen["running"] = children()
            feedback.cancel()
    return feedback.seen | {"left running": children(), "groups": groups()}


def children():
    found = []
    for status in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):  # it has just ended
            if f"\nPPid:\t{os.getpid()}\n" in status.read_text():
                found.append(status.parent.name)
    return found


def groups():
    def describe(node):
        layer = node.layer()
        renderer = layer.renderer().type() if layer.renderer() else None
        return {"valid": layer.isValid(), "rows": layer.featureCount(), "style": renderer, "shown": node.isVisible()}

    found = QgsProject.instance().layerTreeRoot().findGroups()
    return [(group.name(), {node.name(): describe(node) for node in group.findLayers()}) for group in found]


def newest_layers():
    return QgsProject.instance().layerTreeRoot().findGroups()[0].findLayers()


def draw(picture):
    settings = QgsMapSettings()
    settings.setLayers([node.layer() for node in newest_layers() if node.isVisible()])
    settings.setDestinationCrs(settings.layers()[-1].crs())
    settings.setOutputSize(QSize(900, 700))
    settings.setExtent(settings.layers()[-1].extent().buffered(2000))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(picture))


def in_memory(path):
    layer = QgsVectorLayer(str(path), path.stem, "ogr").materialize(QgsFeatureRequest())
    assert layer.providerType() == "memory"
    return QgsProject.instance().addMapLayer(layer)


def main(plugins, program, data, out, extent):
    """`extent` is "whole", or "fit" to stop after the first fit."""
    data, out = Path(data), Path(out)
    sys.path += ["/usr/share/qgis/python/plugins", plugins]
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.initialize()
    qgis.utils.plugin_paths = [plugins]
    qgis.utils.updateAvailablePlugins()
    assert qgis.utils.loadPlugin("tabasco_qgis") and qgis.utils.startProcessingPlugin("tabasco_qgis")
    os.environ |= {"PYTHONHOME": "/usr", "PROJ_LIB": "/usr/share/proj"}  # as QGIS sets them on Windows and macOS

    files = {"NETWORK": "rivers.gpkg", "OBSTACLES": "weirs.csv", "SURVEYS": "fishing.gpkg"}
    layers = {key: in_memory(data / name) for key, name in files.items()}
    layers |= {"STUDY": NULL, "ASPE": NULL, "DATE": NULL, "OUTLETS": None}  # as the dialog gives what is left empty
    seen = {"not installed": run("check", **layers, OUTPUT=str(out / "check"))}
    ProcessingConfig.setSettingValue("TABASCO_COMMAND", program)
    seen["no fit"] = run("rank", OUTPUT=str(out / "rank"))
    if extent == "whole":
        seen["check"] = run("check", **layers, COUNT="Catch 2", OUTPUT=str(out / "check"))
    seen["fit"] = run("fit", **layers, COUNT="Catch 2", MODEL=2, YEAR=2022, OUTPUT=str(out / "fit"))
    draw(out / "fit.png")
    obstacles = next(node.layer() for node in newest_layers() if node.name().startswith("Obstacles"))
    seen["no selection"] = run("scenario", OBSTACLES=obstacles, ID=NULL, OUTPUT=str(out / "scenario"))
    if extent == "fit":
        return seen

    study = str(out / "fit" / "inputs-1" / "study.toml")
    seen["cancelled"] = run("fit", "tabasco run", STUDY=study, OUTPUT=str(out / "fit"))
    obstacles.selectByExpression("obstacle_id in ('W11', 'W13')")
    seen["scenario"] = run("scenario", OBSTACLES=obstacles, ID=NULL, DRAWS=0, OUTPUT=str(out / "scenario"))
    draw(out / "scenario.png")
    seen["rank"] = run("rank", DRAWS=0, OUTPUT=str(out / "rank"))
    draw(out / "rank.png")
    seen["in French"] = run("fit", STUDY=study, LANGUAGE=1, OUTPUT=str(out / "fr"))
    draw(out / "fr.png")
    return seen


application = QgsApplication([], False)
application.initQgis()
print(json.dumps(main(*sys.argv[1:])), flush=True)
QgsProject.instance().clear()
application.exitQgis()

"""The algorithms that start from the project's layers: check and fit."""

import itertools
import shutil
from pathlib import Path

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeedback,
    QgsProcessingOutputHtml,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from . import command, loading
from .algorithm import Algorithm, Parameters

LAST_FIT = ("tabasco", "last_fit")
"""Where a project remembers the folder of its latest fit."""
_LAYERS = {
    "network": ("Rivers", QgsProcessing.TypeVectorLine),
    "obstacles": ("Obstacles (points, or a table with coordinates)", QgsProcessing.TypeVector),
    "surveys": ("Surveys (points, or a table with coordinates)", QgsProcessing.TypeVector),
    "attributes": ("Table of the rivers' attributes", QgsProcessing.TypeVector),
    "outlets": ("River mouths", QgsProcessing.TypeVectorPoint),
    "units": ("Management units", QgsProcessing.TypeVectorPolygon),
}
_FIELDS = {
    "network.reach_id": "Rivers: the id of each reach",
    "network.width_m": "Rivers: the width in metres",
    "network.catchment_km2": "Rivers: the catchment in km²",
    "obstacles.obstacle_id": "Obstacles: the id",
    "obstacles.height_m": "Obstacles: the height in metres",
    "surveys.operation_id": "Surveys: the id of each survey",
    "surveys.site_id": "Surveys: the id of the site",
    "surveys.date": "Surveys: the date or the year",
    "surveys.area_m2": "Surveys: the area fished, in m²",
    "surveys.count": "Surveys: the number of eels caught",
}
_PRESETS = {"recommended": "Recommended", "2026": "As first released (2026)", "2016": "As published in 2016"}
_LANGUAGES = {"en": "English", "fr": "Français"}


def _field_parameter(key: str) -> str:
    return key.partition(".")[2].upper()


class _FromLayers(Algorithm):
    def add_inputs(self) -> None:
        for role, (label, kind) in _LAYERS.items():
            self.addParameter(QgsProcessingParameterFeatureSource(role.upper(), label, [kind], optional=True))
        folder = QgsProcessingParameterFile.Folder
        label = "Folder of ASPE's tables, in place of the surveys"
        self.addParameter(QgsProcessingParameterFile("ASPE", label, folder, optional=True))
        label = "Study file, in place of all the layers"
        self.addParameter(QgsProcessingParameterFile("STUDY", label, extension="toml", optional=True))
        for key, label in _FIELDS.items():
            layer = key.partition(".")[0].upper()
            self.add_advanced(QgsProcessingParameterField(_field_parameter(key), label, None, layer, optional=True))

    def read_inputs(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        sources = {role: self.parameterAsSource(parameters, role.upper(), context) for role in _LAYERS}
        self.sources = {role: source for role, source in sources.items() if source is not None}
        self.transform_context = context.transformContext()
        self.study = self.parameterAsFile(parameters, "STUDY", context)
        self.aspe = self.parameterAsFile(parameters, "ASPE", context)
        fields = {key: self.parameterAsString(parameters, _field_parameter(key), context) for key in _FIELDS}
        self.init_warnings: list[str] = []
        self.init_options = [f"--column={key}={field}" for key, field in fields.items() if field]
        if self.study and (self.sources or self.aspe):
            raise QgsProcessingException("Choose either layers or a study file, and leave the other empty.")
        if not self.study and ("network" not in self.sources or ("surveys" in self.sources) == bool(self.aspe)):
            raise QgsProcessingException("Choose the rivers, and either a layer of surveys or ASPE's folder.")

    def run_on_study(self, name: str, options: list[object], feedback: QgsProcessingFeedback) -> command.Outcome:
        """What `init` left unused changes the numbers too, so its warnings stay with the results."""
        outcome = command.run(self.program, [name, self.study_file(feedback), *options], feedback)
        return outcome._replace(warnings=list(dict.fromkeys(outcome.warnings + self.init_warnings)))

    def study_file(self, feedback: QgsProcessingFeedback) -> Path:
        """The layers are saved as they are now, with their filters and unsaved edits. No earlier copy is replaced."""
        if self.study:
            return Path(self.study)
        names = (self.folder / f"inputs-{number}" for number in itertools.count(1))
        inputs = next(name for name in names if not name.exists())
        try:
            inputs.mkdir(parents=True)
        except OSError as error:
            raise QgsProcessingException(f"{inputs} could not be made ({error}). Choose another folder.") from None
        roles = [f"--role=surveys={self.aspe}"] if self.aspe else []
        try:
            for role, source in self.sources.items():
                feedback.setProgressText(f"Saving the {role}")
                self._save(source, inputs / f"{role}.gpkg", feedback)
                roles.append(f"--role={role}={inputs / role}.gpkg")
            arguments = ["init", *roles, *self.init_options, "--out", inputs / "study.toml"]
            self.init_warnings = command.run(self.program, arguments, feedback).warnings
        except command.Cancelled:
            shutil.rmtree(inputs, ignore_errors=True)
            raise
        except QgsProcessingException as error:
            advice = "In QGIS, you can say which field is which under Advanced Parameters."
            raise QgsProcessingException(f"{error}\n{advice}" if "columns" in str(error) else str(error)) from None
        return inputs / "study.toml"

    def _save(self, source: QgsProcessingFeatureSource, path: Path, feedback: QgsProcessingFeedback) -> None:
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = "GPKG"
        options.fileEncoding = "UTF-8"
        options.layerOptions = ["FID=tabasco_row", "SPATIAL_INDEX=NO"]  # the user's own `fid` may not be unique
        writer = QgsVectorFileWriter.create(
            str(path), source.fields(), source.wkbType(), source.sourceCrs(), self.transform_context, options
        )
        # tabasco repairs or reports a bad shape itself, whereas QGIS would drop its row or stop.
        for feature in source.getFeatures(QgsFeatureRequest(), source.FlagSkipGeometryValidityChecks):
            if feedback.isCanceled():
                raise command.Cancelled
            if not writer.addFeature(feature):
                raise QgsProcessingException(f"{source.sourceName()} could not be saved: {writer.errorMessage()}")
        del writer  # which closes the file


class Check(_FromLayers):
    """Reads the rivers, the obstacles and the surveys, and says what was recognised, repaired and left out.

    Nothing is fitted, so it is quick. The places that need a look are added to the map.

    Columns are recognised by their names. If one is not, choose it under Advanced Parameters.
    """

    title = "1. Check the inputs"
    group_title = "Eels: check of the inputs"

    def work(self, feedback: QgsProcessingFeedback) -> command.Outcome:
        return self.run_on_study("check", ["--out", self.folder / "tabasco-check.gpkg"], feedback)

    def layers(self) -> list[tuple[QgsVectorLayer, bool]]:
        return loading.checked_layers(self.folder / "tabasco-check.gpkg")


class Fit(_FromLayers):
    """Estimates the eels in every reach from electrofishing surveys, and adds the maps to the project.

    The surveys must include those that caught no eel. A region or a country takes several minutes.

    Choose a folder if you want to keep the results: a temporary one is deleted when QGIS closes. The folder also gets
    a copy of the layers and a study file, which you can edit and give in their place.
    """

    title = "2. Fit the model"
    group_title = "Eels: fit"

    def add_inputs(self) -> None:
        super().add_inputs()
        label = "Model (a study file names its own)"
        self.addParameter(QgsProcessingParameterEnum("MODEL", label, list(_PRESETS.values()), defaultValue=0))
        self.addParameter(QgsProcessingParameterNumber("YEAR", "Year to map (by default the last)", optional=True))
        label = "Language of the maps and the report"
        self.addParameter(QgsProcessingParameterEnum("LANGUAGE", label, list(_LANGUAGES.values()), defaultValue=0))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))

    def read_inputs(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        super().read_inputs(parameters, context)
        self.init_options.append(f"--preset={list(_PRESETS)[self.parameterAsEnum(parameters, 'MODEL', context)]}")
        self.year = self.parameterAsInt(parameters, "YEAR", context)
        self.language = list(_LANGUAGES)[self.parameterAsEnum(parameters, "LANGUAGE", context)]

    def work(self, feedback: QgsProcessingFeedback) -> command.Outcome:
        options = ["--out", self.folder, "--language", self.language, *(["--year", self.year] if self.year else [])]
        return self.run_on_study("run", options, feedback)

    def layers(self) -> list[tuple[QgsVectorLayer, bool]]:
        return loading.styled_layers(self.folder / "results.qgz")

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> Parameters:
        if self.outcome is not None and context.project() is not None:
            context.project().writeEntry(*LAST_FIT, str(self.folder))
        return super().postProcessAlgorithm(context, feedback)

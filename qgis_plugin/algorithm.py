"""What the four algorithms share: run commands in the background, then load what they wrote."""

from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputString,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFolderDestination,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QVariant

from . import command, loading

Parameters = dict[str, Any]


def _is_null(value: Any) -> bool:
    return isinstance(value, QVariant) and value.isNull()


class Algorithm(QgsProcessingAlgorithm):
    """A subclass's docstring is its help in the dialog.

    QGIS calls `prepareAlgorithm` and `postProcessAlgorithm` in its main thread, which alone may touch the project, and
    `processAlgorithm` in another.
    """

    title: ClassVar[str]
    group_title: ClassVar[str]
    """Of the group of layers that it adds to the project."""

    def add_inputs(self) -> None:
        raise NotImplementedError

    def read_inputs(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        raise NotImplementedError

    def work(self, feedback: QgsProcessingFeedback) -> command.Outcome:
        raise NotImplementedError

    def layers(self) -> list[tuple[QgsVectorLayer, bool]]:
        """From the top of the map down, each with whether it is shown at first."""
        raise NotImplementedError

    def name(self) -> str:
        return type(self).__name__.lower()

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return "\n".join(" ".join(paragraph.split()) for paragraph in str(self.__doc__).split("\n\n"))

    def createInstance(self) -> "Algorithm":
        return type(self)()

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add_inputs()
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the results"))
        self.addOutput(QgsProcessingOutputString("WARNINGS", "Warnings"))

    def add_advanced(self, parameter: QgsProcessingParameterDefinition) -> None:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.FlagAdvanced)
        self.addParameter(parameter)

    def prepareAlgorithm(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        # What a dialog leaves empty comes as NULL, which QGIS would read as the text "0".
        parameters = {name: None if _is_null(value) else value for name, value in parameters.items()}
        self.program = command.find()
        self.folder = Path(self.parameterAsString(parameters, "OUTPUT", context)).absolute()
        self.outcome: command.Outcome | None = None
        self.read_inputs(parameters, context)
        return True

    def processAlgorithm(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Parameters:
        try:
            outcome = self.work(feedback)
        except command.Cancelled:
            feedback.pushInfo("Cancelled. Any earlier results in the folder are kept.")
            return {}
        if not outcome.converged:
            outcome.warnings.insert(0, "The fit did not converge. These results have no intervals: do not use them.")
            feedback.reportError(outcome.warnings[0])
        self.outcome = outcome
        feedback.setProgress(100)
        return self._outputs(outcome)

    def _outputs(self, outcome: command.Outcome) -> Parameters:
        outputs = {"OUTPUT": str(self.folder), "WARNINGS": "\n".join(outcome.warnings)}
        if self.outputDefinition("REPORT") and (self.folder / "report.html").exists():
            outputs["REPORT"] = str(self.folder / "report.html")
        return outputs

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> Parameters:
        if self.outcome is None:
            return {}
        if context.project() is not None:
            title = self.group_title if self.outcome.converged else f"{self.group_title} (NOT CONVERGED)"
            layers = self.layers()
            if warnings := self.outcome.warnings:
                layers.insert(0, (loading.warnings_table(warnings, self.folder / f"{self.name()}-warnings.json"), True))
            loading.add_group(context.project(), title, f"{self.name()} {self.folder}", layers)
            loading.announce(title, warnings)
        return self._outputs(self.outcome)

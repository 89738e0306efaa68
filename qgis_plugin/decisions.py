"""The algorithms that start from a fit: scenario and rank."""

from pathlib import Path

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputHtml,
    QgsProcessingParameterEnum,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterVectorLayer,
    QgsVectorLayer,
)

from . import command, loading
from .algorithm import Algorithm, Parameters
from .selection import selected_ids
from .studies import LAST_FIT

_ACTIONS = {
    "--remove": "Remove them",
    "--add-pass": "Give them a fish pass",
    "--add-screen": "Screen their turbines",
    "--stop-turbine": "Stop their turbines",
}
_GOALS = {
    "gain": "Silver eels that would reach the sea",
    "eels_regained": "Eels that would settle above it",
    "habitat_regained_m2": "Water up to the next obstacles",
}


class _FromFit(Algorithm):
    def add_inputs(self) -> None:
        label = "Folder of the fit (by default this project's latest)"
        self.addParameter(QgsProcessingParameterFile("FIT", label, QgsProcessingParameterFile.Folder, optional=True))
        label = "Scenario file with your own assumptions"
        self.add_advanced(QgsProcessingParameterFile("ASSUMPTIONS", label, extension="toml", optional=True))
        label = "Random draws for the intervals"
        self.add_advanced(QgsProcessingParameterNumber("DRAWS", label, defaultValue=200, minValue=0))

    def read_inputs(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        latest = context.project().readEntry(*LAST_FIT)[0] if context.project() else ""
        fit = self.parameterAsFile(parameters, "FIT", context) or latest
        if not fit or not Path(fit).is_dir():
            raise QgsProcessingException("There is no fit to start from. Fit the model first, or choose its folder.")
        self.fit = Path(fit).absolute()
        self.arguments = [self.fit, "--out", self.folder]
        self.arguments += ["--draws", self.parameterAsInt(parameters, "DRAWS", context)]
        if assumptions := self.parameterAsFile(parameters, "ASSUMPTIONS", context):
            self.arguments += ["--file", assumptions]

    def work(self, feedback: QgsProcessingFeedback) -> command.Outcome:
        feedback.setProgressText("Running the fitted model, once for each draw")
        feedback.setProgress(10)
        return command.run(self.program, [self.name(), *self.arguments], feedback)


class Scenario(_FromFit):
    """Maps what would change if the obstacles that are selected were removed, or were given a pass or a screen.

    Fit the model first. Then select obstacles on the map, in the fit's layer of obstacles or in your own.
    """

    title = "3. Try a scenario on the selected obstacles"
    group_title = "Eels: scenario"

    def add_inputs(self) -> None:
        label = "Layer in which obstacles are selected"
        self.addParameter(QgsProcessingParameterVectorLayer("OBSTACLES", label, [QgsProcessing.TypeVector]))
        label = "Field with their ids (by default obstacle_id)"
        self.addParameter(QgsProcessingParameterField("ID", label, None, "OBSTACLES", optional=True))
        self.addParameter(QgsProcessingParameterEnum("ACTION", "What to do", list(_ACTIONS.values()), defaultValue=0))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))
        super().add_inputs()

    def read_inputs(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        super().read_inputs(parameters, context)
        layer = self.parameterAsVectorLayer(parameters, "OBSTACLES", context)
        field = self.parameterAsString(parameters, "ID", context) or "obstacle_id"
        ids = selected_ids(layer, field, self.fit, context)
        flag = list(_ACTIONS)[self.parameterAsEnum(parameters, "ACTION", context)]
        self.arguments.append(f"{flag}={','.join(ids)}")

    def layers(self) -> list[tuple[QgsVectorLayer, bool]]:
        return loading.styled_layers(self.folder / "results.qgz")


class Rank(_FromFit):
    """Ranks every obstacle by what would be gained if it alone were removed. Fit the model first.

    Gains in silver eels rest on rates that surveys cannot tell, and the warnings say which were assumed. The gains of
    obstacles on one river do not add up: select several, and try them together as a scenario.
    """

    title = "4. Rank the obstacles"
    group_title = "Eels: ranking"

    def add_inputs(self) -> None:
        self.addParameter(QgsProcessingParameterEnum("BY", "Rank by", list(_GOALS.values()), defaultValue=0))
        self.addParameter(QgsProcessingParameterNumber("TOP", "Obstacles to list", defaultValue=20, minValue=1))
        super().add_inputs()

    def read_inputs(self, parameters: Parameters, context: QgsProcessingContext) -> None:
        super().read_inputs(parameters, context)
        self.arguments += ["--by", list(_GOALS)[self.parameterAsEnum(parameters, "BY", context)]]
        self.arguments += ["--top", self.parameterAsInt(parameters, "TOP", context)]

    def layers(self) -> list[tuple[QgsVectorLayer, bool]]:
        return loading.styled_layers(self.folder / "ranking.qgz")

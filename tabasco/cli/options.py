"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from tabasco.report.language import language_named


def _known_language(code: str | None) -> str | None:
    """Checked before a long job starts."""
    return None if code is None else language_named(code).code


_LANGUAGE = "The language of the report, the plots and the QGIS project."
Language = Annotated[str, typer.Option(metavar="en|fr", callback=_known_language, help=_LANGUAGE)]
SameLanguage = Annotated[
    str | None,
    typer.Option(metavar="en|fr", callback=_known_language, help=f"{_LANGUAGE} Default: that of the results."),
]
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file (TOML).")]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The results folder to write.")]
OutTable = Annotated[Path | None, typer.Option("--out", metavar="FILE.csv", help="Also write the table here.")]
Year = Annotated[int | None, typer.Option(metavar="Y", help="The year that maps show. Default: the last.")]
SameYear = Annotated[
    int | None, typer.Option(metavar="Y", help="The year of the results. Default: the one that their maps show.")
]
ResultsFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
Fitted = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder, or a study file to fit first.")]
Seed = Annotated[int, typer.Option(min=0, help="Another seed gives other random numbers.")]

Threads = Annotated[int | None, typer.Option("--workers", help="Refits to run at once. Default: one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run the refits on this Dask cluster.")]
Checks = Annotated[int, typer.Option(min=0, help="Check the figures on this many simulations, each fitted in full.")]
FoldsBy = Annotated[str, typer.Option(help="What is left out together: site, basin or block.")]
Folds = Annotated[int, typer.Option(help="The number of folds.")]
BlockSide = Annotated[float | None, typer.Option(help="The side of a spatial block, in km.")]

ScenarioPath = Annotated[
    Path | None, typer.Option("--file", metavar="FILE.toml", help="A scenario file: assumptions, plants, scenarios.")
]
Draws = Annotated[int, typer.Option(min=0, help="Draws for the intervals; 0 for none.")]
Kilograms = Annotated[bool, typer.Option("--kg", help="Count kilograms of silver eels, not their number.")]
Goal = Annotated[
    str,
    typer.Option("--by", help="What to go by: gain, in silver eels; or eels_regained or habitat_regained_m2."),
]

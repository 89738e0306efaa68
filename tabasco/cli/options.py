"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file (TOML).")]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The results folder to write.")]
Year = Annotated[int | None, typer.Option(metavar="Y", help="The year that maps show. Default: the last.")]
ResultsFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]

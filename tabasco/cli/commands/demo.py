from pathlib import Path
from typing import Annotated

import typer

from tabasco.cli.options import Language
from tabasco.cli.outcome import conclude
from tabasco.report import background


def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the study and its results.")],
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other rivers and surveys.")] = 1,
    language: Language = "en",
) -> None:
    """Make up a study with known answers, and fit it."""
    background.start()
    from tabasco import Study
    from tabasco.api.demo import TRUE_VALUES, write_demo

    conclude(Study.from_file(write_demo(folder, seed)).fit(), folder / "results", None, language, TRUE_VALUES)

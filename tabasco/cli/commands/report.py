from pathlib import Path
from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import language_of
from tabasco.cli.options import ResultsFolder, SameLanguage, SameYear
from tabasco.cli.outcome import require_converged
from tabasco.report import background


def report(
    results: ResultsFolder,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder to write. Default: the same one.")] = None,
    year: SameYear = None,
    language: SameLanguage = None,
) -> None:
    """Write a fit's results again, for another year or language, without fitting."""
    background.start()
    from tabasco import InputError, load
    from tabasco.output.folder import map_year

    fit = load(results)
    if fit.summary()["scenario"]:
        raise InputError(f"{results} holds a scenario. Run `tabasco scenario` again, with --year or --language.")
    folder = out or results
    fit.save(folder, map_year(results) if year is None else year, language=language_of(results, language))
    terminal.say(f"Results are in {folder}: open report.html first.")
    terminal.warn_of(fit.warnings)
    require_converged(fit)

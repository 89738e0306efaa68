from pathlib import Path
from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import management_of, scenario_file
from tabasco.cli.options import Draws, Fitted, Kilograms, OutFolder, SameYear, Seed
from tabasco.cli.outcome import conclude_management, measure_words


def decide(
    results: Fitted,
    out: OutFolder,
    file: Annotated[Path, typer.Option(metavar="FILE.toml", help="A scenario file with the plans, and [utility].")],
    kg: Kilograms = False,
    year: SameYear = None,
    draws: Draws = 200,
    seed: Seed = 0,
) -> None:
    """Compare a file's scenarios when preferences are known only within bounds."""
    from tabasco.output.decisions import save_results

    given = scenario_file(file)
    fit, management = management_of(results, given, year, draws, seed)
    table = management.compare({each.name: dict(each) for each in given.scenario}, dict(given.utility), kg=kg)
    save_results(management, out, "decision", {"plans": table}, {}, in_kg=kg)
    terminal.frame(table, f"{measure_words(kg)} that escape in a year, and expected utility:")
    conclude_management(management, fit, out)

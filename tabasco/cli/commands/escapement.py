from pathlib import Path
from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import language_of, management_of, scenario_file
from tabasco.cli.options import Draws, Fitted, OutFolder, SameLanguage, SameYear, ScenarioPath, Seed
from tabasco.cli.outcome import conclude_management

_NUMBERS = ["produced", "turbine_deaths", "fished", "escaped", "escaped_lower", "escaped_upper", "blocked_deaths"]
_INDICATORS = ["bcurrent_kg", "bbest_kg", "sum_f", "sum_h", "sum_a", "b0_kg", "share_of_b0", "chance_of_target"]


def escapement(
    results: Fitted,
    out: OutFolder,
    file: ScenarioPath = None,
    ices: Annotated[bool, typer.Option("--ices", help="Also write Annexes 10 and 11 of ICES's data call.")] = False,
    counts: Annotated[Path | None, typer.Option(metavar="FILE", help="Counts of silver eels, to compare with.")] = None,
    calibrate: Annotated[bool, typer.Option("--calibrate", help="Let the counts set the level of silvering.")] = False,
    year: SameYear = None,
    draws: Draws = 200,
    seed: Seed = 0,
    language: SameLanguage = None,
) -> None:
    """Give the silver eels that escape and that die, and the EU's indicators."""
    from tabasco import InputError
    from tabasco.inputs.silver_counts import CountSource

    given = scenario_file(file)
    source = given.counts
    if counts:
        source = CountSource.of({"source": counts, "calibrate": bool(source and source.calibrate)}, "--counts")
    if calibrate and not source:
        raise InputError("--calibrate needs counts of silver eels. Give --counts FILE, or [counts] in --file.")
    if calibrate and source:
        source = source.model_copy(update={"calibrate": True})
    fit, management = management_of(results, given.model_copy(update={"counts": source}), year, draws, seed)
    warnings = management.save(out, ices=ices, language=language_of(results, language))
    table = management.escapement()
    shown = table[table.year == management.year]
    terminal.frame(shown[["unit", *_NUMBERS]], f"Silver eels in {management.year}:")
    terminal.frame(shown[["unit", *_INDICATORS]])
    conclude_management(management, fit, out, warnings)

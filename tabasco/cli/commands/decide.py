from pathlib import Path
from typing import Annotated, Any

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import management_of, scenario_file
from tabasco.cli.options import Draws, Kilograms, OutFolder, SameYear, Seed
from tabasco.cli.outcome import conclude_management, measure_words
from tabasco.common.errors import InputError, NotConvergedError

_RESULTS = "A results folder, or a study file to fit first; or the folder of a salmon projection."


def decide(
    results: Annotated[Path, typer.Argument(metavar="DIR", help=_RESULTS)],
    out: OutFolder,
    file: Annotated[Path, typer.Option(metavar="FILE.toml", help="The file of scenarios or actions, with [utility].")],
    utility: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="A file whose [utility] weighs two outcomes against each other."),
    ] = None,
    kg: Kilograms = False,
    year: SameYear = None,
    draws: Draws = 200,
    seed: Seed = 0,
) -> None:
    """Choose between scenarios when you cannot say exactly what each outcome is worth."""
    import tabasco
    from tabasco.gis_io.text import read_toml
    from tabasco.output.decisions import save_results
    from tabasco.output.salmon import summary_of

    preferences = None if utility is None else read_toml(utility)
    preferences = preferences and preferences.get("utility", preferences)
    if projection := summary_of(results, "project"):
        if kg or year:
            raise InputError("--kg and --year are for eels, and this is a salmon projection. Leave them out.")
        _between_actions(results, projection, read_toml(file).get("utility") if utility is None else preferences, out)
        return
    if utility and kg:
        raise InputError("With --utility, leave out --kg, and name escapement_kg among the outcomes.")
    given = scenario_file(file)
    fit, management = management_of(results, given, year, draws, seed)
    if utility:
        table = tabasco.decide({each.name: management.scenario(each) for each in given.scenario}, preferences)
        title = "Median outcomes in a year, and expected utility:"
    else:
        table = management.compare({each.name: dict(each) for each in given.scenario}, dict(given.utility), kg=kg)
        title = f"{measure_words(kg)} that escape in a year, and expected utility:"
    save_results(management, out, "decision", {"plans": table}, {}, in_kg=kg)
    terminal.frame(_brief(table), title)
    conclude_management(management, fit, out)


def _brief(table: Any) -> Any:
    """Without the intervals of named outcomes, which would not fit a terminal."""
    return table[[name for name in table if name.startswith("utility") or not name.endswith(("_lower", "_upper"))]]


def _between_actions(folder: Path, projection: dict[str, Any], utility: Any, out: Path) -> None:
    import tabasco
    from tabasco.gis_io.table_folder import save_tables

    if not projection["converged"]:
        raise NotConvergedError(f"{folder} rests on a fit that did not converge. Refit it with more draws.")
    table = tabasco.decide(folder / "outcomes.csv", utility)
    save_tables(out, "salmon decision", {"warnings": projection["warnings"]}, {"plans": table})
    terminal.frame(_brief(table), "Median outcomes over the last years, and expected utility:")
    terminal.say(f"\nResults are in {out}")
    terminal.warn_of(projection["warnings"])

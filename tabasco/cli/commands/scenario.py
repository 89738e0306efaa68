from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import language_of, listed, management_of, scenario_file
from tabasco.cli.options import Draws, Fitted, OutFolder, SameLanguage, SameYear, ScenarioPath, Seed
from tabasco.cli.outcome import conclude_management


def scenario(
    results: Fitted,
    out: OutFolder,
    remove: Annotated[str | None, typer.Option(metavar="ID,ID", help="Obstacles to remove.")] = None,
    add_pass: Annotated[str | None, typer.Option(metavar="ID,ID", help="Obstacles that get a fish pass.")] = None,
    add_screen: Annotated[str | None, typer.Option(metavar="ID,ID", help="Turbines that get a screen.")] = None,
    stop_turbine: Annotated[str | None, typer.Option(metavar="ID,ID", help="Turbines to stop.")] = None,
    recruitment: Annotated[float | None, typer.Option(help="Multiply the recruits by this.")] = None,
    file: ScenarioPath = None,
    name: Annotated[str | None, typer.Option(help="Which of the file's scenarios, if it has several.")] = None,
    year: SameYear = None,
    draws: Draws = 200,
    seed: Seed = 0,
    language: SameLanguage = None,
) -> None:
    """Show what would follow from changing some obstacles, turbines or recruitment."""
    from tabasco import InputError

    if out.resolve() == results.resolve():
        raise InputError(f"--out would overwrite the fit in {results}. Choose another folder.")
    ids = {"remove": remove, "add_pass": add_pass, "add_screen": add_screen, "stop_turbine": stop_turbine}
    flags: dict[str, object] = {key: listed(text) for key, text in ids.items() if listed(text)}
    flags |= {} if recruitment is None else {"recruitment": recruitment}
    if bool(flags) == bool(name or (file and not flags)):
        raise InputError("Say what changes: by options such as --remove ID,ID, or by a [[scenario]] in --file.")
    given = scenario_file(file)
    actions = flags or given.chosen(name)
    fit, management = management_of(results, given, year, draws, seed)
    changed = management.scenario(actions)
    changed.save(out, language=language_of(results, language))
    change = changed.change()
    terminal.say(" ".join(changed.actions))
    terminal.frame(change[change.unit == "all"].drop(columns="unit"), f"In {changed.year}, with 95% intervals:")
    conclude_management(changed, fit, out)

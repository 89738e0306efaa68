from typing import Annotated, Any

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import language_of, listed, management_of, scenario_file
from tabasco.cli.options import Draws, Fitted, Goal, Kilograms, OutFolder, SameLanguage, SameYear, ScenarioPath, Seed
from tabasco.cli.outcome import conclude_management, measure_words


def plan(
    results: Fitted,
    out: OutFolder,
    budget: Annotated[float, typer.Option(help="The most that may be spent, in the unit of the costs.")],
    cost: Annotated[str, typer.Option(help="A column of the obstacles, or a file of obstacle_id and cost.")] = "cost",
    among: Annotated[str | None, typer.Option(metavar="ID,ID", help="Choose only among these obstacles.")] = None,
    by: Goal = "gain",
    kg: Kilograms = False,
    file: ScenarioPath = None,
    year: SameYear = None,
    draws: Draws = 200,
    seed: Seed = 0,
    language: SameLanguage = None,
) -> None:
    """Choose the obstacles whose removal gains most for a budget."""
    from tabasco.management.choices import doubtful_places
    from tabasco.output.decisions import save_results
    from tabasco.report import plot_budget
    from tabasco.report.legends import gain_words

    fit, management = management_of(results, scenario_file(file), year, draws, seed)
    best = management.plan(budget, cost, among=listed(among) or None, kg=kg, by=by)
    figures = {key: getattr(best, key) for key in ("cost", "gain", "lower", "upper", "most_possible")}
    known: dict[str, Any] = {key: None if value != value else value for key, value in figures.items()}
    picture = {"curve": plot_budget(best.curve, measure_words(kg), by=by)}
    doubts = doubtful_places(best.obstacles)
    save_results(
        management,
        out,
        "plan",
        {"curve": best.curve},
        picture,
        best.obstacles,
        doubts,
        budget=budget,
        in_kg=kg,
        by=by,
        language=language_of(results, language),
        **known,
    )
    terminal.frame(
        best.obstacles.filter(["obstacle_id", "name", "type", "height_m", "cost", "place_in_doubt"]), "Remove:"
    )
    terminal.table(list(figures), [list(figures.values())], f"{gain_words(by, measure_words(kg))}:")
    conclude_management(management, fit, out, doubts)

from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import language_of, management_of, scenario_file
from tabasco.cli.options import Draws, Fitted, Goal, Kilograms, OutFolder, SameLanguage, SameYear, ScenarioPath, Seed
from tabasco.cli.outcome import conclude_management, measure_words


def rank(
    results: Fitted,
    out: OutFolder,
    top: Annotated[int, typer.Option(help="Give each obstacle's chance of being among this many.")] = 20,
    by: Goal = "gain",
    kg: Kilograms = False,
    file: ScenarioPath = None,
    year: SameYear = None,
    draws: Draws = 200,
    seed: Seed = 0,
    language: SameLanguage = None,
) -> None:
    """Rank the obstacles by what the removal of each one would gain."""
    from tabasco.management.choices import doubtful_places
    from tabasco.output.decisions import save_results
    from tabasco.report import plot_ranking
    from tabasco.report.legends import gain_words

    fit, management = management_of(results, scenario_file(file), year, draws, seed)
    ranking = management.rank(top, kg=kg, by=by)
    first = ranking.head(top)
    figures = {"ranking": plot_ranking(ranking, min(top, 50), measure_words(kg), by=by)}
    doubts = doubtful_places(first)
    language = language_of(results, language)
    save_results(management, out, "ranking", {}, figures, ranking, doubts, language=language, top=top, in_kg=kg, by=by)
    shown = first.filter(["rank", "obstacle_id", "name", "height_m", by, f"{by}_lower", f"{by}_upper", "chance_in_top"])
    shown["place"] = first.place_in_doubt.where(first.place_in_doubt == "", "in doubt")
    terminal.frame(shown, f"{gain_words(by, measure_words(kg))}, if each alone went:")
    if draws > 1 and f"{by}_lower" in first and first[f"{by}_lower"].isna().any():
        terminal.say("A gain with no interval depends on a parameter that the surveys do not determine.")
    terminal.say("The eels gained by obstacles in series do not add up. `tabasco plan` chooses a set.")
    conclude_management(management, fit, out, doubts)

from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import management_of
from tabasco.cli.options import Draws, Fitted, Kilograms, OutFolder, SameYear, ScenarioPath, Seed
from tabasco.cli.outcome import conclude_management, measure_words


def rank(
    results: Fitted,
    out: OutFolder,
    top: Annotated[int, typer.Option(help="Give each obstacle's chance of being among this many.")] = 20,
    kg: Kilograms = False,
    file: ScenarioPath = None,
    year: SameYear = None,
    draws: Draws = 200,
    seed: Seed = 0,
) -> None:
    """Rank every obstacle by the silver eels gained if it alone went."""
    from tabasco.output.decisions import save_results
    from tabasco.report import plot_ranking

    management = management_of(results, file, year, draws, seed)
    ranking = management.rank(top, kg=kg)
    figures = {"ranking": plot_ranking(ranking, min(top, 50), measure_words(kg))}
    save_results(management, out, "ranking", {}, figures, ranking, top=top, in_kg=kg)
    shown = ranking.head(top).filter(
        ["rank", "obstacle_id", "name", "gain", "gain_lower", "gain_upper", "chance_in_top"]
    )
    terminal.frame(shown, f"{measure_words(kg)} gained in a year. Gains of obstacles in series do not add up:")
    conclude_management(management, out)

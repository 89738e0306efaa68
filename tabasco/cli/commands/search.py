from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import fit_at, language_of, workers_for, year_of
from tabasco.cli.options import Fitted, OutFolder, SameLanguage, Scheduler, Seed, Threads, Year
from tabasco.cli.outcome import conclude


def search(
    results: Fitted,
    out: OutFolder,
    starts: Annotated[int, typer.Option(help="How many random starts.")] = 20,
    year: Year = None,
    seed: Seed = 0,
    workers: Threads = None,
    scheduler: Scheduler = None,
    language: SameLanguage = None,
) -> None:
    """Fit from many starts, list the distinct optima, and write the best."""
    fit = fit_at(results)
    year = year_of(fit, year)
    with workers_for(workers, scheduler) as pool:
        best = fit.search(starts, seed=seed, workers=pool)
        if best.converged:
            terminal.frame(best.optima()[["excess", "starts", "last_stock"]], "Distinct optima, also in optima.csv:")
        conclude(best, out, year, language_of(results, language))

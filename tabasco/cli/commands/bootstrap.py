from typing import Annotated

import typer

from tabasco.cli.opening import fit_at, language_of, workers_for, year_of
from tabasco.cli.options import Fitted, OutFolder, SameLanguage, Scheduler, Seed, Threads, Year
from tabasco.cli.outcome import conclude


def bootstrap(
    results: Fitted,
    out: OutFolder,
    refits: Annotated[int, typer.Option(help="The number of times that the model is fitted again.")] = 200,
    by: Annotated[str, typer.Option(help="How to make new data: site (resample the sites) or simulation.")] = "site",
    year: Year = None,
    seed: Seed = 0,
    workers: Threads = None,
    scheduler: Scheduler = None,
    language: SameLanguage = None,
) -> None:
    """Write the results again, with every interval from a bootstrap."""
    fit = fit_at(results)
    year = year_of(fit, year)
    with workers_for(workers, scheduler) as pool:
        conclude(fit.bootstrap(refits, by, seed=seed, workers=pool), out, year, language_of(results, language))

from pathlib import Path
from typing import Annotated

import typer

import tabasco
from tabasco.cli import terminal
from tabasco.cli.opening import fit_at, language_of, workers_for
from tabasco.cli.options import Checks, Fitted, OutFolder, SameLanguage, Scheduler, Seed, Threads


def power(
    results: Fitted,
    out: OutFolder,
    change: Annotated[float, typer.Option(help="Over all the years, as a share: -0.3 is a fall of 30%.")] = -0.3,
    years: Annotated[int, typer.Option(help="From the first season of surveys to the last.")] = 10,
    design: Annotated[
        Path | None, typer.Option(metavar="DIR|FILE", help="New sites: the folder of a design, or a table of places.")
    ] = None,
    every: Annotated[int, typer.Option(help="Each new site is fished once in this many years.")] = 1,
    present: Annotated[bool, typer.Option(help="Whether the present surveys go on beside the design.")] = True,
    refits: Checks = 0,
    seed: Seed = 0,
    workers: Threads = None,
    scheduler: Scheduler = None,
    language: SameLanguage = None,
) -> None:
    """Give the chance of detecting a change in each unit's stock."""
    fit = fit_at(results)
    with workers_for(workers, scheduler) as pool:
        found = tabasco.power(
            fit, change, years, design=design, every=every, present=present, refits=refits, seed=seed, workers=pool
        )
        found.save(out, language=language_of(results, language))
    shown = found.units.astype({"years_needed": float})
    terminal.frame(shown, f"The chance of detecting a change of {change:+.0%} within {years} years:")
    terminal.say("\nyears_needed is for a chance of 80%, if the stock goes on changing at that yearly rate.")
    terminal.say(f"Results are in {out}")
    terminal.warn_of(found.warnings)

from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import fit_at, listed, workers_for
from tabasco.cli.options import Fitted, OutTable, Scheduler, Threads
from tabasco.cli.outcome import write_table


def profile(
    results: Fitted,
    parameters: Annotated[
        str | None,
        typer.Option(metavar="NAME,NAME", help="The parameters to profile. Default: all but those of single years."),
    ] = None,
    out: OutTable = None,
    workers: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Give parameters their intervals by profile likelihood, which works even at a bound."""
    with workers_for(workers, scheduler) as pool:
        table = fit_at(results).profile(listed(parameters) or None, workers=pool)
        write_table(table, out)
    terminal.frame(table, "95% profile-likelihood limits:")

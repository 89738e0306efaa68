from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import fit_at, listed
from tabasco.cli.options import Fitted, OutTable
from tabasco.cli.outcome import efficiency_words, require_converged, write_table


def stock(
    results: Fitted,
    by: Annotated[str, typer.Option(help="What to add up by: unit, basin, or a column of the reaches.")] = "unit",
    reaches: Annotated[str | None, typer.Option(metavar="ID,ID", help="Only these reaches.")] = None,
    trend: Annotated[bool, typer.Option("--trend", help="Give the yearly change.")] = False,
    sizes: Annotated[bool, typer.Option("--sizes", help="Give numbers and kilograms by size class.")] = False,
    out: OutTable = None,
) -> None:
    """Give the stock of any set of reaches, with intervals."""
    fit = fit_at(results)
    table = (fit.trend if trend else fit.size_classes if sizes else fit.stock)(by, listed(reaches) or None)
    write_table(table, out)
    shown = table if trend else table[table.year == fit.years[-1]]
    shown = shown.drop(columns=["blocked", "lost", "corrected_for_efficiency"], errors="ignore")
    terminal.frame(shown, f"The stock is {efficiency_words(fit)}.")
    terminal.warn_of(fit.warnings)
    require_converged(fit)

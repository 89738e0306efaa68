"""Save a fit and print the short account that ends a command."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from tabasco.cli import terminal
from tabasco.cli.input_report import print_inputs

if TYPE_CHECKING:
    from tabasco.results.fit import Fit

NOT_CONVERGED = 3
_MOST_YEARS_SHOWN = 6


def conclude(fit: "Fit", folder: Path, year: int | None, truth: Mapping[str, float] | None = None) -> None:
    fit.save(folder, year)
    summary, year = fit.summary(), year or fit.years[-1]
    print_inputs(fit.counts, fit.excluded, fit.problems)
    terminal.say(f"{summary['n_basins']:,} basins.")

    parameters = fit.tidy()
    if len(fit.years) > _MOST_YEARS_SHOWN:
        other_year = parameters.name.str.startswith("log_recruitment[") & (
            parameters.name != f"log_recruitment[{year}]"
        )
        parameters = parameters[~other_year | parameters.status.isin(["at_bound", "unidentified"])]
    stock = fit.stock().query("year == @year")[["unit", "recruits", "eels", "lower", "upper"]]
    stock = stock if len(stock) > 2 else stock.tail(1)
    if summary["simulated"]:
        parameters, stock = parameters[["name", "estimate"]].rename(columns={"estimate": "value"}), stock.iloc[:, :3]
    else:
        parameters = parameters[parameters.status != "fixed"].drop(columns="se")
    if truth:
        parameters.insert(1, "true", parameters.name.map(truth))
    terminal.table(list(parameters), parameters.itertuples(index=False))
    terminal.table(
        list(stock), stock.itertuples(index=False), f"Stock in {year}, not corrected for eels that surveys miss:"
    )

    terminal.say()
    if not summary["simulated"]:
        terminal.say(
            f"{'Converged' if fit.converged else 'NOT converged'}: -ln L {fit.neg_log_likelihood:.2f}, "
            f"AIC {fit.aic:.1f}, "
            f"Hessian of rank {summary['hessian_rank']} of {len(summary['singular_values'])}. Intervals are 95%."
        )
    terminal.say(f"Results are in {folder}: open report.html first.")
    for warning in fit.warnings:
        terminal.warn(warning)
    if not fit.converged:
        raise typer.Exit(NOT_CONVERGED)

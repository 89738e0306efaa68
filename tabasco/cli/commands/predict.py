from pathlib import Path
from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.options import ResultsFolder
from tabasco.cli.outcome import require_converged, write_table


def predict(
    results: ResultsFolder,
    surveys: Annotated[Path, typer.Option(metavar="FILE", help="The surveys to predict. They need no counts.")],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Where to write the expected counts.")],
) -> None:
    """Give the expected counts of other surveys."""
    from tabasco import InputError, load
    from tabasco.inputs.record import tally

    if out.resolve() == surveys.resolve():
        raise InputError(f"--out would overwrite the surveys, {surveys}. Choose another name.")
    fit = load(results)
    table = fit.predict(surveys)
    predicted = table[table.reason.isna()]
    excluded = table[table.reason.notna()]
    if predicted.empty:
        raise InputError(f"{surveys}: no surveys are left. Left out: {tally(excluded) or 'it has no rows'}.")
    write_table(predicted.drop(columns="reason"), out)
    terminal.say(f"{len(predicted):,} expected counts are in {out}")
    if len(excluded):
        beside = out.with_name(f"{out.stem}.excluded.csv")
        write_table(excluded[["operation_id", "reason"]], beside)
        terminal.warn(f"Left out, and listed in {beside}: {tally(excluded)}.")
    if predicted.undetermined.any():
        terminal.warn(f"{predicted.undetermined.sum():,} of them rest on parameters that the fit did not determine.")
    require_converged(fit)

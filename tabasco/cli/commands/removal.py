from pathlib import Path
from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.options import Seed
from tabasco.cli.outcome import write_table


def removal(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with pass_1, pass_2, …, or ASPE's folder.")],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Where to write each row with its estimates.")],
    method: Annotated[str, typer.Option(help="carle-strub, zippin, seber or hierarchical.")] = "carle-strub",
    passes: Annotated[int | None, typer.Option(help="Use only this many passes.")] = None,
    pass_decline: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="MEAN SD", help="The hierarchical model's prior for the fall in capture at each pass."),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Estimate the fish at each site from its catches by pass."""
    import tabasco

    if out.resolve() == file.resolve():
        raise tabasco.InputError(f"--out would overwrite the catches, {file}. Choose another name.")
    found = tabasco.removal(file, method, passes=passes, pass_decline=pass_decline, seed=seed)
    write_table(found.table, out)
    if len(found.parameters):
        write_table(found.parameters, out.with_name(f"{out.stem}.parameters.csv"))
        terminal.frame(found.parameters)
    terminal.say(f"{found.table.abundance.count():,} estimates for {len(found.table):,} rows are in {out}")
    flags = found.table.flag[found.table.flag != ""].value_counts()
    terminal.warn_of([f"Rows flagged {flag}: {count:,}." for flag, count in flags.items()] + found.warnings)

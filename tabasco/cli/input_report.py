"""Print what became of the inputs."""

from typing import TYPE_CHECKING

from tabasco.cli import terminal

if TYPE_CHECKING:
    import pandas as pd


def print_inputs(counts: "pd.DataFrame", excluded: "pd.DataFrame", problems: "pd.DataFrame") -> None:
    from tabasco.inputs.record import tally

    terminal.table(list(counts), counts.itertuples(index=False))
    terminal.say()
    for table, rows in excluded.groupby("table", sort=False):
        terminal.say(f"Left out of the {table}: {tally(rows)}.")
    for (table, kind), count in problems.groupby(["table", "kind"], sort=False).size().items():
        terminal.say(f"To look at in the {table}: {count:,} × {kind}.")

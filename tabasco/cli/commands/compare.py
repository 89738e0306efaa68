from pathlib import Path
from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import fit_at, workers_for
from tabasco.cli.options import BlockSide, Folds, OutTable, Scheduler, Seed, Threads
from tabasco.cli.outcome import require_converged, write_table


def compare(
    results: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Results folders, or study files.")],
    by: Annotated[str, typer.Option(help="Cross-validate by site, basin or block; or none.")] = "site",
    folds: Folds = 5,
    block_km: BlockSide = None,
    out: OutTable = None,
    seed: Seed = 0,
    workers: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Compare fits to the same surveys."""
    import tabasco

    fits = {str(path): fit_at(path) for path in results}
    held_out = None if by == "none" else by
    with workers_for(workers, scheduler) as pool:
        table = tabasco.compare(fits, held_out, folds=folds, seed=seed, block_km=block_km, workers=pool)
        write_table(table, out)
    terminal.frame(table.set_index("name").T.reset_index(names=""))
    if table.delta_aic.isna().all():
        terminal.warn("These likelihoods are on different measures, so their AICs are not ranked. Use log_score.")
    require_converged(*fits.values())

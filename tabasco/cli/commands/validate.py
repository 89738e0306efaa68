from tabasco.cli import terminal
from tabasco.cli.opening import fit_at, workers_for
from tabasco.cli.options import BlockSide, Fitted, Folds, FoldsBy, OutFolder, Scheduler, Seed, Threads


def validate(
    results: Fitted,
    out: OutFolder,
    by: FoldsBy = "site",
    folds: Folds = 5,
    block_km: BlockSide = None,
    seed: Seed = 0,
    workers: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Test how well a fit predicts surveys that are left out of it."""
    with workers_for(workers, scheduler) as pool:
        found = fit_at(results).cross_validate(by, folds, seed=seed, block_km=block_km, workers=pool)
        found.save(out)
    terminal.frame(found.scores, f"Scores of surveys left out by {by}:")
    if found.calibration is not None:
        terminal.frame(found.calibration.drop(columns=["surveys", "expected"]), "Predicted against caught:")
    terminal.say(f"\nScores, predictions and each fold's stock are in {out}")
    terminal.warn_of(found.warnings)

from tabasco.cli.opening import workers_for, year_of
from tabasco.cli.options import (
    BlockSide,
    Folds,
    FoldsBy,
    Language,
    OutFolder,
    Scheduler,
    Seed,
    StudyFile,
    Threads,
    Year,
)
from tabasco.cli.outcome import conclude


def ensemble(
    study: StudyFile,
    out: OutFolder,
    year: Year = None,
    by: FoldsBy = "site",
    folds: Folds = 5,
    block_km: BlockSide = None,
    seed: Seed = 0,
    workers: Threads = None,
    scheduler: Scheduler = None,
    language: Language = "en",
) -> None:
    """Fit several rival models, and write results whose intervals span them."""
    from tabasco import Study

    inputs = Study.from_file(study)
    year = year_of(inputs, year)
    with workers_for(workers, scheduler) as pool:
        conclude(inputs.ensemble(by=by, folds=folds, seed=seed, block_km=block_km, workers=pool), out, year, language)

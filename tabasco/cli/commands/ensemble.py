from tabasco.cli.opening import workers_for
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
    from tabasco import InputError, Study

    inputs = Study.from_file(study)
    years = inputs.surveys.year
    if year is not None and len(years) and not years.min() <= year <= years.max():
        raise InputError(f"The surveys run from {years.min()} to {years.max()}. Choose a --year among those.")
    pool = workers_for(workers, scheduler)
    conclude(inputs.ensemble(by=by, folds=folds, seed=seed, block_km=block_km, workers=pool), out, year, language)

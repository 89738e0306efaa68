"""From arguments to the objects that commands work on."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

import tabasco
from tabasco.common.cache import private_folder

if TYPE_CHECKING:
    from tabasco import Fit, Management, Study, Workers
    from tabasco.management.settings import ScenarioFile


def fit_at(path: Path) -> "Fit":
    return tabasco.Study.from_file(path).fit() if path.is_file() else tabasco.load(path)


def year_of(subject: "Fit | Study", year: int | None) -> int:
    """Checked before a long job starts."""
    from tabasco.api.fit import fitted_model
    from tabasco.api.study import own_model

    model = own_model(subject) if isinstance(subject, tabasco.Study) else fitted_model(subject).model
    return model.specification.year(year)


def scenario_file(path: Path | None) -> "ScenarioFile":
    """With no path it is empty."""
    from tabasco.management.settings import ScenarioFile

    return ScenarioFile() if path is None else ScenarioFile.read(path)


def language_of(results: Path, language: str | None) -> str:
    """By default, that of the results, which must have been loaded."""
    from tabasco.output.folder import report_language

    return language or (report_language(results) if results.is_dir() else "en")


def management_of(
    results: Path, file: "ScenarioFile", year: int | None, draws: int, seed: int
) -> tuple["Fit", "Management"]:
    """The year is by default that of the results' maps."""
    from tabasco.output.folder import map_year

    fit = fit_at(results)
    year = map_year(results) if year is None and results.is_dir() else year
    return fit, file.given_to(tabasco.Management, fit, year=year, draws=draws, seed=seed)


def workers_for(count: int | None, scheduler: str | None) -> "AbstractContextManager[Workers]":
    """Refits are kept in the user's cache until the `with` block ends well, so the same command resumes."""
    from tabasco.fitting.jobs import keeping_checkpoints

    return keeping_checkpoints(tabasco.Workers(count, scheduler, private_folder("jobs")))


def listed(text: str | None) -> list[str]:
    return [part.strip() for part in (text or "").split(",") if part.strip()]

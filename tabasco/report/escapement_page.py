"""The report of an escapement."""

from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from tabasco.report.rendering import write_page
from tabasco.report.subjects import ManagementSubject


def write_escapement_report(
    management: ManagementSubject,
    tables: Mapping[str, pd.DataFrame],
    pictures: Mapping[str, bytes],
    warnings: list[str],
    converged: bool,
    path: Path,
) -> None:
    table = tables["escapement"]
    units = table[table.year == management.year].copy()
    for rate, causes in (
        ("sum_f", "fishing"),
        ("sum_h", "obstacles|turbines"),
        ("sum_a", "fishing|obstacles|turbines"),
    ):
        is_unknown = units.not_given.str.contains(causes) & (units[rate].abs() < 1e-9)
        units.loc[is_unknown, units.columns.intersection([rate, f"{rate}_lower", f"{rate}_upper"])] = np.nan
    write_page(
        "escapement.html",
        path,
        pictures,
        year=management.year,
        units=units,
        tables=tables,
        assumptions=management.assumptions,
        warnings=[*warnings, *management.warnings],
        converged=converged,
        version=version("tabasco"),
    )

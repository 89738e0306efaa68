"""The report of an escapement."""

from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from tabasco.management.gaps import ROUNDING, lacking
from tabasco.report.language import Language
from tabasco.report.rendering import write_page
from tabasco.report.subjects import ManagementSubject


def write_escapement_report(
    management: ManagementSubject,
    tables: Mapping[str, pd.DataFrame],
    pictures: Mapping[str, bytes],
    warnings: list[str],
    converged: bool,
    path: Path,
    language: Language,
) -> None:
    table = tables["escapement"]
    units = table[table.year == management.year].copy()
    for rate in ("sum_f", "sum_h", "sum_a"):
        is_unknown = (units[rate] <= ROUNDING) & np.array([bool(lacking(rate, gaps)) for gaps in units.not_given])
        units.loc[is_unknown, units.columns.intersection([rate, f"{rate}_lower", f"{rate}_upper"])] = np.nan
    write_page(
        "escapement.html",
        path,
        language,
        pictures,
        year=management.year,
        units=units,
        tables=tables,
        assumptions=management.assumptions,
        warnings=[*warnings, *management.warnings],
        converged=converged,
        version=version("tabasco"),
    )

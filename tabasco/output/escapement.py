"""The folder of an escapement: its tables, its report, and the annexes for ICES."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from tabasco import report
from tabasco.gis_io.writing import write_workbook
from tabasco.output.decisions import save_results
from tabasco.report.escapement_page import write_escapement_report
from tabasco.report.language import Language
from tabasco.report.subjects import ManagementSubject

_WORKBOOKS = ("ices_annex10.xlsx", "ices_annex11.xlsx")
_SOMETIMES = ("silver_eels.csv", "counts.csv", "counts.png", "recruitment.csv", "recruitment.png", "doubt.csv")


def save_escapement(
    management: ManagementSubject,
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    annexes: tuple[pd.DataFrame, pd.DataFrame] | None,
    warnings: list[str],
    converged: bool,
    language: Language,
) -> None:
    figures = {
        "escapement": report.plot_escapement(tables["escapement"]),
        "precautionary": report.plot_precautionary(tables["escapement"], management.year),
    }
    if "counts" in tables:
        figures["counts"] = report.plot_counts(tables["counts"])
    if "recruitment" in tables:
        figures["recruitment"] = report.plot_recruitment(tables["recruitment"])

    def write_more(staged: Path) -> None:
        for name, annex in zip(_WORKBOOKS, annexes or (), strict=False):
            write_workbook(annex, "new_data", staged / name)
        pictures = {name: (staged / f"{name}.png").read_bytes() for name in figures}
        write_escapement_report(management, tables, pictures, warnings, converged, staged / "report.html", language)

    outdated = [*_SOMETIMES, *_WORKBOOKS]
    save_results(
        management,
        folder,
        "escapement",
        tables,
        figures,
        management.obstacles(),
        warnings,
        write_more,
        outdated,
        language=language.code,
    )

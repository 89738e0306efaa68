"""`report.html`, which is one file that needs no network; and the summary that a notebook shows."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from tabasco.fitting.uncertainty import METHODS
from tabasco.report import background
from tabasco.report.language import Language, language_named
from tabasco.report.rendering import rendered, write_page
from tabasco.report.subjects import FitSubject, ScenarioSubject

Pictures = Callable[[], dict[str, bytes]]


def order_pictures(fit: FitSubject, language: Language) -> Pictures:
    plots = ["plot_stock"]
    if not fit.correlation().empty:
        plots += ["plot_correlation", "plot_singular_values"]
    if not fit.surveys().empty:
        plots += ["plot_observed", "plot_calibration", "plot_residuals", "plot_data"]
        if fit.network.has_geometry:
            plots.append("plot_residual_map")
    return background.order(plots, fit, language.code)


def _headlines(fit: FitSubject, year: int) -> dict[str, Any]:
    stock = fit.stock()
    summary = fit.summary()
    return {
        "fit": fit,
        "summary": summary,
        "year": year,
        "intervals": METHODS[summary["intervals"]],
        "stock": stock[stock.year == year].merge(fit.trend(), on="unit", suffixes=("", "_change")),
    }


def notebook_summary(fit: FitSubject) -> str:
    return rendered("notebook.html", language_named("en"), warnings=fit.warnings, **_headlines(fit, fit.years[-1]))


def write_report(
    fit: FitSubject,
    shown_on_map: dict[str, Any] | None,
    year: int,
    path: Path,
    pictures: Pictures,
    scenario: ScenarioSubject | None,
    language: Language,
) -> None:
    headlines = _headlines(fit, year)
    summary = headlines["summary"]
    files = pictures()
    if scenario and scenario.fit.network.has_geometry:
        files |= background.paint(["plot_change"], scenario, language.code)
    if "members" in summary and not scenario:
        files |= background.paint(["plot_members"], fit, language.code)
    write_page(
        "report.html",
        path,
        language,
        files,
        **headlines,
        scenario=scenario,
        warnings=(scenario or fit).warnings,
        sizes=fit.size_classes() if summary["model"]["size_classes"] else None,
        surveys=fit.surveys(),
        left_out=fit.excluded.value_counts(["table", "reason"]).reset_index(),
        repaired=fit.problems.value_counts(["table", "kind"]).reset_index(),
        map=shown_on_map,
    )

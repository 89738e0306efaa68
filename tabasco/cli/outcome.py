"""Save results, and print the short account that ends a command."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tabasco.cli import terminal
from tabasco.cli.input_report import print_inputs
from tabasco.common.errors import NotConvergedError

if TYPE_CHECKING:
    import pandas as pd

    from tabasco.api.fit import Fit
    from tabasco.api.management import Management
    from tabasco.api.scenario import Scenario
    from tabasco.api.trap import Trap

_MOST_YEARS_SHOWN = 6


def conclude(
    fit: "Fit", folder: Path, year: int | None, language: str, truth: Mapping[str, float] | None = None
) -> None:
    from tabasco.api.ensemble import Ensemble
    from tabasco.fitting.uncertainty import METHODS

    fit.save(folder, year, language=language)
    summary = fit.summary()
    year = year or fit.years[-1]
    print_inputs(fit.counts, fit.excluded, fit.problems)
    terminal.say(f"{summary['n_basins']:,} basins.")

    parameters = fit.tidy()
    if len(fit.years) > _MOST_YEARS_SHOWN:
        other_year = parameters.name.str.startswith("log_recruitment[") & (
            parameters.name != f"log_recruitment[{year}]"
        )
        parameters = parameters[~other_year | parameters.status.isin(["at_bound", "unidentified"])]
    stock = (
        fit.stock().query("year == @year").filter(["unit", "recruits", "eels", "lower", "upper", "still_water_eels"])
    )
    stock = stock if len(stock) > 2 else stock.tail(1)
    if summary["simulated"]:
        parameters = parameters[["name", "estimate"]].rename(columns={"estimate": "value"})
        stock = stock.drop(columns=["lower", "upper"])
    else:
        parameters = parameters[parameters.status != "fixed"].drop(columns="se")
    if truth:
        parameters.insert(1, "true", parameters.name.map(truth))
    if isinstance(fit, Ensemble):
        own = fit.members().query("year == @year and unit == 'all'")[["member", "eels", "lower", "upper"]]
        scores = fit.scores()[["member", "weight", "log_score", "score_gap", "score_gap_se"]]
        terminal.frame(scores.merge(own, how="left"), f"The members, and their stocks in {year}:")
    else:
        terminal.frame(parameters)
    terminal.frame(stock, f"Stock in {year}, {efficiency_words(fit)}:")
    if summary["model"]["size_classes"]:
        terminal.frame(fit.size_classes().query("year == @year and unit == 'all'").iloc[:, 2:])

    terminal.say()
    if not summary["simulated"]:
        checks = fit.sanity()
        optimum = (
            f"{'Converged' if fit.converged else 'NOT converged'}: -ln L {fit.neg_log_likelihood:.2f}, "
            f"AIC {fit.aic:.1f}, Hessian of rank {summary['hessian_rank']} of {len(summary['singular_values'])}. "
        )
        terminal.say(
            f"{'' if isinstance(fit, Ensemble) else optimum}Intervals are 95%, {METHODS[summary['intervals']]}."
        )
        failed = "" if checks.passed.all() else f" Failed: {', '.join(checks.check[~checks.passed])}."
        terminal.say(f"{checks.passed.sum()} of {len(checks)} checks passed.{failed}")
    terminal.say(f"Results are in {folder}: open report.html first.")
    terminal.warn_of(fit.warnings)
    require_converged(fit)


def require_converged(*fits: "Fit | Trap") -> None:
    """The last step of every command that uses a fit, after its results are written."""
    if not all(fit.converged for fit in fits):
        raise NotConvergedError("The fit did not converge. These results have no intervals: do not use them.")


def conclude_management(
    result: "Management | Scenario", fit: "Fit", folder: Path, warnings: Sequence[str] = ()
) -> None:
    terminal.frame(result.assumptions, "Assumed:")
    terminal.say(f"\nResults are in {folder}")
    terminal.warn_of([*warnings, *result.warnings])
    require_converged(fit)


def efficiency_words(fit: "Fit") -> str:
    corrected = fit.summary()["corrected_for_efficiency"]
    return f"{'' if corrected else 'not '}corrected for eels that surveys miss"


def measure_words(in_kg: bool) -> str:
    return "Kilograms of silver eels" if in_kg else "Silver eels"


def write_table(table: "pd.DataFrame", path: Path | None) -> None:
    from tabasco.gis_io.writing import replace_file, write_csv

    if path:
        replace_file(path, lambda staged: write_csv(table, staged))

from tabasco.cli import terminal
from tabasco.cli.opening import management_of
from tabasco.cli.options import Draws, Fitted, OutFolder, SameYear, ScenarioPath, Seed
from tabasco.cli.outcome import conclude_management


def escapement(
    results: Fitted,
    out: OutFolder,
    file: ScenarioPath = None,
    year: SameYear = None,
    draws: Draws = 200,
    seed: Seed = 0,
) -> None:
    """Give the silver eels that escape and that die, and the EU's indicators."""
    from tabasco.output.decisions import save_results
    from tabasco.report import plot_escapement

    fit, management = management_of(results, file, year, draws, seed)
    table = management.escapement()
    by_basin = management.escapement("basin", [management.year])
    tables = {"escapement": table, "escapement_by_basin": by_basin}
    figures = {"escapement": plot_escapement(table)}
    save_results(management, out, "escapement", tables, figures, management.obstacles())
    shown = table[table.year == management.year]
    counts = [
        "unit",
        "produced",
        "turbine_deaths",
        "fished",
        "escaped",
        "escaped_lower",
        "escaped_upper",
        "blocked_deaths",
    ]
    terminal.frame(shown[counts], f"Silver eels in {management.year}:")
    terminal.frame(
        shown[
            ["unit", "bcurrent_kg", "bbest_kg", "sum_f", "sum_h", "sum_a", "b0_kg", "share_of_b0", "chance_of_target"]
        ]
    )
    no_b0 = ["The 40% target needs B0, which no run without obstacles gives. Give b0_kg or b0_years."]
    conclude_management(management, fit, out, no_b0 if table.b0_kg.isna().all() else [])

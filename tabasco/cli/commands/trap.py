from pathlib import Path
from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.opening import listed, management_of, scenario_file
from tabasco.cli.options import OutFolder, ScenarioPath, Seed
from tabasco.cli.outcome import require_converged


def trap(
    table: Annotated[Path, typer.Argument(metavar="FILE", help="A trap's counts, with a row for each year.")],
    out: OutFolder,
    covariates: Annotated[
        str | None,
        typer.Option(metavar="NAME,NAME", help="The columns that the trap's efficiency depends on. Default: flow."),
    ] = None,
    years: Annotated[tuple[int, int] | None, typer.Option(metavar="FIRST LAST", help="Only these years.")] = None,
    priors: Annotated[Path | None, typer.Option(metavar="FILE.toml", help="A file with [priors].")] = None,
    draws: Annotated[int, typer.Option(help="Draws kept from each of four chains.")] = 2000,
    results: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A fit whose escapement is plotted beside the run.")
    ] = None,
    reach: Annotated[str | None, typer.Option(metavar="ID", help="The reach at whose foot the trap stands.")] = None,
    file: ScenarioPath = None,
    seed: Seed = 0,
) -> None:
    """Estimate the yearly run at a trap from marked fish."""
    from tabasco import InputError, Trap
    from tabasco.gis_io.text import read_toml

    if (results is None) != (reach is None) or (file and not results):
        raise InputError("To plot the modelled escapement, give both --results and --reach.")
    fits = []
    modelled = None
    model_warnings = []
    if results:
        fit, management = management_of(results, scenario_file(file), None, 200, seed)
        fits.append(fit)
        modelled = management.passing(reach)
        model_warnings = management.warnings
    given = read_toml(priors) if priors else {}
    names = None if covariates is None else listed(covariates)
    fitted = Trap(table, covariates=names, years=years, priors=given.get("priors", given), draws=draws, seed=seed)
    fitted.save(out, modelled)
    parameters = fitted.tidy()
    terminal.frame(parameters[~parameters.name.str.contains("[", regex=False)])
    terminal.frame(fitted.abundance())
    terminal.say(f"\nTables and plots are in {out}")
    terminal.warn_of(fitted.warnings + model_warnings)
    require_converged(fitted, *fits)

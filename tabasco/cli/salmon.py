"""The commands under `tabasco salmon`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import tabasco
from tabasco.cli import terminal
from tabasco.cli.opening import listed
from tabasco.cli.options import OutFolder, Seed
from tabasco.cli.outcome import require_converged

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer(no_args_is_help=True, help="Estimate the spawners, life cycle and sea survival of salmon.")

Years = Annotated[tuple[int, int] | None, typer.Option(metavar="FIRST LAST", help="Only these years.")]
Preset = Annotated[str, typer.Option(help="The model: recommended, or brun for that of Brun's thesis.")]
Priors = Annotated[Path | None, typer.Option(metavar="FILE.toml", help="A file with [priors].")]
Draws = Annotated[int, typer.Option(help="Draws kept from each of four chains.")]


def _table(what: str) -> Any:
    return typer.Option(metavar="FILE", help=what)


def _priors(path: Path | None) -> dict[str, Any]:
    from tabasco.gis_io.text import read_toml

    given = read_toml(path) if path else {}
    return given.get("priors", given)


def _by_sea_age(text: str | None) -> dict[str, float]:
    try:
        return {age: float(eggs) for age, eggs in (part.split("=") for part in listed(text))}
    except ValueError:
        raise tabasco.InputError("Write --eggs-per-female like 1SW=4200,MSW=8500.") from None


def _shared(fit: Any) -> "pd.DataFrame":
    parameters = fit.tidy()
    return parameters[parameters.prior_weight.notna()].drop(columns=["median", "se", "prior_weight"])


def _conclude(result: Any, out: Path, *tables: "pd.DataFrame") -> None:
    result.save(out)
    for table in tables:
        terminal.frame(table)
    terminal.say(f"\nTables and plots are in {out}")
    terminal.warn_of(result.warnings)
    require_converged(result)


@app.command()
def spawners(
    adults: Annotated[Path, _table("Fish caught, marked and recaptured, by year and class.")],
    redds: Annotated[Path, _table("Redds by year and zone.")],
    out: OutFolder,
    preset: Preset = "recommended",
    years: Years = None,
    eggs_per_female: Annotated[
        str | None,
        typer.Option(metavar="1SW=N,MSW=N", help="The eggs of one female, by sea age. Default: the Nivelle's."),
    ] = None,
    priors: Priors = None,
    draws: Draws = 900,
    seed: Seed = 0,
) -> None:
    """Estimate returns, spawners and eggs from marks and redds."""
    eggs = _by_sea_age(eggs_per_female)
    fit = tabasco.SalmonSpawners(
        adults, redds, preset=preset, years=years, eggs_per_female=eggs, priors=_priors(priors), draws=draws, seed=seed
    )
    parameters = fit.tidy()
    totals = parameters[parameters.name.str.startswith("returns[")]
    _conclude(fit, out, _shared(fit), totals[["name", "estimate", "lower", "upper"]])


@app.command()
def cycle(
    zones: Annotated[Path, _table("The area of each zone.")],
    eggs: Annotated[Path, _table("Eggs by year and zone, such as the spawners' eggs.csv.")],
    juveniles: Annotated[Path, _table("Autumn juveniles by year and zone, or removal estimates.")],
    returns: Annotated[Path, _table("The spawners' returns.csv, or an adult trap's abundance.csv.")],
    out: OutFolder,
    stocking: Annotated[Path | None, _table("Fish released, by year, zone and stage.")] = None,
    preset: Preset = "recommended",
    years: Years = None,
    priors: Priors = None,
    draws: Draws = 1500,
    seed: Seed = 0,
) -> None:
    """Fit the life cycle, from eggs to juveniles to adults."""
    tables = zones, eggs, juveniles, returns, stocking
    fit = tabasco.SalmonCycle(*tables, preset=preset, years=years, priors=_priors(priors), draws=draws, seed=seed)
    _conclude(fit, out, _shared(fit))


@app.command()
def project(
    cycle: Annotated[Path, typer.Argument(metavar="DIR", help="The results of tabasco salmon cycle.")],
    file: Annotated[Path, typer.Option(metavar="FILE.toml", help="A file with an [[action]] for each plan.")],
    out: OutFolder,
    spawners: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The results of tabasco salmon spawners.")
    ] = None,
    draws: Annotated[int, typer.Option(help="Futures to simulate for each action.")] = 10000,
    seed: Seed = 0,
) -> None:
    """Simulate stocking, a fish pass and a harvest from a fitted life cycle."""
    projection = tabasco.SalmonProjection(cycle, file, spawners, draws=draws, seed=seed)
    median, lower, upper = projection.conservation_limit.values()
    doubt = f" ({lower:,.0f} to {upper:,.0f})" if lower < upper else ""
    terminal.say(f"Conservation limit: {median:,.0f} spawners{doubt}.")
    shown = ["action", "adults", "adults_lower", "adults_upper", "wild_percent", "harvest", "chance_above_limit"]
    _conclude(projection, out, projection.actions()[shown])


@app.command()
def marine(
    abundance: Annotated[Path, _table("Smolts, 1SW and 2SW fish by cohort, with the sexes.")],
    scales: Annotated[Path, _table("Lengths of scales at the smolt and summer marks.")],
    out: OutFolder,
    compare: Annotated[bool, typer.Option(help="Compare four other models by WAIC.")] = True,
    monthly_mortality: Annotated[
        float, typer.Option(help="The monthly death rate that is assumed after the first summer.")
    ] = 0.03,
    months: Annotated[
        tuple[float, float],
        typer.Option(metavar="1SW 2SW", help="The months for which that rate applies, for each sea age."),
    ] = (9, 17),
    mark_delay_mm: Annotated[float, typer.Option(help="A scale's growth at sea before its smolt mark forms.")] = 0,
    years: Years = None,
    priors: Priors = None,
    draws: Draws = 600,
    seed: Seed = 0,
) -> None:
    """Estimate survival and maturation at sea, by size and sex."""
    assumed = {"monthly_mortality": monthly_mortality, "mark_delay_mm": mark_delay_mm}
    assumed |= {"months_1sw": months[0], "months_2sw": months[1]}
    fit = tabasco.SalmonMarine(
        abundance, scales, years=years, assumptions=assumed, priors=_priors(priors), draws=draws, seed=seed
    )
    models = [fit.compare()[["model", "waic", "delta_waic", "delta_se", "r_hat"]]] if compare else []
    _conclude(fit, out, _shared(fit), *models)

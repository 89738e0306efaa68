from pathlib import Path
from typing import Annotated, Any

import typer

import tabasco
from tabasco.cli import terminal
from tabasco.cli.opening import fit_at, language_of, listed, workers_for
from tabasco.cli.options import Checks, Fitted, OutFolder, SameLanguage, Scheduler, Seed, Threads
from tabasco.common.errors import InputError

_SHOWN = ["rank", "reach_id", "unit", "width_m", "sea_distance_km", "protocol", "second_protocol", "cost"]


def _numbers_by_name(text: str | None, option: str) -> dict[str, float | None]:
    """From `a=1,b`."""
    parts = [part.partition("=") for part in listed(text)]
    try:
        return {name.strip(): float(number) if sign else None for name, sign, number in parts}
    except ValueError:
        raise InputError(f"{option} needs a number after each =, as in complete=2.5,points=1.") from None


def _protocols(costs: str | None, widest: str | None) -> dict[str, Any] | None:
    found = {
        name: {} if cost is None else {"cost": cost} for name, cost in _numbers_by_name(costs, "--protocols").items()
    }
    for name, width in _numbers_by_name(widest, "--widest").items():
        if name not in found or width is None:
            raise InputError(f"--widest needs '{name}' among --protocols, and its width, as in {name}=15.")
        found[name]["max_width_m"] = width
    return found or None


def design(
    results: Fitted,
    out: OutFolder,
    sites: Annotated[int | None, typer.Option(metavar="N", help="How many new sites.")] = None,
    budget: Annotated[float | None, typer.Option(help="The most that they may cost.")] = None,
    target: Annotated[str, typer.Option(metavar="stock|trend", help="What to narrow the interval of.")] = "stock",
    units: Annotated[
        str,
        typer.Option(metavar="NAME,NAME", help="Whose interval to narrow: all (the total), each, or the units named."),
    ] = "all",
    years: Annotated[int, typer.Option(help="The span of the trend.")] = 10,
    candidates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The places that can be fished. Default: every reach.")
    ] = None,
    protocols: Annotated[
        str | None,
        typer.Option(metavar="NAME=COST,…", help="The protocols to use. Default: those in recent use, at a cost of 1."),
    ] = None,
    widest: Annotated[
        str | None, typer.Option(metavar="NAME=METRES,…", help="The widest river that each protocol can fish.")
    ] = None,
    calibrate: Annotated[bool, typer.Option(help="Whether a site may be fished by two protocols.")] = True,
    refits: Checks = 0,
    seed: Seed = 0,
    workers: Threads = None,
    scheduler: Scheduler = None,
    language: SameLanguage = None,
) -> None:
    """Choose the new survey sites that most narrow an interval."""
    offered = _protocols(protocols, widest)
    fit = fit_at(results)
    with workers_for(workers, scheduler) as pool:
        found = tabasco.design(
            fit,
            sites,
            budget=budget,
            target=target,
            units=listed(units),
            years=years,
            candidates=candidates,
            protocols=offered,
            calibrate=calibrate,
            refits=refits,
            seed=seed,
            workers=pool,
        )
        found.save(out, language=language_of(results, language))
    terminal.frame(found.protocols, "Protocols offered:")
    first = found.sites[_SHOWN].head(10).fillna({"second_protocol": ""})
    terminal.frame(first, f"The first of {len(found.sites):,} sites:")
    terminal.frame(found.units, f"The width of the {target}'s 95% interval, as ln(upper / lower):")
    terminal.say(f"\nResults are in {out}")
    terminal.warn_of(found.warnings)

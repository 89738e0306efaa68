from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.options import ResultsFolder, Year
from tabasco.cli.outcome import require_converged


def export(
    results: ResultsFolder,
    out: Annotated[str, typer.Option(metavar="DIR|URL", help="A folder, or a postgresql:// URL.")],
    format: Annotated[str, typer.Option(help="For a folder: parquet, shapefile or csv.")] = "parquet",
    year: Year = None,
    all_years: Annotated[bool, typer.Option("--all-years", help="Add reach_years, with every year's eels.")] = False,
    schema: Annotated[str, typer.Option(help="For PostGIS: the schema to write to.")] = "tabasco",
    replace: Annotated[bool, typer.Option("--replace", help="For PostGIS: replace tables that exist.")] = False,
) -> None:
    """Write results to PostGIS, GeoParquet, Shapefile or CSV."""
    from tabasco import load
    from tabasco.gis_io.postgis import is_database

    fit = load(results)
    fit.export(out, format=format, year=year, all_years=all_years, schema=schema, replace=replace)
    terminal.say(f"The tables are in {f'the schema {schema}' if is_database(out) else out}")
    terminal.warn_of(fit.warnings)
    require_converged(fit)

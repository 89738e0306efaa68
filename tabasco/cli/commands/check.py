from pathlib import Path
from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.cli.input_report import print_inputs
from tabasco.cli.options import StudyFile


def check(
    study: StudyFile,
    out: Annotated[Path, typer.Option(metavar="FILE.gpkg", help="Where to write the places to look at.")] = Path(
        "tabasco-check.gpkg"
    ),
) -> None:
    """Read the inputs and report on them, without fitting."""
    from tabasco import InputError, Study
    from tabasco.gis_io.writing import layer_names, replace_file, write_geopackage

    if out.exists() and layer_names(out) != {"problems", "excluded"}:
        raise InputError(f"{out} is not from an earlier check. Choose another name with --out.")
    read = Study.from_file(study)
    print_inputs(read.counts, read.excluded, read.problems)
    for advice in read.unused_columns:
        terminal.say(advice)
    replace_file(out, lambda path: write_geopackage({"problems": read.problems, "excluded": read.excluded}, path))
    terminal.say(f"{len(read.network.basins):,} basins. The places to look at, and the rows left out, are in {out}")
    guessed = read.problems[read.problems.table == "mouths"]
    if len(guessed) and read.network.has_geometry:
        from tabasco.report.figures import png
        from tabasco.report.mouths import plot_mouths

        picture = out.with_name(f"{out.stem}-mouths.png")
        replace_file(picture, lambda path: path.write_bytes(png(plot_mouths(read.network, guessed))))
        terminal.say(f"The mouths that were guessed are drawn in {picture}")
    terminal.warn_of(read.warnings)

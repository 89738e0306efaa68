from pathlib import Path
from typing import Annotated

import typer

from tabasco.cli import terminal
from tabasco.common.errors import InputError


def _pairs(given: list[str] | None, flag: str, example: str) -> list[tuple[str, str]]:
    if not all("=" in text for text in given or []):
        raise InputError(f"Write {flag} like this: {flag} {example}")
    return [(text.partition("=")[0].strip(), text.partition("=")[2]) for text in given or []]


def init(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="Your files, zips or folders, in any order.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="STUDY", help="The study file to write.")] = Path("study.toml"),
    role: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=FILE", help="State what a file is, as in obstacles=points.shp. May be repeated."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=COLUMN", help="State what a column is, as in surveys.count=NB. May be repeated."),
    ] = None,
    preset: Annotated[str, typer.Option(help="The model: recommended, 2026 or 2016.")] = "recommended",
    replace: Annotated[bool, typer.Option("--replace", help="Replace the study file if it exists.")] = False,
) -> None:
    """Write a commented study file from your own files."""
    import tabasco

    roles: dict[str, list[str]] = {}
    for name, file in _pairs(role, "--role", "obstacles=points.shp"):
        roles.setdefault(name, []).append(file)
    columns = dict(_pairs(column, "--column", "surveys.count=NB"))
    draft = tabasco.init(files or [], out, roles=roles, columns=columns, preset=preset, replace=replace)

    terminal.frame(draft.files.rename(columns={"used_as": "used as"}).drop(columns="layout"))
    for is_used, title in (
        (True, "These columns were matched by their names. Check each meaning and unit:"),
        (False, "These columns are in doubt, and are not used. The study file has a line to switch on for each:"),
    ):
        if len(rows := draft.columns[draft.columns.used == is_used]):
            terminal.frame(rows[["file", "column", "meaning"]], title)
    if draft.counts is not None:
        terminal.frame(draft.counts, "A trial reading used these rows:")
    terminal.say()
    for note in draft.notes:
        (terminal.warn if note in draft.warnings else terminal.say)(note)
    study = f'"{out}"' if " " in str(out) else str(out)
    if draft.missing:
        lacks = "".join(f"\n- {sentence}" for sentence in draft.missing)
        raise InputError(f"{out} is written, but cannot run yet.{lacks}\nThen run: tabasco check {study}")
    terminal.say(f"{out} is written. Read it, then run:\n  tabasco check {study}\n  tabasco run {study} --out results")

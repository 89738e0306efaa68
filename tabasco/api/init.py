"""Write a first study file from a user's own files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from tabasco.common.arguments import as_list, as_path, as_table
from tabasco.common.errors import InputError, OutputError
from tabasco.common.settings import suggestion
from tabasco.gis_io.text import read_toml
from tabasco.gis_io.writing import replace_file
from tabasco.inputs.drafting import unused
from tabasco.inputs.drafting.opening import Item, open_all
from tabasco.inputs.drafting.roles import SECTION_OF, assign, used
from tabasco.inputs.drafting.study_text import StudyText
from tabasco.inputs.reading import read_inputs
from tabasco.inputs.sources import NetworkSource, ObstacleSource, Source, SurveySource

_SOURCES: dict[str, type[Source]] = {"network": NetworkSource, "obstacles": ObstacleSource, "surveys": SurveySource}
_PRESETS = ("recommended", "2026", "2016")


@dataclass(frozen=True)
class Draft:
    """A draft is the study file that `init` wrote, with an account of how it was made.

    Attributes
    ----------
    path : Path
        The study file.
    files : DataFrame
        A row for each file or layer: its name as `file`, what it is `used_as`, the `layout` recognised, and `why`.
    columns : DataFrame
        A row for each mapping proposed: the `file`, its `column`, the product's `name` for it, its `meaning`, and
        whether it is `used`. One that is not used is in the study file as a comment.
    counts : DataFrame or None
        The rows that a trial reading used and left out, as in `Study.counts`. None if something is missing.
    notes : list of str
        The other guesses that you should confirm.
    missing : list of str
        What must be put right before the study can run. It is empty if the inputs could be read.
    warnings : list of str
        Those of the notes that tell of a file, a column or many rows that go unused.

    Examples
    --------
    >>> draft = tabasco.init(["demo/rivers.gpkg", "demo/obstacles.csv"], "no-surveys.toml")
    >>> print(draft.missing[0])
    No file holds the surveys. Give a table with an id, a date, an area, a count of eels and a place.
    """

    path: Path
    files: pd.DataFrame
    columns: pd.DataFrame
    counts: pd.DataFrame | None
    notes: list[str]
    missing: list[str]
    warnings: list[str]


def init(
    files: Sequence[str | os.PathLike[str]] | str | os.PathLike[str],
    out: str | os.PathLike[str] = "study.toml",
    *,
    roles: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    preset: str = "recommended",
    replace: bool = False,
) -> Draft:
    """Write a commented study file from your own files, given in any order.

    Each file's content says whether it holds the rivers, the obstacles, the surveys or something that goes with them.
    Columns whose names are nearly those of the product are mapped. The inputs are then read once, as a trial.

    Parameters
    ----------
    files : path or list of paths
        Files, zips or folders. A folder stands for the files in it, and every layer or sheet of a file is looked at.
    out : path, default "study.toml"
        The study file to write.
    roles : dict, optional
        Files whose role you state, as in `{"obstacles": "points.shp"}`. The roles are `network`, `attributes`,
        `outlets`, `units`, `obstacles`, `surveys`, `observations` and `lengths`.
    columns : dict, optional
        Columns whose meaning you state, as in `{"surveys.count": "NB"}`.
    preset : str, default "recommended"
        The model: `recommended`, `2026` or `2016`.
    replace : bool, default False
        Whether a study file that exists may be replaced.

    Returns
    -------
    Draft
        The file is written even if something is missing, so look at the draft's `missing`.

    Raises
    ------
    InputError
        If a file does not exist, or a table that you name cannot be read.
    OutputError
        If `out` exists and may not be replaced, or cannot be written.

    Examples
    --------
    >>> draft = tabasco.init(["demo/surveys.csv", "demo/rivers.gpkg", "demo/obstacles.csv"], "mine.toml")
    >>> draft.files[["file", "used_as"]]
                file    used_as
    0    rivers.gpkg    network
    1  obstacles.csv  obstacles
    2    surveys.csv    surveys
    >>> tabasco.Study.from_file(draft.path).network
    <Network: 1966 reaches, 6 basins, 150 obstacles>
    """
    path = as_path(out, "out")
    if path.suffix.lower() != ".toml":
        raise InputError(f"The study file's name must end in .toml, as in {path.stem or 'study'}.toml.")
    if path.exists() and not replace:
        raise OutputError(f"{path} exists, and may hold your edits. Choose another name, or ask to replace it.")
    if str(preset) not in _PRESETS:
        raise InputError(f"The preset '{preset}' is not known. {suggestion(str(preset), _PRESETS)}")
    items = _opened(files, as_table(roles, "roles"))
    assign(items)
    _state_columns(items, as_table(columns, "columns"))
    study = StudyText(items, path.parent, str(preset))
    replace_file(path, lambda staged: staged.write_text(study.text, encoding="utf-8"))

    counts = None
    missing = study.missing
    if not missing:
        try:
            counts = _trial_counts(path)
        except InputError as error:
            missing = [str(error)]
    warnings = unused.files_passed_over(items) + unused.columns_in_doubt(study.mappings)
    warnings += unused.obstacles_that_are_gone(items) + unused.surveys_in_parts(items) + unused.mostly_left_out(counts)
    return Draft(path, _files_table(items), _columns_table(study), counts, study.notes + warnings, missing, warnings)


def _opened(files: Any, roles: Mapping[str, Any]) -> list[Item]:
    stated = []
    for role, given in roles.items():
        if role not in SECTION_OF:
            raise InputError(f"The role '{role}' is not known. {suggestion(role, SECTION_OF)}")
        for item in open_all([as_path(each, role) for each in as_list(given)]):
            if item.table is None:
                raise InputError(item.why or f"{item.path} is a raster, and cannot be the {role}. Give a table.")
            if item.layer is not None:
                raise InputError(f"{item.path} has several layers. Give it with no role, or save one layer alone.")
            item.role, item.is_stated, item.why = role, True, "you said so"
            stated.append(item)
    taken = {item.path.resolve() for item in stated}
    others = open_all([as_path(each, "files") for each in as_list(files)])
    items = stated + [item for item in others if item.path.resolve() not in taken]
    if not items:
        raise InputError("No table or layer was given. Name the files of your rivers, obstacles and surveys.")
    return items


def _state_columns(items: Sequence[Item], columns: Mapping[str, str]) -> None:
    for key, column in columns.items():
        section, _, name = key.partition(".")
        if section not in _SOURCES or not name.isidentifier():
            raise InputError(f"'{key}' names no column. Write it like surveys.count, network.width_m or obstacles.x.")
        if not (parts := used(items, section)):
            raise InputError(f"A column was named for the {section}, but no file was taken for them. State its role.")
        tables = [item.table for item in parts + used(items, "attributes") * (section == "network") if item.table]
        names = [each for table in tables for each in table.frame]
        if column not in names:
            raise InputError(f"{parts[0].name} has no column '{column}'. {suggestion(str(column), names)}")
        parts[0].columns[name] = column


def _trial_counts(path: Path) -> pd.DataFrame:
    """Read from the file itself, so that what is tried is what will run."""
    file = read_toml(path)
    sources: list[Any] = [
        kind.of(file[name], f"[{name}]").relative_to(path.parent) if name in file else None
        for name, kind in _SOURCES.items()
    ]
    return read_inputs(*sources).record.counts()


def _files_table(items: Sequence[Item]) -> pd.DataFrame:
    order = [*SECTION_OF, "raster"]
    ordered = sorted(items, key=lambda item: order.index(str(item.role)) if item.is_used else len(order))
    rows = [(item.name, item.role if item.is_used else "nothing", item.layout or "", item.why) for item in ordered]
    return pd.DataFrame(rows, columns=["file", "used_as", "layout", "why"])


def _columns_table(study: StudyText) -> pd.DataFrame:
    rows = [(file, each.column, each.name, each.meaning, each.is_used) for file, each in study.mappings]
    return pd.DataFrame(rows, columns=["file", "column", "name", "meaning", "used"])

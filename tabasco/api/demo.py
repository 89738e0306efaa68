"""A made-up study with known answers: a coast of branching basins, with weirs and simulated surveys."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from tabasco.api.study import Study
from tabasco.common.arguments import as_path, as_whole
from tabasco.common.errors import OutputError
from tabasco.gis_io.writing import write_csv, write_geopackage
from tabasco.inputs.demo_rivers import make_rivers, make_weirs, survey_sheet

TRUE_VALUES = {
    "sigma_km": 45.0,
    "passability": 0.8,
    "confluence_exponent": 0.9,
    "observation_sd": 0.7,
    "unit_effect[South]": -0.5,
    "log_recruitment[2019]": 6.6,
    "log_recruitment[2020]": 6.3,
    "log_recruitment[2021]": 6.4,
    "log_recruitment[2022]": 6.1,
    "log_recruitment[2023]": 5.9,
}

_MODEL = {"preset": "2016", "reference_unit": "North"}
_FIRST_LINE = "# A made-up study, written by `tabasco demo`.\n"
_STUDY = f"""{_FIRST_LINE}
[network]
source = "rivers.gpkg"

[obstacles]
source = "obstacles.csv"

[surveys]
source = "surveys.csv"

[model]
preset = "{_MODEL["preset"]}"
reference_unit = "{_MODEL["reference_unit"]}"
"""
_FILES = ("study.toml", "rivers.gpkg", "obstacles.csv", "surveys.csv", "true_values.csv")


def write_demo(folder: str | os.PathLike[str], seed: int = 1) -> Path:
    """Write a made-up study whose true parameters are known.

    The folder gains `study.toml`, `rivers.gpkg`, `obstacles.csv`, `surveys.csv` and `true_values.csv`: six basins,
    150 weirs, and 900 surveys from 2019 to 2023. An earlier demo there is replaced.

    Parameters
    ----------
    folder : path
        Where to write. It is made if it does not exist.
    seed : int, default 1
        Fixes the rivers, the weirs and the catches.

    Returns
    -------
    Path
        The study file.

    Raises
    ------
    OutputError
        If the folder cannot be written to, or holds a file of one of those names that is not from the demo.

    Examples
    --------
    >>> path = tabasco.write_demo("another", seed=2)
    >>> sorted(file.name for file in path.parent.iterdir())
    ['obstacles.csv', 'rivers.gpkg', 'study.toml', 'surveys.csv', 'true_values.csv']
    """
    folder = as_path(folder, "folder")
    seed = as_whole(seed, "seed")
    study = folder / "study.toml"
    present = [name for name in _FILES if (folder / name).exists()]
    if present and not (study.is_file() and study.read_bytes().startswith(_FIRST_LINE.strip().encode())):
        raise OutputError(f"{folder} holds a {present[0]} that is not from the demo. Choose another folder.")
    rng = np.random.default_rng(seed)
    rivers = make_rivers(rng)
    weirs = make_weirs(rivers, rng)
    truth = Study(rivers, weirs, model=_MODEL, parameters=TRUE_VALUES).simulate()
    surveys = truth.simulate_surveys(seed, sites=900, visits=1, area_m2=600)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        study.write_text(_STUDY, encoding="utf-8")
        (folder / "rivers.gpkg").unlink(missing_ok=True)
        write_geopackage({"reaches": rivers}, folder / "rivers.gpkg")
        write_csv(weirs, folder / "obstacles.csv")
        write_csv(survey_sheet(surveys), folder / "surveys.csv")
        write_csv(pd.DataFrame(TRUE_VALUES.items(), columns=["name", "value"]), folder / "true_values.csv")
    except OSError as error:
        raise OutputError(f"The demo could not be written to {folder} ({error}). Choose another folder.") from None
    return study

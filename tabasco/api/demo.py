"""A made-up study with known answers: a coast of branching basins, with weirs and simulated surveys."""

import os
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.api.study import Study
from tabasco.common.errors import OutputError
from tabasco.gis_io.writing import write_csv, write_geopackage
from tabasco.network import forest

TRUE_VALUES = {
    "sigma_km": 45.0,
    "passability": 0.8,
    "confluence_exponent": 0.9,
    "observation_sd": 0.7,
    "unit_effect[South]": -0.5,
    **{f"log_recruitment[{2019 + i}]": value for i, value in enumerate((6.6, 6.3, 6.4, 6.1, 5.9))},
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
_CELL_M, _INLAND, _ALONG, _MOUTHS = 2500.0, 36, 56, (4, 14, 21, 33, 44, 52)


def _rivers(rng: np.random.Generator) -> gpd.GeoDataFrame:
    """Rivers grow inland from their mouths over a grid, one random cell at a time, until they fill it."""
    cells = [(0, mouth) for mouth in _MOUTHS]
    parents, taken, growing = [-1] * len(cells), set(cells), list(range(len(cells)))
    while growing:
        tip = growing[rng.integers(len(growing))]
        x, y = cells[tip]
        around = [(x + 1, y), (x + 1, y), (x, y + 1), (x, y - 1)]
        if free := [c for c in around if 0 < c[0] < _INLAND and 0 <= c[1] < _ALONG and c not in taken]:
            growing.append(len(cells))
            cells.append(free[rng.integers(len(free))])
            parents.append(tip)
            taken.add(cells[-1])
        else:
            growing.remove(tip)
    parent = np.array(parents)
    top = (np.array(cells) + rng.uniform(-0.33, 0.33, (len(cells), 2))) * _CELL_M + [400_000, 6_400_000]
    bottom = np.where(parent[:, None] < 0, top - [_CELL_M, 0], top[parent])
    bend = (top + bottom) / 2 + rng.normal(0, _CELL_M / 14, top.shape)
    catchment = forest.over_upstream(parent, np.full(len(cells), (_CELL_M / 1000) ** 2))
    columns = {
        "reach_id": np.arange(len(cells)) + 1,
        "width_m": (0.7 * np.sqrt(catchment)).round(2),
        "catchment_km2": catchment,
        "unit": np.where(forest.roots(parent) < len(_MOUTHS) // 2, "South", "North"),
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.linestrings(np.stack([top, bend, bottom], axis=1)), crs=2154)


def _weirs(rivers: gpd.GeoDataFrame, rng: np.random.Generator, count: int = 150) -> pd.DataFrame:
    reach = rng.choice(len(rivers), count, p=rivers.width_m / rivers.width_m.sum())
    at = shapely.line_interpolate_point(
        rivers.geometry.to_numpy()[reach], rng.uniform(0.1, 0.9, count), normalized=True
    )
    x, y = shapely.get_coordinates(at).round().T
    return pd.DataFrame({"obstacle_id": [f"W{i + 1}" for i in range(count)], "type": "weir", "x": x, "y": y})


def write_demo(folder: str | os.PathLike[str], seed: int = 1) -> Path:
    """Write the demo's inputs, and `true_values.csv`, into a folder. Returns the path of its study file."""
    folder, rng = Path(folder), np.random.default_rng(seed)
    study = folder / "study.toml"
    present = [name for name in _FILES if (folder / name).exists()]
    if present and not (study.is_file() and study.read_bytes().startswith(_FIRST_LINE.strip().encode())):
        raise OutputError(f"{folder} holds a {present[0]} that is not from the demo. Choose another folder.")
    rivers = _rivers(rng)
    weirs = _weirs(rivers, rng)
    truth = Study(rivers, weirs, model=_MODEL, parameters=TRUE_VALUES).simulate()
    surveys = truth.simulate_surveys(seed, sites=900, visits=1, area_m2=600)
    surveys = surveys.assign(x=surveys.geometry.x.round(1), y=surveys.geometry.y.round(1))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        study.write_text(_STUDY, encoding="utf-8")
        (folder / "rivers.gpkg").unlink(missing_ok=True)
        write_geopackage({"reaches": rivers}, folder / "rivers.gpkg")
        write_csv(weirs, folder / "obstacles.csv")
        write_csv(surveys[["operation_id", "site_id", "year", "area_m2", "count", "x", "y"]], folder / "surveys.csv")
        write_csv(pd.DataFrame(TRUE_VALUES.items(), columns=["name", "value"]), folder / "true_values.csv")
    except OSError as error:
        raise OutputError(f"The demo could not be written to {folder} ({error}). Choose another folder.") from None
    return study

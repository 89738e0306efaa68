"""Write a world as an ordinary study, with its truth in a folder beside it."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from tabasco.gis_io.atomic import replacing
from tabasco.gis_io.writing import write_csv, write_geopackage, write_json
from tabasco.world.history import History

_MARKER = "world.json"
_STUDY = """# A made-up world. No eel in these surveys is real. Its truth is in the folder truth.

[network]
source = "inputs.gpkg"
layer = "reaches"
layout = "tabasco"
{obstacles}
[surveys]
source = "inputs.gpkg"
layer = "surveys"
layout = "tabasco"
{unless_lengths}lengths = {{ layer = "lengths" }}
"""
_OBSTACLES = """
[obstacles]
source = "inputs.gpkg"
layer = "obstacles"
layout = "tabasco"
exclude_types = []
"""


def write_world(history: History, seed: int, truth: Mapping[str, pd.DataFrame], folder: Path, lengths: bool) -> Path:
    network = history.network
    layers = {"reaches": network.reaches, "surveys": history.surveys, "lengths": history.lengths}
    if len(network.obstacles):
        layers["obstacles"] = network.obstacles.drop(columns="snap_distance_m", errors="ignore")
    study = _STUDY.format(obstacles=_OBSTACLES if "obstacles" in layers else "", unless_lengths="" if lengths else "# ")
    record = {"format_version": 1, "kind": "world", "seed": seed, "settings": history.settings.model_dump(mode="json")}
    with replacing(folder, _MARKER, kind="world") as staged:
        (staged / "study.toml").write_text(study, encoding="utf-8")
        write_geopackage(layers, staged / "inputs.gpkg")
        (staged / "truth").mkdir()
        for name, table in truth.items():
            write_csv(pd.DataFrame(table.drop(columns="geometry", errors="ignore")), staged / "truth" / f"{name}.csv")
        write_json(record, staged / _MARKER)
    return folder / "study.toml"

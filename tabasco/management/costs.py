"""What it costs to remove each obstacle."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find, list_a_few
from tabasco.common.settings import suggestion
from tabasco.gis_io.tables import Table


def read_costs(obstacles: pd.DataFrame, source: Any, candidate: np.ndarray, optional: np.ndarray) -> np.ndarray:
    """From a column, or from a table. One that is no `candidate`, or is `optional` and lacks a cost, costs infinity."""
    if isinstance(source, str) and source in obstacles:
        frame = obstacles[["obstacle_id", source]].rename(columns={source: "cost"})
        table = Table(pd.DataFrame(frame), "obstacles", {"obstacle_id": (), "cost": ()})
    elif isinstance(source, pd.DataFrame | os.PathLike) or (isinstance(source, str) and Path(source).suffix):
        table = Table(source, "costs", {"obstacle_id": (), "cost": ()})
        table.require("obstacle_id", "cost")
    else:
        raise InputError(
            f"The obstacles have no column of costs '{source}'. Give one, or a table of obstacle_id and cost. "
            + suggestion(str(source), obstacles.columns.drop("geometry"))
        )
    values, row = table.numbers("cost"), find(obstacles.obstacle_id, table.ids("obstacle_id", unique=True))
    table.refuse(values < 0, "cost", "is negative. Give 0 or more.")
    costs = np.append(values, np.nan)[row]
    candidate = candidate & ~(optional & np.isnan(costs))
    if (missing := candidate & np.isnan(costs)).any():
        raise InputError(
            f"{table.name} has no cost for obstacle {list_a_few(obstacles.obstacle_id[missing])}. "
            "Give each one a cost, or name those to choose among."
        )
    return np.where(candidate, costs, np.inf)

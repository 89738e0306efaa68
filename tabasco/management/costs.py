"""What it costs to remove each obstacle."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.arguments import described
from tabasco.common.errors import InputError
from tabasco.common.ids import find, list_a_few
from tabasco.common.settings import suggestion
from tabasco.gis_io.tables import Table


def _by_id(costs: Mapping[Any, Any] | pd.Series) -> pd.DataFrame:
    """A Series must say that its index holds ids, or else its row numbers could be taken for them."""
    if isinstance(costs, pd.Series) and costs.index.name != "obstacle_id" and costs.index.dtype.kind in "iu":
        raise InputError("cost: a Series needs obstacle_id as its index. Use set_index('obstacle_id'), or give a dict.")
    return pd.DataFrame(list(costs.items()), columns=["obstacle_id", "cost"])


def read_costs(obstacles: pd.DataFrame, source: Any, candidate: np.ndarray, optional: np.ndarray) -> np.ndarray:
    """From a column, or from a table. One that is no `candidate`, or is `optional` and lacks a cost, costs infinity."""
    if isinstance(source, Mapping | pd.Series):
        source = _by_id(source)
    if isinstance(source, str) and source in obstacles:
        frame = obstacles[["obstacle_id", source]].rename(columns={source: "cost"})
        table = Table(pd.DataFrame(frame), "obstacles", {"obstacle_id": (), "cost": ()})
    elif isinstance(source, pd.DataFrame | os.PathLike) or (isinstance(source, str) and Path(source).suffix):
        table = Table(source, "costs", {"obstacle_id": (), "cost": ()})
        table.require("obstacle_id", "cost")
    elif not isinstance(source, str):
        raise InputError(
            f"cost is {described(source)}. Give a column's name, a table, or a dict of costs by obstacle_id."
        )
    else:
        raise InputError(
            f"The obstacles have no column of costs '{source}'. Give one, or a table of obstacle_id and cost. "
            + suggestion(str(source), obstacles.columns.drop("geometry"))
        )
    values = table.numbers("cost")
    row = find(obstacles.obstacle_id, table.ids("obstacle_id", unique=True))
    table.refuse(values < 0, "cost", "is negative. Give 0 or more.")
    costs = np.append(values, np.nan)[row]
    candidate = candidate & ~(optional & np.isnan(costs))
    if (missing := candidate & np.isnan(costs)).any():
        raise InputError(
            f"{table.name} has no cost for obstacle {list_a_few(obstacles.obstacle_id[missing])}. "
            "Give each one a cost, or name those to choose among."
        )
    return np.where(candidate, costs, np.inf)

"""Read a table of simulated outcomes, with a row for each plan and draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.gis_io.tables import Table

_OF_SALMON = ("adults", "wild_percent")


def read_outcomes(source: Any, names: Sequence[str], has_costs: bool) -> pd.DataFrame:
    """`plan`, and each outcome of `names`. With no names, those of a salmon projection, or the table's one or two."""
    labels = {"plan": ("action",), "draw": ()}
    table = Table(source, "outcomes", labels)
    table.require("plan")
    if not names:
        others = list(table.unused_columns())
        names = _OF_SALMON if set(_OF_SALMON) <= set(others) else others
        if len(names) not in (1, 2):
            raise InputError(f"{table.name} has {len(names)} outcomes. Name one or two, as outcomes in [utility].")
    read = [name for name in names if name != "cost" or not has_costs]
    table = table.view(labels | dict.fromkeys(read, ()))
    table.require(*read)
    if not table.text("plan").duplicated().iloc[-1:].any():  # a plan of many draws may be named "total"
        table.refuse_total()
    rows = pd.DataFrame({"plan": table.text("plan").str.removeprefix("'")})
    table.refuse(rows.plan.isna(), "plan", "is empty. Give every row its plan.")
    for name in names:
        rows[name] = table.numbers(name)
        table.refuse(np.isnan(rows[name]) & (name in read), name, "is empty. Give every draw its outcome.")
    return rows

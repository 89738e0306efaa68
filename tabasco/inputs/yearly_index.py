"""Read a yearly index, such as that of glass eels, from a table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.gis_io.tables import Table

_COLUMNS = {"year": ["annee", "an"], "index": ["indice", "value", "recruitment"], "area": ["series", "zone"]}


def read_index(given: Any, folder: Path) -> Any:
    """The values by year. `given` is a table or its path, a dict of `source` and `area`, or the values themselves."""
    if isinstance(given, pd.Series):
        return given.to_dict()
    if given is None or (isinstance(given, Mapping) and "source" not in given):
        return given
    keys = dict(given) if isinstance(given, Mapping) else {"source": given}
    source = keys.pop("source")
    area = keys.pop("area", None)
    if keys:
        raise InputError(f"[model] recruitment_index: unknown key '{next(iter(keys))}'. It takes source and area.")
    is_file = isinstance(source, str | Path) and "://" not in str(source) and "=" not in str(source)
    table = Table(folder / Path(source).expanduser() if is_file else source, "recruitment index", _COLUMNS)
    table.require("year", "index")
    areas = table.text("area")
    names = sorted(areas.dropna().unique())
    if area is not None or len(names) > 1:
        if area not in names:
            raise InputError(
                f'{table.name}: say which area to use, as in recruitment_index = {{ source = "…", area = "…" }}. '
                + suggestion(str(area or ""), names)
            )
        table = table.take(areas.index[areas == area])
    years = table.years("year")
    values = table.numbers("index")
    table.refuse(years.isna() | years.duplicated(), "year", "is missing or repeated. Give each year once.")
    table.refuse(values <= 0, "index", "is not above 0. Give the index itself, and not its logarithm.")
    known = values.notna()
    return dict(zip(years[known].astype(int).tolist(), values[known].tolist(), strict=True))

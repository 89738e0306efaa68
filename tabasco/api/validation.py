"""The result of a cross-validation."""

import os
from dataclasses import dataclass

import pandas as pd

from tabasco.common.arguments import as_path
from tabasco.gis_io.table_folder import save_tables


@dataclass(frozen=True)
class Validation:
    scores: pd.DataFrame
    """For each fold, and for `all` together."""
    predictions: pd.DataFrame
    """For each survey, from the refit that left it out."""
    stocks: pd.DataFrame
    """The total by year, from each refit."""
    warnings: list[str]

    def save(self, folder: str | os.PathLike[str]) -> None:
        tables = {"scores": self.scores, "predictions": self.predictions, "stocks": self.stocks}
        save_tables(as_path(folder, "folder"), "validation", {"warnings": self.warnings}, tables)

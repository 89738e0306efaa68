"""The result of a cross-validation."""

import os
from dataclasses import dataclass

import pandas as pd

from tabasco.common.arguments import as_path
from tabasco.gis_io.table_folder import save_tables


@dataclass(frozen=True)
class Validation:
    """A validation says how well a model predicts surveys that it was not fitted to.

    Get one from `Fit.cross_validate`.

    Attributes
    ----------
    scores : DataFrame
        A row for each fold, and for `all` together.

        - `fold`, `surveys`: the fold, and how many of its surveys were scored.
        - `log_score`: the mean negative-binomial log probability of a count. Higher is better.
        - `predicted_over_caught`: the eels expected, divided by those caught.
        - `rank_correlation`: Spearman's, between expected and caught.
        - `presence_auc`: the chance that a survey with eels has a higher expected count than one without.
    predictions : DataFrame
        A row for each survey: `operation_id`, `site_id`, `fold`, and in eels, the `count` and the `expected_count`
        from the refit that left it out. That is empty if the other folds say nothing of its year, unit or protocol.
    stocks : DataFrame
        The total `eels` by `year`, from the refit without each `fold`.
    warnings : list of str
        Refits that did not converge, and surveys that were not scored.
    calibration : DataFrame, optional
        The table of `Fit.calibration`, for the predictions of the surveys left out.

    Examples
    --------
    >>> validation = fit.cross_validate(folds=2)
    >>> validation.scores[["fold", "presence_auc"]].round(2)
      fold  presence_auc
    0    1          1.00
    1    2          0.99
    2  all          0.99
    >>> len(validation.predictions), len(validation.stocks), validation.warnings
    (900, 10, [])
    """

    scores: pd.DataFrame
    predictions: pd.DataFrame
    stocks: pd.DataFrame
    warnings: list[str]
    calibration: pd.DataFrame | None = None

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `scores.csv`, `predictions.csv`, `stocks.csv`, `calibration.csv`, and the warnings in `summary.json`.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.

        Examples
        --------
        >>> fit.cross_validate(folds=2).save("validation")
        >>> pd.read_csv("validation/scores.csv").fold.tolist()
        ['1', '2', 'all']
        """
        tables = {"scores": self.scores, "predictions": self.predictions, "stocks": self.stocks}
        if self.calibration is not None:
            tables["calibration"] = self.calibration
        save_tables(as_path(folder, "folder"), "validation", {"warnings": self.warnings}, tables)

"""What a survey catches of the eels that are there."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.passes import catches_of, pass_columns
from tabasco.model.settings import ModelSettings
from tabasco.numerics.parameters import Parameter

_FEWEST_EELS = 30  # in surveys of several passes, to estimate an efficiency


class Efficiency(NamedTuple):
    """The share of the eels there that a survey by the reference protocol catches."""

    mean: float
    log_sd: float
    by_passes: tuple[float, ...] = ()
    """Of one pass, of two, and so on."""


def default_efficiency(surveys: pd.DataFrame) -> str:
    if "efficiency" in surveys and surveys.efficiency.notna().any():
        return "column"
    catches = catches_of(surveys)
    return "passes" if np.nansum(catches[np.isfinite(catches).sum(axis=1) > 1]) >= _FEWEST_EELS else "none"


def find_efficiency(settings: ModelSettings, surveys: pd.DataFrame) -> Efficiency | None:
    if settings.efficiency == "none":
        return None
    if settings.efficiency == "passes":
        return _from_passes(surveys)
    if settings.efficiency == "column" and not ("efficiency" in surveys and surveys.efficiency.notna().any()):
        raise InputError("[model] efficiency: the surveys have no column efficiency. Add one, or give a number.")
    mean = float(surveys.efficiency.mean() if settings.efficiency == "column" else settings.efficiency or 1)
    return Efficiency(mean, settings.efficiency_sd / mean)


def _from_passes(surveys: pd.DataFrame) -> Efficiency:
    from tabasco.model.capture import pooled_efficiency

    catches = catches_of(surveys)
    passes = np.isfinite(catches).sum(axis=1)
    if not np.nansum(catches[passes > 1]):
        raise InputError(
            "[model] efficiency: no survey with eels has two passes or more. Add the columns pass_1, pass_2, …, "
            "or give a number."
        )
    if len(odd := surveys.operation_id[(passes > 0) & (np.nansum(catches, axis=1) != surveys["count"])]):
        raise InputError(
            f"Survey {odd.iloc[0]}: count is not the sum of {', '.join(pass_columns(surveys))}. Give the eels caught; "
            'or, if count is already corrected, add efficiency = "none" to [model].'
        )
    by_passes, mean, log_sd = pooled_efficiency(catches[passes > 0])
    return Efficiency(mean, log_sd, tuple(by_passes.tolist()))


class CatchTerm:
    """Each protocol but the reference one has a catchability, which multiplies the expected count.

    Counts cannot tell `efficiency` from recruitment, so it keeps its prior, and passes that doubt on to the stock.
    """

    def __init__(self, settings: ModelSettings, surveys: pd.DataFrame, efficiency: Efficiency | None) -> None:
        self._others, self._efficiency = sorted(set(surveys.protocol) - {settings.reference_protocol}), efficiency
        self._by_column = settings.efficiency == "column"
        self.protocols = [settings.reference_protocol, *self._others]
        self.parameters = [Parameter(f"catchability[{name}]", 1, 0.001, 1000, "log") for name in self._others]
        if efficiency:
            mean, log_sd = efficiency[:2]
            self.parameters.append(
                Parameter("efficiency", mean, 1e-4, 10, "log", fixed=not log_sd, prior_sd=log_sd, is_assumed=True)
            )

    def offset(self, surveys: pd.DataFrame) -> np.ndarray:
        """ln of the area, and of each survey's efficiency against the mean one."""
        area_m2, efficiency = surveys.area_m2.to_numpy(float), self._efficiency
        if efficiency and efficiency.by_passes:
            passes = np.minimum(np.isfinite(catches_of(surveys)).sum(axis=1), len(efficiency.by_passes))
            return np.log(area_m2 * np.array([efficiency.mean, *efficiency.by_passes])[passes] / efficiency.mean)
        if efficiency and self._by_column and "efficiency" in surveys:
            return np.log(area_m2 * surveys.efficiency.fillna(efficiency.mean).to_numpy(float) / efficiency.mean)
        return np.log(area_m2)

    def rows(self, surveys: pd.DataFrame) -> np.ndarray:
        protocols = surveys.protocol.to_numpy(object)[:, None] == np.array(self._others, object)
        return np.hstack([protocols, np.ones((len(surveys), int(bool(self._efficiency))))])

"""What stands in for the engine while a model with a field is fitted. `centring.py` says why."""

from typing import Protocol

import numpy as np

from tabasco.common.threads import computed_once


class AtSurveys(Protocol):
    def log_density(self, movement: np.ndarray) -> np.ndarray:
        """By class and survey."""

    def slopes(self, movement: np.ndarray) -> np.ndarray:
        """By class, survey and movement parameter."""


class StraightEngine:
    """engine(centre) + slopes(centre) · (movement − centre): the straight line that touches an engine at `centre`."""

    def __init__(self, engine: AtSurveys, centre: np.ndarray) -> None:
        self._centre = centre
        self._log_density = engine.log_density(centre)
        self._slopes = engine.slopes(centre)

    def log_density(self, movement: np.ndarray) -> np.ndarray:
        return self._log_density + self._slopes @ (movement - self._centre)

    def slopes(self, movement: np.ndarray) -> np.ndarray:
        return self._slopes


class ShiftedEngine:
    """engine(movement + shift) − slopes(mean) · shift, where shift = mean − mode.

    At the mode of a fit it touches that fit's straight engine. Away from there it curves as the engine does about the
    mean. So a refit with it tells how far the means would move.
    """

    def __init__(self, engine: AtSurveys, mode: np.ndarray, mean: np.ndarray) -> None:
        self._engine = engine
        self._mean = mean
        self._shift = mean - mode

    @computed_once
    def _along_slopes(self) -> np.ndarray:
        return self._engine.slopes(self._mean) @ self._shift

    def log_density(self, movement: np.ndarray) -> np.ndarray:
        return self._engine.log_density(movement + self._shift) - self._along_slopes

    def slopes(self, movement: np.ndarray) -> np.ndarray:
        return self._engine.slopes(movement + self._shift)

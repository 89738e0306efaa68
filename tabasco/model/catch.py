"""What a survey catches of the eels that are there."""

import numpy as np
import pandas as pd

from tabasco.model.parameters import Parameter
from tabasco.model.settings import ModelSettings


class CatchTerm:
    """Each protocol but the reference one has a catchability, which multiplies the expected count."""

    def __init__(self, settings: ModelSettings, surveys: pd.DataFrame) -> None:
        self._others = sorted(set(surveys.protocol) - {settings.reference_protocol})
        self.protocols = [settings.reference_protocol, *self._others]
        self.parameters = [Parameter(f"catchability[{name}]", 1, 0.001, 1000, "log") for name in self._others]

    def offset(self, surveys: pd.DataFrame) -> np.ndarray:
        return np.log(surveys.area_m2.to_numpy(float))

    def rows(self, surveys: pd.DataFrame) -> np.ndarray:
        return (surveys.protocol.to_numpy(object)[:, None] == np.array(self._others, object)).astype(float)

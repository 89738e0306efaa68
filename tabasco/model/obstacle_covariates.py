"""Any column of the obstacles, or their place in the network, ready to enter the regression of passability."""

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.common.settings import suggestion
from tabasco.model.covariates import parsed
from tabasco.network import Network
from tabasco.numerics.parameters import Parameter

_MOST_LEVELS = 30
_PLACES = ("sea_distance_km", "obstacles_downstream")


def _column(network: Network, obstacles: pd.DataFrame, name: str) -> pd.Series:
    """A column of the obstacles; or else their place in the fitted `network`; or else a column of their reaches."""
    own = {column.lower(): column for column in network.obstacles.columns.drop("geometry")}
    of_reaches = {column.lower(): column for column in network.reaches.columns.drop("geometry")}
    reach = find(obstacles.reach_id, network.reaches.reach_id)
    if name.lower() in own:
        return obstacles[own[name.lower()]]
    if name == "sea_distance_km":
        below = network.reaches.iloc[reach]
        values = below.sea_distance_km.to_numpy() + obstacles.position.to_numpy(float) * below.length_km.to_numpy()
    elif name == "obstacles_downstream":
        counts = network.pieces.count_below(np.ones(len(network.obstacles), bool))
        values = counts[network.locate(obstacles.reach_id, obstacles.position)]
    elif name.lower() in of_reaches:
        values = network.reaches[of_reaches[name.lower()]].to_numpy()[reach]
    else:
        hint = suggestion(name, ["height", *own.values(), *_PLACES, *of_reaches.values()])
        raise InputError(
            f"[model] passability_by: neither the obstacles nor the reaches have a column '{name}'. {hint}"
        )
    return pd.Series(values, obstacles.index)


class ObstacleCovariate:
    """For numbers, logit p gains passability_effect[term] × (value − its mean), and an offset if it is unknown.

    For text, each value but the commonest has its own passability_effect[column=value].
    """

    def __init__(self, network: Network, modelled: pd.DataFrame, term: str) -> None:
        self._network = network
        self._name, self._transform = parsed(term)
        self._levels: list[str] = []
        self._has_unknown = False
        numbers = self._numbers(modelled)
        self._is_text = numbers is None
        if numbers is None:
            counts = self._words(modelled).value_counts().sort_index().sort_values(kind="stable")
            if len(counts) > _MOST_LEVELS or self._name != term.strip():
                raise InputError(
                    f"[model] passability_by: '{self._name}' is not a column of numbers, and as text it may have up to "
                    f"{_MOST_LEVELS} values and no function. Correct the cells that are not numbers, or group them."
                )
            self._levels = sorted(counts.index[:-1])
            names = [f"{term}={level}" for level in self._levels]
            self.parameters = [Parameter(f"passability_effect[{name}]", 0, -10, 10, prior_sd=2.0) for name in names]
        else:
            self.parameters = self._slope(term, numbers, modelled)
        if not self.parameters:
            raise InputError(f"[model] passability_by: {term} is the same for every obstacle. Take it out.")

    def _slope(self, term: str, numbers: np.ndarray, modelled: pd.DataFrame) -> list[Parameter]:
        is_given = _column(self._network, modelled, self._name).notna().to_numpy()
        if len(bad := modelled.obstacle_id[is_given & ~np.isfinite(numbers)]):
            raise InputError(f"[model] passability_by: {term} is not finite for obstacle {bad.iloc[0]}. Try log1p(…).")
        known = numbers[is_given]
        if not len(known) or not np.ptp(known):
            return []
        self._range = known.min(), known.max()
        self._mean = known.mean()
        self._sd = known.std()
        limit = 10 / self._sd
        found = [Parameter(f"passability_effect[{term}]", 0, -limit, limit, scale=self._sd, prior_sd=1.0)]
        self._has_unknown = not is_given.all()
        if self._has_unknown:
            found.append(Parameter(f"passability_effect[{term}=unknown]", 0, -10, 10, prior_sd=2.0))
        return found

    def _numbers(self, obstacles: pd.DataFrame) -> np.ndarray | None:
        """None for a column of text. A new dam leaves a column of true and false with no type, so cells are tried."""
        cells = _column(self._network, obstacles, self._name)
        numbers = pd.to_numeric(cells, errors="coerce")
        if (numbers.isna() & cells.notna()).any():
            return None
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._transform(numbers.to_numpy(float, na_value=np.nan))

    def _words(self, obstacles: pd.DataFrame) -> pd.Series:
        cells = _column(self._network, obstacles, self._name)
        return cells.astype("str").str.strip().where(cells.notna(), "unknown")

    def rows(self, obstacles: pd.DataFrame) -> np.ndarray:
        if self._is_text:
            return self._words(obstacles).to_numpy(object)[:, None] == np.array(self._levels, object)
        numbers = self._numbers(obstacles)
        assert numbers is not None
        standardised = np.nan_to_num((np.clip(numbers, *self._range) - self._mean) / self._sd)
        return np.column_stack([standardised, np.isnan(numbers)] if self._has_unknown else [standardised])

"""The passability of each obstacle: known, common to all, or a regression on what is known of it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

from tabasco.common.errors import InputError
from tabasco.model.obstacle_covariates import ObstacleCovariate
from tabasco.model.settings import ModelSettings
from tabasco.network import Network
from tabasco.numerics.parameters import Override, Parameter

_HEIGHT_OFFSET_M = 0.5  # keeps the logarithm finite for a sill of no height, and makes 0.5 m the reference
_TALL_M = 3.0

OWN_TERMS = ("height", "type", "fish_pass", "eel_pass")
"""Those of `passability_by` that have parameters with names of their own."""


def standing(obstacles: pd.DataFrame, year: int) -> np.ndarray:
    """An obstacle counts from the year it was built until the year before it was removed."""
    built = obstacles["year_built"].to_numpy(float)
    removed = obstacles["year_removed"].to_numpy(float)
    return ~((built > year) | (removed <= year))


def _log_height(obstacles: pd.DataFrame) -> pd.Series:
    return np.log(obstacles.height_m.astype(float).clip(lower=0) + _HEIGHT_OFFSET_M)


def known_passabilities(obstacles: pd.DataFrame, named: Mapping[str, float]) -> np.ndarray:
    """The passabilities that the user gave, in the table or by name, and NaN for the others."""
    by_name = obstacles.obstacle_id.astype(str).map(named).to_numpy(float) if named else np.nan
    return np.where(np.isnan(by_name), obstacles.passability.to_numpy(float), by_name)


def _effect(name: str, settings: ModelSettings) -> Parameter:
    """A field can stand in for obstacles, and surveys may then seem to fit as well if the tallest are the easiest.

    So with a field, the prior says that taller ones are harder: the odds of passing fall with about height^1.5.
    """
    if name == "passability_height" and settings.field:
        return Parameter(name, -1.5, -10, 10, prior_sd=1.0)
    return Parameter(name, 0, -10, 10, prior_sd=2.0)


class Passability:
    """logit p = logit(passability) + passability_height × ln(height + 0.5 m) + passability_type[type]
    + passability_fish_pass + passability_eel_pass + Σ passability_effect[column] × column

    So `passability` is that of a fall of 0.5 m. Where nearly all obstacles are far taller, the surveys say nothing of
    such a fall. A model with a field then fits `passability_typical` in its place, at their own mean ln height.
    """

    def __init__(self, settings: ModelSettings, network: Network, overrides: Mapping[str, Override]) -> None:
        obstacles = network.obstacles
        self._named = named_obstacles(obstacles, overrides)
        modelled = obstacles[np.isnan(self.known(obstacles))]
        by = settings.passability_by or ()
        heights = _log_height(modelled)
        self._typical_height = heights.groupby(modelled["type"]).mean().dropna(), heights.mean()
        self._columns: list[str] = []
        if "height" in by and heights.nunique() > 1:
            self._columns.append("passability_height")
            if heights.isna().any():
                self._columns.append("passability_unknown_height")
        if "fish_pass" in by and modelled.fish_pass.nunique() > 1:
            self._columns.append("passability_fish_pass")
        if "eel_pass" in by and "eel_pass" in modelled and modelled.eel_pass.nunique() > 1:
            self._columns.append("passability_eel_pass")
        if "type" in by:  # the commonest type is the reference, and also stands for obstacles of no known type
            types = modelled["type"].dropna().sort_values().value_counts(sort=False).sort_values(kind="stable")
            self._columns += [f"passability_type[{name}]" for name in sorted(types.index[:-1])]

        others = [term for term in by if term not in OWN_TERMS] if len(modelled) else []
        self._covariates = [ObstacleCovariate(network, modelled, term) for term in others]

        self.height_centre = 0.0
        """The ln(height + 0.5 m) to which the first parameter refers."""
        are_tall = self.follows_height and modelled.height_m.quantile(0.1) >= _TALL_M
        if are_tall and settings.field and "passability" not in overrides:
            self.height_centre = float(heights.mean())

        self.parameters: list[Parameter] = []
        if len(modelled):
            name = "passability_typical" if self.height_centre else "passability"
            start, limit, prior_sd = (0.5, 5, None) if settings.is_published else (0.9, 10, 3.0)
            start = 0.5 if self.height_centre else start
            lower = expit(-limit)
            upper = expit(limit)
            self.parameters.append(Parameter(name, start, lower, upper, "logit", needs_value=True, prior_sd=prior_sd))
            self.parameters += [_effect(name, settings) for name in self._columns]
            self.parameters += [parameter for covariate in self._covariates for parameter in covariate.parameters]

    @property
    def follows_height(self) -> bool:
        return "passability_height" in self._columns

    def known(self, obstacles: pd.DataFrame) -> np.ndarray:
        return known_passabilities(obstacles, self._named)

    def rows(self, obstacles: pd.DataFrame) -> np.ndarray:
        """The design of logit passability. An unknown height is taken as typical of its type, with an offset."""
        if not self.parameters:
            return np.empty((len(obstacles), 0))
        columns = [np.ones(len(obstacles))]
        heights = _log_height(obstacles)
        (by_type, overall) = self._typical_height
        for name in self._columns:
            if name == "passability_height":
                column = heights.fillna(obstacles["type"].map(by_type).astype(float)).fillna(overall)
                column -= self.height_centre
            elif name == "passability_unknown_height":
                column = heights.isna()
            elif name == "passability_fish_pass":
                column = obstacles.fish_pass
            elif name == "passability_eel_pass":
                column = obstacles.eel_pass.isin([True])  # a new dam has no value
            else:
                column = obstacles["type"].isin([name.removeprefix("passability_type[")[:-1]])
            columns.append(column.to_numpy(float))
        return np.column_stack(columns + [covariate.rows(obstacles) for covariate in self._covariates])


def named_obstacles(obstacles: pd.DataFrame, overrides: Mapping[str, Override]) -> dict[str, float]:
    named = {}
    for key, override in overrides.items():
        if key.startswith("passability["):
            if override.value is None or not 0 <= override.value <= 1:
                raise InputError(f"[parameters] {key}: give one number from 0 to 1 for a named obstacle.")
            named[key.removeprefix("passability[")[:-1]] = override.value
    if named and (unknown := sorted(set(named) - set(obstacles.obstacle_id.astype(str)))):
        raise InputError(
            f"[parameters] passability[{unknown[0]}]: the network has no obstacle with that id. "
            "Check the id, and whether `tabasco check` says that it was left out."
        )
    return named

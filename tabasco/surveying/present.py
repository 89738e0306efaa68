"""The eels of a fit's last year, from which all plans start."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, find
from tabasco.model.terms.crowding import log_crowding
from tabasco.results.fitted import FittedModel
from tabasco.surveying.information import Information

RECENT_YEARS = 6
"""The surveys of so many years are "the present ones". It holds whole rotations of one, two and three years."""

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
CHANCES = _WEIGHTS / _WEIGHTS.sum()
_NUDGE = 0.02


class Catches(NamedTuple):
    """By survey, and at each of a few densities that its reach may have. Those have the `CHANCES`."""

    log_mean: np.ndarray
    slope: np.ndarray
    """Of `log_mean` in ln free density. Crowding puts it below 1."""


def _with_a_field(fit: FittedModel) -> FittedModel:
    """The fit itself; or of an ensemble, the first member that has a field."""
    if fit.is_scenario:
        raise InputError("Surveys cannot be planned from a scenario. Give the results of the river as it is.")
    members = [member for member in fit.members if member.model.has_field]
    if not members:
        raise InputError(
            "Planning surveys needs a fit with a field, which says how far along the river a site speaks for its "
            'neighbours. Fit the study with preset = "recommended".'
        )
    if not members[0].estimate.converged:
        raise InputError("The fit did not converge, so no surveys can be planned from it. Follow its warnings first.")
    return members[0]


class Present:
    def __init__(self, fit: FittedModel) -> None:
        self.whole_fit = fit
        self.fit = _with_a_field(fit)
        self.model = model = self.fit.model
        self.population = population = self.fit.population
        self.x = population.x
        self.year = model.years[-1]
        self.reaches = model.network.reaches
        self.unit, names = pd.factorize(self.reaches.unit, sort=True)
        self.units: list[str] = as_text(names).tolist()
        self.information = Information(model, self.x)
        self.bend, self.log_ceiling = model.crowding.shape(self.x)

        field = population.field
        assert field and field.variance is not None
        self.log_free = population.log_free_density(self.year) + model.catch.log_efficiency(self.x)
        """By reach: ln of the density that surveys would count, with no obstacle and no crowding."""
        of_efficiency = model.catch.efficiency.log_sd**2 if model.catch.efficiency else 0.0
        self.free_variance = np.maximum(field.variance[-1].astype(float) - of_efficiency, 0)
        """Of that, were movement known."""

        self.eels = population.eels(self.year)
        """By piece."""
        self.slope = np.ones(len(self.eels))
        """By piece: that of ln of its mean eels in ln free density. Means lean on the rich side, which is crowded."""
        if self.bend:
            richer = population.at(self.x, field._replace(values=field.values + _NUDGE))
            gained = np.log(richer.habitat(self.year) / population.habitat(self.year))
            self.slope = np.clip(np.nan_to_num(gained / _NUDGE, nan=1), 1 - self.bend, 1)

    @property
    def recent_surveys(self) -> pd.DataFrame:
        surveys = self.model.surveys
        return pd.DataFrame(surveys[surveys.year > self.year - RECENT_YEARS].drop(columns="geometry"))

    def rows_of(self, surveys: pd.DataFrame) -> np.ndarray:
        return find(surveys.reach_id, self.reaches.reach_id)

    def catches(self, surveys: pd.DataFrame, shift: np.ndarray | float = 0.0) -> Catches:
        """What the surveys may catch, were ln free density to change by `shift`."""
        reach = self.rows_of(surveys)
        free = self.log_free[reach, None] + np.sqrt(self.free_variance[reach, None]) * _NODES
        now = free + log_crowding(free, self.bend, self.log_ceiling)
        with np.errstate(divide="ignore"):
            log_expected = self.population.log_expected(surveys.assign(year=self.year))
        of_the_survey = np.maximum(log_expected, -200) - special.logsumexp(now, axis=1, b=CHANCES)
        free += np.reshape(shift, (-1, 1))
        log_mean = of_the_survey[:, None] + free + log_crowding(free, self.bend, self.log_ceiling)
        return Catches(log_mean, 1 - self.bend * special.expit(free - self.log_ceiling))

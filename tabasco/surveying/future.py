"""How the eels may change in the years to come, with the spreads that the fit found in the years gone by.

    change in ln free density(reach, t) = level(unit, t) + local slopes(reach) × t

A unit's level has a trend, a random walk, and good and bad years. Local slopes are those of its basins and of its
uplands. None of them is taken to go on as it was.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tabasco.model.terms.term import Role
from tabasco.model.terms.unit_series import UnitSeriesTerm
from tabasco.model.terms.years import series_kernels
from tabasco.numerics.arrays import membership
from tabasco.surveying.present import Present

_CLASSES = 50  # of crowding


class Path(NamedTuple):
    """By unit and year."""

    shift: np.ndarray
    """In ln free density."""
    slope: np.ndarray
    """Of ln stock in that."""


def log_response(shift: np.ndarray, crowded: np.ndarray, bend: float) -> np.ndarray:
    """The change in ln density when ln free density shifts, where `crowded` is free / (free + ceiling) at first."""
    return shift - bend * np.log(1 - crowded + crowded * np.exp(shift))


def slope_weights(years: int) -> np.ndarray:
    """The least-squares slope of a series over the years 0 to `years` is its sum with these weights."""
    centred = np.arange(years + 1) - years / 2
    return centred / (centred @ centred)


class Future:
    def __init__(self, present: Present) -> None:
        self.present = present
        reach = present.model.network.pieces.reach
        self._units = membership(present.unit[reach], len(present.units))
        self.stocks = self._units @ present.eels
        self.local_rows, self.local_sd = self._local_slopes()
        """By reach and effect; and the spread of each effect."""
        moved = self._units @ sparse.diags_array(present.eels * present.slope)
        self.local_of_stocks = (moved @ self.local_rows[reach]).toarray()
        self.local_of_stocks /= np.maximum(moved.sum(axis=1), 1e-300)[:, None]

    def spread(self, name: str) -> float:
        """0 if the model has none."""
        index = self.present.model.parameters.index
        return float(np.exp(self.present.x[index[name]])) if name in index else 0.0

    def _local_slopes(self) -> tuple[sparse.csr_array, np.ndarray]:
        model = self.present.model
        reaches = np.arange(len(self.present.reaches))
        rows = [sparse.csr_array((len(reaches), 0))]
        spreads = []
        for term in model.acting_on(Role.RECRUITS, Role.HABITAT) if len(model.years) > 1 else []:
            if term.by_year and term.by_reach and not isinstance(term, UnitSeriesTerm):
                before, after = (term.rows(reaches, np.full(len(reaches), year)) for year in model.years[-2:])
                rows.append(sparse.csr_array(after - before) / (model.years[-1] - model.years[-2]))
                shrunk = {name: self.spread(each.sd.name) for each in term.random_effects for name in each.members}
                spreads += [shrunk.get(each.name, each.prior_sd or 1.0) for each in term.parameters]
        return sparse.hstack(rows, format="csr"), np.array(spreads)

    def year_covariances(self, years: int) -> tuple[np.ndarray, np.ndarray]:
        """Of the levels about their trend, from the year 0 on: the part that all units share, and each one's own."""
        _, walk, noise = series_kernels(np.arange(years + 1))
        noise_floor = 1e-6 * noise
        shared = self.spread("recruitment_sd") ** 2 * walk + self.spread("year_sd") ** 2 * noise
        own = self.spread("unit_walk_sd") ** 2 * walk + self.spread("unit_year_sd") ** 2 * noise
        return shared + noise_floor, own + noise_floor

    def path(self, rate: float, years: int) -> Path:
        """That on which ln stock changes by `rate` a year in every unit. Under crowding, free density changes more."""
        present = self.present
        crowded = (1 - present.slope) / (present.bend or 1)
        classes = membership(np.rint(crowded * _CLASSES).astype(int), _CLASSES + 1)
        eels = (self._units @ sparse.diags_array(present.eels) @ classes.T).toarray()[:, None, :] + 1e-200
        crowded = np.arange(_CLASSES + 1) / _CLASSES
        wanted = np.log(eels.sum(axis=-1)) + rate * np.arange(years + 1)
        shift = np.zeros(wanted.shape)
        for _ in range(20):  # Newton's method
            then = eels * np.exp(log_response(shift[..., None], crowded, present.bend))
            free = crowded * np.exp(shift[..., None])
            slopes = 1 - present.bend * free / (1 - crowded + free)
            slope = np.maximum((then * slopes).sum(axis=-1) / then.sum(axis=-1), 0.01)
            shift = np.clip(shift + (wanted - np.log(then.sum(axis=-1))) / slope, -50, 50)
        return Path(shift, slope)

"""The eels in every piece of a network, for one set of parameter values.

    eels(piece) = recruitment(basin) × share that the engine settles there × habitat(piece)

Surveys cannot tell a basin's mean habitat from its recruitment, so its recruits include that mean:

    recruits(basin) = recruitment(basin) × Σ share × habitat / Σ share

A counterfactual, in which obstacles differ from those that were fitted, keeps those recruits. Its eels are
multiplied by the fitted mean habitat ÷ its own. So habitat says where a basin's eels sit, and never makes or destroys
them. Still water is habitat too, so its eels are among the recruits, though `eels` are the rivers' own.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from tabasco.colonisation import Fate
from tabasco.model.model import LOG_BASE, Model
from tabasco.model.network_engine import NetworkEngine
from tabasco.model.terms.crowding import Variances, log_crowding, mean_factor
from tabasco.model.terms.term import LinearTerm, Role
from tabasco.network import Network
from tabasco.numerics.arrays import dense

NO_EELS = 1e-200
"""Of one recruit. Less than this settles only where an obstacle shuts a whole basin."""

SHUT = 1e-30
"""Stands for a passability of 0, so that what lies above can still be divided by it."""


def ajar(passability: np.ndarray) -> np.ndarray:
    return np.maximum(passability, SHUT)


class Account(NamedTuple):
    """Eels by piece in one year. Recruits stand at outlets, and equal the other four together."""

    recruits: np.ndarray
    settled: np.ndarray
    blocked: np.ndarray
    """Those that an obstacle stops, and that settle nowhere."""
    lost: np.ndarray
    in_still_water: np.ndarray


class Alteration(NamedTuple):
    """How a scenario differs from what was fitted."""

    network: Network
    """The model's own reaches, with other obstacles."""
    passability: np.ndarray
    """Overrides the model for each obstacle where it is not NaN."""
    recruitment: np.ndarray
    """A factor for each reach."""


class Field(NamedTuple):
    """The field along the river, in a model that has one."""

    values: np.ndarray
    """By reach."""
    variance: np.ndarray | None = None
    """Of ln free density, by year and reach, were movement known. Eels are means over that doubt. A draw has none."""
    own_variance: np.ndarray = np.empty(0)
    """By reach: the part of that which would be left if all the parameters were known."""
    with_catch: np.ndarray = np.empty((0, 0))
    """By reach and parameter of the catch: its covariance with the steady part of ln free density."""
    catch_covariance: np.ndarray = np.empty((0, 0))
    """That of every parameter with each of those."""


class Latest:
    """Remembers the latest result of each kind, which is all that a walk through the years needs."""

    def __init__(self) -> None:
        self._kept: dict[Any, tuple[Any, Any]] = {}

    def get(self, kind: Any, key: Any, work: Callable[[], Any]) -> Any:
        kept = self._kept.get(kind)
        if kept is None or kept[0] != key:
            kept = self._kept[kind] = key, work()
        return kept[1]


@dataclass(frozen=True, eq=False)
class Population:
    """Get one from `Population.of`. Numbers are averages over the site effect."""

    model: Model
    x: np.ndarray
    network: Network
    engine: NetworkEngine
    alteration: Alteration | None = None
    fitted: "Population | None" = None
    """For a counterfactual, the population whose recruits it keeps."""
    field: Field | None = None
    still_water_densities: tuple[float, ...] | None = None
    """By type. If they are given, every number of eels includes those in still water."""
    latest: Latest = dataclasses.field(default_factory=Latest)

    @classmethod
    def of(cls, model: Model, x: np.ndarray, field: Field | None = None) -> "Population":
        return cls(model, x, model.network, model.network_engine, field=field)

    def altered(self, alteration: Alteration) -> "Population":
        """The counterfactual in another network of obstacles."""
        engine = NetworkEngine(self.model.movement, alteration.network)
        return replace(
            self,
            network=alteration.network,
            engine=engine,
            alteration=alteration,
            fitted=self.fitted or self,
            latest=Latest(),
        )

    def at(self, x: np.ndarray, field: Field | None = None) -> "Population":
        """With other parameters, and the field that goes with them."""
        return replace(self, x=x, field=field, fitted=self.fitted and self.fitted.at(x, field), latest=Latest())

    def with_passability(self, passability: np.ndarray) -> "Population":
        """The counterfactual in which `passability` overrides the model, for each obstacle where it is not NaN."""
        recruitment = self.alteration.recruitment if self.alteration else np.ones(len(self.network.reaches))
        alteration = Alteration(self.network, passability, recruitment)
        return replace(self, alteration=alteration, fitted=self.fitted or self, latest=Latest())

    def with_still_water(self, densities: tuple[float, ...]) -> "Population":
        fitted = self.fitted and self.fitted.with_still_water(densities)
        return replace(self, fitted=fitted, still_water_densities=densities)

    @property
    def still_water(self) -> np.ndarray:
        """By piece: the eels in still water for each one in the river."""
        densities = self.still_water_densities
        return self.latest.get("wet", densities, lambda: self.model.still_water.per_river_eel(self.network, densities))

    @property
    def movements(self) -> np.ndarray:
        """The movement parameters of each size class."""
        return self.x[self.model.movement.at][self.model.sizes.places]

    @property
    def given_passability(self) -> np.ndarray | None:
        return self.alteration.passability if self.alteration else None

    def passability(self, year: int) -> np.ndarray:
        return self.engine.passability(self.movements[0], year, self.given_passability)

    def epoch(self, year: int) -> int:
        """The first of the model's years in which the same obstacles stand."""
        return int(self.engine.epochs(np.array(self.model.years))[self.model.years.index(year)])

    def fates(self, year: int) -> list[Fate]:
        """For each size class, what the engine does with one recruit of that class."""
        epoch = self.epoch(year)
        return self.latest.get(
            "fates", epoch, lambda: [self.engine.fate(each, epoch, self.given_passability) for each in self.movements]
        )

    def shares(self, year: int, part: str = "settled") -> np.ndarray:
        """One field of `fates`, by class and piece."""
        return np.array([getattr(fate, part) for fate in self.fates(year)])

    def _term_values(self, term: LinearTerm, year: int) -> np.ndarray:
        owner = self.fitted or self  # obstacles play no part
        return owner.latest.get(
            type(term),
            year if term.by_year else None,
            lambda: term.values(self.x[term.at], len(self.network.reaches), year),
        )

    def _summed_terms(self, role: Role, year: int) -> np.ndarray:
        """By reach."""
        total = np.zeros(len(self.network.reaches))
        for term in self.model.acting_on(role):
            total += self._term_values(term, year)
        return total

    def log_recruitment(self, year: int) -> np.ndarray:
        """By class and basin: ln of the recruits, before habitat."""
        pieces = self.network.pieces
        outlet_reaches = pieces.reach[pieces.outlets]
        by_basin = LOG_BASE + self._summed_terms(Role.RECRUITS, year)[outlet_reaches]
        if self.alteration:
            by_basin += np.log(self.alteration.recruitment[outlet_reaches])
        return by_basin + self.model.sizes.log_shares(self.x[self.model.movement.at])[:, None]

    def log_free_share(self) -> np.ndarray:
        owner = self.fitted or self
        return owner.latest.get("free share", None, lambda: self.model.log_free_share(self.x[self.model.movement.at]))

    def log_free_density(self, year: int) -> np.ndarray:
        """By reach, in a model with a field: ln of the eels on a square metre, with no obstacle and no crowding."""
        terms = self._summed_terms(Role.RECRUITS, year) + self._summed_terms(Role.HABITAT, year)
        return LOG_BASE + self.log_free_share() + terms + (self.field.values if self.field else 0.0)

    @property
    def _efficiency_variance(self) -> float:
        """The part of the variance of ln density that only the efficiency brings. Counts do not share it."""
        if not (self.field and self.field.catch_covariance.size):
            return 0.0
        catch = self.model.catch
        with_efficiency = np.zeros(len(self.x))
        with_efficiency[self.model.of_catch] = catch.log_efficiency(self.field.catch_covariance.T)
        return float(catch.log_efficiency(with_efficiency))

    def _variances(self, year: int, reaches: Any = slice(None)) -> Variances:
        """Of the density that surveys count."""
        assert self.field and self.field.variance is not None
        k = self.model.years.index(year)
        free = np.maximum(self.field.variance[k, reaches].astype(float) - self._efficiency_variance, 0)
        return Variances(free, self.field.own_variance[reaches])

    def _log_free_counted(self, year: int) -> np.ndarray:
        """By reach: what crowding depends on."""
        if not self.model.crowding.parameters:
            return np.zeros(len(self.network.reaches))
        return self.log_free_density(year) + self.model.catch.log_efficiency(self.x)

    def _log_habitat_by_reach(self, year: int) -> np.ndarray:
        log_habitat = self._summed_terms(Role.HABITAT, year)
        shape = self.model.crowding.shape(self.x)
        if self.field and self.field.variance is None:
            log_habitat += self.field.values + log_crowding(self._log_free_counted(year), *shape)
        elif self.field:
            log_habitat += self.field.values + mean_factor(self._log_free_counted(year), self._variances(year), *shape)
            log_habitat += self._efficiency_variance / 2
        return log_habitat

    def _log_habitat(self, year: int) -> np.ndarray:
        owner = self.fitted or self
        by_reach = owner.latest.get("by reach", year, lambda: owner._log_habitat_by_reach(year))
        by_piece = by_reach[self.network.pieces.reach]
        return by_piece + np.log1p(self.still_water) if self.still_water_densities else by_piece

    def habitat(self, year: int) -> np.ndarray:
        """By piece: what multiplies the density of the eels that settle there. No obstacle changes it."""
        return self.latest.get("factor", (year, self.still_water_densities), lambda: np.exp(self._log_habitat(year)))

    def whole_habitat(self, year: int) -> np.ndarray:
        """`habitat`, always with the still water."""
        is_left_out = self.model.still_water.is_given and not self.still_water_densities
        return self.habitat(year) * (1 + self.still_water) if is_left_out else self.habitat(year)

    def weighted_shares(self, year: int) -> np.ndarray:
        """By class and piece: share × habitat."""
        return self.shares(year) * self.habitat(year)

    def _mean_habitat(self, year: int) -> np.ndarray:
        """By class and basin, over the eels that the engine settles."""

        def mean() -> np.ndarray:
            shares = self.shares(year)
            pieces = self.network.pieces
            if (sealed := self.sealed(year)).any():  # its recruits are those that it would have if it were just ajar
                just_ajar = self.with_passability(ajar(self.passability(year)))
                shares = np.where(sealed[pieces.basin], just_ajar.shares(year), shares)
            settled = pieces.sum_by_basin(shares)
            weighted = pieces.sum_by_basin(shares * self.whole_habitat(year))
            return np.divide(weighted, settled, out=np.ones_like(settled), where=settled > NO_EELS)

        key = year, self.still_water_densities
        return self.latest.get("mean factor", key, mean) if self.model.has_habitat else np.ones((1, 1))

    def recruits(self, year: int) -> np.ndarray:
        """By class and basin. A counterfactual has those of the fit, times any factor of its own."""
        return np.exp(self.log_recruitment(year)) * (self.fitted or self)._mean_habitat(year)

    def _scale(self, year: int) -> np.ndarray:
        """By class and piece: what multiplies the `weighted_shares` of one recruit."""
        by_basin = self.recruits(year) / self._mean_habitat(year) if self.fitted else np.exp(self.log_recruitment(year))
        return by_basin[:, self.network.pieces.basin]

    def eels_by_class(self, year: int) -> np.ndarray:
        """By class and piece."""
        key = year, self.still_water_densities
        return self.latest.get("eels", key, lambda: self.weighted_shares(year) * self._scale(year))

    def eels(self, year: int) -> np.ndarray:
        """By piece."""
        return self.eels_by_class(year).sum(axis=0)

    def sealed(self, year: int) -> np.ndarray:
        """By basin: whether an obstacle at the very mouth leaves its eels no water at all."""
        return self.network.pieces.sum_by_basin(self.fates(year)[0].settled) <= NO_EELS

    def account(self, year: int) -> Account:
        pieces = self.network.pieces
        recruits = self.recruits(year)
        entering = np.zeros(len(pieces.end))
        entering[pieces.outlets] = recruits.sum(axis=0)
        if self.model.engine.keeps_blocked:
            blocked = entering * self.sealed(year)[pieces.basin]
        else:
            blocked = (recruits[:, pieces.basin] * self.shares(year, "blocked")).sum(axis=0)
        lost = (recruits[:, pieces.basin] * self.shares(year, "lost")).sum(axis=0)
        eels = self.eels(year)
        return Account(entering, eels, blocked, lost, eels * self.still_water)

    def log_density_by_class(self, year: int, pieces: np.ndarray) -> np.ndarray:
        """By class: ln of the eels on a square metre of some pieces."""
        log_scale = np.log(self._scale(year)[:, pieces]) + self._log_habitat(year)[pieces]
        return self.shares(year, "log_density")[:, pieces] + log_scale

    def log_expected(self, surveys: pd.DataFrame) -> np.ndarray:
        """ln of the count expected at each survey."""
        pieces = self.network.locate(surveys.reach_id, surveys.position)
        found = np.zeros(len(surveys))
        for term in self.model.linear_terms:
            found += term.survey_offset(surveys)
        reaches = self.network.pieces.reach[pieces]
        parts = [dense(term.survey_rows(surveys, reaches)) for term in self.model.acting_on(Role.CATCH)]
        of_catch = np.hstack([np.empty((len(surveys), 0)), *parts])
        found += of_catch @ self.x[self.model.of_catch]
        for year, rows in surveys.groupby("year").indices.items():
            found[rows] += special.logsumexp(self.log_density_by_class(int(year), pieces[rows]), axis=0)
            if self.field and self.field.catch_covariance.size:
                found[rows] += self._shared_doubt(int(year), reaches[rows], of_catch[rows])
        return found

    def _shared_doubt(self, year: int, reaches: np.ndarray, of_catch: np.ndarray) -> np.ndarray:
        """What the mean of density × catchability has over the mean density × the estimated catchability, in ln.

        If the catchability is higher than its estimate, the density is lower, so their doubts mostly cancel.
        """
        assert self.field
        model = self.model
        covariance = self.field.catch_covariance
        is_efficiency = model.catch.log_efficiency(np.eye(len(self.x))[model.of_catch])
        rows = of_catch * (1 - is_efficiency)
        with_free = self.field.with_catch[reaches] + model.yearly_rows(reaches, year) @ covariance
        of_density = self._variances(year, reaches)
        of_count = of_density._replace(
            outside=(rows @ covariance[model.of_catch] * rows).sum(axis=1), both=(with_free * rows).sum(axis=1)
        )
        counted = self._log_free_counted(year)[reaches]
        before, after = (mean_factor(counted, each, *model.crowding.shape(self.x)) for each in (of_density, of_count))
        return after - before - self._efficiency_variance / 2

    def alike(self, years: Sequence[int]) -> np.ndarray:
        """For each of `years`, a year in which eels lie in the same proportions."""
        terms = self.model.acting_on(Role.RECRUITS, Role.HABITAT)
        if self.field or any(term.by_year and term.by_reach for term in terms):
            return np.array(years)
        epochs = [(self.epoch(year), (self.fitted or self).epoch(year)) for year in years]
        first = {pair: year for year, pair in reversed(list(zip(years, epochs, strict=True)))}
        return np.array([first[pair] for pair in epochs])

    def by_year(self, numbers: Callable[[int], Any], years: Sequence[int]) -> np.ndarray:
        """Numbers of eels in each of `years`. They are worked out once for all the years that are alike, and scaled."""
        terms = [term for term in self.model.acting_on(Role.RECRUITS, Role.HABITAT) if not term.by_reach]

        def level(year: int) -> float:
            return sum(self._term_values(term, year)[0] for term in terms)

        alike = self.alike(years).tolist()
        found = {year: np.asarray(numbers(year)) for year in sorted(set(alike))}
        return np.array(
            [np.exp(level(year) - level(like)) * found[like] for year, like in zip(years, alike, strict=True)]
        )

    def sums(self, weights: sparse.csr_array, years: Sequence[int], classes: np.ndarray | None = None) -> np.ndarray:
        """`weights @ eels`, by year and row. `weights` has a column for each piece, and `classes` a weight for each."""
        factors = np.ones(len(self.movements)) if classes is None else classes
        return self.by_year(lambda year: weights @ (factors @ self.eels_by_class(year)), years)

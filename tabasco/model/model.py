"""A model: the terms that a study's settings ask for, over one network and one set of surveys.

    ln(expected count) = ln 1000 + movement(piece) + Σ linear terms(reach, year) + ln(site effect)

Only movement passes through the network. The 1000 is the catchment, in km², against which basins are measured.
"""

from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.colonisation import ENGINES
from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.model.field_tree import FieldShape
from tabasco.model.likelihoods import LIKELIHOODS
from tabasco.model.network_engine import NetworkEngine
from tabasco.model.specification import Specification
from tabasco.model.terms import TERMS
from tabasco.model.terms.basins import REFERENCE_CATCHMENT_KM2, BasinTerm
from tabasco.model.terms.catch import CatchTerm
from tabasco.model.terms.crowding import CrowdingTerm
from tabasco.model.terms.field import FieldTerm
from tabasco.model.terms.movement import MovementTerm
from tabasco.model.terms.noise import NoiseTerm
from tabasco.model.terms.still_water import StillWaterTerm
from tabasco.model.terms.term import Context, LinearTerm, Role, Term
from tabasco.network import Network
from tabasco.numerics.arrays import dense
from tabasco.numerics.parameters import Parameter, Parameters

T = TypeVar("T", bound=Term)

LOG_BASE = np.log(REFERENCE_CATCHMENT_KM2)
_LEAST_OWN_PART = 0.02  # of the field, so that a leaf keeps a variance when the bend is 0


def _families() -> list[str]:
    """Parameters that some models have and others lack. Giving one in vain is a warning; any other name is an error."""
    of_engines = [parameter for engine in ENGINES for parameter in engine.own_parameters]
    of_likelihoods = [parameter for kind in LIKELIHOODS for parameter in kind().parameters(weak_priors=False)]
    return [family for term in TERMS for family in term.families] + [p.family for p in of_engines + of_likelihoods]


class Model:
    """`x` is always the whole parameter vector, on the optimiser's scale.

    Each term's own parameters are `x[term.at]`. The spreads of all random effects come last, at `sd_at`.
    """

    def __init__(self, specification: Specification, network: Network, surveys: pd.DataFrame) -> None:
        self.specification = specification
        self.network = network
        self.surveys = surveys
        self.settings = specification.settings
        self.years = specification.years
        study = Context(self.settings, specification.overrides, network, surveys, specification.simulating, self.years)
        self.surveyed = study.surveyed
        """The piece of each survey."""

        self.terms = [kind(study, specification.choices.get(kind.name, {})) for kind in TERMS]
        self.linear_terms = [term for term in self.terms if isinstance(term, LinearTerm)]
        self.basins = self._term(BasinTerm)
        self.movement = self._term(MovementTerm)
        self.catch = self._term(CatchTerm)
        self.noise = self._term(NoiseTerm)
        self.field = self._term(FieldTerm)
        self.crowding = self._term(CrowdingTerm)
        self.still_water = self._term(StillWaterTerm)
        self.has_field = bool(self.field.parameters)
        self.sizes = self.movement.sizes
        self.engine = self.movement.engine

        defaults: list[Parameter] = []
        for term in self.terms:
            term.at = slice(len(defaults), len(defaults) + len(term.parameters))
            defaults += term.parameters
        self.random_effects = [effect for term in self.terms for effect in term.random_effects]
        self.sd_at = slice(len(defaults), len(defaults) + len(self.random_effects))
        defaults += [effect.sd for effect in self.random_effects]
        if self.has_field:  # few units or years cannot size their own spread, which would otherwise fall to 0
            defaults = [replace(p, prior_sd=p.prior_sd or 1.0) if p.is_spread else p for p in defaults]
        self.parameters = Parameters(defaults, specification.overrides)
        self.unused = self._unused_overrides()
        if specification.simulating:
            self._require_values()
            self.parameters.fixed[:] = True

    def _term(self, kind: type[T]) -> T:
        return next(term for term in self.terms if isinstance(term, kind))

    def acting_on(self, *roles: Role) -> list[LinearTerm]:
        """The linear terms with these roles that are switched on."""
        return [term for term in self.linear_terms if term.role in roles and term.parameters]

    def _unused_overrides(self) -> list[str]:
        known = {*self.parameters.names, *(parameter.family for parameter in self.parameters.items)}
        unused = [name for name in self.specification.overrides if name not in known]
        unused = [name for name in unused if not name.startswith("passability[")]
        units = {f"unit_effect[{unit}]" for unit in self.network.reaches.unit.unique()} if unused else set()
        for name in unused:
            family = name.partition("[")[0]
            if family not in _families() or (family in known and name not in units):
                hint = suggestion(name, [*self.parameters.names, *_families()])
                raise InputError(f"[parameters] unknown parameter '{name}'. {hint}")
        return unused

    def missing_values(self, among: slice = slice(None)) -> list[str]:
        """The parameters that a simulation would use and was not given."""
        pairs = zip(self.parameters.items[among], self.parameters.given[among], strict=True)
        return [p.name for p, given in pairs if (given.value is None if given else p.needs_value)]

    def _require_values(self) -> None:
        unneeded = [] if len(self.surveys) else self.missing_values(self.noise.at)
        if missing := [name for name in self.missing_values() if name not in unneeded]:
            example = f'"{missing[0]}"' if "[" in missing[0] else missing[0]
            raise InputError(
                f"A simulation needs a value for {', '.join(missing)}. Add each to [parameters] as one number, as in "
                f"{example} = {self.parameters.items[self.parameters.index[missing[0]]].start:.3g}"
            )

    @cached_property
    def network_engine(self) -> NetworkEngine:
        """The engine over the whole network."""
        return NetworkEngine(self.movement, self.network)

    @cached_property
    def free_network(self) -> Network:
        """The same reaches with no obstacle, in which crowding is reckoned."""
        obstacles = self.network.obstacles
        return Network(self.network.reaches, obstacles.iloc[:0]) if len(obstacles) else self.network

    @cached_property
    def free_engine(self) -> NetworkEngine:
        return (
            self.network_engine
            if self.free_network is self.network
            else NetworkEngine(self.movement, self.free_network)
        )

    @cached_property
    def free_feet(self) -> np.ndarray:
        """The lowest piece of each reach there."""
        return self.free_network.pieces.feet(len(self.network.reaches))

    def log_free_share(self, movement: np.ndarray) -> np.ndarray:
        """By reach: ln of the eels that one recruit would put on a square metre, with no obstacle and no habitat."""
        by_class = np.array([self.free_engine.log_density(own, self.years[0]) for own in movement[self.sizes.places]])
        by_piece = np.logaddexp.reduce(by_class + self.sizes.log_shares(movement)[:, None])
        return np.append(by_piece, 0.0)[self.free_feet]

    @cached_property
    def of_catch(self) -> np.ndarray:
        """The places of the parameters that change what a survey catches, and not the eels that are there."""
        places = np.arange(len(self.parameters))
        return np.concatenate([places[:0], *(places[term.at] for term in self.acting_on(Role.CATCH))])

    def yearly_rows(self, reaches: np.ndarray, year: int) -> sparse.csr_array:
        """Of all the terms of the density that change with the year, by reach and parameter."""
        terms = [term for term in self.acting_on(Role.RECRUITS, Role.HABITAT) if term.by_year]
        parts = []
        for term in terms:
            own = reaches if term.by_reach else reaches[:1]
            rows = sparse.csr_array(term.rows(own, np.full(len(own), year)), dtype=float)
            parts.append(rows if term.by_reach else rows[np.zeros(len(reaches), int)])
        joined = sparse.hstack(parts, format="csr")
        places = np.r_[tuple(term.at for term in terms)].astype(np.int32)
        shape = len(reaches), len(self.parameters)
        return sparse.csr_array((joined.data, places[joined.indices], joined.indptr), shape)

    def field_shape(self, x: np.ndarray) -> FieldShape:
        sd, range_km = np.exp(x[self.field.at])
        own = np.hypot(self.crowding.shape(x)[0], _LEAST_OWN_PART) if self.crowding.parameters else 0.0
        return FieldShape(float(sd), float(range_km), float(own))

    @property
    def has_habitat(self) -> bool:
        return self.has_field or self.still_water.is_given or bool(self.acting_on(Role.HABITAT))

    @cached_property
    def held_in_refits(self) -> np.ndarray:
        """Marks what is estimated with the random effects integrated out: spreads, and with a field, all shapes."""
        outer = np.zeros(len(self.parameters), bool)
        outer[self.sd_at] = True
        for term in (self.field, self.crowding, self.noise) if self.has_field else ():
            outer[term.at] = True
        return outer

    @property
    def free_in_refits(self) -> np.ndarray:
        """Marks all else that is estimated."""
        return ~self.parameters.fixed & ~self.held_in_refits

    @cached_property
    def measured(self) -> np.ndarray:
        """The eels measured, by size class and survey."""
        return self.surveys.reindex(columns=self.sizes.columns or [""], fill_value=0).to_numpy(float).T

    @cached_property
    def free_movement(self) -> np.ndarray:
        """Among the movement parameters of one size class, those that are estimated for some class."""
        return np.flatnonzero(~self.parameters.fixed[self.movement.at][self.sizes.places].all(axis=0))

    def free_movement_in(self, network: Network) -> np.ndarray:
        """The same, less those of passability if `network` has no obstacle."""
        first = len(self.movement.spread)
        of_passability = range(first, first + len(self.movement.passability.parameters))
        return self.free_movement if len(network.obstacles) else np.setdiff1d(self.free_movement, of_passability)

    @cached_property
    def site(self) -> np.ndarray:
        """Each survey's site, numbered from 0."""
        return pd.factorize(self.surveys.site_id)[0]

    @cached_property
    def weights(self) -> np.ndarray:
        """n visits to a site are worth n / (1 + (n − 1)·ρ) independent ones."""
        return 1 / (1 + (np.bincount(self.site)[self.site] - 1) * (self.settings.visit_correlation or 0.0))

    @property
    def measure(self) -> str:
        """Log likelihoods, and so AICs, compare only when this is the same."""
        parts = [self.noise.likelihood.measure]
        if self.settings.visit_correlation:
            parts.append(f"visits weighted at {self.settings.visit_correlation:g}")
        if self.sizes.columns:
            parts.append("lengths in " + " ".join(self.sizes.labels))
        return ", ".join(parts)

    def linear_part(self, surveys: pd.DataFrame, reaches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offset and the design of all of ln(expected count) but movement and the site effect."""
        offset = np.full(len(surveys), LOG_BASE)
        design = np.zeros((len(surveys), len(self.parameters)))
        for term in self.linear_terms:
            offset += term.survey_offset(surveys)
            if term.parameters:
                design[:, term.at] = dense(term.survey_rows(surveys, reaches))
        return offset, design

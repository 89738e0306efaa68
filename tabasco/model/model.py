"""A model: the terms that a study's settings ask for, over one network and one set of surveys.

    ln(expected count) = movement(piece) + year + basin + habitat + drift + catch + site effect

Only the first term passes through the network. The others are linear in their parameters.
"""

from dataclasses import replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.model.catch import CatchTerm
from tabasco.model.habitat import HabitatTerm, TrendTerm
from tabasco.model.likelihoods import LIKELIHOODS
from tabasco.model.movement import SCALARS, MovementTerm
from tabasco.model.network_engine import NetworkEngine
from tabasco.model.recruitment import REFERENCE_CATCHMENT_KM2, BasinTerm, YearTerm
from tabasco.model.sizes import SizeTerm
from tabasco.model.specification import Specification
from tabasco.network import Network
from tabasco.numerics.parameters import Parameters, sd_parameter

_FAMILIES = (
    *SCALARS,
    *("sigma_km", "drain_ratio", "width_exponent", "unit_spread", "unit_spread_sd", "passability"),
    *("passability_height", "passability_unknown_height", "passability_fish_pass", "passability_type"),
    *("recruitment_trend", "recruitment_sd", "unit_effect", "unit_effect_sd", "smooth_sd", "site_sd", "catchability"),
    *("observation_sd", "presence_intercept", "presence_slope", "nb_size", "nb_size_exponent"),
    *("branch_sd", "class_effect", "efficiency"),
)
"""Parameters that some models have and others lack. Giving one in vain is a warning; any other name is an error."""


class Model:
    """`x` is always the whole parameter vector, on the optimiser's scale. Each `*_at` is a slice of it."""

    def __init__(self, specification: Specification, network: Network, surveys: pd.DataFrame) -> None:
        self.specification, self.network, self.surveys = specification, network, surveys
        self.settings, self.years = specification.settings, specification.years
        settings, overrides = self.settings, specification.overrides
        self.surveyed = network.locate(surveys.reach_id, surveys.position)

        self.year = YearTerm(settings, self.years)
        self.basin = BasinTerm(settings, network, specification.free_catchment_exponent)
        self.movement = MovementTerm(settings, network, self.surveyed, overrides)
        self.sizes = SizeTerm(self.movement, specification.breaks_mm, surveys)
        limits, knots_km, range_km = specification.limits, specification.knots_km, specification.smooth_range_km
        self.habitat = HabitatTerm(settings, network, limits, knots_km, range_km, specification.branches)
        self.drift = TrendTerm(settings, network, limits, self.years)
        self.catch = CatchTerm(settings, surveys, specification.efficiency)
        self.likelihood = LIKELIHOODS[str(settings.likelihood)]
        noise = self.likelihood.parameters(weak_priors=settings.preset != "2016")
        if settings.site_effects:
            noise.append(replace(sd_parameter("site_sd", 0.8, upper=3.0), needs_value=True))
        self.random_effects = [
            effect for term in (self.year, self.basin, self.movement, self.habitat) for effect in term.random_effects
        ]

        groups = [term.parameters for term in (self.year, self.basin, self.sizes, self.habitat, self.drift, self.catch)]
        groups += [noise, [effect.sd for effect in self.random_effects]]
        places = [slice(*ends) for ends in pairwise(accumulate(map(len, groups), initial=0))]
        self.year_at, self.basin_at, self.movement_at, self.habitat_at, self.drift_at = places[:5]
        self.catch_at, self.noise_at, self.sd_at = places[5:]
        self.parameters = Parameters((parameter for group in groups for parameter in group), overrides)
        self.unused = self._unused_overrides()
        if specification.simulating:
            self._require_values()
            self.parameters.fixed[:] = True

    def _unused_overrides(self) -> list[str]:
        known = {*self.parameters.names, *(parameter.family for parameter in self.parameters.items)}
        unused = [name for name in self.specification.overrides if name not in known]
        unused = [name for name in unused if not name.startswith("passability[")]
        units = {f"unit_effect[{unit}]" for unit in self.network.reaches.unit.unique()} if unused else set()
        for name in unused:
            family = name.partition("[")[0]
            if family not in _FAMILIES or (family in known and name not in units):
                raise InputError(
                    f"[parameters] unknown parameter '{name}'. {suggestion(name, [*self.parameters.names, *_FAMILIES])}"
                )
        return unused

    def missing_values(self, among: slice = slice(None)) -> list[str]:
        """The parameters that a simulation would use and was not given."""
        pairs = zip(self.parameters.items[among], self.parameters.given[among], strict=True)
        return [p.name for p, given in pairs if (given.value is None if given else p.needs_value)]

    def _require_values(self) -> None:
        unneeded = [] if len(self.surveys) else self.missing_values(self.noise_at)
        if missing := [name for name in self.missing_values() if name not in unneeded]:
            example = f'"{missing[0]}"' if "[" in missing[0] else missing[0]
            raise InputError(
                f"A simulation needs a value for {', '.join(missing)}. Add each to [parameters] as one number, as in "
                f"{example} = {self.parameters.items[self.parameters.index[missing[0]]].start:.3g}"
            )

    @cached_property
    def rivers(self) -> NetworkEngine:
        """The engine over the whole network."""
        return NetworkEngine(self.movement, self.network)

    @cached_property
    def free_movement(self) -> np.ndarray:
        """Among the movement parameters of one size class, those that are estimated for some class."""
        return np.flatnonzero(~self.parameters.fixed[self.movement_at][self.sizes.places].all(axis=0))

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
        weighted, breaks = self.settings.visit_correlation, self.specification.breaks_mm
        parts = [f"visits weighted at {weighted:g}" if weighted else "", "lengths in " + " ".join(self.sizes.labels)]
        return ", ".join(filter(None, [self.likelihood.measure, parts[0], parts[1] if breaks else ""]))

    def linear_part(self, surveys: pd.DataFrame, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offset and the design of all of ln(expected count) but movement and the site effect."""
        reaches, design = self.network.pieces.reach[pieces], np.zeros((len(surveys), len(self.parameters)))
        design[:, self.year_at] = self.year.rows(surveys.year.to_numpy())
        design[:, self.basin_at] = self.basin.rows(reaches)
        design[:, self.habitat_at] = self.habitat.rows(reaches)
        design[:, self.drift_at] = self.drift.rows(reaches) * self.drift.decades(surveys.year)[:, None]
        design[:, self.catch_at] = self.catch.rows(surveys)
        return self.catch.offset(surveys) + np.log(REFERENCE_CATCHMENT_KM2), design

    def draw_counts(
        self, x: np.ndarray, log_mean: np.ndarray, site: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Simulated counts, with new site effects. `site` numbers the sites from 0."""
        noise = x[self.noise_at]
        if self.settings.site_effects:
            shape = np.exp(-2 * noise[-1])
            log_mean = log_mean + np.log(np.maximum(rng.gamma(shape, 1 / shape, site.max() + 1), 1e-300))[site]
        return self.likelihood.draw(log_mean, noise, rng)

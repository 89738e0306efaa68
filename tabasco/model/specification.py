"""Every choice that defines a model, made once from a study's settings and data."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.model.branches import choose_branches
from tabasco.model.catch import Efficiency, find_efficiency
from tabasco.model.covariates import surveyed_range
from tabasco.model.habitat import choose_knots, reach_centres_km
from tabasco.model.presets import resolve
from tabasco.model.recruitment import outlet_units
from tabasco.model.settings import ModelSettings
from tabasco.model.sizes import EDA_BREAKS_MM, mean_weights_g, measured_columns
from tabasco.network import Network
from tabasco.numerics.parameters import Override

_BASINS_FOR_EXPONENT = 5


@dataclass(frozen=True)
class Specification:
    """All that defines a model besides its network and surveys. Nothing in it is left to a preset or to the data."""

    settings: ModelSettings
    overrides: Mapping[str, Override]
    years: tuple[int, ...]
    simulating: bool
    free_catchment_exponent: bool
    knots_km: np.ndarray
    smooth_range_km: float
    branches: np.ndarray
    limits: Mapping[str, tuple[float, float]]
    """Of each covariate of habitat and of the trend."""
    class_weights_g: tuple[float, ...]
    efficiency: Efficiency | None

    @property
    def breaks_mm(self) -> tuple[float, ...]:
        return self.settings.size_classes if isinstance(self.settings.size_classes, tuple) else ()

    @classmethod
    def choose(
        cls,
        settings: ModelSettings,
        overrides: Mapping[str, Override],
        network: Network,
        surveys: pd.DataFrame,
        lengths: pd.DataFrame | None,
        simulating: bool = False,
    ) -> Self:
        measured = 0 if lengths is None else len(lengths)
        if not measured and set(columns := measured_columns(EDA_BREAKS_MM)) <= set(surveys):
            measured = int(surveys[columns].sum(numeric_only=True).sum())
        settings = resolve(settings, network, surveys, measured, overrides, simulating)
        years = {int(year[1]) for name in overrides if (year := re.fullmatch(r"log_recruitment\[(\d+)\]", name))}
        if not (simulating and years):
            years |= set(surveys.year.tolist())
        if not years:
            raise InputError('[parameters] gives no year to simulate. Add a line such as "log_recruitment[2020]" = 5.0')
        if settings.recruitment != "free":
            years = set(range(min(years), max(years) + 1))
        surveyed = network.locate(surveys.reach_id, surveys.position)
        reaches, knots, range_km = network.pieces.reach[surveyed], np.empty((0, 2)), 1.0
        if settings.smooth_knots and len(surveys):
            places = np.unique(reach_centres_km(network)[reaches], axis=0)
            knots = choose_knots(places, settings.smooth_knots)
            range_km = max(1.0, 0.5 * float(np.sqrt(places.var(axis=0).sum())))
        terms = [] if simulating else [(t, key) for key in ("habitat", "trend_by") for t in getattr(settings, key)]
        # Each unit's effect takes up what one of its basins could have said of the exponent.
        basins = len(np.unique(network.pieces.outlet[surveyed])) - len(set(outlet_units(network)[surveyed])) + 1
        breaks = settings.size_classes if isinstance(settings.size_classes, tuple) else ()
        return cls(
            settings=settings,
            overrides=overrides,
            years=tuple(sorted(years)),
            simulating=simulating,
            free_catchment_exponent=settings.preset != "2016" and basins >= _BASINS_FOR_EXPONENT,
            knots_km=knots,
            smooth_range_km=range_km,
            branches=choose_branches(network, surveyed, settings.branch_effects or 0),
            limits={term: ends for term, key in terms if (ends := surveyed_range(network, term, key, reaches))},
            class_weights_g=mean_weights_g(lengths, breaks) if breaks else (),
            efficiency=find_efficiency(settings, surveys),
        )

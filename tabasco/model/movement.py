"""The parameters that pass through the network, and the engine that they drive."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from tabasco.colonisation import Engine, Gaussian, Markov, Mirror
from tabasco.model.covariates import covariate
from tabasco.model.passability import PassabilityTerm
from tabasco.model.settings import ModelSettings
from tabasco.network import Network
from tabasco.numerics.parameters import Override, Parameter, RandomEffect, sd_parameter

REFERENCE_WIDTH_M = 10.0

SCALARS = {
    "advection_km": ("advection_km", 100.0),
    "confluence_exponent": ("confluence_exponent", 1.0),
    "steps": ("log_steps", 1.0),
    "upstream_probability": ("logit_upstream", 1.0),
    "stay_intercept": ("stay_intercept", 1.0),
    "stay_slope": ("stay_slope", 1.0),
}
"""For each parameter, the field of `Movement` that it sets, and that field's value when the optimiser's is 1."""


def count_below(network: Network, counted: np.ndarray) -> np.ndarray:
    """For each piece, how many of the `counted` pieces lie on its path from the sea, itself included."""
    marks = counted.astype(int)
    return np.cumsum(marks - np.bincount(network.pieces.end, marks, len(marks) + 1)[:-1].astype(int))


class MovementTerm:
    """`parameters` holds those of σ, then those of passability, then the scalars. They describe one size class."""

    def __init__(
        self, settings: ModelSettings, network: Network, surveyed: np.ndarray, overrides: Mapping[str, Override]
    ) -> None:
        self.settings = settings
        self.random_effects: list[RandomEffect] = []
        self.spread: list[Parameter] = []
        self._by_reach: list[np.ndarray] = []
        self._by_width = False
        if settings.engine != "markov":
            self._add_spread(network, overrides)
        self.passability = PassabilityTerm(settings, network.obstacles, overrides)

        self.scalars: list[Parameter] = []
        self.engine: Engine = Mirror()
        if settings.engine != "mirror":
            downstream = network.pieces.downstream
            branching = np.bincount(downstream[downstream >= 0], minlength=1).max() > 1
            self.scalars.append(Parameter("confluence_exponent", 1, 0.01, 10, needs_value=bool(branching)))
        if settings.engine == "gaussian":
            self.scalars.append(Parameter("advection_km", 0, -2000, 2000, scale=0.01, fixed=True))
            self.engine = Gaussian(settings.drains == "finite", local_sigma=len(self.spread) > 1)
        elif settings.engine == "markov":
            self._add_walk(network, surveyed, overrides)
        self.parameters = self.spread + self.passability.parameters + self.scalars
        self.reach_parameter = self.spread[0].name if self.spread else "upstream_probability"
        """The one that says how far eels go, and that each size class has for itself."""

    def _add_spread(self, network: Network, overrides: Mapping[str, Override]) -> None:
        settings, published = self.settings, self.settings.preset == "2016"
        prior_sd = None if published else 2.0
        if settings.spread == "drain":
            self.spread.append(Parameter("drain_ratio", 1, 0.01, 100, "log", needs_value=True, prior_sd=prior_sd))
        else:
            start = 500 if published else 100
            self.spread.append(Parameter("sigma_km", start, 0.01, 10_000, "log", needs_value=True, prior_sd=prior_sd))
        terms = settings.spread_by or ()
        self._by_width = "width" in terms or "width_exponent" in overrides
        if self._by_width:
            self.spread.append(Parameter("width_exponent", 0, -1, 2, prior_sd=None if published else 1.0))
        for term in terms:
            if term not in ("width", "unit"):
                column = covariate(network, term, "spread_by")
                self._by_reach.append(column.standardised)
                limit = 5 / column.sd
                self.spread.append(Parameter(f"spread[{term}]", 0, -limit, limit, scale=column.sd, prior_sd=1.0))
        if "unit" in terms and len(units := sorted(network.reaches.unit[network.reaches.reaches_sea].unique())) > 1:
            names = [f"unit_spread[{unit}]" for unit in units]
            codes = pd.Index(units).get_indexer(network.reaches.unit)
            self._by_reach += [codes == k for k in range(len(units))]
            self.spread += [Parameter(name, 0, -5, 5) for name in names]
            self.random_effects.append(RandomEffect(sd_parameter("unit_spread_sd"), names, np.eye(len(names))))

    def _add_walk(self, network: Network, surveyed: np.ndarray, overrides: Mapping[str, Override]) -> None:
        # With fewer steps than there are pieces below a survey, no eel could reach it.
        depth = count_below(network, network.pieces.length_km > 0)
        fewest = float(max(1, depth[surveyed].max(initial=1)))
        steps = Parameter("steps", 4 * fewest, fewest, max(200.0, 30.0 * depth.max()), "log", needs_value=True)
        self.scalars += [
            steps,
            Parameter("upstream_probability", 0.6, 0.01, 0.99, "logit", needs_value=True),
            Parameter("stay_intercept", 0, -10, 10, needs_value=True),
            Parameter("stay_slope", 0, -20, 20),
        ]
        steps = steps.overridden(overrides["steps"]) if "steps" in overrides else steps
        self.engine = Markov(2 ** math.ceil(math.log2((steps.start if steps.fixed else steps.upper) + 1)))

    def log_sigma(self, network: Network, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offset and the design of ln σ on some pieces."""
        pieces, offset = network.pieces, np.zeros(len(kept))
        if not self.spread:
            return offset, np.empty((len(kept), 0))
        columns = [np.ones(len(kept))]
        if self.settings.spread == "drain":
            offset, columns = np.log(np.maximum(pieces.drain_km[kept], 1e-6)), [-columns[0]]
        if self._by_width:
            columns.append(np.log(pieces.width_m[kept] / REFERENCE_WIDTH_M))
        return offset, np.column_stack(columns + [column[pieces.reach[kept]] for column in self._by_reach])

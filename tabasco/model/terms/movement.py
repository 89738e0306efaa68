"""The parameters that pass through the network, and the engine that they drive."""

from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field

from tabasco.colonisation import ENGINES, Engine, Tree
from tabasco.colonisation.engine import Task
from tabasco.common.errors import InputError
from tabasco.common.settings import AS_TYPED, ONE_OR_MANY, Names, Section, one_of
from tabasco.model.covariates import covariate
from tabasco.model.passability import OWN_TERMS, Passability
from tabasco.model.sizes import EDA_BREAKS_MM, SizeClasses, describe_classes, measured_columns
from tabasco.model.terms.term import Context, Stored, Term
from tabasco.network import Network
from tabasco.numerics.parameters import Parameter, RandomEffect, sd_parameter

REFERENCE_WIDTH_M = 10.0
_MANY_LENGTHS = 300


def _rising(breaks: tuple[float, ...]) -> tuple[float, ...]:
    if list(breaks) != sorted(set(breaks)):
        raise ValueError("give the breaks in mm, from the smallest up, each once.")
    return breaks


def _as_breaks(given: Any) -> Any:
    """`true` stands for EDA's classes, and `false` for none."""
    if isinstance(given, int) and given in (0, 1):
        return EDA_BREAKS_MM if given else ()
    return given


_Breaks = Annotated[
    tuple[Annotated[float, Field(gt=0)], ...], ONE_OR_MANY, BeforeValidator(_as_breaks), AfterValidator(_rising)
]


class _Keys(Section):
    engine: Annotated[str, AS_TYPED, one_of(lambda: [kind.name for kind in ENGINES])] | None = None
    spread_by: Names | None = None
    passability_by: Names | None = None
    size_classes: _Breaks | None = None
    shrink_classes: bool | None = None


def engine_named(name: str) -> type[Engine]:
    return next(kind for kind in ENGINES if kind.name == name)


class MovementTerm(Term):
    """ln density gains what the engine gives for one recruit. This is the only term that is not linear.

        σ = sigma_km × (width / 10 m)^width_exponent × exp(unit_spread[unit] + Σ spread[c] × c)

    With the drain spread, the length of the drain ÷ drain_ratio takes the place of sigma_km. The parameters of one size
    class are those of σ, then those of passability, then the engine's own.
    """

    name = "movement"
    keys = _Keys
    off: ClassVar = {
        "engine": "gaussian",
        "spread_by": (),
        "passability_by": (),
        "size_classes": (),
        "shrink_classes": False,
    }
    families = (
        *("sigma_km", "drain_ratio", "width_exponent", "unit_spread", "unit_spread_sd"),
        *("class_effect", "class_spread_sd"),
        *("passability", "passability_height", "passability_unknown_height", "passability_fish_pass"),
        *("passability_type", "passability_eel_pass", "passability_effect", "passability_typical"),
    )

    @classmethod
    def in_2026(cls, study: Context) -> dict[str, Any]:
        measured = 0 if study.lengths is None else len(study.lengths)
        columns = measured_columns(EDA_BREAKS_MM)
        if not measured and set(columns) <= set(study.surveys):
            measured = int(study.surveys[columns].sum(numeric_only=True).sum())
        return {
            "engine": "mirror",
            "spread_by": ("width", "unit") if study.sites >= 200 else ("width",),
            "passability_by": ("height", "type", "fish_pass") if study.sites >= 50 else ("height",),
            "size_classes": EDA_BREAKS_MM if measured >= _MANY_LENGTHS else (),
        }

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        return cls.in_2026(study) | {"spread_by": ("width",)}

    @classmethod
    def in_simulation(cls, study: Context) -> dict[str, Any]:
        families = {name.partition("[")[0] for name in study.overrides}
        own = [term for term in OWN_TERMS if f"passability_{term}" in families]
        others = [name.partition("=")[0] for name in study.given("passability_effect")]
        return {
            "spread_by": study.given("spread") + (("unit",) if "unit_spread" in families else ()),
            "passability_by": tuple(dict.fromkeys(own + others)),
            "size_classes": (),
        }

    @classmethod
    def from_data(cls, study: Context) -> dict[str, Any]:
        settings = study.settings
        values: dict[str, Any] = {"shrink_classes": settings.preset == "recommended"}
        if settings.is_published and not study.simulating and settings.engine:
            values["spread_by"] = ("width",) if engine_named(settings.engine).sigma_follows_width else ()
        return values

    @classmethod
    def choose(cls, study: Context) -> Stored:
        settings = study.settings
        kind = engine_named(study.settings.engine)
        for other in ENGINES:
            for key, field in other.keys.model_fields.items():
                if key not in kind.keys.model_fields and settings.by_key[key] != field.default:
                    raise InputError(
                        f'[model] {key} = "{settings.by_key[key]}" belongs to the {other.name} engine, and this study '
                        f'has the {kind.name} engine. Take the key out, or add engine = "{other.name}".'
                    )
        if kind.in_place_of_sigma and "spread_by" in study.stated and settings.spread_by:
            raise InputError(f"[model] spread_by: the {kind.name} engine has no σ to vary. Take the key out.")
        return describe_classes(study.lengths, settings.size_classes) if settings.size_classes else {}

    def __init__(self, study: Context, stored: Stored) -> None:
        settings = study.settings
        kind = engine_named(study.settings.engine)
        self._by_drain = settings.spread == "drain"
        self._by_width = False
        self._by_reach: list[np.ndarray] = []
        self.spread = [] if kind.in_place_of_sigma else self._spread_parameters(study)
        self.passability = Passability(settings, study.network, study.overrides)
        task = Task(
            Tree.of(study.network.pieces), study.surveyed, settings.by_key, study.overrides, len(self.spread) > 1
        )
        self.engine, own = kind.set_up(task)
        self.of_one_class = [*self.spread, *self.passability.parameters, *own]
        how_far = kind.in_place_of_sigma or self.spread[0].name
        shrunk = settings.shrink_classes and not study.simulating
        self.sizes = SizeClasses(self.of_one_class, how_far, settings.size_classes, shrunk, study.surveys, stored)
        self.parameters = self.sizes.parameters
        self.random_effects = [*self.random_effects, *self.sizes.random_effects]
        self.caveats = [] if study.simulating else self.sizes.caveats

    def _spread_parameters(self, study: Context) -> list[Parameter]:
        reaches = study.network.reaches
        terms = study.settings.spread_by
        published = study.settings.is_published
        prior_sd = None if published else 2.0
        if self._by_drain:
            found = [Parameter("drain_ratio", 1, 0.01, 100, "log", needs_value=True, prior_sd=prior_sd)]
        else:
            start = 500 if published else 100
            found = [Parameter("sigma_km", start, 0.01, 10_000, "log", needs_value=True, prior_sd=prior_sd)]
        self._by_width = "width" in terms or "width_exponent" in study.overrides
        if self._by_width:
            found.append(Parameter("width_exponent", 0, -1, 2, prior_sd=None if published else 1.0))
        for term in terms:
            if term not in ("width", "unit"):
                column = covariate(study.network, term, "spread_by")
                self._by_reach.append(column.standardised)
                limit = 5 / column.sd
                found.append(Parameter(f"spread[{term}]", 0, -limit, limit, scale=column.sd, prior_sd=1.0))
        if "unit" in terms and len(units := sorted(reaches.unit[reaches.reaches_sea].unique())) > 1:
            names = [f"unit_spread[{unit}]" for unit in units]
            codes = pd.Index(units).get_indexer(reaches.unit)
            self._by_reach += [codes == k for k in range(len(units))]
            found += [Parameter(name, 0, -5, 5) for name in names]
            self.random_effects = [RandomEffect(sd_parameter("unit_spread_sd"), names, np.eye(len(names)))]
        return found

    def log_sigma(self, network: Network, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offset and the design of ln σ on some pieces."""
        pieces = network.pieces
        offset = np.zeros(len(kept))
        if not self.spread:
            return offset, np.empty((len(kept), 0))
        columns = [np.ones(len(kept))]
        if self._by_drain:
            offset = np.log(np.maximum(pieces.drain_km[kept], 1e-6))
            columns = [-np.ones(len(kept))]
        if self._by_width:
            columns.append(np.log(pieces.width_m[kept] / REFERENCE_WIDTH_M))
        return offset, np.column_stack(columns + [column[pieces.reach[kept]] for column in self._by_reach])

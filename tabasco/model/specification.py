"""Every choice that defines a model, made once from a study's settings and data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from tabasco.model.presets import with_presets
from tabasco.model.settings import ModelSettings
from tabasco.model.terms import TERMS
from tabasco.model.terms.term import Context, Stored
from tabasco.model.terms.years import model_years
from tabasco.network import Network
from tabasco.numerics.parameters import Override


@dataclass(frozen=True)
class Specification:
    """All that defines a model besides its network and surveys. Nothing in it is left to a preset or to the data."""

    settings: ModelSettings
    overrides: Mapping[str, Override]
    years: tuple[int, ...]
    simulating: bool
    choices: Mapping[str, Stored]
    """What each term took from the data, by the term's name."""
    stated: frozenset[str]
    """The keys that the study itself gave."""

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
        stated = frozenset(key for key, value in settings.by_key.items() if value is not None)
        study = Context(settings, overrides, network, surveys, simulating, stated=stated, lengths=lengths)
        study = replace(study, settings=with_presets(study))
        study = replace(study, years=model_years(study))
        choices = {term.name: term.choose(study) for term in TERMS}
        return cls(study.settings, overrides, study.years, simulating, choices, stated)

    def without_field(self, network: Network, surveys: pd.DataFrame) -> "Specification":
        """What the study would have had with `field = false`. The size classes and the covariates stay."""
        kept = (self.stated | {"size_classes", "habitat"}) - {"crowding", "intervals"}
        given = {key: value if key in kept else None for key, value in self.settings.by_key.items()}
        settings = ModelSettings(given | {"field": False})
        plain = self.choose(settings, self.overrides, network, surveys, None)
        from_the_study = {name: self.choices[name] for name in ("movement", "catch")}
        return replace(plain, choices={**plain.choices, **from_the_study})

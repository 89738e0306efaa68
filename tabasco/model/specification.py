"""Every choice that defines a model, made once from a study's settings and data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from tabasco.common.arguments import as_whole
from tabasco.common.errors import InputError
from tabasco.model.presets import with_presets
from tabasco.model.settings import ModelSettings
from tabasco.model.terms import TERMS
from tabasco.model.terms.still_water import DENSITY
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
        water: pd.DataFrame | None,
        simulating: bool = False,
    ) -> Self:
        stated = frozenset(key for key, value in settings.by_key.items() if value is not None)
        study = Context(settings, overrides, network, surveys, simulating, stated=stated, lengths=lengths, water=water)
        study = replace(study, settings=with_presets(study))
        study = replace(study, years=model_years(study))
        choices = {term.name: term.choose(study) for term in TERMS}
        return cls(study.settings, overrides, study.years, simulating, choices, stated)

    def year(self, year: Any) -> int:
        """One of the model's years. None stands for the last."""
        if year is None:
            return self.years[-1]
        if (whole := as_whole(year, "A year")) not in self.years:
            raise InputError(f"The model has no year {whole}. Choose one of {', '.join(map(str, self.years))}.")
        return whole

    def stated_settings(self, *also: str) -> ModelSettings:
        """The settings as the study gave them. The keys named in `also` keep their values too."""
        kept = self.stated | set(also)
        return ModelSettings({key: value if key in kept else None for key, value in self.settings.by_key.items()})

    def without_field(self, network: Network, surveys: pd.DataFrame) -> "Specification":
        """What the study would have had with `field = false`. The size classes and the covariates stay."""
        settings = self.stated_settings("size_classes", "habitat")
        settings = settings.with_values({"field": False, "crowding": None, "intervals": None, DENSITY: None})
        plain = self.choose(settings, self.overrides, network, surveys, None, None)
        from_the_study = {name: self.choices.get(name, {}) for name in ("movement", "catch", "still_water")}
        settings = plain.settings.with_values({DENSITY: self.settings.still_water_density})
        return replace(plain, settings=settings, choices={**plain.choices, **from_the_study})

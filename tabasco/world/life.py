"""How long eels are at each age, and what follows from that: natural death, silvering and weight.

The eels of one age and sex are a mix of slow and fast growers. Death and silvering thin that mix by length, in the same
way everywhere, so it is worked out once. The numbers fixed here are placeholders, unless they name a source.
"""

import numpy as np
from scipy.special import expit, ndtri

from tabasco.world.settings import WorldSettings

AGES = 25
"""Ages run from 0, in the year of arrival, to 24. All that are left then turn silver."""
SEX_AGE = 4
"""Younger eels have no sex, and are kept in the females' row."""
FEMALE, MALE = 0, 1
USUAL_MM = 300
_GROWERS = 15
_GLASS_EEL_MM = 70
_LONGEST_MM = np.array([[1000], [550]])
_SILVERING_SPREAD_MM = np.array([[50], [20]])


class Life:
    """`length_mm` and `mix` are by age, sex and kind of grower. The other arrays are by age and sex."""

    def __init__(self, settings: WorldSettings) -> None:
        self.length_mm = _lengths(settings)
        # M = natural_mortality × 300 mm / length
        survival = np.exp(-settings.natural_mortality * USUAL_MM / self.length_mm)
        # silvering = logistic((length − the sex's silver length) / spread)
        silver_mm = np.array([[settings.female_silver_mm], [settings.male_silver_mm]])
        silvering = expit((self.length_mm - silver_mm) / _SILVERING_SPREAD_MM)
        silvering[:SEX_AGE] = 0
        silvering[-1] = 1

        staying = np.maximum(survival * (1 - silvering), 1e-12)  # so that a mix is defined even when nobody is left
        in_spring = _shares(np.concatenate([np.ones_like(staying[:1]), np.cumprod(staying[:-1], axis=0)]))
        self.survival = (in_spring * survival).sum(axis=2)
        self.mix = _shares(in_spring * survival)
        """In summer, when eels are counted."""
        self.silvering = self.mean(silvering)
        self.silver_mix = _shares(self.mix * np.maximum(silvering, 1e-300))
        self.mean_mm = self.mean(self.length_mm)
        self.room = self.mean((self.length_mm / USUAL_MM) ** 2)
        """The room that an eel takes, as a number of eels of 300 mm."""
        # ln g = 2.896 ln mm − 12.66, from 634 Breton eels in ASPE
        self.kg = np.exp(2.896 * np.log(self.length_mm) - 12.66) / 1000
        """By age, sex and kind of grower."""

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over the kinds of grower, as they are mixed in summer."""
        return (self.mix * values).sum(axis=-1)


def _shares(numbers: np.ndarray) -> np.ndarray:
    return numbers / numbers.sum(axis=-1, keepdims=True)


def _lengths(settings: WorldSettings) -> np.ndarray:
    """In summer. A year's growth = growth_mm × the grower's pace × (1 − length / the sex's longest)."""
    pace = np.exp(settings.growth_sd * ndtri((np.arange(_GROWERS) + 0.5) / _GROWERS))
    length = np.empty((AGES, 2, _GROWERS))
    length[0] = _GLASS_EEL_MM + settings.growth_mm * pace / 2
    for age in range(1, AGES):
        longest = _LONGEST_MM if age > SEX_AGE else _LONGEST_MM[FEMALE]
        length[age] = length[age - 1] + settings.growth_mm * pace * np.maximum(1 - length[age - 1] / longest, 0)
    return length

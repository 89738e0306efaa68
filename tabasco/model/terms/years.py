"""How recruitment changes from year to year."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from tabasco.common.errors import InputError
from tabasco.common.settings import AS_TYPED, Section
from tabasco.model.terms.term import Context, LinearTerm, Role, Stored
from tabasco.numerics.parameters import Parameter, RandomEffect, contrasts_without, sd_parameter


class _Keys(Section):
    recruitment: Annotated[Literal["free", "trend", "walk", "series"], AS_TYPED] | None = None


def model_years(study: Context) -> tuple[int, ...]:
    """Those of the surveys and of `[parameters]`. A trend or a walk also fills the gaps between them."""
    years = {int(year) for year in study.given("log_recruitment") if year.isdecimal()}
    if not (study.simulating and years):
        years |= set(study.surveys.year.tolist())
    if not years:
        raise InputError('[parameters] gives no year to simulate. Add a line such as "log_recruitment[2020]" = 5.0')
    return tuple(sorted(years) if study.settings.recruitment == "free" else range(min(years), max(years) + 1))


def series_kernels(years: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The covariances of a straight trend, of a random walk and of independent years, each with a spread of 1."""
    since = years - years[0]
    return np.outer(since, since), np.minimum.outer(since, since), np.eye(len(years))


class YearTerm(LinearTerm):
    """The part of ln recruits that changes with the year.

    free:   ln R(year) = log_recruitment[year]
    trend:  ln R(year) = log_recruitment + recruitment_trend × (year − first year)
    walk:   as free, with ln R(year + 1) − ln R(year) ~ Normal(a common trend, recruitment_sd)
    series: a walk, plus good and bad years that are Normal(0, year_sd)
    """

    name = "years"
    keys = _Keys
    off: ClassVar = {"recruitment": "free"}
    families = ("recruitment_trend", "recruitment_sd", "year_sd")
    role = Role.RECRUITS
    by_reach = False
    by_year = True

    @classmethod
    def in_2026(cls, study: Context) -> dict[str, Any]:
        if study.years_surveyed >= 5 and len(study.surveys) >= 100:
            return {"recruitment": "walk"}
        return {"recruitment": "trend" if study.years_surveyed >= 3 else "free"}

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        if "recruitment_trend" in study.overrides:
            return {"recruitment": "trend"}
        return {"recruitment": "series" if study.years_surveyed >= 3 else "free"}

    @classmethod
    def in_simulation(cls, study: Context) -> dict[str, Any]:
        return {"recruitment": "trend" if "recruitment_trend" in study.overrides else "free"}

    def __init__(self, study: Context, stored: Stored) -> None:
        form = study.settings.recruitment
        years = self._years = np.array(study.years)
        lower, upper = (3, 10) if study.settings.is_published else (-5, 15)
        if study.settings.crowding:  # this is the level before crowding, which may leave a millionth of it
            upper = 30
        names = ["log_recruitment"] if form == "trend" else [f"log_recruitment[{year}]" for year in years]
        self.parameters = [Parameter(name, 4.5, lower, upper, needs_value=True, is_level=True) for name in names]
        self._design = np.eye(len(years))
        if form == "trend":
            self.parameters.append(Parameter("recruitment_trend", 0, -1, 1, scale=10, fixed=len(years) == 1))
            self._design = np.column_stack([np.ones(len(years)), (years - years[0]) / 10])
        elif form == "walk" and len(years) > 2:
            steps = np.diff(np.eye(len(years)), axis=0)
            about_trend = contrasts_without(np.ones(len(steps))) @ steps
            self.random_effects = [RandomEffect(sd_parameter("recruitment_sd", 0.2), names, about_trend)]
        elif form == "series" and len(years) > 2:
            about_trend = contrasts_without(np.ones(len(years)), years - years.mean())
            _, walk, noise = series_kernels(years)
            parts = {
                sd_parameter("recruitment_sd", 0.08, lower=0.002): walk,
                sd_parameter("year_sd", 0.15, lower=0.002): noise,
            }
            self.random_effects = [
                RandomEffect(sd, names, about_trend, about_trend @ kernel @ about_trend.T)
                for sd, kernel in parts.items()
            ]

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> np.ndarray:
        return self._design[np.searchsorted(self._years, years)]

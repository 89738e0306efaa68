"""An index of recruitment, such as ICES's index of glass eels, as a covariate of the years."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.common.settings import ONE_OR_MANY, Section
from tabasco.model.terms.term import Context, LinearTerm, Role, Stored
from tabasco.numerics.parameters import Parameter


class _Keys(Section):
    recruitment_index: dict[int, Annotated[float, Field(gt=0)]] | None = None
    recruitment_lags: Annotated[tuple[Annotated[int, Field(ge=0)], ...], ONE_OR_MANY, Field(min_length=1)] = (
        1,
        2,
        3,
        4,
        5,
    )


class IndexTerm(LinearTerm):
    """ln recruits gains index_exponent × (I(year) − its mean over the model's years), where

        I(year) = ln of the mean of recruitment_index[year − lag], over the recruitment_lags

    A survey catches eels of several ages, hence the mean. The yearly series then holds only what the index leaves.
    """

    name = "recruitment_index"
    keys = _Keys
    off: ClassVar[dict[str, Any]] = {"recruitment_index": {}}
    families = ("index_exponent",)
    role = Role.RECRUITS
    by_reach = False
    by_year = True

    def __init__(self, study: Context, stored: Stored) -> None:
        index = study.settings.recruitment_index
        lags = study.settings.recruitment_lags
        if not index:
            return
        if study.settings.recruitment == "free" and not study.simulating:
            raise InputError(
                "[model] recruitment_index: with a free level for each year, an index can add nothing. It needs three "
                'years of surveys or more, and recruitment = "series", "walk" or "trend".'
            )
        if missing := sorted({year - lag for year in study.years for lag in lags} - set(index)):
            raise InputError(
                f"[model] recruitment_index has no value for {list_a_few(missing)}. Add those years, or change "
                "recruitment_lags or the years of the surveys."
            )
        self._years = np.array(study.years)
        lagged = np.log([np.mean([index[year - lag] for lag in lags]) for year in study.years])
        self._centred = lagged - lagged.mean()
        self.parameters = [Parameter("index_exponent", 0, -3, 3, prior_sd=1.0, is_told_by_shrinkage=True)]

    def rows(self, reaches: np.ndarray, years: np.ndarray) -> np.ndarray:
        return self._centred[np.searchsorted(self._years, years), None]

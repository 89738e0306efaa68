"""A protocol may catch a smaller or a larger share of the eels as the river widens."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from tabasco.common.settings import Section
from tabasco.model.terms.catch import reference_of
from tabasco.model.terms.term import Context, LinearTerm, Role, Stored
from tabasco.numerics.parameters import Parameter

_FEWEST_SITES = 10


class _Keys(Section):
    catchability_by_width: bool | None = None


class CatchWidthTerm(LinearTerm):
    """A protocol's catchability is multiplied by (width / its usual width)^catchability_width[protocol].

    Its usual width is the geometric mean over its sites, and the factor is held level beyond the widths that it fished.
    Sites that were fished by two protocols share a site effect, so it is they that tell this from the density.

    Counts cannot tell that the reference protocol misses more eels in wide rivers, so its exponent is 0 unless the
    study gives another. So is that of a protocol whose catchability the study gives.
    """

    name = "catch_width"
    keys = _Keys
    off: ClassVar = {"catchability_by_width": False}
    families = ("catchability_width",)
    role = Role.CATCH

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        return {"catchability_by_width": True}

    @classmethod
    def in_simulation(cls, study: Context) -> dict[str, Any]:
        return {"catchability_by_width": bool(study.given("catchability_width"))}

    def __init__(self, study: Context, stored: Stored) -> None:
        if not study.settings.catchability_by_width:
            return
        self._log_width = np.log(study.network.reaches.width_m.to_numpy(float))
        surveys = study.surveys.assign(log_width=self._log_width[study.surveyed_reaches])
        reference = reference_of(study)
        self._widths: dict[str, tuple[float, float, float]] = {}
        """By protocol: ln of the least, the usual and the greatest width."""
        for protocol, sites in surveys.drop_duplicates(["protocol", "site_id"]).groupby("protocol").log_width:
            given = study.overrides.get(f"catchability[{protocol}]", study.overrides.get("catchability"))
            is_known = protocol == reference or (given is not None and given.value is not None)
            can_be_told = not is_known and len(sites) >= _FEWEST_SITES and sites.std() > 0.1
            if can_be_told or protocol in study.given("catchability_width"):
                self._widths[str(protocol)] = sites.min(), sites.mean(), sites.max()
        self.parameters = [Parameter(f"catchability_width[{name}]", 0, -3, 3, prior_sd=0.5) for name in self._widths]

    def survey_rows(self, surveys: pd.DataFrame, reaches: np.ndarray) -> np.ndarray:
        columns = [
            (surveys.protocol == protocol).to_numpy(bool) * (np.clip(self._log_width[reaches], least, most) - usual)
            for protocol, (least, usual, most) in self._widths.items()
        ]
        return np.column_stack(columns)

"""A term: each reach that a column marks as shaded has an effect of its own."""

from typing import ClassVar

import numpy as np
from scipy import sparse

from tabasco.common.settings import Section
from tabasco.model.terms.term import LinearTerm, Role
from tabasco.numerics.parameters import Parameter, RandomEffect, sd_parameter


class Keys(Section):
    shade: bool | None = None


class ShadeTerm(LinearTerm):
    """ln density gains shade[reach] in each shaded reach, with shade[reach] ~ Normal(0, shade_sd)."""

    name = "shade"
    keys = Keys
    off: ClassVar = {"shade": False}
    families = ("shade", "shade_sd")
    role = Role.HABITAT

    @classmethod
    def recommended(cls, study):
        return {"shade": "shaded" in study.network.reaches}

    @classmethod
    def choose(cls, study):
        return {"reaches": np.flatnonzero(study.network.reaches.shaded)} if study.settings.shade else {}

    def __init__(self, study, stored):
        if study.settings.shade:
            shaded = stored["reaches"]
            names = [f"shade[{reach}]" for reach in study.network.reaches.reach_id.iloc[shaded]]
            self.parameters = [Parameter(name, 0, -10, 10) for name in names]
            self.random_effects = [RandomEffect(sd_parameter("shade_sd"), names, np.eye(len(names)))]
            self._design = sparse.eye_array(len(study.network.reaches), format="csr")[:, shaded]

    def rows(self, reaches, years):
        return self._design[reaches]

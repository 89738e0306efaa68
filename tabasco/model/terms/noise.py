"""How counts scatter about what is expected, and how repeat visits to a site are weighed."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from tabasco.common.settings import AS_TYPED, Section, one_of
from tabasco.model.likelihoods import LIKELIHOODS
from tabasco.model.terms.term import MANY_SITES, Context, Stored, Term
from tabasco.numerics.parameters import Override, Parameter, sd_parameter


class _Keys(Section):
    likelihood: Annotated[str, AS_TYPED, one_of(lambda: [kind.name for kind in LIKELIHOODS])] | None = None
    site_effects: bool | None = None
    visit_correlation: Annotated[float, Field(ge=0, le=1)] | None = None
    intervals: Annotated[Literal["wald", "clustered", "joint"], AS_TYPED] | None = None


def _never_below_zero(parameter: Parameter, given: Override) -> Parameter:
    """With a negative `nb_size_exponent`, a huge density explains an empty survey, and a field can then drift there.

    A study that gives it bounds, or a negative start, has its way.
    """
    if parameter.name != "nb_size_exponent" or given.bounds or (given.start or 0) < 0:
        return parameter
    return replace(parameter, lower=0, harmless_bound="lower")


class NoiseTerm(Term):
    """count ~ likelihood(expected count × site effect), where a site effect is gamma with mean 1 and spread site_sd.

    Its parameters are the likelihood's own, then `site_sd` if there are site effects.
    """

    name = "noise"
    keys = _Keys
    off: ClassVar = {
        "likelihood": "censored-lognormal",
        "site_effects": False,
        "visit_correlation": 0.0,
        "intervals": "wald",
    }
    families = ("site_sd",)

    @classmethod
    def in_2026(cls, study: Context) -> dict[str, Any]:
        """With many sites, weighting repeat visits predicts better than site effects. With few, it is too rough."""
        many = study.sites >= MANY_SITES
        site_effects = study.settings.site_effects
        if site_effects is None:
            site_effects = not many and study.sites >= 8 and study.repeat_visits >= 10
        return {
            "likelihood": "negative-binomial",
            "site_effects": site_effects,
            "visit_correlation": 0.3 if many and study.repeat_visits and not site_effects else 0.0,
            "intervals": "clustered" if study.repeat_visits else "wald",
        }

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        return {"likelihood": "negative-binomial", "site_effects": study.repeat_visits >= 10}

    @classmethod
    def in_simulation(cls, study: Context) -> dict[str, Any]:
        return {"site_effects": "site_sd" in study.overrides, "visit_correlation": 0.0}

    def __init__(self, study: Context, stored: Stored) -> None:
        settings = study.settings
        self.likelihood = next(kind() for kind in LIKELIHOODS if kind.name == settings.likelihood)
        self.site_effects: bool = settings.site_effects
        self.parameters = self.likelihood.parameters(weak_priors=not settings.is_published)
        if settings.field:
            self.parameters = [_never_below_zero(p, study.overrides.get(p.name, Override())) for p in self.parameters]
        if self.site_effects:
            self.parameters.append(replace(sd_parameter("site_sd", 0.8, upper=3.0), needs_value=True))

    def draw_counts(
        self, x: np.ndarray, log_mean: np.ndarray, site: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Simulated counts, with new site effects. `site` numbers the sites from 0."""
        if self.site_effects:
            shape = np.exp(-2 * x[-1])
            effects = rng.gamma(shape, 1 / shape, site.max() + 1)
            log_mean = log_mean + np.log(np.maximum(effects, 1e-300))[site]
        return self.likelihood.draw(log_mean, x, rng)

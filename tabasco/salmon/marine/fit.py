"""The marine phase, sampled: its tables, its checks and its warnings."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from tabasco.common.ids import list_a_few
from tabasco.inputs.salmon.marine import SAMPLES, STAGES, MarineSeries
from tabasco.salmon.marine.comparison import compare, variants, waic_terms
from tabasco.salmon.marine.model import SEXES, MarineModel, SeaAssumptions
from tabasco.salmon.posterior import Labelled, Posterior, check
from tabasco.salmon.sampler import Sample, Sampler

_log = logging.getLogger(__name__)

_ACCEPTANCE = 0.9


class MarineFit:
    def __init__(
        self, series: MarineSeries, assumptions: SeaAssumptions, priors: Mapping[str, Any], draws: int, seed: int
    ) -> None:
        self.series = series
        self.model = MarineModel(series, assumptions, priors)
        self._seed = seed
        full = variants(series)["full"]
        self._sampler = Sampler(self.model, draws, _ACCEPTANCE, full)
        sample = self._sampler.run(seed, full)
        self._draws = sample.draws
        self.posterior = self._posterior(sample, False, self._checks(np.random.default_rng(seed)))
        self.models: pd.DataFrame | None = None

    def _posterior(self, sample: Sample, sex_on_survival: bool, checks: pd.DataFrame) -> Posterior:
        cohorts = self.series.cohorts
        shared = dict(self.model.parameters)
        if not sex_on_survival:
            del shared["female_survival_effect"]
        yearly: dict[str, Labelled] = {
            "survival": (sample.draws["survival"], [cohorts]),
            "maturation": (sample.draws["maturation"], [cohorts, SEXES]),
            "female_share": (sample.draws["female_share"], [cohorts, STAGES]),
        }
        return Posterior(sample, shared, yearly, checks)

    def compare(self) -> pd.DataFrame:
        """Sample each of the other variants, the first time that this is asked."""
        if self.models is None:
            terms = {"full": waic_terms(self.series, self._draws)}
            posteriors = [self.posterior]
            for name, effects in list(variants(self.series).items())[1:]:
                _log.info("Fitting the model %s", name if name.startswith("with") else f"with {name}")
                sample = self._sampler.run(self._seed, effects)
                terms[name] = waic_terms(self.series, sample.draws)
                posteriors.append(self._posterior(sample, bool(effects.sex_on_survival), pd.DataFrame()))
            self.models = compare(terms).assign(
                r_hat=[each.greatest_r_hat for each in posteriors],
                divergences=[each.divergences for each in posteriors],
                converged=[each.converged for each in posteriors],
            )
        return self.models.copy()

    def cohorts(self) -> pd.DataFrame:
        draws = self._draws
        quantities = pd.DataFrame({"quantity": ["survival", "maturation", "maturation"], "sex": ["all", *SEXES]})
        shares = np.concatenate([draws["survival"][..., None], draws["maturation"]], axis=-1)
        table = self.posterior.estimates("estimate", shares, pd.DataFrame({"cohort": self.series.cohorts}), quantities)
        known = np.isfinite(self.series.abundance)
        told = np.stack([known[:, :2].all(axis=1), *[known[:, 1:].all(axis=1)] * len(SEXES)], axis=-1)
        return table.assign(filled_in=~told.ravel())

    def curves(self) -> pd.DataFrame:
        """In a median cohort, over the lengths that were measured."""
        draws = self._draws
        scales = self.series.scales
        lines = [("survival", "all", draws["logit_survival"])]
        by_sex = np.broadcast_to(draws["logit_maturation"].T, (len(SEXES), len(draws["logit_survival"])))
        lines += [("maturation", sex, logits) for sex, logits in zip(SEXES, by_sex, strict=True)]
        tables = []
        for quantity, sex, at_centre in lines:
            mark = int(quantity == "maturation")
            shortest, longest = scales.length_mm[scales["sample"] // 2 == mark].quantile([0.005, 0.995])
            length_mm = np.linspace(shortest, longest, 50)
            of_size = draws[f"{quantity}_slope"][:, None] * (length_mm - self.model.centre_mm[mark])
            labels = pd.DataFrame({"quantity": quantity, "sex": sex, "length_mm": length_mm})
            tables.append(self.posterior.estimates("estimate", expit(at_centre[:, None] + of_size), labels))
        return pd.concat(tables, ignore_index=True)

    def _checks(self, rng: np.random.Generator) -> pd.DataFrame:
        """The replicas keep each cohort's values, and draw the estimates and the samples anew."""
        series = self.series
        draws = self._draws
        abundance = rng.lognormal(np.log(draws["abundance"]), series.log_sd)
        females = rng.binomial(series.sexed.astype(int), draws["female_share"])
        count = self.model.count
        mean_mm = rng.normal(draws["length_mean"], np.sqrt(draws["length_variance"] / np.maximum(count, 1)))
        tables = [
            check("abundance", series.cohorts, STAGES, series.abundance, abundance),
            check("females", series.cohorts, STAGES, np.where(series.sexed > 0, series.females, np.nan), females),
            check("mean_length_mm", series.cohorts, SAMPLES, np.where(count > 0, self.model.mean_mm, np.nan), mean_mm),
        ]
        return pd.concat(tables, ignore_index=True)

    def warnings(self) -> list[str]:
        series = self.series
        assumed = self.model.assumptions
        found = self.posterior.warnings() + series.notes
        if len(gaps := series.cohorts[np.isnan(series.abundance).any(axis=1)]):
            found.append(f"An abundance is missing for {list_a_few(gaps)}. Those cohorts lean on the others.")
        if not series.adults_sexed:
            found.append("No adult was sexed, so females and males are taken to mature alike.")
        if self.models is not None and len(unmixed := self.models.model[~self.models.converged]):
            found.append(f"The WAIC of these models is in doubt, as their chains have not mixed: {', '.join(unmixed)}.")
        return [
            *found,
            f"A mortality of {assumed.monthly_mortality:g} a month after the first summer is assumed. The data cannot "
            "tell it from survival and maturation, whose levels rest on it.",
            f"survival_slope rests on how much longer the smolt marks of adults are than those of smolts. Of that, "
            f"{assumed.mark_delay_mm:g} mm (mark_delay_mm) is taken to be growth at sea before the mark forms. Both "
            "slopes are too steep if the scales were chosen for being near the mean size.",
        ]

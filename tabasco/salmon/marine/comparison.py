"""Variants of the marine model, compared by WAIC (Watanabe 2010).

    WAIC = −2 Σ over observations of (ln of the mean likelihood − the variance of the ln likelihood)

Each scale is one observation, and so is each estimate of abundance and each sample of sexed fish.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special, stats

from tabasco.inputs.salmon.marine import MarineSeries
from tabasco.salmon.marine.model import Effects

_SOURCES = ("abundance", "sexes", "scales")
_MOST_PENALTY = 0.4  # above this, an observation's WAIC is a poor guide to leaving it out


def variants(series: MarineSeries) -> dict[str, Effects]:
    """The full model comes first. Sex plays no part if no adult was sexed."""
    full = Effects(sex_on_maturation=float(series.adults_sexed))
    of_size = {
        "full": full,
        "no size effect on survival": full._replace(size_on_survival=0.0),
        "no size effect on maturation": full._replace(size_on_maturation=0.0),
    }
    of_sex = {
        "no sex effect on maturation": full._replace(sex_on_maturation=0.0),
        "with a sex effect on survival": full._replace(sex_on_survival=1.0),
    }
    return of_size | of_sex if series.adults_sexed else of_size


def waic_terms(series: MarineSeries, draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row for each observation: its `source`, its `penalty` and its part of the `waic`."""
    of_abundance = stats.norm.logpdf(np.log(series.abundance), np.log(draws["abundance"]), series.log_sd)
    of_sexes = stats.binom.logpmf(series.females, series.sexed, draws["female_share"])
    parts = [("abundance", of_abundance[:, np.isfinite(series.abundance)]), ("sexes", of_sexes[:, series.sexed > 0])]
    tables = [_terms(source, logs) for source, logs in parts]
    for cohort, scales in series.scales.groupby("cohort"):
        at = np.s_[:, cohort, scales["sample"].to_numpy()]
        logs = stats.norm.logpdf(scales.length_mm, draws["length_mean"][at], np.sqrt(draws["length_variance"][at]))
        tables.append(_terms("scales", logs))
    return pd.concat(tables, ignore_index=True)


def _terms(source: str, log_likelihood: np.ndarray) -> pd.DataFrame:
    penalty = log_likelihood.var(axis=0, ddof=1)
    log_mean = special.logsumexp(log_likelihood, axis=0) - np.log(len(log_likelihood))
    return pd.DataFrame({"source": source, "penalty": penalty, "waic": -2 * (log_mean - penalty)})


def compare(terms: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each variant beside the first."""
    full = next(iter(terms.values()))
    rows = []
    for name, own in terms.items():
        gaps = own.waic - full.waic
        by_source = gaps.groupby(own.source).sum().reindex(_SOURCES, fill_value=0.0)
        row = {"model": name, "waic": own.waic.sum(), "delta_waic": gaps.sum()}
        row["delta_se"] = gaps.std() * np.sqrt(len(gaps))
        row |= {f"delta_{source}": gap for source, gap in by_source.items()}
        rows.append(row | {"effective_parameters": own.penalty.sum(), "doubtful": (own.penalty > _MOST_PENALTY).sum()})
    return pd.DataFrame(rows)

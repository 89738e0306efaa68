"""The parameters of the life cycle, and their default priors under each preset."""

import numpy as np

from tabasco.inputs.salmon.cycle import CycleSeries
from tabasco.numerics.priors import Prior
from tabasco.salmon.parameters import ANY, POSITIVE, SHARE, Parameter, spread

RELEASE_RATES = {
    "fry_survival": Parameter(Prior(beta=(27, 86)), SHARE, 0.24),
    "fry_crowding": Parameter(Prior(beta=(22, 8)), SHARE, 0.73),
    "fry_survival_among_wild": Parameter(Prior(beta=(1.2, 4)), SHARE, 0.23),
    "unfed_fry_survival": Parameter(Prior(beta=(4, 190)), SHARE, 0.02),
}
"""Each prior has the mean and the spread that Brun found on the Nivelle."""

_VAGUE_POSITIVE = Prior(gamma=(0.01, 100))
_VAGUE = Prior(normal=(0, 31.6))


def sd_groups(series: CycleSeries) -> tuple[list[str] | None, np.ndarray]:
    """The groups of zones that share a `juvenile_sd`, or None if all do; and the group of each zone."""
    groups, of_zone = np.unique(series.all_zones.sd_group[series.zones].to_numpy(str), return_inverse=True)
    return groups.tolist() if len(groups) > 1 else None, of_zone


def defaults(series: CycleSeries, preset: str) -> dict[str, Parameter]:
    own = _brun(series) if preset == "brun" else _recommended(series)
    spreads = {"juvenile_sd": spread(sd_groups(series)[0])}
    spreads |= {name: spread() for name in ("egg_survival_sd", "year_sd", "return_sd")}
    return own | spreads | RELEASE_RATES


def _class_effects(series: CycleSeries, prior: Prior) -> Parameter:
    """Totals alone say almost nothing of the ages. About a quarter of a run is then taken to be MSW."""
    return Parameter(Prior(normal=(-1.1, 0.5)) if series.only_totals else prior, ANY, -0.5, series.class_names[1:])


def _wild_juveniles(series: CycleSeries) -> np.ndarray:
    """In each year with a survey. An open zone that had none is given the density of those that had."""
    surveyed_m2 = np.isfinite(series.density.value) @ series.area_m2
    open_m2 = (series.eggs.value != 0) @ series.area_m2
    counted = np.nan_to_num(series.density.value) @ series.area_m2
    return (counted * open_m2)[surveyed_m2 > 0] / surveyed_m2[surveyed_m2 > 0]


def _recommended(series: CycleSeries) -> dict[str, Parameter]:
    """The prior of river_capacity is centred on the juveniles of a good year, so that it suits a river of any size."""
    good_year = float(f"{np.quantile(_wild_juveniles(series), 0.8):.2g}")
    high_density = float(np.nanquantile(series.density.value, 0.8))
    return {
        "capacity": Parameter(Prior(lognormal=(0.15, 1)), POSITIVE, high_density),
        "capacity_ratio": Parameter(Prior(lognormal=(1, 0.5)), POSITIVE, 1, series.zones[1:]),
        "logit_egg_survival": Parameter(Prior(normal=(-3.5, 1.5)), ANY, -3.5),
        "egg_survival_correlation": Parameter(Prior(uniform=(0, 1)), (-1, 1), 0.5),
        "log_return_rate": Parameter(Prior(normal=(-4.5, 2)), ANY, -4),
        "river_capacity": Parameter(Prior(lognormal=(good_year, 1)), POSITIVE, good_year),
        "class_effect": _class_effects(series, Prior(normal=(0, 5))),
        "stocked_effect": Parameter(Prior(normal=(0, 1)), ANY, 0),
        "young_smolt_share": Parameter(Prior(beta=(78, 22)), SHARE, 0.78),
        "year_correlation": Parameter(Prior(uniform=(0, 1)), (-1, 1), 0.5),
    }


def _brun(series: CycleSeries) -> dict[str, Parameter]:
    return {
        "capacity": Parameter(_VAGUE_POSITIVE, POSITIVE, float(np.nanquantile(series.density.value, 0.8))),
        "capacity_ratio": Parameter(_VAGUE_POSITIVE, POSITIVE, 1, series.zones[1:]),
        "return_exponent": Parameter(_VAGUE, ANY, 0.45, scatter=0.05),
        "class_effect": _class_effects(series, _VAGUE),
        "stocked_effect": Parameter(_VAGUE, ANY, -1, stretched=True),
        "young_smolt_share": Parameter(Prior(uniform=(0, 1)), SHARE, 0.5),
    }

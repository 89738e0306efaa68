"""What a model expects, beside what the surveys caught: in groups of surveys, and as trends within sites."""

import numpy as np
import pandas as pd

from tabasco.model.model import Model

CATCHMENT_BREAKS_KM2 = (100, 1000, 10_000)
_CATCHMENT_LABELS = ("under 100", "100 to 1,000", "1,000 to 10,000", "over 10,000")
_PERIOD_YEARS = 5
_STEEPEST = 1.5  # in ln, a year


def units_of_surveys(model: Model) -> np.ndarray:
    return model.network.reaches.unit.to_numpy()[model.network.pieces.reach[model.surveyed]]


def catchment_classes(catchment_km2: np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(np.digitize(catchment_km2, CATCHMENT_BREAKS_KM2), _CATCHMENT_LABELS)


def _periods(years: pd.Series) -> pd.Series:
    """Each year alone in a short study, and five years together in a long one."""
    if years.nunique() <= 2 * _PERIOD_YEARS:
        return years.astype("str")
    together = years.groupby(years // _PERIOD_YEARS)
    return together.transform("min").astype("str") + " to " + together.transform("max").astype("str")


def _ratio(surveys: pd.DataFrame) -> dict[str, float]:
    """Σ expected ÷ Σ caught. Its standard error comes from the scatter of the sites, about that ratio:

    se = ratio × √Σ (caught − expected / ratio)² / Σ caught
    """
    sites = surveys.groupby("site_id")[["count", "expected"]].sum()
    caught, expected = sites.sum()
    ratio = error = np.nan
    if caught and expected:
        ratio = expected / caught
    if caught and expected and len(sites) > 1:
        scatter = np.linalg.norm(sites["count"] - sites.expected / ratio) * np.sqrt(len(sites) / (len(sites) - 1))
        error = ratio * max(scatter, np.sqrt(caught)) / caught
    counts = {"surveys": len(surveys), "sites": len(sites), "caught": int(caught)}
    return counts | {"expected": expected, "predicted_over_caught": ratio, "se": error}


def calibration_table(model: Model, expected: np.ndarray) -> pd.DataFrame:
    """A row for all surveys, and for each unit, period, size of river and protocol. A NaN in `expected` is left out."""
    surveys = pd.DataFrame(model.surveys[["site_id", "count"]]).assign(expected=expected)
    groupings = {
        "all": np.full(len(surveys), "all"),
        "unit": units_of_surveys(model),
        "period": _periods(model.surveys.year),
        "catchment_km2": catchment_classes(model.network.pieces.catchment_km2[model.surveyed]),
        "protocol": model.surveys.protocol,
    }
    rows = []
    for by, groups in groupings.items():
        for group, own in surveys.assign(group=groups).dropna(subset="expected").groupby("group", observed=True):
            rows.append({"by": by, "group": str(group)} | _ratio(own))
    columns = ["by", "group", "surveys", "sites", "caught", "expected", "predicted_over_caught", "se"]
    return pd.DataFrame(rows, columns=columns)


def _slope_within(series: np.ndarray, year: np.ndarray, area: np.ndarray, count: np.ndarray) -> tuple[float, float]:
    """The slope b of a Poisson regression with a level for each series, count ~ level × area × exp(b × year).

    Its standard error is the jackknife's, to first order, with one series left out at a time.
    """
    from scipy import optimize  # slow to import

    totals = np.bincount(series, count)

    def by_series(slope: float) -> tuple[np.ndarray, np.ndarray]:
        """The score and the information."""
        weight = area * np.exp(slope * year)
        share = weight / np.bincount(series, weight)[series]
        away = year - np.bincount(series, share * year)[series]
        return np.bincount(series, count * away), totals * np.bincount(series, share * away**2)

    def score(slope: float) -> float:
        return float(by_series(slope)[0].sum())

    if (totals > 0).sum() < 2 or not score(-_STEEPEST) > 0 > score(_STEEPEST):
        return np.nan, np.nan
    slope = optimize.brentq(score, -_STEEPEST, _STEEPEST, xtol=1e-7)
    scores, information = by_series(slope)
    without_each = scores / np.maximum(information.sum() - information, 1e-12)
    return slope, max(float(np.linalg.norm(without_each)), information.sum() ** -0.5)


def site_trend_table(model: Model, expected: np.ndarray) -> pd.DataFrame:
    """By unit and for all: the trend of the catches within sites, and that of the expected counts at the same visits.

    A series is the visits to one site by one protocol. It counts if it has two years or more, and caught an eel.
    """
    surveys = pd.DataFrame(model.surveys[["site_id", "protocol", "year", "area_m2", "count"]])
    surveys = surveys.assign(expected=expected, unit=units_of_surveys(model))
    visits = surveys.groupby(["site_id", "protocol"])
    caught = visits["count"].transform("sum")
    surveys = surveys.assign(
        series=visits.ngroup(),
        year=surveys.year - visits.year.transform("mean"),
        expected=surveys.expected * caught / visits.expected.transform("sum"),  # so both weigh the series alike
    )[(visits.year.transform("nunique") > 1) & (caught > 0)].dropna(subset="expected")
    rows = []
    for unit, own in [*surveys.groupby("unit"), ("all", surveys)] if len(surveys) else []:
        design = pd.factorize(own.series)[0], own.year.to_numpy(float), own.area_m2.to_numpy(float)
        raw, error = _slope_within(*design, own["count"].to_numpy(float))
        fitted = _slope_within(*design, own.expected.to_numpy(float))[0]
        rows.append((unit, own.site_id.nunique(), raw, error, fitted, (fitted - raw) / error))
    kinds = {"unit": "str", "sites": int} | dict.fromkeys(["raw_trend", "se", "fitted_trend", "z"], float)
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)

"""Size classes: each has its own share of the recruits, and its own reach upstream."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import special

from tabasco.common.errors import InputError
from tabasco.common.ids import find, list_a_few
from tabasco.numerics.arrays import Array
from tabasco.numerics.parameters import Parameter, RandomEffect, sd_parameter

EDA_BREAKS_MM = (150.0, 300.0, 450.0, 600.0, 750.0)

SILVERING_MM = 300.0
"""Shorter eels do not turn silver."""
FEMALE_MM = 450.0
"""Males leave before they reach this length, and females after."""

_USUAL_FIT = (2.896, -12.66)  # ln g on ln mm, from 634 Breton eels in the OFB's ASPE database
_WEIGHED_ENOUGH = 30
_SHORTEST_MM = 60.0
_LONGEST_MM = 1100.0
_KINSHIP = 0.1  # the correlation of size class between two eels of one survey
_FEW_MEASURED = 30  # in a class


def class_labels(breaks: Sequence[float]) -> list[str]:
    return [f"{low:g}-{high:g}" for low, high in pairwise([0, *breaks])] + [f"{end:g}+" for end in breaks[-1:]]


def measured_columns(breaks: Sequence[float]) -> list[str]:
    return [f"measured[{label}]" for label in class_labels(breaks)]


def with_measured(surveys: pd.DataFrame, lengths: pd.DataFrame | None, breaks: Sequence[float]) -> pd.DataFrame:
    """The surveys, with how many eels of each class were measured. A length on a break is in the upper class."""
    columns = measured_columns(breaks)
    if lengths is None or lengths.empty:
        if absent := [name for name in columns if name not in surveys]:
            raise InputError(
                f'[model] size_classes needs lengths. Add lengths = "…" to [surveys], or the column {absent[0]}.'
            )
        counts = surveys[columns].apply(pd.to_numeric, errors="coerce").where(surveys[columns].notna(), 0)
        if len(bad := surveys.operation_id[~(counts >= 0).all(axis=1)]):
            raise InputError(f"Survey {bad.iloc[0]}: a measured[…] column is not a count of eels. Correct it.")
        return surveys.assign(**counts.astype(float))
    row = find(lengths.operation_id, surveys.operation_id)
    measured = np.zeros((len(surveys), len(columns)))
    np.add.at(measured, (row[row >= 0], np.digitize(lengths.length_mm, breaks)[row >= 0]), 1)
    return surveys.assign(**dict(zip(columns, measured.T, strict=True)))


def _weight_curve(lengths: pd.DataFrame | None) -> np.ndarray:
    """The slope and the intercept of ln g on ln mm: the study's own, where enough eels were weighed."""
    curve = np.array(_USUAL_FIT)
    if lengths is None:
        return curve
    weighed = lengths[(lengths.weight_g >= 2) & (lengths.length_mm > 0)]
    if len(weighed) >= _WEIGHED_ENOUGH:
        log_length = np.log(weighed.length_mm.to_numpy(float))
        weight = weighed.weight_g.to_numpy(float)
        if log_length.std() > 0.1:  # eels of one size give no slope
            curve = np.polyfit(log_length, np.log(weight), 1)
        curve[1] += np.log(weight.sum() / np.exp(np.polyval(curve, log_length)).sum())
    return curve


def _ends_mm(breaks: Sequence[float]) -> list[float]:
    """The breaks, between a likely start of the first class and a likely end of the last."""
    longest = 1.15 * breaks[-1] if breaks[-1] >= SILVERING_MM else 1.5 * SILVERING_MM
    return [min(_SHORTEST_MM, breaks[0] / 2), *breaks, longest]


def describe_classes(lengths: pd.DataFrame | None, breaks: Sequence[float]) -> dict[str, list[float]]:
    """For each class: its mean weight, the share of its eels that are long enough to turn silver, and of those the
    weight, the length and the share of females.

    A class in which no eel was measured is taken to have lengths spread evenly between its ends.
    """
    curve = _weight_curve(lengths)
    measured = np.empty(0) if lengths is None else lengths.length_mm[lengths.length_mm > 0].to_numpy(float)
    member = np.digitize(measured, breaks)
    rows = []
    for k, (low, high) in enumerate(pairwise(_ends_mm(breaks))):
        length = measured[member == k] if k in member else np.linspace(low, high)
        weight = np.exp(np.polyval(curve, np.log(length)))
        grown = (length >= SILVERING_MM) & (high > SILVERING_MM)
        leaving = grown if grown.any() else np.ones(len(length), bool)
        females = np.mean(length[leaving] >= FEMALE_MM) if high > FEMALE_MM or k == len(breaks) else 0.0
        rows.append((weight.mean(), grown.mean(), weight[leaving].mean(), length[leaving].mean(), females))
    names = ("weights_g", "grown_shares", "grown_weights_g", "grown_lengths_mm", "female_shares")
    return dict(zip(names, np.array(rows).T.tolist(), strict=True))


def _grown_from_weight(low: float, high: float, mean_weight_g: float) -> tuple[float, float, float]:
    """For results that stored none of them: the share of a class that is long enough to turn silver, the weight of
    such eels, and the share of them that are female.

    Numbers are taken to change exponentially with length, at the rate that gives the class its mean weight.
    """
    if not (low < SILVERING_MM < high or low < FEMALE_MM < high):
        return float(low >= SILVERING_MM), mean_weight_g, float(low >= FEMALE_MM)
    from scipy import optimize  # slow to import, and seldom needed

    length = np.arange(max(low, _SHORTEST_MM), min(high, _LONGEST_MM)) + 0.5
    weight = np.exp(np.polyval(_USUAL_FIT, np.log(length)))
    rate = optimize.minimize_scalar(
        lambda rate: np.log(special.softmax(rate * length) @ weight / mean_weight_g) ** 2, bounds=(-0.1, 0.1)
    ).x
    grown = special.softmax(rate * length) * (length >= SILVERING_MM)
    females = float(grown @ (length >= FEMALE_MM) / grown.sum())
    if low >= SILVERING_MM:
        return 1.0, mean_weight_g, females
    return float(grown.sum()), float(grown @ weight / grown.sum()), females


def effective(measured: np.ndarray) -> np.ndarray:
    """Counts by class and survey, scaled down because the eels of one survey resemble each other."""
    return measured / (1 + _KINSHIP * np.maximum(measured.sum(axis=0) - 1, 0))


def shares_among_kin(log_shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """ln of shares of each survey's own, which make its eels as alike as `effective` takes them to be.

        own shares ~ Dirichlet(shares × (1 − kinship) / kinship)

    Both `log_shares` and the result are by class and survey.
    """
    if len(log_shares) == 1:
        return log_shares
    parts = rng.gamma(special.softmax(log_shares, axis=0) * (1 - _KINSHIP) / _KINSHIP)
    with np.errstate(divide="ignore"):
        return np.log(parts / parts.sum(axis=0))


def draw_classes(measured: np.ndarray, log_shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Share out each survey's `measured` eels. Both `log_shares` and the result are by class and survey."""
    return rng.multinomial(measured, special.softmax(log_shares, axis=0).T).T.astype(float)


def _walk_over_lengths(names: Sequence[str], ends_mm: Sequence[float]) -> RandomEffect:
    """Eels of like length travel like distances. Between two neighbouring classes, whose ln lengths differ by d,

        the step in ln σ ~ Normal(trend × d, class_spread_sd × √d)        trend ~ Normal(0, class_spread_sd)

    Without this, a class that is hardly ever caught could as well be plentiful, and stay below the lowest site. The
    trend is shared by all the steps, because longer eels are often found ever further inland. So few steps cannot size
    their own spread, which has a prior with or without a field.
    """
    log_ends = np.log(ends_mm)
    gaps = np.diff((log_ends[:-1] + log_ends[1:]) / 2)
    steps = np.diff(np.eye(len(names)), axis=0)
    spread = replace(sd_parameter("class_spread_sd", start=0.7), prior_sd=0.5)
    return RandomEffect(spread, names, steps, np.diag(gaps) + np.outer(gaps, gaps))


def _ties(measured: np.ndarray, breaks: Sequence[float]) -> tuple[int, np.ndarray]:
    """The smallest class that leans on the others, and which classes are expected to be as rare as they are caught.

    Small eels do stay near the sea, so few of them in the catches is no sign that they are rare, or that they travel as
    the others do. That holds up to the first class that is well measured, and never for eels that could turn silver.
    """
    is_well_measured = measured >= min(_FEW_MEASURED, measured.max())
    is_grown = np.array([0, *breaks]) >= SILVERING_MM
    first_tied = int(np.argmax(is_well_measured | is_grown))
    return first_tied, is_grown | (np.arange(len(measured)) > first_tied)


def _effects_as_caught(measured: np.ndarray, reference: int) -> np.ndarray:
    """The `class_effect` of each class's share of the catches. `measured` is by class and survey.

    A prior that made rare classes common would be met most cheaply by keeping them all below the lowest site.
    """
    eels = effective(measured).sum(axis=1) + 1
    return np.log(eels / eels[reference])


def _of_thin_classes(labels: Sequence[str], shrunk: bool) -> str:
    finding = f"Fewer than {_FEW_MEASURED} eels were measured in the size class {list_a_few(labels)}."
    if shrunk:
        return (
            f"{finding} Small eels may be scarce, or may stay below the lowest site, so their number is very unsure. "
            "Fish nearer the sea, or give fewer size_classes."
        )
    return (
        f"{finding} The fit may put many such eels where nobody fished, and so inflate the stock and its weight. Set "
        "shrink_classes = true in [model], or give fewer size_classes."
    )


class SizeClasses:
    """Class k has the share exp(class_effect[k]) / Σ exp(class_effect) of the recruits, and its own `how_far`.

    `parameters` are those of movement for all classes together. Without breaks there is one class, of all eels.
    If they are `shrunk`, each class's `how_far` leans on those of its neighbours.
    """

    def __init__(
        self,
        of_one_class: Sequence[Parameter],
        how_far: str,
        breaks: Sequence[float],
        shrunk: bool,
        surveys: pd.DataFrame,
        stored: Mapping[str, Any],
    ) -> None:
        self.labels = class_labels(breaks) or ["all"]
        self.columns = measured_columns(breaks)
        self.parameters = list(of_one_class)
        own = np.arange(len(of_one_class))
        self.places = own[None]
        """For each class, where its own movement parameters are among `parameters`."""
        self._shares_at = slice(0)
        self.random_effects: list[RandomEffect] = []
        self.caveats: list[str] = []
        self.leaning: list[str] = []
        """The classes with so few measured eels that their distance is mostly that of their neighbours."""
        self.weights_g = np.array(stored.get("weights_g", ()))
        self.grown_shares = np.array(stored.get("grown_shares", [1.0]))
        self.grown_weights_g = np.array(stored.get("grown_weights_g", ()))
        self.grown_lengths_mm = np.array(stored.get("grown_lengths_mm", ()))
        self.female_shares = np.array(stored.get("female_shares", ()))
        if not breaks:
            return

        varied = [parameter.name for parameter in of_one_class].index(how_far)
        common = self.parameters.pop(varied)
        self.places = np.tile(own - (own > varied), (len(self.labels), 1))
        self.places[:, varied] = len(self.parameters) + np.arange(len(self.labels))
        names = [f"{how_far}[{label}]" for label in self.labels]
        by_survey = surveys.reindex(columns=self.columns, fill_value=0).to_numpy(float).T
        measured = by_survey.sum(axis=1)
        first_tied, as_caught = _ties(measured, breaks) if shrunk else (len(names), np.zeros(len(names), bool))
        apart, tied = names[:first_tied], names[first_tied:]
        thin = np.flatnonzero(measured < _FEW_MEASURED)
        if len(tied) > 1:
            self.random_effects = [_walk_over_lengths(tied, _ends_mm(breaks)[first_tied:])]
            self.leaning = [self.labels[k] for k in thin if k >= first_tied]
        if thin_apart := [self.labels[k] for k in thin if k < first_tied]:
            self.caveats = [_of_thin_classes(thin_apart, shrunk)]
        # The priors of the tied classes act together, and must then be no firmer than that of one class.
        shared_sd = common.prior_sd and common.prior_sd * len(tied) ** 0.5
        for name, label in zip(apart, self.labels, strict=False):
            self.parameters.append(replace(common, name=name, rests_on=f"class_effect[{label}]" if shrunk else None))
        self.parameters += [replace(common, name=name, prior_sd=shared_sd) for name in tied]
        self._shares_at = slice(len(self.parameters), None)
        reference = int(np.argmax(measured))
        centres = np.where(as_caught, _effects_as_caught(by_survey, reference), 0.0)
        self.parameters += [
            Parameter(f"class_effect[{label}]", 0, -15, 15, fixed=k == reference, prior_sd=3.0, prior_centre=centres[k])
            for k, label in enumerate(self.labels)
        ]
        if "female_shares" not in stored:
            classes = zip([0, *breaks], [*breaks, np.inf], self.weights_g, strict=True)
            shares, weights_g, self.female_shares = np.transpose([_grown_from_weight(*each) for each in classes])
            self.grown_shares = np.array(stored.get("grown_shares", shares))
            self.grown_weights_g = np.array(stored.get("grown_weights_g", weights_g))
            slope, intercept = _USUAL_FIT
            self.grown_lengths_mm = np.exp((np.log(self.grown_weights_g) - intercept) / slope)

    def require(self) -> None:
        if not self.columns:
            raise InputError("This model has no size classes. Give the surveys lengths, and set size_classes = true.")

    def log_shares(self, x: np.ndarray) -> np.ndarray:
        """ln of each class's share of the recruits."""
        return special.log_softmax(x[self._shares_at]) if self.columns else np.zeros(1)

    def traced_shares(self, x: Array) -> Array:
        return jax.nn.log_softmax(x[self._shares_at]) if self.columns else jnp.zeros(1)

    def share_derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian of `log_shares`, and the Hessian, which is the same for each class."""
        slopes = np.zeros((len(self.labels), len(x)))
        bend = np.zeros((len(x), len(x)))
        if self.columns:
            shares = np.exp(self.log_shares(x))
            slopes[:, self._shares_at] = np.eye(len(shares)) - shares
            bend[self._shares_at, self._shares_at] = np.outer(shares, shares) - np.diag(shares)
        return slopes, bend

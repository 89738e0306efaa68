"""Size classes: each has its own share of the recruits, and its own reach upstream."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import special

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.model.movement import MovementTerm
from tabasco.numerics.arrays import Array
from tabasco.numerics.parameters import Parameter

EDA_BREAKS_MM = (150.0, 300.0, 450.0, 600.0, 750.0)

_USUAL_FIT = (2.896, -12.66)  # ln g on ln mm, from 634 Breton eels in the OFB's ASPE database
_WEIGHED_ENOUGH = 30
_SHORTEST_MM = 60.0
_KINSHIP = 0.1  # the correlation of size class between two eels of one survey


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
    row, measured = find(lengths.operation_id, surveys.operation_id), np.zeros((len(surveys), len(columns)))
    np.add.at(measured, (row[row >= 0], np.digitize(lengths.length_mm, breaks)[row >= 0]), 1)
    return surveys.assign(**dict(zip(columns, measured.T, strict=True)))


def mean_weights_g(lengths: pd.DataFrame | None, breaks: Sequence[float]) -> tuple[float, ...]:
    """Of each class, from its eels' lengths. The length–weight curve is the study's own where eels were weighed."""
    ends = np.array([min(_SHORTEST_MM, breaks[0] / 2), *breaks, 1.15 * breaks[-1]])
    curve, length = np.array(_USUAL_FIT), np.empty(0) if lengths is None else lengths.length_mm.to_numpy(float)
    if lengths is not None and (weighed := (lengths.weight_g >= 2) & (length > 0)).sum() >= _WEIGHED_ENOUGH:
        log_length, weight = np.log(length[weighed]), lengths.weight_g[weighed].to_numpy(float)
        if log_length.std() > 0.1:  # eels of one size give no slope
            curve = np.polyfit(log_length, np.log(weight), 1)
        curve[1] += np.log(weight.sum() / np.exp(np.polyval(curve, log_length)).sum())
    length = length[length > 0]
    member = np.digitize(length, breaks)
    typical = [length[member == k] if k in member else np.linspace(*ends[k : k + 2]) for k in range(len(breaks) + 1)]
    return tuple(float(np.exp(np.polyval(curve, np.log(each))).mean()) for each in typical)


def effective(measured: np.ndarray) -> np.ndarray:
    """Counts by class and survey, scaled down because the eels of one survey resemble each other."""
    return measured / (1 + _KINSHIP * np.maximum(measured.sum(axis=0) - 1, 0))


def draw_classes(measured: np.ndarray, log_shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Share out each survey's `measured` eels. Both `log_shares` and the result are by class and survey."""
    return rng.multinomial(measured, special.softmax(log_shares, axis=0).T).T.astype(float)


class SizeTerm:
    """`parameters` are those of movement for all classes together. Without classes there is one, of all eels."""

    def __init__(self, movement: MovementTerm, breaks: Sequence[float], surveys: pd.DataFrame) -> None:
        self.labels, self.columns = class_labels(breaks) or ["all"], measured_columns(breaks)
        self.parameters = list(movement.parameters)
        own = np.arange(len(self.parameters))
        self.places, self._shares_at = own[None], slice(0)
        """For each class, where its own movement parameters are among `parameters`."""
        if breaks:
            varied = [parameter.name for parameter in self.parameters].index(movement.reach_parameter)
            common = self.parameters.pop(varied)
            self.places = np.array(
                [np.where(own == varied, len(own) - 1 + k, own - (own > varied)) for k in range(len(self.labels))]
            )
            self.parameters += [replace(common, name=f"{common.name}[{label}]") for label in self.labels]
            self._shares_at = slice(len(self.parameters), None)
            reference = np.argmax(surveys[self.columns].to_numpy().sum(axis=0)) if self.columns[0] in surveys else 0
            self.parameters += [
                Parameter(f"class_effect[{label}]", 0, -15, 15, fixed=k == reference, prior_sd=3.0)
                for k, label in enumerate(self.labels)
            ]

    def log_shares(self, x: np.ndarray) -> np.ndarray:
        """ln of each class's share of the recruits."""
        return special.log_softmax(x[self._shares_at]) if self.columns else np.zeros(1)

    def traced_shares(self, x: Array) -> Array:
        return jax.nn.log_softmax(x[self._shares_at]) if self.columns else jnp.zeros(1)

    def share_derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian of `log_shares`, and the Hessian, which is the same for each class."""
        slopes, bend = np.zeros((len(self.labels), len(x))), np.zeros((len(x), len(x)))
        if self.columns:
            shares = np.exp(self.log_shares(x))
            slopes[:, self._shares_at] = np.eye(len(shares)) - shares
            bend[self._shares_at, self._shares_at] = np.outer(shares, shares) - np.diag(shares)
        return slopes, bend

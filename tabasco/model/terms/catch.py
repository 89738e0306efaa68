"""What a survey catches of the eels that are there."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from tabasco.common.errors import InputError
from tabasco.common.passes import catches_of, first_and_second, of_false_zeros, pass_columns
from tabasco.common.protocols import is_complete, may_be_complete, spelling
from tabasco.common.settings import AS_TYPED, Section, suggestion
from tabasco.model.capture import pooled_efficiency
from tabasco.model.settings import ModelSettings
from tabasco.model.terms.term import Context, LinearTerm, Role, Stored
from tabasco.numerics.parameters import Override, Parameter

_FEWEST_EELS = 30  # in surveys of several passes, to estimate an efficiency
_FAR_LOWER = 0.8
_OF_A_FALSE_DECLINE = (
    "The efficiency rests on a steep decline from pass to pass, which the passes do not show, so the stock may be far "
    "too high. Add decline_from_two_passes = false to [model]."
)


def _as_efficiency(value: Any) -> Any:
    if isinstance(value, bool):
        return None if value else "none"
    if isinstance(value, int | float) and not 0 < value <= 1:
        raise ValueError(f"{value:g} is not a share. Give a number above 0 and up to 1, such as 0.75.")
    return value


class _Keys(Section):
    reference_protocol: Annotated[str, AS_TYPED] | None = None
    efficiency: Annotated[float | Literal["passes", "column", "none"] | None, BeforeValidator(_as_efficiency)] = None
    efficiency_sd: Annotated[float, Field(ge=0, le=0.5)] = 0
    decline_from_two_passes: bool | None = None


class Efficiency(NamedTuple):
    """The share of the eels there that a survey by the reference protocol catches."""

    mean: float
    log_sd: float
    by_passes: Sequence[float] = ()
    """Of one pass, of two, and so on."""


def default_efficiency(surveys: pd.DataFrame) -> str:
    if "efficiency" in surveys and surveys.efficiency.notna().any():
        return "column"
    catches = catches_of(surveys)
    return "passes" if np.nansum(catches[np.isfinite(catches).sum(axis=1) > 1]) >= _FEWEST_EELS else "none"


def find_efficiency(settings: ModelSettings, surveys: pd.DataFrame) -> Efficiency | None:
    if settings.efficiency == "none":
        return None
    if settings.efficiency == "passes":
        return _from_passes(surveys, settings.decline_from_two_passes)
    if settings.efficiency == "column" and not ("efficiency" in surveys and surveys.efficiency.notna().any()):
        raise InputError("[model] efficiency: the surveys have no column efficiency. Add one, or give a number.")
    mean = float(surveys.efficiency.mean() if settings.efficiency == "column" else settings.efficiency or 1)
    return Efficiency(mean, settings.efficiency_sd / mean)


def _from_passes(surveys: pd.DataFrame, decline_from_two_passes: bool) -> Efficiency:
    catches = catches_of(surveys)
    passes = np.isfinite(catches).sum(axis=1)
    if not np.nansum(catches[passes > 1]):
        raise InputError(
            "[model] efficiency: no survey with eels has two passes or more. Add the columns pass_1, pass_2, …, "
            "or give a number."
        )
    if len(odd := surveys.operation_id[(passes > 0) & (np.nansum(catches, axis=1) != surveys["count"])]):
        raise InputError(
            f"Survey {odd.iloc[0]}: count is not the sum of {', '.join(pass_columns(surveys))}. Give the eels caught; "
            'or, if count is already corrected, add efficiency = "none" to [model].'
        )
    first, second = first_and_second(catches)
    if not decline_from_two_passes and second - first > 2 * np.sqrt(first + second):
        raise InputError(
            f"The surveys caught {first:,.0f} eels in pass_1 and {second:,.0f} in pass_2, and catches that rise tell "
            "no efficiency. Give each pass its own catch, in the order of fishing; or give efficiency in [model]."
        )
    by_passes, mean, log_sd = pooled_efficiency(catches[passes > 0], decline_from_two_passes)
    return Efficiency(mean, log_sd, tuple(by_passes.tolist()))


def _rests_on_a_false_decline(efficiency: Efficiency | None, study: Context) -> bool:
    """Whether it is far lower than with the decline that third passes show."""
    if not (efficiency and efficiency.by_passes and study.settings.decline_from_two_passes):
        return False
    try:
        return efficiency.mean < _FAR_LOWER * _from_passes(study.surveys, decline_from_two_passes=False).mean
    except InputError:
        return False


def usual_reference(study: Context) -> str:
    """`complete`; or else the commonest protocol whose name means that; or else the commonest of all.

    A study that gives a protocol's catchability does not mean that one. One that gives an efficiency as a number means
    its commonest protocol, whatever the others are called.
    """
    protocols = study.surveys.protocol
    if protocols.empty or "complete" in protocols.unique():
        return "complete"
    gives_efficiency = isinstance(study.settings.efficiency, float) or "efficiency" in study.overrides
    names = [] if gives_efficiency else [name for name in protocols.unique() if name not in study.given("catchability")]
    for fits in (is_complete, may_be_complete):
        if candidates := [name for name in names if fits(name)]:
            return str(protocols[protocols.isin(candidates)].mode()[0])
    return str(protocols.mode()[0])


def reference_of(study: Context) -> str:
    """The reference protocol, as the surveys spell it."""
    return _named(study.settings.reference_protocol, sorted(set(study.surveys.protocol)))


class CatchTerm(LinearTerm):
    """expected count = density × area × catchability[protocol] × efficiency

    The reference protocol has a catchability of 1. Counts cannot tell `efficiency` from recruitment, so it keeps its
    prior, and passes that doubt on to the stock.
    """

    name = "catch"
    keys = _Keys
    off: ClassVar = {"efficiency": "none", "decline_from_two_passes": True}
    families = ("catchability", "efficiency")
    role = Role.CATCH

    @classmethod
    def from_data(cls, study: Context) -> dict[str, Any]:
        stated = study.overrides.get("efficiency", Override()).value
        efficiency = stated or ("none" if study.simulating else default_efficiency(study.surveys))
        return {
            "efficiency": efficiency,
            "reference_protocol": usual_reference(study),
            "decline_from_two_passes": study.settings.preset != "recommended",
        }

    @classmethod
    def choose(cls, study: Context) -> Stored:
        efficiency = find_efficiency(study.settings, study.surveys)
        return {
            "efficiency": efficiency,
            "has_false_decline": _rests_on_a_false_decline(efficiency, study),
            "reference_is_stated": "reference_protocol" in study.stated,
        }

    def __init__(self, study: Context, stored: Stored) -> None:
        protocols = sorted(set(study.surveys.protocol))
        self.reference = reference_of(study)
        if protocols and self.reference not in protocols:
            raise InputError(
                f"[model] reference_protocol: no survey has the protocol '{self.reference}'. "
                + suggestion(self.reference, protocols)
            )
        # Older results do not say. If theirs is not the commonest protocol, the user chose it.
        chosen = len(protocols) > 0 and self.reference != study.surveys.protocol.mode()[0]
        self.reference_is_stated: bool = stored.get("reference_is_stated", chosen)
        self.others = [name for name in protocols if name != self.reference]
        self.efficiency = Efficiency(*stored["efficiency"]) if stored.get("efficiency") else None
        if self.efficiency and self.efficiency.by_passes:
            of_decline = [_OF_A_FALSE_DECLINE] if stored.get("has_false_decline") else []
            self.caveats = (*of_decline, *of_false_zeros(catches_of(study.surveys)))
        self._by_column = study.settings.efficiency == "column"
        self.parameters = [Parameter(f"catchability[{name}]", 1, 0.001, 1000, "log") for name in self.others]
        if self.efficiency:
            mean, log_sd, _ = self.efficiency
            self.parameters.append(
                Parameter("efficiency", mean, 1e-4, 10, "log", fixed=not log_sd, prior_sd=log_sd, is_assumed=True)
            )

    def log_efficiency(self, x: np.ndarray) -> np.ndarray:
        """From all the model's parameters, along the last axis."""
        return x[..., self.at.stop - 1] if self.efficiency else np.zeros(x.shape[:-1])

    def known(self, protocols: pd.Series) -> pd.Series:
        """Each protocol as the model spells it, or empty if the model has no such protocol."""
        own = [self.reference, *self.others]
        found = {name: _named(name, own) for name in protocols.unique()}
        return protocols.map(found).where(lambda names: names.isin(own))

    def survey_offset(self, surveys: pd.DataFrame) -> np.ndarray:
        """ln of the area, and of each survey's efficiency against the mean one."""
        efficiency = self.efficiency
        relative = np.ones(len(surveys))
        if efficiency and efficiency.by_passes:
            passes = np.minimum(np.isfinite(catches_of(surveys)).sum(axis=1), len(efficiency.by_passes))
            relative = np.array([efficiency.mean, *efficiency.by_passes])[passes] / efficiency.mean
        elif efficiency and self._by_column and "efficiency" in surveys:
            relative = surveys.efficiency.fillna(efficiency.mean).to_numpy(float) / efficiency.mean
        return np.log(surveys.area_m2.to_numpy(float) * relative)

    def survey_rows(self, surveys: pd.DataFrame, reaches: np.ndarray) -> np.ndarray:
        by_protocol = surveys.protocol.to_numpy(object)[:, None] == np.array(self.others, object)
        return np.hstack([by_protocol, np.ones((len(surveys), 1 if self.efficiency else 0))])


def _named(protocol: str, among: Sequence[str]) -> str:
    """The one of `among` that `protocol` names, however it is spelt; or `protocol` itself if there is none."""
    alike = [name for name in among if spelling(name) == spelling(protocol)]
    if not alike and spelling(protocol) == "complete":
        alike = [name for name in among if is_complete(name)]
    return alike[0] if len(alike) == 1 else protocol

"""The models that an ensemble tries unless it is given others. Each differs from the study's own in one thing."""

from typing import Any

from pydantic import Field

from tabasco.common.settings import Section
from tabasco.model.model import Model

OWN = "as given"
_WEAK_BEND = 0.4
_STRONG_BEND = 0.85
_BY_WIDTH = 0.25
"""As an exponent. In a river ten times as wide, a survey then counts 0.56 or 1.8 times its usual share."""


class Rival(Section):
    """How a member differs from the study: keys that replace those of its `[model]` and its `[parameters]`."""

    model: dict[str, Any] = Field(default_factory=dict)
    parameters: dict[str, Any] = Field(default_factory=dict)


def rivals_of(model: Model) -> dict[str, Rival]:
    """A parameter that the study fixes is taken to be known, and has no rival."""
    given = {name for name, override in model.specification.overrides.items() if override.value is not None}
    key = f"catchability_width[{model.catch.reference}]"
    engine = "gaussian" if model.engine.keeps_blocked else "mirror"
    found = {OWN: Rival(), f"{engine} engine": Rival(model={"engine": engine})}
    if model.has_field and "crowding_bend" not in given:
        for name, bend in (("weak crowding", _WEAK_BEND), ("strong crowding", _STRONG_BEND)):
            found[name] = Rival(model={"crowding": True}, parameters={"crowding_bend": bend})
    if not {key, "catchability_width"} & given:
        for name, exponent in (("wide rivers hide eels", -_BY_WIDTH), ("eels keep to the banks", _BY_WIDTH)):
            found[name] = Rival(model={"catchability_by_width": True}, parameters={key: exponent})
    if model.has_field:
        plain = {"preset": "2026", "field": False, "crowding": False, "intervals": None}
        found["no field"] = Rival(model=plain | {"shrink_classes": model.settings.shrink_classes})
    elif model.settings.preset != "recommended":
        found["recommended"] = Rival(model={"preset": "recommended"})
    return found

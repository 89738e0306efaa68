"""The file of actions."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tabasco.common.settings import AS_TYPED, ONE_OR_MANY, Section

Share = Annotated[float, Field(ge=0, le=1)]


class Action(Section):
    """One `[[action]]`. It is taken in every year."""

    name: Annotated[str, Field(min_length=1)]
    fish_pass: bool | Share | None = None
    """Open, shut, or the share of the fish at its foot that go up. By default, as in the last year of the counts."""
    stocking: dict[str, Annotated[float, Field(ge=0, le=50)]] = Field(default_factory=dict)
    """Fish released per m², by zone."""
    stage: Annotated[Literal["fry", "unfed_fry", "autumn_parr"], AS_TYPED] = "fry"
    harvest: Share | dict[str, Share] = 0.0
    """The share of the returns taken before they spawn: of all, or by sea age, or by class as in `1SW,M`."""


class Outlook(Section):
    action: Annotated[tuple[Action, ...], ONE_OR_MANY, Field(min_length=1)]
    years: Annotated[int, Field(ge=1, le=200)] = 15
    last_years: Annotated[int, Field(ge=1)] = 5
    """An outcome is a mean over this many years at the end."""
    conservation_limit: Annotated[float, Field(gt=0)] | None = None
    """In spawners."""
    eggs_per_female: dict[str, Any] = Field(default_factory=dict)
    female_share: dict[str, Share] = Field(default_factory=dict)
    utility: dict[str, Any] = Field(default_factory=dict)
    """For `decide`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({action.name for action in self.action}) < len(self.action):
            raise ValueError('two actions have one name. Give each a line such as name = "pass open".')
        if self.last_years > self.years:
            raise ValueError(f"last_years is {self.last_years}, which is more than years. Lower it.")
        return self

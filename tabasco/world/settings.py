"""What a made-up world may be told, and where each default comes from."""

from typing import Annotated, Any, Self

import pandas as pd
from pydantic import Field, model_validator

from tabasco.common.settings import Section

_PLACEHOLDER = "a placeholder"
_MATCHED = "set so that the surveys resemble Brittany's"


def _positive(value: float, source: str = _PLACEHOLDER) -> Any:
    return Field(value, gt=0, description=source)


def _between(value: float, least: float, most: float | None, source: str = _PLACEHOLDER) -> Any:
    return Field(value, ge=least, le=most, description=source)


class WorldSettings(Section):
    """The equations that use each key are in the file named above it. docs/made-up-world.md says what each means."""

    years: tuple[int, int] | None = Field(None, description="those of the study's surveys")

    # recruits.py
    glass_eels_km2: float = _positive(70, _MATCHED)
    recruitment_trend: float = _between(-0.05, -0.5, 0.5, "near the fall of ICES's glass eel index from 1990 to 2025")
    recruitment_index: dict[int, Annotated[float, Field(gt=0)]] | None = Field(None, min_length=1, description="none")
    year_sd: float = _between(0.3, 0, 3)
    unit_trend_sd: float = _between(0.015, 0, 0.2)
    basin_sd: float = _between(0.6, 0, 3)

    # life.py
    growth_mm: float = _between(60, 10, 200, "gives the 45 mm a year that Simon (2007) found in the Havel's lakes")
    growth_sd: float = _between(0.25, 0, 0.5)
    natural_mortality: float = _between(0.14, 0, 2)
    male_silver_mm: float = _positive(380, "males leave at 300 to 450 mm, as in EDA")
    female_silver_mm: float = _positive(650, "females leave at over 450 mm, as in EDA")

    # rivers.py
    capacity_100m2: float = _positive(12, _MATCHED)
    habitat_sd: float = _between(1.0, 0, 3, _MATCHED)
    patch_km: float = _positive(10)
    wide_habitat_exponent: float = _between(-0.5, -2, 2)
    half_passed_m: float = _positive(6, _MATCHED)
    obstacle_sd: float = _between(0.8, 0, 3)
    obstacle_size_exponent: float = _between(0.5, -3, 3)
    pass_efficiency: float = _between(0.7, 0, 1)

    # movement.py
    moving_rate: float = _between(1.5, 0, None)
    upstream_step_km: float = _positive(15, _MATCHED)
    downstream_step_km: float = _positive(2)
    upstream_share: float = _between(0.8, 0, 1)
    brook_km2: float = _between(20, 0, None)
    blocked_mortality: float = _between(0.1, 0, 1)

    # population.py
    crowding_mortality: float = _between(0.1, 0, 1)
    turbine_share: float = _between(0.5, 0, 1)
    turbine_mortality: float = _between(0.19, 0, 1, "Heisey and others (2019), for propellers")

    # surveys.py
    capture_probability: float = _between(0.55, 0.01, 1, "two passes catch 74% of the eels in the Vilaine's surveys")
    half_caught_mm: float = _between(100, 0, None, _MATCHED)
    wide_capture_exponent: float = _between(-0.3, -2, 0)
    partial_catchability: float = _between(1.0, 0.01, 1, _MATCHED)
    site_sd: float = _between(0.8, 0, 3, _MATCHED)
    visit_sd: float = _between(0.6, 0, 3, _MATCHED)
    sites: int = Field(200, ge=1, description=_PLACEHOLDER)

    @model_validator(mode="after")
    def _years_in_order(self) -> Self:
        if self.years is not None and not 1000 <= self.years[0] <= self.years[1] <= min(self.years[0] + 200, 9998):
            raise ValueError("years must be the first and the last, in four digits and at most 200 apart.")
        return self

    def table(self) -> pd.DataFrame:
        rows = [
            (name, getattr(self, name), "given" if name in self.model_fields_set else field.description)
            for name, field in type(self).model_fields.items()
        ]
        return pd.DataFrame(rows, columns=["name", "value", "source"])

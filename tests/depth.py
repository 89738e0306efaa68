"""How many cases a property is tried on. CI takes the profile "quick", which tries a quarter of them."""

import math

from hypothesis import HealthCheck, settings

USUAL = 24

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=USUAL,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=USUAL // 4)


def examples(count):
    """For a property that needs more cases than usual, or is too slow for so many."""
    return settings(max_examples=max(3, math.ceil(count * settings.default.max_examples / USUAL)))

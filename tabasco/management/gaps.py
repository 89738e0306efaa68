"""Which figures of the escapement table are unknown, when nothing was said of a cause of death or of stocking."""

_FISHING = {"glass eel fishing", "yellow eel fishing", "silver eel fishing"}
_BARRIERS = {"obstacles", "turbines"}
_NEEDS = {
    "bbest_kg": _FISHING | _BARRIERS,
    "bcurrent_without_stocking_kg": {"stocking"},
    "sum_a": _FISHING | _BARRIERS,
    "sum_f": _FISHING,
    "sum_h": _BARRIERS,
    "sum_f_commercial": _FISHING,
    "sum_f_recreational": _FISHING,
    "sum_h_turbines": {"turbines"},
    "sum_h_obstacles": {"obstacles"},
}

ROUNDING = 1e-9
"""A figure that lacks something is a lower limit. One that is no higher than this tells nothing."""


def lacking(column: str, not_given: str) -> list[str]:
    """Of the gaps in a row's `not_given`, those that leave its figure in `column` unknown."""
    return sorted(_NEEDS.get(column, set()) & set(not_given.split("; ")))

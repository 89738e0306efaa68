"""Bring what an earlier format stored up to the next one, in memory. The folder itself is never changed."""

from typing import Any

import numpy as np


def _from_format_1(stored: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Format 1 had no branches, limits, size classes, efficiency or draws."""
    count = len(stored["names"])
    stored["choices"] |= {"limits": {}, "class_weights_g": ()}
    stored["efficiency"] = None
    arrays |= {"branches": np.empty(0, int), "confounded": np.full(count, -1), "draws": np.empty((0, count))}
    arrays["method"] = "none" if stored["choices"]["simulating"] else "wald"


def _from_format_2(stored: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Format 2 kept the choices of all terms together. What it recommended is the preset 2026."""
    choices = stored["choices"]
    stored["simulating"] = choices["simulating"]
    stored["choices"] = {
        "basins": {"free_catchment_exponent": choices["free_catchment_exponent"]},
        "movement": {"weights_g": choices["class_weights_g"]},
        "habitat": {"limits": choices["limits"]},
        "smooth": {"knots_km": arrays.pop("knots_km"), "range_km": choices["smooth_range_km"]},
        "branches": {"lowest_reaches": arrays.pop("branches")},
        "trend": {"limits": choices["limits"]},
        "catch": {"efficiency": stored.pop("efficiency")},
    }
    if stored["settings"]["preset"] == "recommended":
        stored["settings"]["preset"] = "2026"


MIGRATIONS = (_from_format_1, _from_format_2)

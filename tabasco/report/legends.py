"""The classes, colours and labels that QGIS, the report and the plots share."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tabasco.report.language import Language

_VIRIDIS = ("#fde725", "#a0da39", "#4ac16d", "#1fa187", "#277f8e", "#365c8d", "#46327e", "#440154")
_TOO_FEW = "#c8c8c8"


class Legend(NamedTuple):
    """There is one more colour than there are breaks. Every scheme reads without telling red from green."""

    title: str
    breaks: tuple[float, ...]
    colours: tuple[str, ...]

    @property
    def labels(self) -> list[str]:
        ends = [f"{value:g}" for value in self.breaks]
        return [f"under {ends[0]}", *(f"{a} to {b}" for a, b in pairwise(ends)), f"over {ends[-1]}"]

    def labels_in(self, language: Language) -> list[str]:
        return [language.message(label) for label in self.labels]

    def classes(self, values: Any) -> np.ndarray:
        return np.digitize(np.nan_to_num(np.asarray(values, float)), self.breaks)


def density_legend(density: Any) -> Legend:
    """Half-decades, up to where the densest hundredth of reaches begins."""
    top = int(np.floor(2 * np.log10(max(np.nanquantile(density, 0.99), 1e-6))))
    breaks = tuple(float(f"{3 if step % 2 else 1}e{step // 2}") for step in range(top - len(_VIRIDIS) + 1, top + 1))
    return Legend("Eels per 100 m²", breaks, (_TOO_FEW, *_VIRIDIS))


def line_widths(width_m: Any) -> np.ndarray:
    """A few distinct widths, in points, so that many reaches are drawn as one path."""
    return np.array([0.5, 0.9, 1.5, 2.4])[np.digitize(width_m, (4, 12, 35))]


def gain_words(by: str, measure: str = "Silver eels") -> str:
    """What a ranking or a plan counts."""
    return {"eels_regained": "Eels regained above", "habitat_regained_m2": "Water regained (m²)"}.get(
        by, f"{measure} gained in a year"
    )


LOSS = Legend(
    "Share lost to obstacles",
    (-0.05, 0.05, 0.25, 0.5, 0.75),
    ("#2166ac", _TOO_FEW, "#fec44f", "#ec7014", "#b13d03", "#4d1a03"),
)
CHANGE = Legend(
    "Change in eels (share of the present)",
    (-0.5, -0.1, -0.01, 0.01, 0.1, 0.5),
    ("#7f3b08", "#e08214", "#fdd49e", _TOO_FEW, "#9ecae1", "#3182bd", "#08306b"),
)
SURVIVAL = Legend(
    "Survival to the sea (0 to 1)", (0.25, 0.5, 0.75, 0.9, 0.999), (*LOSS.colours[:1:-1], "#9ecae1", "#2166ac")
)
WORTH = Legend(
    "Worth of one site (share of the best)",
    (0.01, 0.03, 0.1, 0.3),
    ("#d9d9d9", "#9ecae1", "#4292c6", "#08519c", "#081d58"),
)
DOUBT = Legend(
    "Factor of uncertainty",
    (1.25, 1.5, 2, 3, 5, 10),
    ("#9ecae1", "#41b6c4", "#fec44f", "#ec7014", "#c51b8a", "#7a0177", "#22002e"),
)
"""Of √(upper ÷ lower), for the ends of a density's 95% interval."""
RESIDUAL = Legend(
    "Residual (above 0: more eels than expected)",
    (-2, -1, 1, 2),
    ("#b35806", "#f1a340", "#f0f0f0", "#998ec3", "#542788"),
)

ALIASES = {
    "reach_id": "Reach",
    "downstream_id": "Reach below",
    "basin_id": "Basin",
    "unit": "Unit",
    "river_name": "River",
    "length_km": "Length (km)",
    "width_m": "Width (m)",
    "catchment_km2": "Catchment (km²)",
    "sea_distance_km": "Distance to the sea (km)",
    "source_distance_km": "Distance to the source (km)",
    "eels": "Eels (number)",
    "density_100m2": "Density (eels per 100 m²)",
    "density_lower": "Density, lower end of the 95% interval",
    "density_upper": "Density, upper end of the 95% interval",
    "kg": "Eels (kg)",
    "still_water_m2": "Still water (m²)",
    "still_water_eels": "Eels in still water (number)",
    "model_share_of_doubt": "Share of the doubt that comes from the choice of model",
    "eels_change": "Change (eels)",
    "relative_change": "Change (share of the present)",
    "silver_eels": "Silver eels produced (number a year)",
    "survival_to_sea": "Survival to the sea (0 to 1)",
    "eels_no_obstacles": "Eels without obstacles (number)",
    "density_100m2_no_obstacles": "Density without obstacles (eels per 100 m²)",
    "loss_to_obstacles": "Lost to obstacles (share)",
    "settlement_probability": "Chance that a recruit settles here (0 to 1)",
    "obstacles_downstream": "Obstacles downstream (number)",
    "turbines_downstream": "Turbines downstream (number)",
    "obstacle_id": "Obstacle",
    "rank": "Rank",
    "gain": "Gain if it alone went",
    "chance_in_top": "Chance of being in the top (0 to 1)",
    "height_m": "Height (m)",
    "passability": "Passability (0 to 1)",
    "eels_regained": "Regained above it (eels)",
    "habitat_regained_m2": "Water up to the next obstacles (m²)",
    "eels_arriving": "Eels that come to it",
    "place_in_doubt": "Why its place is in doubt",
    "blocked": "Blocked (eels)",
    "position": "Position in the reach (0 to 1)",
    "snap_distance_m": "Moved (m)",
    "operation_id": "Operation",
    "area_m2": "Area fished (m²)",
    "count": "Caught (eels)",
    "expected_count": "Expected (eels)",
    "residual": "Residual (standard deviations)",
}


MOST_DRAWN = 150_000
"""The most reaches that a map can draw at once and still answer quickly."""


def least_drawn(sizes: Any, most: int | None = None) -> float:
    """A map of the whole network shows only the features that are larger than this, so that there are `most` at most.

    By default that is `MOST_DRAWN`. Reaches that are chosen by their catchments all join up to the sea. Features of
    one size are all shown, if the map would be half empty without them.
    """
    most = most or MOST_DRAWN
    if len(sizes) <= most:
        return -np.inf
    ordered = np.sort(np.nan_to_num(np.asarray(sizes, float)))
    least = float(ordered[-most - 1])
    return least if (ordered > least).sum() >= most / 2 else least - 1e-6 * max(abs(least), 1)

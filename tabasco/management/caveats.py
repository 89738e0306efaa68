"""What a manager's results assume, and what a reader must be told about that."""

import numpy as np
import pandas as pd

from tabasco.common.ids import list_a_few
from tabasco.common.rates import PLACEHOLDER
from tabasco.inputs.record import tally
from tabasco.management.draws import Assessor
from tabasco.management.settings import Actions
from tabasco.management.tables import eels_arriving

_AT_THE_MOUTH_KM = 0.1
_BUSIEST = 100


def assumption_table(assessor: Assessor, actions: Actions) -> pd.DataFrame:
    """The rates that play a part, and any others that the user gave."""
    obstacles = assessor.network.obstacles
    assumptions = assessor.assumptions
    sizes = assessor.fit.model.sizes
    used = {
        "pass_efficiency": actions.add_pass,
        "screen_efficiency": actions.add_screen,
        "silver_weight_kg": not assumptions.weighs_classes,
        "blocked_mortality": len(obstacles),
        "turbine_share": obstacles.turbine.any(),
        "silvering_rate": True,
        "silvering_spread": assessor.evidence.calibrate,
    }
    in_use = {name for name, is_used in used.items() if is_used}
    in_use |= assessor.lead.turbines.in_use | assessor.fisheries.in_use | set(assessor.fit.model.still_water.rates)
    table = pd.concat([member.assumptions.table(in_use) for member in assessor.members])
    table = table.drop_duplicates(ignore_index=True)
    table["name"] = table["name"].mask(table["name"].duplicated(), table["name"] + ", in some members")
    if not sizes.columns:
        return table
    rates = assessor.lead.central.rates
    silvering = assumptions.silvering(assumptions.central(), assessor.lead.eels_by_class)
    derived = [("silvering_rate", silvering, "silvering_rate, borne by eels of 300 mm or more")]
    if assumptions.weighs_classes:
        derived.append(("silver_weight_kg", rates.weight_kg[:, 0], "the mean weight of such eels in the class"))
    rows = [
        (f"{family}[{label}]", value, value, value, source)
        for family, values, source in derived
        for label, value in zip(sizes.labels, values, strict=True)
    ]
    return pd.concat([table, pd.DataFrame(rows, columns=table.columns)]).drop_duplicates("name", ignore_index=True)


def _at_mouths(assessor: Assessor) -> pd.Series:
    """The ids of the barriers that have next to no river below them, those with most catchment first."""
    pieces = assessor.fit.network.pieces
    barred = np.flatnonzero((pieces.obstacle >= 0) & (pieces.sea_distance_km < _AT_THE_MOUTH_KM))
    barred = barred[np.argsort(-pieces.catchment_km2[barred], kind="stable")]
    return assessor.fit.network.obstacles.obstacle_id.iloc[pieces.obstacle[barred]]


def _of_unmeasured(assessor: Assessor, year: int) -> list[str]:
    """Surveys hardly tell one obstacle from its neighbours, so a wall that is listed as a plain weir goes unseen."""
    obstacles = assessor.fit.network.obstacles
    given = assessor.fit.model.movement.passability.known(obstacles)
    is_unmeasured = obstacles.height_m.isna().to_numpy() & np.isnan(given)
    if not is_unmeasured.any():
        return []
    arriving = eels_arriving(assessor, year)[: len(obstacles)]
    busiest = np.argsort(-arriving, kind="stable")[: min(_BUSIEST, np.count_nonzero(arriving))]
    unmeasured = obstacles.obstacle_id.iloc[busiest[is_unmeasured[busiest]]]
    if unmeasured.empty:
        return []
    return [
        f"Of the {len(busiest):,} obstacles that most eels come to, {len(unmeasured):,} have no height or passability "
        f"({list_a_few(unmeasured)}). If one of those is hard to pass, removing it could gain more than any that is "
        "ranked above it. Measure them, starting from the greatest eels_arriving in a ranking."
    ]


def management_warnings(assessor: Assessor, year: int, table: pd.DataFrame, left_out: pd.DataFrame) -> list[str]:
    """`table` is that of the assumptions."""
    model = assessor.fit.model
    obstacles = assessor.network.obstacles
    assumptions = assessor.assumptions
    found = []
    if len(names := table.name[table.source == PLACEHOLDER]):
        found.append(f"No value was given for {', '.join(names)}, so placeholders stand in. Give your own.")
    losing = [not each.model.engine.keeps_blocked for each in assessor.fit.members]
    if len(obstacles) and "blocked_mortality" not in assumptions.given and any(losing):
        where = "" if all(losing) else " in members with the Gaussian engine"
        found.append(f"No blocked_mortality was given, so all of the eels that obstacles stop are taken to die{where}.")
    if len(obstacles) and assumptions.rates["blocked_mortality"].value == 0:
        found.append(
            "With a blocked_mortality of 0, an obstacle costs no silver eels but by its turbines. Rank by "
            "eels_regained."
        )
    if model.engine.keeps_blocked and len(at_mouths := _at_mouths(assessor)):
        found.append(
            f"Obstacle {list_a_few(at_mouths)} stands at a river's mouth. The model has no water below it for the eels "
            "that it stops, so its eels_regained is far too low. Judge it by its gain."
        )
    found += _of_unmeasured(assessor, year)
    if model.network.obstacles.empty:
        found.append("The fit has no obstacles, so Bbest lacks the eels that they keep out, and is too low.")
    if not obstacles.turbine.any():
        found.append("No obstacle has a turbine, so no eel dies on the way down. If some do, give [plants].")
    if model.catch.efficiency is None and not model.specification.simulating:
        found.append("The stock is not corrected for eels that surveys miss, so escapement is too low as well.")
    if (grown := assumptions.grown_share(assessor.lead.eels_by_class)) < assumptions.rates["silvering_rate"].value:
        found.append(
            f"Only {grown:.1%} of the eels are 300 mm or longer, which is less than silvering_rate. All of those are "
            "taken to turn silver. Check the lengths, or give a silvering_rate for each size class."
        )
    reaches = model.network.reaches
    if inland := sorted(set(reaches.unit[reaches.reaches_sea]) - set(model.basins.units)):
        found.append(
            f"The unit {list_a_few(inland)} has no river mouth, so its silver eels count in the units below it."
        )
    if period := assumptions.b0_years:
        found.append(
            f"B0 is the mean Bbest of {period[0]} to {period[-1]}. Recruitment fell from about 1980: if that "
            "period is later, B0 is too low, and the share of it too high."
        )
    for name, rows in left_out.groupby("table", sort=False):
        found.append(f"{str(name).capitalize()} left out: {tally(rows)}.")
    if assessor.counts and assessor.evidence.calibrate:
        found.append(_of_calibration(assessor, assessor.counts.basin))
    if assessor.fisheries.has_tables:
        found += _of_landings(assessor, year)
    return found


def _of_calibration(assessor: Assessor, counted_basins: np.ndarray) -> str:
    level = np.median(assessor.mean(lambda draw: draw.level))
    return (
        f"Silvering is calibrated to the counts of {len(set(counted_basins))} of the {assessor.segments.basins:,} "
        f"basins, which multiply it by about {level:.2f}. That factor also stands for any eels and waters that the "
        "model lacks."
    )


def _of_landings(assessor: Assessor, year: int) -> list[str]:
    impossible = assessor.mean(lambda draw: draw.ledger(year).rates.fishing.is_impossible.astype(float)) >= 0.5
    if not impossible.any():
        return []
    return [
        f"In {year}, the silver eel landings or the releases of the unit "
        f"{list_a_few(np.unique(assessor.segments.basin_units[impossible]))} exceed the eels that the model has. Do "
        "not use its figures. Check the amounts, and whether they come from waters that the study lacks."
    ]


def escapement_warnings(table: pd.DataFrame) -> list[str]:
    """`table` is that of `escapement_table`."""
    found = []
    if table.b0_kg.isna().all():
        found.append("The 40% target needs B0, which no run without obstacles gives. Give b0_kg or b0_years.")
    gaps = dict.fromkeys(gap for words in table.not_given for gap in words.split("; ") if gap)
    if deaths := [gap for gap in gaps if gap != "stocking"]:
        found.append(
            f"For some units or years nothing was said of {', '.join(deaths)}: see the column not_given. There ΣA and "
            "Bbest are empty, or are lower limits. Bcurrent is too high by any such deaths of silver eels."
        )
    if "turbines" in gaps:
        found.append("If a unit truly has no turbine, name it in no_turbines, among the assumptions.")
    if "stocking" in gaps:
        found.append("For some units or years nothing was said of stocking, so Bcurrent without it is not known.")
    if len(years := table.year[table.contradicted].unique()):
        found.append(
            f"In {list_a_few(years)}, a unit's silver eel landings or releases exceed the eels that the model has, so "
            "its escapement is left empty. See the column contradicted."
        )
    return found

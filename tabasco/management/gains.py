"""The silver eels that each obstacle would gain at sea if it alone went, for all the obstacles at once.

    gain = worth of an eel × (blocked_mortality × eels no longer stopped − extra deaths in turbines)

Without turbines the second part is 0, so no removal can lose eels.
"""

import numpy as np

from tabasco.management.silver_eels import Ledger
from tabasco.model.openings import Openings, in_turn, without_shortcut


def has_turbines(ledger: Ledger) -> np.ndarray:
    """By basin: whether any eel dies on the way down."""
    return ledger.segments.by_basin(ledger.kills) > 0


def escape_gains(ledger: Ledger, in_kg: bool) -> np.ndarray:
    """The exact change in escapement, by obstacle."""
    segments = ledger.segments
    passability = ledger.passability
    basin = segments.obstacle_basin
    stopped_here_alone = segments.above(ledger.free.eels, passability)[:, : segments.obstacles] * (1 - passability)
    freed = stopped_here_alone * segments.below(passability) * ledger.recruits[:, basin]
    saved = ledger.rates.blocked_mortality * freed

    with_turbines = has_turbines(ledger)[basin]
    by_runs = with_turbines & without_shortcut(ledger.population, segments, ledger.free.year)
    if (with_turbines & ~by_runs).any():
        saved = saved - np.where(with_turbines, _extra_turbine_deaths(ledger, freed), 0.0)
    gains = (saved * ledger.worth_at_sea(in_kg)[:, basin]).sum(axis=0)

    def change(removed: np.ndarray) -> np.ndarray:
        return (ledger.without(removed).escaped(in_kg) - ledger.escaped(in_kg))[basin]

    hinders = (passability < 1) | ledger.kills
    return np.where(by_runs, in_turn(segments, by_runs & hinders, change), gains)


def mean_loss(ledger: Ledger, openings: Openings, survival: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean loss to turbines of each basin's settled eels; and by obstacle, Σ (loss − that mean) × change in eels.

    The second has the sign of the change in the first, if the obstacle alone were opened and its turbine stayed.
    """
    segments = ledger.segments
    pieces = ledger.population.network.pieces
    loss = 1 - segments.through(survival)[:, segments.of_piece]
    mean = pieces.sum_by_basin(openings.eels * loss) / np.maximum(pieces.sum_by_basin(openings.eels), 1e-300)
    return mean, openings.change(loss - mean[:, pieces.basin])


def _extra_turbine_deaths(ledger: Ledger, freed: np.ndarray) -> np.ndarray:
    """By class and obstacle. Deaths are the settled eels × their mean loss, and those of the eels that wait."""
    segments = ledger.segments
    survival = ledger.survival
    basin = ledger.segments.obstacle_basin
    openings = Openings(ledger.population, segments, ledger.free.year)
    below = segments.below(survival)
    mean, reshuffled = mean_loss(ledger, openings, survival)
    spared_here = openings.above(survival) * openings.growth * below * (1 - survival)
    change_in_mean = (reshuffled - spared_here) / np.maximum(openings.totals()[1], 1e-300)

    settled = (segments.by_basin(ledger.settled) * ledger.kept)[:, basin]
    more = freed * (ledger.rates.blocked_mortality if ledger.free.keeps_blocked else 1)
    extra = more * mean[:, basin] + (settled + more) * change_in_mean
    if ledger.free.keeps_blocked:
        return extra

    just_ajar = ledger.changed(passability=openings.passability)
    waiting = segments.above(just_ajar.waiting_by_node)[:, : segments.obstacles]
    arriving = segments.above(just_ajar.waiting_by_node, survival)[:, : segments.obstacles]
    deaths_before = waiting - arriving * survival * below + ledger.waiting * (1 - below)
    deaths_after = (waiting - arriving * below) / openings.passability
    return extra + deaths_after - deaths_before

"""What each obstacle would gain if it alone went, for all obstacles at once."""

import numpy as np

from tabasco.management.silver_eels import Ledger


def escape_gains(ledger: Ledger, in_kg: bool) -> np.ndarray:
    """The exact change in escapement."""
    segments, count = ledger.segments, ledger.segments.obstacles
    if ledger.setting.population.model.settings.engine == "markov":
        return _in_turn(ledger, in_kg)
    basin, p, s, mortality = segments.basin[:count], ledger.passability, ledger.survival, ledger.rates.blocked_mortality
    worth, unhindered = (ledger.worth(in_kg) * (1 - ledger.rates.silver_fishing))[:, basin], ledger.setting.unhindered
    if not ledger.setting.keeps_blocked:
        # Escapement is linear in each obstacle's two shares.
        arriving = segments.above(ledger.living, s)[:, :count]
        gains = segments.below(s) * (arriving * (1 / p - s) - ledger.waiting)
        return (gains * worth).sum(axis=0)

    value, changed = reshuffled(ledger, segments.through(s))
    damping = 1 + np.array([fate.feedback[segments.piece[:count]] for fate in ledger.fates]) * (1 - p)
    changed += segments.above(ledger.settled, s)[:, :count] / p / damping * segments.below(s) * (1 - s)
    freed = segments.above(unhindered, p)[:, :count] * segments.below(p) * (1 - p)
    spared = mortality * freed / np.maximum(segments.by_basin(unhindered), 1e-300)[:, basin]
    gains = (ledger.spared[:, basin] + spared) * changed + spared * value[:, basin]
    return (gains * ledger.recruits[:, basin] * worth).sum(axis=0)


def reshuffled(ledger: Ledger, by_node: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In the mirror engine: each basin's sum of settled eels × `by_node`, and its change if each obstacle alone opened.

    Opening one changes every density by its slope × Δ/(1 + feedback·Δ), so one pass backwards gives them all.
    """
    segments, population, p = ledger.segments, ledger.setting.population, ledger.passability
    weights, changes = ledger.settled_by_piece * by_node[segments.of_piece], []
    for movement, fate, own in zip(population.movements, ledger.fates, weights, strict=True):
        by_logit = population.rivers.by_obstacle(movement, ledger.setting.year, p, own)
        changes.append(by_logit / p / (1 + fate.feedback[segments.piece[: len(p)]] * (1 - p)))
    return segments.by_basin(ledger.settled * by_node), np.array(changes)


def _in_turn(ledger: Ledger, in_kg: bool) -> np.ndarray:
    """The Markov engine has no such shortcut. Basins are independent, so each run opens one obstacle in each."""
    basin = ledger.segments.basin[: ledger.segments.obstacles]
    turn, gains, now = (
        turns(basin, (ledger.passability < 1) | (ledger.survival < 1)),
        np.zeros(len(basin)),
        ledger.escaped(in_kg),
    )
    for number in range(turn.max(initial=-1) + 1):
        gains[turn == number] = (ledger.without(turn == number).escaped(in_kg) - now)[basin[turn == number]]
    return gains


def turns(basin: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Number the `wanted` obstacles of each basin from 0. The others get −1."""
    rows = np.flatnonzero(wanted)
    rows, turn = rows[np.argsort(basin[rows], kind="stable")], np.full(len(basin), -1)
    turn[rows] = np.arange(len(rows)) - np.searchsorted(basin[rows], basin[rows])
    return turn

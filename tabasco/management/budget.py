"""The best set of obstacles to remove for a budget.

In the Gaussian engine escapement is linear in each obstacle, and a recursion over the tree of obstacles finds the best
set. In the others, opening a river draws eels from the rest of its basin. There a small basin has every set worked
out; a large one has likely sets run through the engine, under a bound from an easier problem.
"""

import numpy as np

from tabasco.management.gains import escape_gains, reshuffled, turns
from tabasco.management.pareto import Front, Steps, as_bits, combined, front_of, linear_fronts, members
from tabasco.management.silver_eels import Ledger

_MOST_FOR_ALL_SETS = {"mirror": 15, "markov": 6}
_MOST_TRIED = 150
_MOST_GREEDY = 300


def best_sets(ledger: Ledger, cost: np.ndarray, budget: float, in_kg: bool) -> Front:
    """Values are escapement. An obstacle that may not go costs infinity."""
    segments, p, s = ledger.segments, ledger.passability, ledger.survival
    cost = np.where(((p < 1) | (s < 1)) & (cost <= budget), cost, np.inf)
    worth, basin = ledger.worth(in_kg) * (1 - ledger.rates.silver_fishing) * ledger.recruits, segments.basin
    own = (ledger.setting.unhindered * worth[:, basin]).sum(axis=0)
    survivors = (1 - ledger.rates.blocked_mortality) * (1 - p) * segments.above(own[None])[0, : len(p)]
    linear = linear_fronts(segments, own, p * s, survivors, cost, budget)
    if not ledger.setting.keeps_blocked:
        return combined(linear, budget)

    engine = str(ledger.setting.population.model.settings.engine)
    counts = np.bincount(basin[: len(p)], np.isfinite(cost), segments.basins).astype(int)
    small = counts <= _MOST_FOR_ALL_SETS[engine]
    turn = turns(basin[: len(p)], np.isfinite(cost) & small[basin[: len(p)]])
    fronts = (_all_mirror_sets if engine == "mirror" else _all_sets)(ledger, turn, cost, budget, in_kg)
    if not small.all():
        open_to_it = np.where(small[basin[: len(p)]], np.inf, cost)
        tried = _tried(ledger, linear, open_to_it, budget, in_kg, greedy=engine == "mirror")
        bounds = _bounds(ledger, worth, open_to_it, budget, engine == "mirror")
        for b in np.flatnonzero(~small):
            (costs, values), sets = tried[b]
            cheapest = cost[basin[: len(p)] == b].min()  # for less than that, nothing changes
            envelope = Steps(np.append(0, np.maximum(bounds[b].cost, cheapest)), np.append(values[0], bounds[b].value))
            fronts[b] = front_of(Steps(costs, values), sets, envelope, budget, counts[b])
    return combined(fronts, budget)


def _subsets(ledger: Ledger, turn: np.ndarray, b: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A basin's candidates; which of them each set holds; and the sets as bits."""
    rows = np.flatnonzero((turn >= 0) & (ledger.segments.basin[: len(turn)] == b))
    sets = np.zeros(1, object)
    for row in rows.tolist():
        sets = np.append(sets, sets | 1 << row)
    return rows, (np.arange(len(sets))[:, None] >> np.arange(len(rows)) & 1).astype(bool), sets


def _all_sets(ledger: Ledger, turn: np.ndarray, cost: np.ndarray, budget: float, in_kg: bool) -> list[Front]:
    numbers = range(2 ** (turn.max(initial=-1) + 1))
    values = np.array(
        [ledger.without((turn >= 0) & (k >> np.maximum(turn, 0) & 1 > 0)).escaped(in_kg) for k in numbers]
    )
    subsets = (_subsets(ledger, turn, b) for b in range(ledger.segments.basins))
    return [
        front_of(Steps(gone @ cost[rows], values[: len(sets), b]), sets, None, budget, len(rows))
        for b, (rows, gone, sets) in enumerate(subsets)
    ]


def _all_mirror_sets(ledger: Ledger, turn: np.ndarray, cost: np.ndarray, budget: float, in_kg: bool) -> list[Front]:
    """An obstacle is a jump in density, and the rest of the model is linear in such jumps.

    So one run with all candidates open, and one with each half shut, give every set by a small linear system.
    """
    segments, p, s = ledger.segments, ledger.passability, ledger.survival
    opened = ledger.without(turn >= 0)
    runs = [opened] + [
        opened.with_(passability=np.where(turn == k, 0.5, opened.passability)) for k in range(turn.max(initial=-1) + 1)
    ]
    entry = np.array([[fate.log_entry[segments.piece] for fate in run.fates] for run in runs])
    arriving = np.array([run.settled for run in runs]) * segments.through(opened.survival)
    reaching = ledger.setting.unhindered * segments.through(opened.passability)
    worth, fronts = ledger.worth(in_kg) * (1 - ledger.rates.silver_fishing) * ledger.recruits, []
    for b in range(segments.basins):
        rows, gone, sets = _subsets(ledger, turn, b)
        kept = gone @ cost[rows] <= budget
        gone, sets, n, nodes = gone[kept], sets[kept], len(rows), np.flatnonzero(segments.basin == b)
        beneath = np.array([segments.through(np.arange(len(p)) != row)[nodes] == 0 for row in rows], bool).reshape(
            n, len(nodes)
        )
        paths, group = np.unique(beneath.T, axis=0, return_inverse=True)
        passed, survived = (np.where(gone[:, None] | ~paths, 1.0, share[rows]).prod(axis=2) for share in (p, s))
        shut, values = np.where(gone, 0.0, 1 - p[rows]), np.zeros(len(sets))
        for k in range(len(worth)):
            # Densities just below each candidate, against those with all open; by candidate, then by run.
            relative = np.exp(entry[1 : n + 1, k][:, rows] - entry[0, k, rows]).T * (1 + np.eye(n))
            jump = -np.diag(relative) / 2
            jumps = np.linalg.solve(np.eye(n) + shut[:, :, None] * (relative - 1) / jump, -shut[:, :, None])[..., 0]
            eels = np.array([np.bincount(group.ravel(), each[k, nodes]) for each in arriving[: n + 1]])
            value = ((eels[0] + jumps / jump @ (eels[1:] - eels[0])) * survived).sum(axis=1)
            free = (
                passed
                @ np.bincount(group.ravel(), reaching[k, nodes])
                / max(ledger.setting.unhindered[k, nodes].sum(), 1e-300)
            )
            values += worth[k, b] * np.maximum(1 - ledger.rates.blocked_mortality * (1 - free), 1e-12) * value
        fronts.append(front_of(Steps(gone @ cost[rows], values), sets, None, budget, n))
    return fronts


def _tried(
    ledger: Ledger, linear: list[Front], cost: np.ndarray, budget: float, in_kg: bool, greedy: bool
) -> list[tuple[Steps, np.ndarray]]:
    """For each basin, sets and their exact values, the empty set first. One run tries a set in every basin."""
    basin, count = ledger.segments.basin[: len(cost)], ledger.segments.basins
    found: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def run(removed: np.ndarray) -> Ledger:
        after = ledger.without(removed)
        found.append((np.bincount(basin[removed], cost[removed], count), after.escaped(in_kg), removed))
        return after

    def spent() -> np.ndarray:
        return found[-1][0][basin]

    def climb(removed: np.ndarray) -> None:
        after = run(removed)
        for _ in range(_MOST_GREEDY if greedy else 0):
            merit = np.where(~removed & (spent() + cost <= budget), escape_gains(after, in_kg) / (cost + 1e-300), 0)
            order = np.lexsort((-merit, basin))
            best = order[np.unique(basin[order], return_index=True)[1]]
            if not len(best := best[merit[best] > 0]):
                return
            removed = removed | np.isin(np.arange(len(cost)), best)
            after = run(removed)

    def linear_sets(share: float) -> np.ndarray:
        bits = sum(front.sets[round(share * (len(front.sets) - 1))] for front in linear)
        return members(bits, len(cost)) & np.isfinite(cost)

    climb(np.zeros(len(cost), bool))
    for share in np.linspace(0, 1, min(_MOST_TRIED, max(len(front.sets) for front in linear))):
        run(linear_sets(share))
    for share in (0.25, 0.5, 0.75, 1):
        climb(linear_sets(share))
    costs, values, removed = (np.array(part) for part in zip(*found, strict=True))
    return [
        (Steps(costs[:, b], values[:, b]), np.array([as_bits(rows[each]) for each in removed[:, rows]], object))
        for b, rows in ((b, np.flatnonzero(basin == b)) for b in range(count))
    ]


def _bounds(ledger: Ledger, worth: np.ndarray, cost: np.ndarray, budget: float, mirror: bool) -> list[Steps]:
    """Escapement is the share spared at obstacles × what the settled eels bring to the sea. Bound each in turn.

    The first is linear. The second is at most what any obstacles, at no cost, can make it.
    """
    segments, candidate, p = ledger.segments, np.isfinite(cost), ledger.passability
    survival = segments.through(np.where(candidate, 1.0, ledger.survival))
    most = np.zeros_like(worth)
    for k in range(len(worth)):
        if (
            mirror
        ):  # whether to open an obstacle is a local choice in a Markov chain, so policy iteration finds the best
            opened = np.zeros(len(p), bool)
            for _ in range(100):
                value, change = reshuffled(
                    ledger.with_(passability=np.where(opened, np.maximum(p, 1 - 1e-9), p)), survival
                )
                better = np.where(candidate & (change[k] != 0), change[k] > 0, opened)
                if (better == opened).all():
                    break
                opened = better
            most[k] = value[k] * (1 + 1e-7)
        else:
            recruits = segments.by_basin(segments.gather(np.array([ledger.fates[k].settled])))[0]
            np.maximum.at(
                most[k], segments.basin[segments.of_piece], ledger.setting.scale * survival[segments.of_piece]
            )
            most[k] *= recruits
    everyone = np.maximum(segments.by_basin(ledger.setting.unhindered), 1e-300)
    own = (ledger.setting.unhindered * (worth * most / everyone)[:, segments.basin]).sum(axis=0)
    survivors = (1 - ledger.rates.blocked_mortality) * (1 - p) * segments.above(own[None])[0, : len(p)]
    return [front.envelope for front in linear_fronts(segments, own, p, survivors, cost, budget)]

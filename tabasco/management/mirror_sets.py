"""The escapement of every set of a few obstacles, from one run of the engine for each obstacle.

In an engine with feedback, an obstacle is a jump in density, and the rest of the model is linear in such jumps. So one
run with all candidates open, and one with each of them half shut, give every set by a small linear system.
"""

import numpy as np

from tabasco.management.silver_eels import Ledger


class JumpSolver:
    """`turn` numbers the candidates of each basin from 0, and is −1 for the other obstacles."""

    def __init__(self, ledger: Ledger, turn: np.ndarray, in_kg: bool) -> None:
        self._ledger = ledger
        segments = ledger.segments
        year = ledger.free.year
        opened = ledger.without(turn >= 0)
        halves = [np.where(turn == number, 0.5, opened.passability) for number in range(turn.max(initial=-1) + 1)]
        runs = [opened.population, *(opened.population.with_passability(each) for each in halves)]
        # By run, class and node. These eels are linear in the jumps, because no basin's total has been put right.
        self._log_entry = np.array([run.shares(year, "log_entry")[:, segments.piece] for run in runs])
        self._eels = np.array([segments.gather(run.weighted_shares(year)) for run in runs])
        self._surviving = segments.through(opened.survival)
        self._reaching = ledger.free.eels * segments.through(opened.passability)
        self._worth = ledger.worth_at_sea(in_kg) * ledger.recruits

    def escapement(self, basin: int, candidates: np.ndarray, gone: np.ndarray) -> np.ndarray:
        """For each set. `candidates` are in the order of their turns, and `gone` is by set and candidate."""
        ledger = self._ledger
        segments = self._ledger.segments
        count = len(candidates)
        nodes = np.flatnonzero(segments.basin == basin)
        is_above = [segments.through(np.arange(segments.obstacles) != row)[nodes] == 0 for row in candidates]
        # Nodes that lie above the same candidates form a group.
        paths, group = np.unique(np.array(is_above, bool).reshape(count, len(nodes)).T, axis=0, return_inverse=True)
        shut = np.where(gone, 0.0, 1 - ledger.passability[candidates])

        def past_those_left(shares: np.ndarray) -> np.ndarray:
            """By set and group: the product of the shares of the candidates that still stand in the way."""
            return np.exp(~gone @ (paths * np.log(np.maximum(shares[candidates], 1e-300))).T)

        passed = past_those_left(ledger.passability)

        def by_group(by_node: np.ndarray) -> np.ndarray:
            return np.array([np.bincount(group.ravel(), row[nodes]) for row in np.atleast_2d(by_node)])

        escapement = np.zeros(len(gone))
        for k in range(len(self._worth)):
            mix = self._mix_of_runs(self._log_entry[: count + 1, k][:, candidates], shut)
            eels = self._eels[: count + 1, k]
            arriving = mix @ by_group(eels * self._surviving[k]) * past_those_left(ledger.survival[k])
            mean_survival = arriving.sum(axis=1) / (mix @ by_group(eels)).sum(axis=1)
            recruits = ledger.free.by_basin[k, basin]
            stopped = recruits - passed @ by_group(self._reaching[k])[0]
            escapement += self._worth[k, basin] * (recruits - ledger.rates.blocked_mortality * stopped) * mean_survival
        return escapement

    @staticmethod
    def _mix_of_runs(log_entry: np.ndarray, shut: np.ndarray) -> np.ndarray:
        """By set and run: weights that add up to 1, and give each candidate the jump that it has in that set."""
        identity = np.eye(shut.shape[1])
        # The density just below each candidate, against that with all open; by candidate, then by run.
        relative = np.exp(log_entry[1:] - log_entry[0]).T * (1 + identity)
        jump_when_half_shut = -np.diag(relative) / 2
        feedback = (relative - 1) / jump_when_half_shut
        weights = np.zeros(shut.shape)
        # An open candidate has no jump. So sets with as many shut ones are solved together, in those alone.
        sizes = np.count_nonzero(shut, axis=1)
        for size in np.unique(sizes[sizes > 0]).tolist():
            sets = np.flatnonzero(sizes == size)[:, None]
            left = np.nonzero(shut[sets[:, 0]])[1].reshape(-1, size)
            system = np.eye(size) + shut[sets, left, None] * feedback[left[:, :, None], left[:, None]]
            weights[sets, left] = np.linalg.solve(system, -shut[sets, left, None])[..., 0]
        weights /= jump_when_half_shut
        return np.column_stack([1 - weights.sum(axis=1), weights])

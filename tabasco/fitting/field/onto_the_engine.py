"""Move draws from the fit's straight engine onto the engine itself.

The straight line holds only near its centre. Far from it, a weir would pass more than all of its eels, and density
would rise inland. Yet the engine cannot simply take a draw's σ and passability: the draw's field makes up for those
along the straight line, so the surveys would no longer be fitted.

So each draw is moved until the engine expects the counts that the straight line did, as nearly as the surveys can tell:

    minimise   ½ Σ w × (ln count by the engine − ln count by the line)²  +  ½ moveᵀ·P·move

w is a survey's weight in the fit, and P is the precision of the priors. What the surveys tell well thus keeps its
doubt in the counts, and what they do not tell keeps its doubt in the parameters.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from tabasco.common.threads import in_threads, stop_if_unwanted
from tabasco.fitting.field.curvature import mean_slopes
from tabasco.fitting.field.mode import Mode
from tabasco.fitting.field.objective import EngineValues
from tabasco.fitting.field.stand_ins import AtSurveys
from tabasco.model.joint_draws import Draws

_NEAR_ENOUGH = 0.05  # how far the misfit may still fall, which is about a third of a standard error
_WORTH_EXACT_SLOPES = 0.5  # a misfit of the counts by one standard error
_RULED_OUT = 8.0  # and by four
_LONGEST_STEP = 1.5  # in any movement parameter, on the optimiser's scale
_MOST_STEPS = 30
_RIDGE = 1e-4  # keeps still what has neither a prior nor an effect


class Refits(NamedTuple):
    """Rows of states, fitted with the straight engine."""

    states: np.ndarray
    usual: np.ndarray
    """Those whose average was shifted onto the fit's mean, to make draws of them."""


class _Drawn(NamedTuple):
    movement: np.ndarray
    by_the_line: np.ndarray
    """The values that the rest of the draw was made for."""


class _Trial(NamedTuple):
    movement: np.ndarray
    others: np.ndarray
    """The best move of the rest of the state."""
    errors: np.ndarray
    """The engine's values, less the line's."""
    pull: np.ndarray
    """The slope of the misfit in those errors."""
    misfit: float
    of_counts: float
    """All of that but the prior's part for movement."""


class _Surveys:
    """What the surveys see of the engine: its part in ln of each count, and then ln of each size class's share."""

    def __init__(self, mode: Mode) -> None:
        point = mode.point
        objective = point.objective
        self._engines = objective.curved().engines
        self._curvature = mode.curvature
        self._local = point.local
        self._has_classes = len(point.actual.log_shares) > 1
        of_lengths = objective.sized.sum(axis=0) * np.exp(point.actual.log_shares)
        self._weight = np.concatenate([point.local.weight, *(of_lengths if self._has_classes else ())])
        self._others = mode.given_movement()

    def values(self, movement: np.ndarray, stand_ins: Sequence[AtSurveys] = ()) -> np.ndarray:
        found = [EngineValues.of(engine.log_density(movement)) for engine in stand_ins or self._engines]
        counted = found[0].total - (1 - self._local.slope) * found[-1].total
        return np.concatenate([counted, *(found[0].log_shares if self._has_classes else ())])

    def slopes(self, movement: np.ndarray) -> np.ndarray:
        by_class = [engine.slopes(movement) for engine in self._engines]
        means = [each[0] for each in by_class]
        if self._has_classes:
            log_shares = [EngineValues.of(engine.log_density(movement)).log_shares for engine in self._engines]
            means = [mean_slopes(*each) for each in zip(log_shares, by_class, strict=True)]
        counted = means[0] - (1 - self._local.slope[:, None]) * means[-1]
        return np.concatenate([counted, *(by_class[0] - means[0] if self._has_classes else ())])

    def made_up_for(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The move of all but movement that best makes up for `errors` in the values, and w × what is left of them."""
        local = self._local
        counts = slice(len(local.slope))
        pull = self._weight * errors
        move = self._others.solve(-self._curvature.transposed(local.slope * pull[counts], pull[counts]))
        free, rest = self._curvature.along(move)
        pull[counts] += self._weight[counts] * (local.slope * free + rest)
        return move, pull


class _Slopes(NamedTuple):
    """By value and movement parameter."""

    of_errors: np.ndarray
    of_pull: np.ndarray

    def between(self, before: _Trial, after: _Trial) -> "_Slopes":
        """Changed as little as will make them lead from one trial to the other (Broyden's update)."""
        step = after.movement - before.movement
        direction = step / max(step @ step, 1e-300)
        return _Slopes(
            self.of_errors + np.outer(after.errors - before.errors - self.of_errors @ step, direction),
            self.of_pull + np.outer(after.pull - before.pull - self.of_pull @ step, direction),
        )


class _Mover:
    def __init__(self, mode: Mode, centre: np.ndarray, refits: Refits | None) -> None:
        objective = mode.point.objective
        parameters = objective.model.parameters
        self._at = at = objective.design.moving
        self._lower = np.where(parameters.fixed[at], centre, parameters.lower[at])
        self._upper = np.where(parameters.fixed[at], centre, parameters.upper[at])
        self._prior = mode.curvature.penalty[at, at]
        self._surveys = _Surveys(mode)
        self._centre = centre
        self._central_values = self._surveys.values(centre)
        self._central_slopes = self._slopes(centre)
        self._refits = refits
        if refits is not None:
            self._straight = objective.curved().straightened(centre).engines
            self._usual_excess = reduce(np.add, map(self._excess, refits.usual)) / len(refits.usual)
            self._usual_excess[len(objective.count) :] = 0  # no shift of the other parameters moves the classes' shares

    def _on_the_line(self, movement: np.ndarray) -> np.ndarray:
        return self._central_values + self._central_slopes.of_errors @ (movement - self._centre)

    def _excess(self, refit: np.ndarray) -> np.ndarray:
        """A normal draw is straight in the sum of the size classes. A refit is straight in each, which sums to more."""
        return self._surveys.values(refit[self._at], self._straight) - self._on_the_line(refit[self._at])

    def _drawn(self, state: np.ndarray, number: int) -> _Drawn:
        by_the_line = self._on_the_line(state[self._at])
        if self._refits is not None:
            by_the_line += self._excess(self._refits.states[number]) - self._usual_excess
        return _Drawn(state[self._at], by_the_line)

    def _slopes(self, movement: np.ndarray) -> _Slopes:
        of_errors = self._surveys.slopes(movement)
        of_pull = np.zeros(of_errors.shape)
        for k in np.flatnonzero(of_errors.any(axis=0)):
            of_pull[:, k] = self._surveys.made_up_for(of_errors[:, k])[1]
        return _Slopes(of_errors, of_pull)

    def _tried(self, movement: np.ndarray, drawn: _Drawn) -> _Trial:
        movement = np.clip(movement, self._lower, self._upper)
        errors = self._surveys.values(movement) - drawn.by_the_line
        others, pull = self._surveys.made_up_for(errors)
        of_counts = errors @ pull / 2
        of_priors = (movement - drawn.movement) @ self._prior @ (movement - drawn.movement) / 2
        return _Trial(movement, others, errors, pull, of_counts + of_priors, of_counts)

    def _start(self, drawn: _Drawn) -> _Trial:
        """The draw itself, unless the surveys rule it out and a place nearer the centre is better.

        At the centre the misfit is at most half a χ², so no draw can end far from what the surveys allow.
        """
        way = np.clip(drawn.movement, self._lower, self._upper) - self._centre
        best = self._tried(drawn.movement, drawn)
        for share in (0.5, 0.25, 0.1, 0):
            if best.of_counts < _RULED_OUT:
                break
            best = min(self._tried(self._centre + share * way, drawn), best, key=lambda trial: trial.misfit)
        return best

    def _step(self, trial: _Trial, slopes: _Slopes, drawn: _Drawn) -> tuple[np.ndarray, float]:
        """That of Gauss and Newton, and how far it should lower the misfit."""
        downhill = -(trial.pull @ slopes.of_errors + self._prior @ (trial.movement - drawn.movement))
        hessian = slopes.of_errors.T @ slopes.of_pull + self._prior
        hessian += np.diag(_RIDGE + 1e-9 * np.abs(np.diag(hessian)))
        can_move = np.where(downhill > 0, trial.movement < self._upper, trial.movement > self._lower)
        step = np.zeros(len(downhill))
        step[can_move] = np.linalg.solve(hessian[np.ix_(can_move, can_move)], downhill[can_move])
        return step, step @ downhill / 2

    def moved(self, state: np.ndarray, number: int) -> np.ndarray:
        """Exact slopes are costly. So it starts with the centre's, and corrects those for as long as that works."""
        drawn = self._drawn(state, number)
        best = self._start(drawn)
        slopes = self._central_slopes
        are_exact = False
        longest = _LONGEST_STEP
        for _ in range(_MOST_STEPS):
            stop_if_unwanted()
            step, promised = self._step(best, slopes, drawn)
            if promised < _NEAR_ENOUGH and (are_exact or best.of_counts < _WORTH_EXACT_SLOPES):
                break
            if promised < _NEAR_ENOUGH:
                slopes = self._slopes(best.movement)
                are_exact = True
                continue
            length = np.abs(step).max()
            trial = self._tried(best.movement + step * min(1, longest / length), drawn)
            if trial.misfit < best.misfit:
                slopes = slopes.between(best, trial)
                are_exact = False
                best = trial
            elif are_exact:
                longest = min(length, longest) / 2
            elif best.of_counts < _WORTH_EXACT_SLOPES:
                break
            else:
                slopes = self._slopes(best.movement)
                are_exact = True
        found = state + best.others
        found[self._at] = best.movement
        return found


def onto_the_engine(mode: Mode, centre: np.ndarray, states: np.ndarray, refits: Refits | None = None) -> Draws:
    """`states` has a row for each draw, made with a straight engine that touches the engine itself at `centre`.

    Each is normal noise about the mean, or about its own row of `refits`.
    """
    mover = _Mover(mode, centre, refits)
    moved = np.array(in_threads(lambda number: mover.moved(states[number], number), range(len(states))))
    x, effects = np.split(moved, [len(mode.point.x)], axis=1)
    return Draws(x, effects[:, : mode.point.objective.design.nodes].astype(np.float32))

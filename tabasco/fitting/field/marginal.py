"""The likelihood of the spreads and shapes, with the effects and the other parameters integrated out (Laplace).

    −ln L = the objective at its mode + the priors' normalisers + ½·ln det H

Its slope has three parts: that of the objective; that of ln det H, from the variances; and the way in which the mode
moves H. One solve gives the last for all spreads at once. A like solve gives the first-order distance from the mode to
the posterior mean, which matters where surveys caught nothing and the posterior is skewed.
"""

import numpy as np

from tabasco.common.threads import computed_once
from tabasco.fitting.field.counts import Slopes
from tabasco.fitting.field.gauss_newton import Variances, factored, variances
from tabasco.fitting.field.mode import Mode, newton_solve
from tabasco.fitting.field.objective import Point
from tabasco.fitting.penalty import Information


def _flattening(point: Point) -> tuple[float, np.ndarray]:
    """What keeps the bend from being chosen only because it flattens the likelihood; and its slope in the shape.

    Under a bend, ln density follows a parameter with a slope s below 1. So the parameter's likelihood is 1/s times as
    wide, and so is its integral. A prior that is flat in ln density itself makes up for that, with −½·ln(mean s²) for
    each parameter that is no random effect. Here s is taken at the densities that the surveys caught.
    """
    objective = point.objective
    if not objective.model.crowding.parameters:
        return 0.0, np.zeros(2)
    bend, log_ceiling = point.shape[:2]
    count = objective.plain_count
    caught = (objective.count > 0) & (objective.weight > 0)
    density = objective.count[caught] / objective.model.surveys.area_m2.to_numpy()[caught]
    crowded = density / (density + np.exp(log_ceiling))
    slope = 1 - bend * crowded
    by_shape = np.array([-crowded, bend * crowded * (1 - crowded)])
    return -count * np.log(np.mean(slope**2)) / 2, -count * (by_shape @ slope) / (slope @ slope)


class Laplace:
    def __init__(self, mode: Mode) -> None:
        self.matrix = factored(mode.curvature, mode.moving)
        self.mode = mode._replace(guide=self.matrix)
        self.point = point = mode.point
        normalisers = point.priors.normaliser + point.objective.penalty.normaliser(point.x)
        flattening, self._flattening_slope = _flattening(point)
        self.value = point.value + normalisers + flattening + self.matrix.log_determinant / 2

    @property
    def neg_log_likelihood(self) -> float:
        """At the parameters, with only the field and the sites integrated out."""
        point = self.point
        of_effects = point.priors.normaliser + self.matrix.tree.log_determinant / 2
        return point.value - point.objective.penalty.value(point.x) + of_effects

    @computed_once
    def variances(self) -> Variances:
        return variances(self.mode.curvature, self.matrix)

    @computed_once
    def _slopes(self) -> Slopes:
        point = self.point
        return point.objective.counts.slopes(point.local, point.free, point.rest, point.shape, self.variances.surveys)

    @computed_once
    def _skew(self) -> np.ndarray:
        """The slope of ½·ln det H in the state, plus that of the objective, which is all but 0."""
        point = self.point
        curvature = self.mode.curvature
        slope = curvature.transposed(*self._slopes.determinant[:, :2].T) + curvature.gradient
        slope[len(point.x) :] += point.priors.determinant_slope(point.effects, self.variances.effects)
        return slope

    @computed_once
    def shift(self) -> np.ndarray:
        """The posterior mean of the state, less its mode. H stands in for the exact Hessian, which may be flat."""
        return self.matrix.solve(-self._skew)

    @computed_once
    def information(self) -> Information:
        """About the spreads of the random effects among the parameters."""
        x = self.point.x
        return self.point.objective.penalty.spread_information(
            x + self.shift[: len(x)] * self.mode.moving, self.variances.parameters
        )

    @property
    def noise_information(self) -> np.ndarray:
        """A rough curvature in the likelihood's own parameters: the scatter of the surveys' slopes in them."""
        slopes = self._slopes.loss[:, 4:]
        return slopes.T @ slopes

    @computed_once
    def gradient(self) -> np.ndarray:
        """In all the parameters. Only the entries of the spreads and shapes have a meaning."""
        point = self.point
        found = self.variances
        slopes = self._slopes
        model = point.objective.model
        penalty = point.objective.penalty
        x = point.x
        pushed = newton_solve(self.mode.curvature, self.matrix, -self._skew, 3e-3, self.shift)[0]
        of_parameters, of_effects = np.split(pushed, [len(x)])
        moments = found.parameters + np.outer(x, x + of_parameters) + np.outer(of_parameters, x)
        gradient = penalty.prior_precision * (x - penalty.centre) + penalty.spread_gradient(x, moments)
        gradient += point.priors.parameter_gradient(point.effects, of_effects, found.effects, found.with_parent)

        free, rest = self.mode.curvature.along(pushed)
        of_shape = (
            (slopes.loss + slopes.determinant).sum(axis=0) + free @ slopes.pull_on_free + rest @ slopes.pull_on_rest
        )
        if model.crowding.parameters:
            gradient[model.crowding.at] += of_shape[2:4] + self._flattening_slope
        gradient[point.shape_at] += of_shape[4:]
        return gradient

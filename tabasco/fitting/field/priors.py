"""The priors of the effects that are too many to be parameters: the field at its nodes, then the sites.

    −ln p(field) = Σ (node − ρ × parent)² / (2τ²) + ln τ,     with ρ and τ as in model/field_tree.py
    −ln p(site)  = k × (eˢ − 1 − s) − ½·ln k,                 k = 1 / site_sd²

The second makes eˢ gamma with mean 1. The constants 2π are left out, because the Laplace approximation would take them
out again. For a gamma that approximation is Stirling's, which falls short of ln Γ(k) by a known r(k). A site whose
catches add y to its shape therefore gains r(k) − r(k + y), which is 0 where nothing was caught.
"""

from typing import Any, NamedTuple

import numpy as np

from tabasco.model.model import Model

_NO_SITE_EFFECT = 1e8  # a k that holds every site's effect at 0


class Slope(NamedTuple):
    """−ln p about some effects, with its Hessian as a diagonal and each node's link to its parent."""

    value: float
    gradient: np.ndarray
    diagonal: np.ndarray
    link: np.ndarray


class EffectPriors:
    """At the parameters `x`. Resampling may move the field's `centre`, and give each site a weight."""

    def __init__(
        self, model: Model, x: np.ndarray, centre: np.ndarray, site_weight: np.ndarray, site_shape: np.ndarray
    ) -> None:
        tree = model.field.tree
        self._model = model
        self._centre = centre
        self._site_weight = site_weight
        self._site_shape = site_shape
        self._parent = tree.parent
        self._nodes = len(tree.parent)
        shape = model.field_shape(x)
        self._ranges = np.where(tree.parent < 0, 0.0, tree.gap_km / shape.range_km)
        self._rho, self._variance = tree.steps(shape)
        self._own_by_bend = model.crowding.shape(x)[0] / shape.own**2 if shape.own else 0.0
        """The slope of ln τ of a leaf in the bend."""
        self._k = np.exp(-2 * x[model.noise.at.stop - 1]) if model.noise.site_effects else _NO_SITE_EFFECT

    def _to_parents(self, values: np.ndarray) -> np.ndarray:
        """A root's ρ is 0, so whatever is multiplied by ρ adds nothing there."""
        return np.bincount(np.maximum(self._parent, 0), values, self._nodes)

    @staticmethod
    def _shortfall(k: Any) -> tuple[Any, Any]:
        """r(k) and its slope, by a form that is within 0.004 of it from k = 0.3."""
        stretched = 12 * k + 1 / (2.5 * k + 1)
        return 1 / stretched, -(12 - 2.5 / (2.5 * k + 1) ** 2) / stretched**2

    @property
    def normaliser(self) -> float:
        of_sites = self._shortfall(self._k)[0] - self._shortfall(self._k + self._site_shape)[0] - np.log(self._k) / 2
        return float(np.log(self._variance).sum() / 2 + of_sites.sum())

    def about(self, effects: np.ndarray) -> Slope:
        field = effects[: self._nodes] - self._centre
        sites = effects[self._nodes :]
        step = field - self._rho * field[self._parent]
        pull = step / self._variance
        k = self._k * self._site_weight
        value = step @ pull / 2 + k @ (np.expm1(sites) - sites)
        gradient = [pull - self._to_parents(self._rho * pull), k * np.expm1(sites)]
        diagonal = [1 / self._variance + self._to_parents(self._rho**2 / self._variance), k * np.exp(sites)]
        link = [-self._rho / self._variance, np.zeros(len(sites))]
        return Slope(float(value), *map(np.concatenate, (gradient, diagonal, link)))

    def determinant_slope(self, effects: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Of ½·ln det of the Hessian, through the prior's own curvature. Only that of a site changes with its value."""
        slope = np.zeros(len(effects))
        slope[self._nodes :] = self._k * np.exp(effects[self._nodes :]) * variance[self._nodes :] / 2
        return slope

    def parameter_gradient(
        self, effects: np.ndarray, shift: np.ndarray, variance: np.ndarray, with_parent: np.ndarray
    ) -> np.ndarray:
        """Its share of the slope of the marginal likelihood, in all the parameters.

        `shift` is the posterior mean less the mode, which carries the way in which the mode moves with a parameter.
        """
        nodes = slice(self._nodes)
        parent = self._parent
        rho = self._rho
        field = effects[nodes]
        moved = shift[nodes]
        square = variance[nodes] + field**2 + 2 * field * moved
        product = with_parent[nodes] + field * field[parent] + field * moved[parent] + moved * field[parent]
        surprise = (square - 2 * rho * product + rho**2 * square[parent]) / self._variance
        through_variance = np.divide(rho, 1 - rho**2, out=np.zeros_like(rho), where=rho < 1)
        by_rho = (rho * square[parent] - product) / self._variance + (surprise - 1) * through_variance
        gradient = np.zeros(len(self._model.parameters))
        gradient[self._model.field.at] = (1 - surprise).sum(), by_rho @ (rho * self._ranges)
        if self._model.crowding.parameters:
            of_leaves = (1 - surprise)[len(self._model.field.tree.shared) :]
            gradient[self._model.crowding.at.start] = of_leaves.sum() * self._own_by_bend
        if self._model.noise.site_effects:
            sites = effects[self._nodes :]
            mean = np.expm1(sites) * (1 + shift[self._nodes :]) - sites + np.exp(sites) * variance[self._nodes :] / 2
            mean += self._shortfall(self._k)[1] - self._shortfall(self._k + self._site_shape)[1]
            gradient[self._model.noise.at.stop - 1] = (1 - 2 * self._k * mean).sum()
        return gradient

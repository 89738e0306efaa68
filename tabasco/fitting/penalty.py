"""The quadratic penalty of a model's random effects and weak priors."""

import copy
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import linalg

from tabasco.common.threads import cores
from tabasco.model.model import Model
from tabasco.numerics.arrays import Array


class _Block(NamedTuple):
    """Parameters whose contrasts have the covariance Σ sd² × kernel."""

    members: np.ndarray
    contrasts: np.ndarray
    spreads: np.ndarray
    """The places of the logarithms of its sds."""
    kernels: np.ndarray
    is_plain: bool
    """Whether the contrasts are the parameters themselves."""

    def contrasted(self, values: np.ndarray) -> np.ndarray:
        """From rows for all the parameters to rows for its contrasts."""
        return values[self.members] if self.is_plain else self.contrasts @ values[self.members]

    def covariance(self, x: np.ndarray) -> np.ndarray:
        return np.tensordot(np.exp(2 * x[self.spreads]), self.kernels, 1)


class _Inverses(NamedTuple):
    matrix: np.ndarray
    precisions: list[np.ndarray]
    """Of each block's contrasts."""
    normaliser: float


class Information(NamedTuple):
    """Two measures of the curvature of the marginal likelihood in the random effects' spreads."""

    safe: np.ndarray
    """The mean of the observed and the expected, and on the diagonal at least the expected. It guides a search."""
    observed: np.ndarray


class Penalty:
    """½·(x − centre)ᵀ·matrix(x)·(x − centre), where the matrix depends only on the random effects' spreads."""

    def __init__(self, model: Model) -> None:
        index = model.parameters.index
        self.centre, self.prior_precision = model.parameters.priors()
        self._blocks = []
        for members in dict.fromkeys(tuple(effect.members) for effect in model.random_effects):
            effects = [effect for effect in model.random_effects if tuple(effect.members) == members]
            contrasts = effects[0].contrasts
            kernels = [np.eye(len(contrasts)) if effect.kernel is None else effect.kernel for effect in effects]
            places = np.array([index[name] for name in members])
            spreads = np.array([index[effect.sd.name] for effect in effects])
            is_plain = np.array_equal(contrasts, np.eye(len(members)))
            self._blocks.append(_Block(places, contrasts, spreads, np.array(kernels), is_plain))
        self.members = np.concatenate([np.empty(0, int), *(block.members for block in self._blocks)])
        """The places of all the random effects."""
        self._sd_at = model.sd_at
        self._latest: list[tuple[bytes, _Inverses]] = []

    def _inverted(self, x: np.ndarray) -> _Inverses:
        matrix = np.diag(self.prior_precision)
        precisions = []
        normaliser = 0.0
        for block in self._blocks:
            lower = np.linalg.cholesky(block.covariance(x))
            normaliser += float(np.log(np.diag(lower)).sum())
            root = linalg.lapack.dtrtri(lower, lower=True)[0]
            precisions.append(root.T @ root)
            of_members = precisions[-1] if block.is_plain else (own := root @ block.contrasts).T @ own
            matrix[np.ix_(block.members, block.members)] += of_members
        return _Inverses(matrix, precisions, normaliser)

    def _at(self, x: np.ndarray) -> _Inverses:
        """A few are kept, because threads that share this penalty each work at spreads of their own."""
        key = x[self._sd_at].tobytes() + self.prior_precision.tobytes()
        found = dict(self._latest).get(key)
        if found is None:
            found = self._inverted(x)
            self._latest = [*self._latest[-cores() - 2 :], (key, found)]
        return found

    def matrix(self, x: np.ndarray) -> np.ndarray:
        """It is kept for the latest spreads, and is not to be changed in place."""
        return self._at(x).matrix

    def value(self, x: np.ndarray) -> float:
        return float((x - self.centre) @ self.matrix(x) @ (x - self.centre)) / 2

    def normaliser(self, x: np.ndarray) -> float:
        """½·ln det of the random effects' covariance. With `value`, it makes −ln of their density."""
        return self._at(x).normaliser

    def spread_gradient(self, x: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Of the mean of `value`, plus `normaliser`, in the random effects' spreads; 0 for other parameters.

        `moments` is the mean of x·xᵀ. With P the inverse of a block's covariance, and M its moments, the slope is
        sd² × trace((P − P·M·P) × kernel).
        """
        gradient = np.zeros(len(x))
        for block, precision in zip(self._blocks, self._at(x).precisions, strict=True):
            own = block.contrasted(block.contrasted(moments).T)
            traces = np.tensordot(block.kernels, precision - precision @ own @ precision)
            gradient[block.spreads] = np.exp(2 * x[block.spreads]) * traces
        return gradient

    def spread_information(self, x: np.ndarray, covariance: np.ndarray) -> Information:
        """With the curvature of the data held. The parameters have the mode `x`, and this posterior `covariance`.

        With P and C the precision and that covariance of the contrasts c, and D the slope of their prior covariance in
        a spread, write A = P − P·C·P and a = P·c. Then

            expected = ½·trace(A·D₁·A·D₂)     average = ½·aᵀD₁·A·D₂·a     slope = ½·(trace(A·D) − aᵀD·a)

        and the observed curvature is 2 × average − expected, plus 2 × slope on the diagonal.
        """
        count = self._sd_at.stop - self._sd_at.start
        if not count:
            return Information(np.zeros((0, 0)), np.zeros((0, 0)))
        pairs = list(zip(self._blocks, self._at(x).precisions, strict=True))

        def weighted(values: np.ndarray) -> np.ndarray:
            return np.concatenate([precision @ block.contrasted(values) for block, precision in pairs])

        left = linalg.block_diag(*self._at(x).precisions) - weighted(weighted(covariance).T)
        pulls = weighted(x)
        pushed = np.zeros((len(pulls), count))
        products = {}
        first = 0
        for block in self._blocks:
            own = slice(first, first := first + len(block.contrasts))
            for spread, kernel in zip(block.spreads, block.kernels, strict=True):
                change = 2 * np.exp(2 * x[spread]) * kernel
                pushed[own, spread - self._sd_at.start] = change @ pulls[own]
                products[spread] = own, change @ left[own]
        ordered = [products[spread] for spread in sorted(products)]
        expected = np.array([[np.einsum("ij,ji", a[:, j], b[:, i]) for j, b in ordered] for i, a in ordered]) / 2
        average = pushed.T @ left @ pushed / 2
        slope = (np.array([np.trace(product[:, own]) for own, product in ordered]) - pulls @ pushed) / 2
        safe = average + np.diag(np.maximum(np.diag(expected - average), 0))
        return Information(safe, 2 * average - expected + np.diag(2 * slope))

    def _with_weak_priors(self, block: _Block, x: np.ndarray) -> np.ndarray | None:
        """The covariance of a block's members, if they have weak priors too. Those act together with the block."""
        if not self.prior_precision[block.members].any():
            return None
        return np.linalg.inv(self.matrix(x)[np.ix_(block.members, block.members)])

    def marginal_precision(self, x: np.ndarray) -> np.ndarray:
        """Of each parameter that has a weak prior, with the others unknown; and 0 for the rest."""
        found = self.prior_precision.copy()
        for block in self._blocks:
            if (covariance := self._with_weak_priors(block, x)) is not None:
                found[block.members] = 1 / np.diag(covariance)
        return found

    def redrawn(self, x: np.ndarray, rng: np.random.Generator) -> "Penalty":
        """With centres drawn from the penalty itself, for refits that hold the spreads.

        Resampled data vary only what the data tell. With these centres, refits also vary in what they do not.
        """
        other = copy.copy(self)
        sd = np.where(self.prior_precision > 0, self.prior_precision, np.inf) ** -0.5
        other.centre = self.centre + sd * rng.normal(size=len(sd))
        for block in self._blocks:
            if (covariance := self._with_weak_priors(block, x)) is not None:
                drawn = np.linalg.cholesky(covariance) @ rng.normal(size=len(covariance))
                other.centre[block.members] = self.centre[block.members] + drawn
                continue
            contrasts = block.contrasts
            drawn = np.linalg.cholesky(block.covariance(x)) @ rng.normal(size=len(contrasts))
            other.centre[block.members] += contrasts.T @ np.linalg.solve(contrasts @ contrasts.T, drawn)
        return other

    def traced(self, x: Array, normalised: bool = False) -> Array:
        """`value` as a JAX expression; with `normaliser` too, it is a density in the spreads as well."""
        total = self.prior_precision @ (x - self.centre) ** 2
        for block in self._blocks:
            contrasts = jnp.dot(block.contrasts, x[block.members])
            if len(block.spreads) == 1:
                log_sd = x[block.spreads[0]]
                total += contrasts @ jnp.dot(np.linalg.inv(block.kernels[0]), contrasts) * jnp.exp(-2 * log_sd)
                total += normalised * 2 * len(contrasts) * log_sd
            else:
                covariance = jnp.tensordot(jnp.exp(2 * x[block.spreads]), block.kernels, 1)
                total += contrasts @ jnp.linalg.solve(covariance, contrasts)
                total += normalised * jnp.linalg.slogdet(covariance)[1]
        return total / 2

"""The hierarchical removal model: operations share what they say of capture probability and of density.

Densities are lognormal between operations. The fish of an operation are Poisson, so its passes are independent Poisson
counts. A timed or point sample is negative binomial, with a mean proportional to the same density. Both of an
operation's unknowns are integrated over grids, and the shared parameters by the Laplace approximation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import special

from tabasco.model.capture import LOG_WEIGHTS, PRIOR, laplace, log_chances
from tabasco.model.likelihoods import NegativeBinomial
from tabasco.numerics.arrays import Array, compiled
from tabasco.numerics.normal import Z95

_OFFSETS = np.linspace(-5.5, 4.5, 17)  # from the mode of ln density, in its standard errors
_SHARED_DRAWS, _DRAWS_EACH = 100, 30


class _Data(NamedTuple):
    catches: Array
    passes: Array
    area_m2: Array
    index_counts: Array
    """By operation and kind of sample."""
    efforts: Array
    """0 where there was no such sample."""
    prior: Array


def _grid(theta: Array, data: _Data) -> tuple[Array, Array, Array]:
    """By operation, capture node and density node: ln of the joint probability, and ln density. Also the nodes' scale.

    After those of capture, `theta` has the mean and ln spread of ln density, then each kind's ln scale and ln size.
    """
    caught, free = log_chances(theta, data.catches.shape[1])
    fished = data.area_m2[:, None] * jnp.vstack([jnp.zeros(len(free)), -jnp.expm1(free).T])[data.passes]
    total, precision, kinds = data.catches.sum(axis=1)[:, None], jnp.exp(-2 * theta[4]), theta[5:].reshape(-1, 2)
    sampled, scale, size = data.efforts > 0, data.efforts * jnp.exp(kinds[:, 0]), jnp.exp(kinds[:, 1])

    def improve(mode: Array, _: None) -> tuple[Array, Array]:
        mean, counts = scale[:, None] * jnp.exp(mode)[..., None], (data.index_counts * sampled)[:, None]
        slope = total - fished * jnp.exp(mode) - precision * (mode - theta[3])
        slope += (size * (counts - mean) / (size + mean)).sum(axis=-1)
        bend = fished * jnp.exp(mode) + precision + (size * mean * (size + counts) / (size + mean) ** 2).sum(axis=-1)
        return mode + jnp.clip(slope / bend, -1, 1), bend

    guess = (total + (data.index_counts * sampled).sum(axis=1)[:, None] + 0.5) / (fished + scale.sum(axis=1)[:, None])
    mode, bends = jax.lax.scan(improve, jnp.log(guess), None, 10)
    width = bends[-1] ** -0.5
    nodes = mode[..., None] + width[..., None] * _OFFSETS
    joint = (data.catches @ caught.T + LOG_WEIGHTS + jnp.log(width))[..., None] - theta[4]
    joint += total[..., None] * nodes - fished[..., None] * jnp.exp(nodes) - precision * (nodes - theta[3]) ** 2 / 2
    for k in range(len(kinds)):
        used, counts = sampled[:, k, None, None], data.index_counts[:, k, None, None]
        log_mean = nodes + jnp.log(jnp.where(used, scale[:, k, None, None], 1.0))
        joint += used * NegativeBinomial().log_probability(log_mean, jnp.array([kinds[k, 1], 0.0]), counts, 1.0)
    return joint, nodes, width


def _loss(theta: Array, data: _Data) -> Array:
    of_prior = (((theta - data.prior[0]) / data.prior[1]) ** 2).sum() / 2
    return of_prior - jax.nn.logsumexp(_grid(theta, data)[0], axis=(1, 2)).sum()


@compiled
def _draw(_: None, theta: Array, data: _Data, uniform: Array) -> tuple[Array, Array, Array]:
    """By operation and draw: density, the share of fish left after its passes, and the first pass's probability."""
    joint, nodes, width = _grid(theta, data)
    rows, running = jnp.arange(len(joint))[:, None], jax.nn.softmax(joint.reshape(len(joint), -1)).cumsum(axis=1)
    cell = jnp.minimum(jax.vmap(jnp.searchsorted)(running, uniform[0]), running.shape[1] - 1)
    node, offset = jnp.divmod(cell, len(_OFFSETS))
    jitter = (uniform[1] - 0.5) * (_OFFSETS[1] - _OFFSETS[0]) * width[rows, node]
    caught, free = log_chances(theta, data.catches.shape[1])
    left = jnp.hstack([jnp.zeros((len(free), 1)), free])[node, data.passes[:, None]]
    return jnp.exp(nodes[rows, node, offset] + jitter), jnp.exp(left), jnp.exp(caught[node, 0])


def estimate_together(
    catches: np.ndarray,
    area_m2: np.ndarray,
    samples: dict[str, tuple[np.ndarray, np.ndarray]],
    decline: tuple[float, float] | None,
    seed: int,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each operation, and the shared parameters.

    `samples` has the counts and efforts of each kind. Every row needs a pass and an area, or else such a sample.
    """
    passes, total, rng = np.isfinite(catches).sum(axis=1), np.nansum(catches, axis=1), np.random.default_rng(seed)
    counts, efforts = (np.array([pair[k] for pair in samples.values()]).reshape(-1, len(catches)).T for k in (0, 1))
    efforts, counts = np.where(np.isnan(counts), 0, efforts), np.nan_to_num(counts)
    typical = np.log((total + 0.5) / area_m2)[passes > 0].mean()
    prior = [*PRIOR.T, (typical, 5), (0, 1)]
    prior[2] = decline or prior[2]
    for count, effort in zip(counts.T, efforts.T, strict=True):
        prior += [(np.log((count[effort > 0] + 0.5) / effort[effort > 0]).mean() - typical, 5), (np.log(5), 1.5)]
    data = _Data(np.nan_to_num(catches), passes, np.nan_to_num(area_m2), counts, efforts, np.array(prior).T)
    best, covariance = laplace(_loss, data.prior, data)

    shared = rng.multivariate_normal(best, covariance, _SHARED_DRAWS // 2)
    drawn = [
        _draw(None, theta, data, rng.random((2, len(catches), _DRAWS_EACH)))
        for theta in np.vstack([shared, 2 * best - shared])
    ]
    density, left, first = np.concatenate(drawn, axis=-1)
    missed = density * left * data.area_m2[:, None]
    fish = np.where(np.isnan(area_m2)[:, None], np.nan, total[:, None] + rng.poisson(np.minimum(missed, 1e15)))
    mean = total + missed.mean(axis=1) + 0 * area_m2
    per_100m2 = 100 * np.where((passes > 0)[:, None], fish / area_m2[:, None], density)
    rows = {
        "abundance": mean,
        "se": fish.std(axis=1),
        "lower": np.minimum(np.quantile(fish, 0.025, axis=1, method="lower"), mean),
        "upper": np.maximum(np.quantile(fish, 0.975, axis=1, method="higher"), mean),
        "capture_probability": np.where(passes > 0, first.mean(axis=1), np.nan),
        "flag": np.select([passes == 0, total == 0, passes == 1], ["calibrated", "no_fish", "one_pass"], ""),
        "density_100m2": np.where(passes > 0, 100 * mean / area_m2, per_100m2.mean(axis=1)),
        "density_lower": np.quantile(per_100m2, 0.025, axis=1),
        "density_upper": np.quantile(per_100m2, 0.975, axis=1),
    }
    return pd.DataFrame(rows), _shared_table(best, covariance, list(samples))


def _shared_table(best: np.ndarray, covariance: np.ndarray, kinds: list[str]) -> pd.DataFrame:
    names = ["capture_probability", "capture_sd", "pass_decline", "median_density_100m2", "density_sd"]
    names += [f"{kind}_{part}" for kind in kinds for part in ("scale", "size")]
    ends = best[:, None] + Z95 * np.sqrt(np.diag(covariance))[:, None] * [0, -1, 1]
    ends[1] = np.maximum(ends[1] - best[1] + abs(best[1]), 0)
    values = np.vstack([special.expit(ends[0]), ends[1], ends[2].clip(0), 100 * np.exp(ends[3]), np.exp(ends[4:])])
    return pd.DataFrame(values, pd.Index(names, name="name"), ["estimate", "lower", "upper"]).reset_index()

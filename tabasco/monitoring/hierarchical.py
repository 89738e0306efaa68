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

from tabasco.model.capture import LOG_WEIGHTS, PRIOR, decline_from_third_passes, laplace, log_chances
from tabasco.model.likelihoods import NegativeBinomial
from tabasco.numerics.arrays import Array, compiled
from tabasco.numerics.normal import Z95

_OFFSETS = np.linspace(-5.5, 4.5, 17)  # from the mode of ln density, in its standard errors
_SHARED_DRAWS = 100
_DRAWS_EACH = 30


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

        ln density ~ Normal(mean, spread)
        catch in pass j ~ Poisson(density × area × chance of being caught in pass j)
        count of a sample ~ NegativeBinomial(density × effort × scale, size)
    """
    log_caught, log_free = log_chances(theta, data.catches.shape[1])
    mean_log_density = theta[3]
    log_spread = theta[4]
    precision = jnp.exp(-2 * log_spread)
    log_scale, log_size = theta[5:].reshape(-1, 2).T
    size = jnp.exp(log_size)

    share_caught = jnp.vstack([jnp.zeros(len(log_free)), -jnp.expm1(log_free).T])  # in 0 passes, 1, 2, …
    emptied_m2 = data.area_m2[:, None] * share_caught[data.passes]
    total = data.catches.sum(axis=1)[:, None]
    sampled = data.efforts > 0
    sampled_m2 = data.efforts * jnp.exp(log_scale)
    counts = jnp.where(sampled, data.index_counts, 0.0)[:, None]

    def newton_step(mode: Array, _: None) -> tuple[Array, Array]:
        expected_catch = emptied_m2 * jnp.exp(mode)
        expected_counts = sampled_m2[:, None] * jnp.exp(mode)[..., None]
        slope = total - expected_catch - precision * (mode - mean_log_density)
        slope += (size * (counts - expected_counts) / (size + expected_counts)).sum(axis=-1)
        curvature = expected_catch + precision
        curvature += (size * expected_counts * (size + counts) / (size + expected_counts) ** 2).sum(axis=-1)
        return mode + jnp.clip(slope / curvature, -1, 1), curvature

    rough_density = (total + counts.sum(axis=-1) + 0.5) / (emptied_m2 + sampled_m2.sum(axis=1)[:, None])
    mode, curvatures = jax.lax.scan(newton_step, jnp.log(rough_density), None, 10)
    width = curvatures[-1] ** -0.5
    log_density = mode[..., None] + width[..., None] * _OFFSETS

    of_capture = data.catches @ log_caught.T + LOG_WEIGHTS + jnp.log(width)
    of_catch = total[..., None] * log_density - emptied_m2[..., None] * jnp.exp(log_density)
    of_density = -log_spread - precision * (log_density - mean_log_density) ** 2 / 2
    joint = of_capture[..., None] + of_catch + of_density
    for kind in range(len(size)):
        used = sampled[:, kind, None, None]
        count = data.index_counts[:, kind, None, None]
        log_mean = log_density + jnp.log(jnp.where(used, sampled_m2[:, kind, None, None], 1.0))
        of_sample = NegativeBinomial().log_probability(log_mean, jnp.array([log_size[kind], 0.0]), count, 1.0)
        joint += jnp.where(used, of_sample, 0.0)
    return joint, log_density, width


def _loss(theta: Array, data: _Data) -> Array:
    """−ln of the posterior: Σ ((θ − prior mean) / prior sd)² / 2 − Σ ln P(an operation's catches)."""
    prior_mean, prior_sd = data.prior
    of_prior = (((theta - prior_mean) / prior_sd) ** 2).sum() / 2
    joint, _, _ = _grid(theta, data)
    return of_prior - jax.nn.logsumexp(joint, axis=(1, 2)).sum()


@compiled
def _draw(_: None, theta: Array, data: _Data, uniform: Array) -> tuple[Array, Array, Array]:
    """By operation and draw: density, the share of fish left after its passes, and the first pass's probability."""
    joint, nodes, width = _grid(theta, data)
    rows = jnp.arange(len(joint))[:, None]
    running = jax.nn.softmax(joint.reshape(len(joint), -1)).cumsum(axis=1)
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
    passes = np.isfinite(catches).sum(axis=1)
    total = np.nansum(catches, axis=1)
    rng = np.random.default_rng(seed)
    by_kind = (len(samples), len(catches))
    counts = np.reshape([count for count, _ in samples.values()], by_kind).T
    efforts = np.reshape([effort for _, effort in samples.values()], by_kind).T
    efforts = np.where(np.isnan(counts), 0, efforts)
    counts = np.nan_to_num(counts)

    typical_log_density = np.log((total + 0.5) / area_m2)[passes > 0].mean()
    of_capture, of_capture_sd, of_decline = PRIOR.T
    prior = [of_capture, of_capture_sd, decline or of_decline, (typical_log_density, 5), (0, 1)]
    for count, effort in zip(counts.T, efforts.T, strict=True):
        typical_log_rate = np.log((count[effort > 0] + 0.5) / effort[effort > 0]).mean()
        prior.append((typical_log_rate - typical_log_density, 5))  # of ln scale
        prior.append((np.log(5), 1.5))  # of ln size
    data = _Data(np.nan_to_num(catches), passes, np.nan_to_num(area_m2), counts, efforts, np.array(prior).T)
    held = decline_from_third_passes(catches, data.prior[:, :3])
    best, covariance = laplace(_loss, data.prior, data, decline=held)

    shared = rng.multivariate_normal(best, covariance, _SHARED_DRAWS // 2)
    drawn = [
        _draw(None, theta, data, rng.random((2, len(catches), _DRAWS_EACH)))
        for theta in np.vstack([shared, 2 * best - shared])
    ]
    density, left, first = np.concatenate(drawn, axis=-1)
    missed = density * left * data.area_m2[:, None]
    fish = np.where(np.isnan(area_m2)[:, None], np.nan, total[:, None] + rng.poisson(np.minimum(missed, 1e15)))
    mean = total + missed.mean(axis=1)
    mean[np.isnan(area_m2)] = np.nan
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
    margin = Z95 * np.sqrt(np.diag(covariance))
    centre = best.copy()
    centre[1] = abs(best[1])  # the sign of capture_sd plays no part
    ends = np.column_stack([centre, centre - margin, centre + margin])
    logit_capture, capture_sd, decline, log_density, *other_logs = ends
    values = np.vstack(
        [
            special.expit(logit_capture),
            capture_sd.clip(0),
            decline.clip(0),
            100 * np.exp(log_density),
            np.exp(other_logs),
        ]
    )
    return pd.DataFrame(values, pd.Index(names, name="name"), ["estimate", "lower", "upper"]).reset_index()

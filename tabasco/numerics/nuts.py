"""NumPyro's No-U-Turn sampler, and what says whether its chains can be trusted."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from tabasco.common.errors import InputError

_MOST_RHAT = 1.02
_FEWEST_EFFECTIVE = 200


class Chains(NamedTuple):
    values: Any
    """Arrays by chain and draw."""
    diverging: np.ndarray


def run_nuts(draws: int, warmup: int, chains: int, seed: int, *, starts: Any = None, **kernel: Any) -> Chains:
    """`kernel` names a NumPyro `model`, or a `potential_fn` with `starts` for each chain."""
    from numpyro.infer import MCMC, NUTS

    if min(draws, warmup) < 10 or chains < 2:
        raise InputError("Sampling needs 2 chains or more, each with at least 10 draws and 10 of warm-up.")
    with jax.enable_x64(True):
        sampler = MCMC(
            NUTS(**kernel),
            num_warmup=warmup,
            num_samples=draws,
            num_chains=chains,
            chain_method=_in_turn,
            progress_bar=False,
        )
        sampler.run(jax.random.key(seed), init_params=starts)
        found = sampler.get_samples(group_by_chain=True), sampler.get_extra_fields(group_by_chain=True)["diverging"]
        return Chains(*jax.tree.map(np.asarray, found))


def _in_turn(one_chain: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """One compilation for all chains. NumPyro's "sequential" compiles each; "vectorized" waits on the slowest."""
    return lambda arguments: jax.lax.map(one_chain, arguments)


def mixing(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split R-hat and the effective sample size, of values by chain and draw. NaN for one that never changes."""
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

    with np.errstate(divide="ignore", invalid="ignore"):
        return split_gelman_rubin(values), effective_sample_size(values)


def have_mixed(r_hat: Any, effective_draws: Any) -> bool:
    """Whether every quantity is within the limits. One that never changes, and so has NaN, is passed over."""
    if np.isnan(r_hat).all():  # the chains never moved at all
        return False
    return not (np.any(r_hat > _MOST_RHAT) or np.any(effective_draws < _FEWEST_EFFECTIVE))

"""Four chains of NumPyro's No-U-Turn sampler.

`numerics.nuts.run_nuts` compiles a model's gradient several times, and again at each call. This gives the sampler two
flat vectors, and compiles once for all the chains and for all the variants of a model that are compared.
"""

import logging
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo, log_density

from tabasco.numerics.arrays import Array
from tabasco.salmon.parameters import Parameter, Unbounded

_log = logging.getLogger(__name__)

CHAINS = 4
_MOST_WARMUP = 400  # steps; there are as many as draws, up to this
_TRIAL = 50  # draws; so few cannot converge, so they are compiled in haste and take short paths
_UNKNOWN_ENERGY = 1e30

Point = dict[str, Array]
"""The `shared` parameters and the `yearly` values, each as one vector of any real numbers."""


class Model(Protocol):
    parameters: dict[str, Parameter]

    def __call__(self, shared: Mapping[str, Array], *variant: Any) -> None:
        """Given the shared parameters: sample the values of each year, and add the likelihood."""


class Sample(NamedTuple):
    draws: dict[str, np.ndarray]
    """The first axis holds the draws of one chain after another."""
    divergences: int


def _split(vector: Array, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
    parts = jnp.split(vector, ends[:-1])
    return {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}


class Density:
    """A model's log posterior at a `Point`. Use it with JAX's 64 bits switched on."""

    def __init__(self, model: Model, *variant: Any) -> None:
        self._model = model
        self._shared = Unbounded(model.parameters)
        self._shared_shapes = {name: parameter.shape for name, parameter in model.parameters.items()}
        self._yearly_shapes: dict[str, tuple[int, ...]] = {}
        jax.eval_shape(self._find_shapes, variant)

    def _find_shapes(self, variant: tuple[Any, ...]) -> None:
        def zeros(site: dict[str, Any]) -> Array:
            if site["type"] == "sample" and not site["is_observed"]:
                self._yearly_shapes[site["name"]] = site["fn"].shape()
                return jnp.zeros(site["fn"].shape())
            return None

        shared = {name: jnp.ones(shape) for name, shape in self._shared_shapes.items()}
        handlers.substitute(self._model, substitute_fn=zeros)(shared, *variant)

    def start(self, rng: np.random.Generator) -> Point:
        """Scattered about plausible values, so that the chains differ."""
        size = sum(np.prod(shape, dtype=int) for shape in self._yearly_shapes.values())
        return {"shared": self._shared.start(rng), "yearly": rng.uniform(-1, 1, size)}

    def __call__(self, point: Point, *variant: Any) -> tuple[Array, dict[str, Array]]:
        """The log posterior; and the shared parameters, with all that the model derives from the point."""
        values, of_priors = self._shared.values_and_log_prior(point["shared"])
        shared = _split(values, self._shared_shapes)
        of_rest, sites = log_density(self._model, (shared, *variant), {}, _split(point["yearly"], self._yearly_shapes))
        derived = {name: site["value"] for name, site in sites.items() if site["type"] == "deterministic"}
        return of_priors + of_rest, shared | derived


class Sampler:
    """`variant` is an example of the model's further arguments."""

    def __init__(self, model: Model, draws: int, acceptance: float, *variant: Any) -> None:
        self._arguments = model, draws, acceptance, *variant
        with jax.enable_x64(True):
            self._density = Density(model, *variant)
        # For hundreds of small operations, these halve the time to compile, and the chains run as fast.
        options = {
            "xla_cpu_use_fusion_emitters": False,
            "xla_cpu_parallel_codegen_split_count": 1,
            "xla_backend_optimization_level": int(draws >= _TRIAL),
        }
        self._one_chain = jax.jit(partial(_chain, self._density, draws, acceptance), compiler_options=options)

    def __reduce__(self) -> tuple[Any, ...]:
        """A compiled program cannot be pickled."""
        return Sampler, self._arguments

    def run(self, seed: int, *variant: Any) -> Sample:
        chains = []
        rng = np.random.default_rng(seed)
        with jax.enable_x64(True):
            for number in range(1, CHAINS + 1):
                _log.info("Sampling chain %d of %d", number, CHAINS)
                key = rng.integers(2**32, size=2, dtype=np.uint32)
                chains.append(jax.tree.map(np.asarray, self._one_chain(key, self._density.start(rng), variant)))
        draws, diverging = jax.tree.map(lambda *each: np.concatenate(each), *chains)
        return Sample(draws, int(diverging.sum()))


def _chain(
    density: Density, draws: int, acceptance: float, key: Array, start: Point, variant: tuple[Any, ...]
) -> tuple[dict[str, Array], Array]:
    warmup = min(draws, _MOST_WARMUP)
    begin, advance = hmc(lambda point: -density(point, *variant)[0], algo="NUTS")
    # The first, tiny step finds the energy and the gradient. To find them here would compile the model once more.
    state = begin(
        ParamInfo(start, jnp.array(_UNKNOWN_ENERGY, float), jax.tree.map(jnp.zeros_like, start)),
        warmup,
        step_size=0.002,
        dense_mass=[("shared",)],
        target_accept_prob=acceptance,
        max_tree_depth=(6, 9) if draws >= _TRIAL else 4,
        trajectory_length=None,
        rng_key=jax.random.wrap_key_data(key),
    )

    def step(state: Any, _: None) -> tuple[Any, tuple[Point, Array]]:
        state = advance(state)
        return state, (state.z, state.diverging)

    _, steps = jax.lax.scan(step, state, length=warmup + draws)
    points, diverging = jax.tree.map(lambda values: values[warmup:], steps)
    return jax.lax.map(lambda point: density(point, *variant)[1], points), diverging

"""An engine: density halves every `halving_km` from the sea, and each obstacle multiplies it by its passability."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from tabasco.colonisation.engine import Engine, Fate, Prepared, Subset
from tabasco.numerics.parameters import Parameter
from tabasco.numerics.tree_sweeps import sweep_downstream, sweep_upstream, take


@dataclass(frozen=True)
class Halving(Engine):
    name = "halving"
    own_parameters = (Parameter("halving_km", 30, 1, 1000, "log", needs_value=True),)
    in_place_of_sigma = "halving_km"
    keeps_blocked = True
    caveats = ("The halving engine is a toy.",)

    def prepare(self, tree, wanted, least=None):
        subset = Subset(tree, tree.basins_of(wanted), least)
        arrays = {
            "forest": subset.forest,
            "wanted": subset.index("wanted", wanted),
            "distance_km": subset.values(tree.sea_distance_km),
            "area_m2": subset.values(1000 * tree.length_km * tree.width_m),
            "is_outlet": subset.values(tree.downstream < 0, True),
        }
        return Prepared(subset.kept, subset.sizes, arrays)

    def fate(self, arrays, movement):
        forest = arrays["forest"]
        log_passed = sweep_upstream(forest, jax.nn.log_sigmoid(movement.logit_passability))
        log_weight = log_passed - jnp.log(2) * arrays["distance_km"] / movement.own["halving_km"]
        above = sweep_downstream(forest, jnp.exp(log_weight) * arrays["area_m2"])
        in_basin = sweep_upstream(forest, jnp.where(arrays["is_outlet"], above, 0.0))
        log_density = log_weight - jnp.log(in_basin)
        nothing = jnp.zeros_like(log_density)
        return Fate(log_density, jnp.exp(log_density) * arrays["area_m2"], blocked=nothing, lost=nothing)

    def log_density(self, arrays, movement):
        return take(self.fate(arrays, movement).log_density, arrays["wanted"])

"""Which parameters the layout of the surveys cannot tell apart, whatever the counts.

This looks at how each parameter moves the expected counts, not at the Hessian, where priors and shrinkage would hide a
flat direction. Columns are scaled to unit length, so units play no part.
"""

import numpy as np
from scipy.sparse import csgraph

from tabasco.model.model import Model

_NO_EFFECT = 1e-9  # of a unit step on the optimiser's scale, on the ln(expected counts)
_DEPENDENT = 1e-10


def confounded_groups(model: Model, overlaps: np.ndarray) -> np.ndarray:
    """A number for each group of parameters that share a flat direction, and −1 for the others.

    `overlaps` is JᵀJ, where J holds the slopes of each survey's ln(expected count).
    """
    parameters = model.parameters
    overlaps = np.nan_to_num(overlaps)
    lengths = np.sqrt(np.maximum(np.diag(overlaps), 0))
    has_effect = lengths > _NO_EFFECT
    shrunk = np.isin(parameters.names, [name for effect in model.random_effects for name in effect.members])
    levels = np.array([parameter.is_level for parameter in parameters.items])
    # Random effects are meant to lean on each other, but a year or a unit that has surveys should stand alone.
    examined = ~parameters.fixed & (~shrunk | levels & has_effect)
    examined &= [not (parameter.is_assumed or parameter.is_told_by_shrinkage) for parameter in parameters.items]
    examined &= ~model.held_in_refits
    examined[model.noise.at] = False
    if model.sizes.columns:  # lengths tell these apart, and the Hessian judges that
        examined[model.movement.at] = False

    groups = np.full(len(parameters), -1)
    active = examined & has_effect
    strength, axes = np.linalg.eigh(overlaps[np.ix_(active, active)] / np.outer(lengths[active], lengths[active]))
    flat = axes[:, strength < _DEPENDENT]
    linked = np.abs(flat @ flat.T) > 1e-6
    if linked.any():
        groups[active] = np.where(linked.any(axis=1), csgraph.connected_components(linked)[1], -1)
    idle = np.flatnonzero(examined & ~has_effect)
    groups[idle] = len(parameters) + idle
    return groups

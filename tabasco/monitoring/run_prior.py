"""The prior of each year's run at a trap.

Every year has it anew, and the years share what is known of the trap. So if it favours larger runs, as a flat one
does, those pulls add up as fast as the marks do, and a longer series does not weaken them.
"""

import jax

from tabasco.numerics.priors import Prior

_SHAPE = 0.01
_FAR = 8  # standard deviations


def any_size(scale: float) -> Prior:
    """Nearly 1/run, well below `scale`: a run of tens is as likely as one of hundreds, or of thousands."""
    return Prior(gamma=(_SHAPE, float(f"{scale:.2g}")))


def largest_run(prior: Prior) -> float:
    """The prior's upper end, or a point far out in its tail."""
    with jax.enable_x64(True):
        law = prior.distribution()
        return min(float(law.mean + _FAR * law.variance**0.5), prior.support[1])

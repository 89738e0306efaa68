"""The rank of a Hessian. It stands alone so that drawing its plot does not load JAX."""

import numpy as np


def rank_threshold(singular_values: np.ndarray) -> float:
    """Of q singular values, those above q × largest × 1e-9 count towards the rank."""
    return len(singular_values) * float(singular_values.max(initial=0)) * 1e-9

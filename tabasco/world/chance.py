"""Random draws that several parts of the world share."""

import numpy as np


def factors(rng: np.random.Generator, sd: float, count: int) -> np.ndarray:
    """Lognormal factors whose mean is 1, and whose logarithms have this standard deviation."""
    return np.exp(sd * rng.standard_normal(count) - sd**2 / 2)

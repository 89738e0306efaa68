"""The engines: pure JAX functions from movement and a river tree to the fate of one recruit."""

from tabasco.colonisation.engine import Engine, Fate, Movement, Tree
from tabasco.colonisation.gaussian import Gaussian
from tabasco.colonisation.markov import Markov
from tabasco.colonisation.mirror import Mirror

__all__ = ["ENGINES", "Engine", "Fate", "Gaussian", "Markov", "Mirror", "Movement", "Tree"]

ENGINES: list[type[Engine]] = [Gaussian, Mirror, Markov]
"""Those that `engine` in a study file may name."""

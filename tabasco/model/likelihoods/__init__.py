"""The distributions of a survey's count."""

from tabasco.model.likelihoods.likelihood import Likelihood
from tabasco.model.likelihoods.lognormal import CensoredLognormal, DeltaLognormal
from tabasco.model.likelihoods.negative_binomial import NegativeBinomial

__all__ = ["LIKELIHOODS", "Likelihood", "NegativeBinomial"]

LIKELIHOODS: list[type[Likelihood]] = [CensoredLognormal, DeltaLognormal, NegativeBinomial]
"""Those that `likelihood` in a study file may name."""

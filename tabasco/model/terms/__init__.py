"""The terms of the model. CONTRIBUTING.md shows how to add one."""

from tabasco.model.terms.basins import BasinTerm
from tabasco.model.terms.branches import BranchTerm
from tabasco.model.terms.catch import CatchTerm
from tabasco.model.terms.habitat import HabitatTerm
from tabasco.model.terms.movement import MovementTerm
from tabasco.model.terms.noise import NoiseTerm
from tabasco.model.terms.smooth import SmoothTerm
from tabasco.model.terms.term import Term
from tabasco.model.terms.trend import TrendTerm
from tabasco.model.terms.years import YearTerm

TERMS: list[type[Term]] = [
    YearTerm,
    BasinTerm,
    MovementTerm,
    HabitatTerm,
    SmoothTerm,
    BranchTerm,
    TrendTerm,
    CatchTerm,
    NoiseTerm,
]
"""In the order of their parameters. Stored fits rely on that order, so a term may be added anywhere, but none moved."""

"""The terms of the model. CONTRIBUTING.md shows how to add one."""

from tabasco.model.terms.basins import BasinTerm
from tabasco.model.terms.branches import BranchTerm
from tabasco.model.terms.catch import CatchTerm
from tabasco.model.terms.catch_width import CatchWidthTerm
from tabasco.model.terms.crowding import CrowdingTerm
from tabasco.model.terms.curves import CurveTerm
from tabasco.model.terms.field import FieldTerm
from tabasco.model.terms.habitat import HabitatTerm
from tabasco.model.terms.local_trends import LocalTrendTerm
from tabasco.model.terms.movement import MovementTerm
from tabasco.model.terms.noise import NoiseTerm
from tabasco.model.terms.recruitment_index import IndexTerm
from tabasco.model.terms.smooth import SmoothTerm
from tabasco.model.terms.still_water import StillWaterTerm
from tabasco.model.terms.term import Term
from tabasco.model.terms.trend import TrendTerm
from tabasco.model.terms.unit_series import UnitSeriesTerm
from tabasco.model.terms.years import YearTerm

TERMS: list[type[Term]] = [
    YearTerm,
    IndexTerm,
    BasinTerm,
    MovementTerm,
    HabitatTerm,
    CurveTerm,
    SmoothTerm,
    BranchTerm,
    TrendTerm,
    UnitSeriesTerm,
    LocalTrendTerm,
    FieldTerm,
    CrowdingTerm,
    CatchTerm,
    CatchWidthTerm,
    NoiseTerm,
    StillWaterTerm,
]
"""In the order of their parameters. Stored fits rely on that order, so a term may be added anywhere, but none moved."""

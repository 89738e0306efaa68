"""A field along the river: neighbours on one river resemble each other, in ways that no input explains."""

from dataclasses import replace
from typing import Any, ClassVar

from tabasco.common.errors import InputError
from tabasco.common.settings import Section
from tabasco.model.field_tree import FieldTree
from tabasco.model.terms.term import Context, Stored, Term
from tabasco.numerics.parameters import Parameter, sd_parameter


class _Keys(Section):
    field: bool | None = None


class FieldTerm(Term):
    """ln density gains field(reach), whose equation is in field_tree.py.

    Its values are far too many to be parameters. They are integrated out, with the site effects, in fitting/field/.
    """

    name = "field"
    keys = _Keys
    off: ClassVar = {"field": False}
    families = ("field_sd", "field_range_km")

    @classmethod
    def recommended(cls, study: Context) -> dict[str, Any]:
        return {"field": True}

    def __init__(self, study: Context, stored: Stored) -> None:
        if not study.settings.field:
            return
        if study.simulating:
            raise InputError("[model] field: a simulation has no surveys to tell a field. Take the key out.")
        self.tree = FieldTree(study.network, study.surveyed_reaches, has_own_part=study.settings.crowding)
        self.parameters = [
            replace(sd_parameter("field_sd", 0.5), prior_sd=1.0),
            Parameter("field_range_km", 50, 0.5, 20_000, "log", prior_sd=1.5),
        ]

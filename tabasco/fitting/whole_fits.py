"""A whole fit as one task of a job, so that the members of an ensemble can run anywhere, and be resumed."""

import json
from dataclasses import fields

import numpy as np

from tabasco.fitting import methods
from tabasco.fitting.estimate import Estimate, FieldEstimate
from tabasco.fitting.field.objective import FieldObjective
from tabasco.fitting.jobs import Job, Result
from tabasco.fitting.methods import AnyObjective
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.fitting.undetermined import find_extremes
from tabasco.model.model import Model

_PLAIN = ("converged", "iterations", "message", "neg_log_likelihood", "diagnostics")


def fitting_job(objective: AnyObjective, like: tuple[Model, Estimate] | None = None) -> Job:
    """A model with a field starts from the fit of a `like` one, in all that the two have in common."""
    model = objective.model
    count = len(model.parameters)
    hessian = np.zeros((count, count))
    if not isinstance(objective, FieldObjective):
        return Job(_whole_fit, objective, np.empty(0), 1, (hessian,))
    state = objective.start.copy()
    if like and like[1].field and like[1].converged:
        other, field = like[0], like[1].field
        names = [name for name, fixed in zip(model.parameters.names, model.parameters.fixed, strict=True) if not fixed]
        names = [name for name in names if name in other.parameters.index]
        own, theirs = ([each.parameters.index[name] for name in names] for each in (model, other))
        state[own] = np.clip(field.mean_state[theirs], model.parameters.lower[own], model.parameters.upper[own])
        hessian[np.ix_(own, own)] = field.spread_hessian[np.ix_(theirs, theirs)]
        if len(effects := field.mean_state[len(other.parameters) :]) == len(state) - count:
            state[count:] = effects
    return Job(_whole_fit, objective, state, 1, (hessian,))


def _whole_fit(objective: AnyObjective, start: np.ndarray, _: int, spread_hessian: np.ndarray) -> Result:
    estimate, uncertainty = methods.fit(objective, start if len(start) else None, spread_hessian)
    plain = json.dumps({name: getattr(estimate, name) for name in _PLAIN})
    of_field = {f"field.{name}": array for name, array in estimate.field.as_arrays().items()} if estimate.field else {}
    extremes = find_extremes(objective.model, estimate, uncertainty, lambda: methods.for_refits(objective, estimate))
    return {"estimate": estimate.x, "plain": plain, "extremes": extremes, **vars(uncertainty), **of_field}


def fit_from(result: Result) -> tuple[Estimate, Uncertainty, np.ndarray]:
    """From what a `fitting_job` gave. The last part is the fit's extremes."""
    of_field = {name.removeprefix("field."): array for name, array in result.items() if name.startswith("field.")}
    field = FieldEstimate.from_arrays(of_field) if of_field else None
    estimate = Estimate(result["estimate"], field=field, **json.loads(str(result["plain"])))
    uncertainty = Uncertainty.from_arrays({each.name: result[each.name] for each in fields(Uncertainty)})
    return estimate, uncertainty, result["extremes"]

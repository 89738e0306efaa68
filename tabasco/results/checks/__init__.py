"""Checks of a fit. Each one that fails says what to try."""

from collections.abc import Callable

import pandas as pd

from tabasco.results.checks.catches import (
    enough_catches,
    groups_of_surveys,
    repeat_visits,
    totals,
    unit_trends,
    yearly_variation,
)
from tabasco.results.checks.coverage import (
    calibration_of_protocols,
    no_eels,
    rare_sizes,
    reference_protocol,
    unsurveyed_basins,
    unsurveyed_rivers,
)
from tabasco.results.checks.members import members
from tabasco.results.checks.optimum import bounds, correlations, flat_directions, gradient, hessian, stock
from tabasco.results.checks.refits import bootstrap_refits, chains, divergences, optima
from tabasco.results.checks.verdict import Verdict
from tabasco.results.fitted import FittedModel

_CHECKS: dict[str, Callable[[FittedModel], Verdict | None]] = {
    "gradient": gradient,
    "members": members,
    "r_hat": chains,
    "divergences": divergences,
    "reference protocol": reference_protocol,
    "hessian": hessian,
    "bounds": bounds,
    "flat directions": flat_directions,
    "correlations": correlations,
    "no eels": no_eels,
    "stock intervals": stock,
    "catches": enough_catches,
    "predicted against caught": totals,
    "groups of surveys": groups_of_surveys,
    "repeat visits": repeat_visits,
    "unit trends": unit_trends,
    "yearly variation": yearly_variation,
    "protocols": calibration_of_protocols,
    "unsurveyed rivers": unsurveyed_rivers,
    "unsurveyed basins": unsurveyed_basins,
    "rare sizes": rare_sizes,
    "optima": optima,
    "refits": bootstrap_refits,
}
"""A check that does not apply gives None."""


def sanity_table(fit: FittedModel) -> pd.DataFrame:
    verdicts = {} if fit.model.specification.simulating else {name: check(fit) for name, check in _CHECKS.items()}
    rows = [(name, not verdict.advice, *verdict) for name, verdict in verdicts.items() if verdict]
    return pd.DataFrame(rows, columns=["check", "passed", "finding", "advice"]).astype({"passed": bool})

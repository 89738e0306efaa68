"""Choose between plans by one outcome or two."""

import logging
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from tabasco.api.scenario import Scenario
from tabasco.common.arguments import as_named, as_table
from tabasco.common.errors import InputError
from tabasco.common.settings import suggestion
from tabasco.inputs.outcomes import read_outcomes
from tabasco.management.escapement import basin_groups
from tabasco.management.preferences import Preferences, compare_named
from tabasco.management.scenario import QUANTITIES

_log = logging.getLogger(__name__)

_OF_EELS = dict(
    zip(("eels", "escapement", "escapement_kg", "turbine_deaths", "blocked_deaths"), QUANTITIES, strict=False)
)


def decide(plans: Any, utility: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """Judge plans by one outcome or by two, under every utility that you allow.

    A utility is 0 where both outcomes are at their worst and 1 where both are at their best, and it never falls as
    either gets better. How much of one is worth how much of the other is left open, but for the bounds that you give.

    Parameters
    ----------
    plans : dict of Scenario, DataFrame or path
        Eel scenarios by name, from one `Management`. Their outcomes are `escapement`, `escapement_kg`, `eels`,
        `turbine_deaths` and `blocked_deaths`. Or any table with a row for each `plan` and draw, and a column for each
        outcome, such as `SalmonProjection.outcomes`.
    utility : dict, optional
        - `outcomes`: the names of one or two. By default `escapement` for eels, and `adults` and `wild_percent` for
          salmon. One may be `cost`, if the key `cost` gives that of each plan.
        - `less_is_better`: the outcomes to keep low. `cost` and the deaths always are.
        - `concave`: whether each further gain in an outcome is worth no more than the one before.
        - `bounds`: a list of (first outcome, second outcome, least utility, most utility).
        - `range`: by outcome, its worst and its best. By default, the extremes of the draws and the bounds.
        - `preset`: `"brun"` for the outcomes and the bounds of her thesis, on salmon.

    Returns
    -------
    DataFrame
        A row for each `plan`. The last four columns are empty if the surveys do not determine an eel outcome.

        - Each outcome: its median, with its 95% interval in columns that add `_lower` and `_upper` to its name.
        - `utility_lower`, `utility_upper`: the range of its expected utility, from 0 to 1.
        - `may_be_best`: whether some allowed utility puts it ahead of all the others. Plans that every such utility
          values alike count as one.
        - `greatest_regret`: the most expected utility that choosing it could lose.

    Examples
    --------
    >>> draws = pd.DataFrame({"plan": ["cheap", "dear"], "fish": [100, 300], "cost": [10, 50]})
    >>> tabasco.decide(draws, {"bounds": [(100, 10, 0.2, 0.4), (300, 50, 0.5, 0.9)]}).iloc[:, -4:]
       utility_lower  utility_upper  may_be_best  greatest_regret
    0            0.2            0.4        False              0.7
    1            0.5            0.9         True              0.0
    """
    preferences = Preferences.parse(as_table(utility, "utility"), "[utility]").spelt_out()
    if isinstance(plans, Mapping) and "source" not in plans:
        draws, determined = _eel_outcomes(as_named(plans, "plans"), preferences.outcomes or ("escapement",))
    else:
        draws, determined = read_outcomes(plans, preferences.outcomes, bool(preferences.cost)), True
    names = list(draws.columns[1:])
    if draws.plan.nunique() < 2:
        raise InputError("A decision needs two plans or more.")
    if preferences.cost or ("cost" in names and draws.cost.isna().any()):
        if "cost" not in names:
            raise InputError(
                '[utility] has cost, which is not an outcome. Add it, as in outcomes = ["escapement", "cost"].'
            )
        draws["cost"] = draws.plan.astype(str).map(preferences.cost)
        if len(lacking := draws.plan[draws.cost.isna()]):
            raise InputError(f"[utility] cost has none for the plan '{lacking.iloc[0]}'. Give each plan's, even if 0.")

    by_plan = draws.groupby("plan", sort=False)
    ends = {"": 0.5, "_lower": 0.025, "_upper": 0.975}
    table = pd.DataFrame({name + end: by_plan[name].quantile(share) for name in names for end, share in ends.items()})
    table = table.reset_index()
    if not determined:
        _log.warning("These plans are not judged, because they rest on what the surveys do not determine.")
        table[[name + end for name in names for end in ("_lower", "_upper")] + ["utility_lower", "utility_upper"]] = (
            np.nan
        )
        return table.assign(may_be_best=pd.array([None] * len(table), "boolean"), greatest_regret=np.nan)
    outcomes = {plan: own[names].to_numpy(float) for plan, own in by_plan}
    return table.merge(compare_named(outcomes, preferences.model_copy(update={"outcomes": tuple(names)})))


def _eel_outcomes(scenarios: Mapping[Any, Any], names: tuple[str, ...]) -> tuple[pd.DataFrame, bool]:
    """The draws of each plan; and whether the surveys determine them, and the gaps between them."""
    if len(scenarios) < 2 or not all(isinstance(each, Scenario) for each in scenarios.values()):
        raise InputError("plans must be two scenarios or more by name, from Management.scenario; or a table of draws.")
    for name in names:
        if name not in (known := [*_OF_EELS, "cost"]):
            raise InputError(f"[utility] a scenario has no outcome '{name}'. {suggestion(name, known)}")
    plans = [each._intervention for each in scenarios.values()]
    assessor = plans[0].assessor
    if min(plan.assessor.draws for plan in plans) < 2:
        raise InputError("A decision needs draws. Give Management some.")
    determined = not assessor.unknown([plans[0].year], basin_groups(assessor, "unit").weights[[-1]]).item()
    tables = [pd.DataFrame(index=range(len(plan.drawn("after").draws)), columns=names, dtype=float) for plan in plans]
    for name in set(names) - {"cost"}:
        at = QUANTITIES.index(_OF_EELS[name])
        totals = [plan.drawn("after").map(lambda values, at=at: values[..., at, :].sum(axis=-1)) for plan in plans]
        gaps = [
            a.map(lambda x, y: np.where(np.abs(x - y) > 1e-11 * x, x - y, 0.0), b) for a, b in combinations(totals, 2)
        ]
        determined &= not any(figure.undetermined() for figure in totals + gaps)
        for table, total in zip(tables, totals, strict=True):
            table[name] = total.draws
    return pd.concat(tables, keys=list(scenarios), names=["plan", None]).reset_index("plan").reset_index(
        drop=True
    ), determined

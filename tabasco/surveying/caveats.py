"""What a reader must know of a design, or of a stated power."""

import numpy as np
import pandas as pd

from tabasco.common.ids import list_a_few
from tabasco.inputs.record import tally
from tabasco.surveying.present import Present

_WORTH_SAYING = 0.05  # of the stock
_MUCH_MORE = 1.25


def of_inputs(excluded: pd.DataFrame) -> list[str]:
    return [f"Left out: {tally(excluded)}."] if len(excluded) else []


def of_the_model(present: Present) -> list[str]:
    if len(present.whole_fit.members) > 1:
        return ["New surveys are weighed with one member of the ensemble. The doubt between members is taken to stay."]
    return ["These figures take the model to be right. New surveys may leave the doubt between rival models as it is."]


def of_the_future(present: Present) -> list[str]:
    found = []
    if present.model.surveys.year.nunique() < 3:
        found.append(
            "The fit has under three years of surveys, so it cannot tell how years and basins differ. "
            "A trend will be harder to tell than is stated."
        )
    if not present.model.noise.site_effects:
        found.append(
            "The fit has no site effects, so it cannot tell what is gained by fishing the same sites again. "
            "A trend may be easier to tell than is stated."
        )
    return found


def of_crowding(change: float, shift: float) -> list[str]:
    """`shift` is that in ln free density which makes the change."""
    if abs(shift) <= _MUCH_MORE * abs(np.log1p(change)) or change == 0:
        return []
    return [
        f"Under the fit's crowding, a change of {change:+.0%} in the stock is one of {np.expm1(shift):+.0%} where eels "
        "are scarce. The power counts on that. A change that is the same everywhere would be harder to detect."
    ]


def of_widths(present: Present, protocols: pd.DataFrame) -> list[str]:
    width = present.model.network.pieces.width_m
    is_served = np.any(
        [(each.min_width_m <= width) & (width <= each.max_width_m) for each in protocols.itertuples()], 0
    )
    share = present.eels[~is_served].sum() / present.eels.sum()
    if share < _WORTH_SAYING:
        return []
    return [
        f"{share:.0%} of the eels live in rivers {width[~is_served].min():.0f} to {width[~is_served].max():.0f} m wide "
        "where no protocol is offered. If one can fish there, give its min_width_m or max_width_m."
    ]


def of_too_few(found: int, wanted: float) -> list[str]:
    if found >= wanted or np.isinf(wanted):
        return []
    return [f"The candidates or the budget allow only {found:,} of the {wanted:,.0f} sites."]


def of_unsurveyed(units: list[str]) -> list[str]:
    return [f"No survey is planned in {list_a_few(units)}, so no change there can be detected."] if units else []


def of_unmonitored(present: Present, surveys: pd.DataFrame) -> list[str]:
    units = np.delete(present.units, present.unit[present.rows_of(surveys)])
    if not len(units):
        return []
    return [f"The present surveys do not go to {list_a_few(units)}, so the present width there is only the prior's."]


def of_refitted_member(present: Present) -> list[str]:
    if len(present.whole_fit.members) == 1:
        return []
    return ["refit_width is that of one member of the ensemble. Unlike width, it leaves out the doubt between members."]


def of_refits(converged: int, refits: int) -> list[str]:
    failed = refits - converged
    return [f"{failed:,} of the {refits:,} refits did not converge, and are left out."] if failed else []

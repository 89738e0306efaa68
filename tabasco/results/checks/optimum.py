"""Checks of the optimum: whether it was reached, and which parameters it determines."""

import numpy as np

from tabasco.common.ids import list_a_few
from tabasco.results.checks.verdict import Verdict
from tabasco.results.fitted import FittedModel

_STRONG = 0.97
_FROM_ELSEWHERE = "Use values known from elsewhere in [parameters], or add surveys."


def gradient(fit: FittedModel) -> Verdict:
    if not fit.estimate.converged and "r_hat" not in fit.estimate.diagnostics:
        cause, _, advice = fit.estimate.message.partition(". ")
        return Verdict(f"The fit did not converge, so do not use these numbers: {cause}.", advice)
    return Verdict("By its gradient, −ln L can fall by less than 0.001.")


def hessian(fit: FittedModel) -> Verdict:
    uncertainty = fit.uncertainty
    inside = uncertainty.in_hessian & (uncertainty.status != "at_bound")
    hessian = uncertainty.hessian[np.ix_(inside, inside)]
    scale = np.maximum(np.abs(np.diag(hessian)), 1e-6) ** -0.5
    curvature = np.linalg.eigvalsh(hessian * np.outer(scale, scale))
    if (curvature < -1e-3).any():
        return Verdict(
            "The Hessian curves downwards in some direction, so this is a saddle and not an optimum.",
            "Run `tabasco search`, or give other starts.",
        )
    if uncertainty.flat.size:
        return Verdict(
            f"The Hessian is flat in {uncertainty.flat.shape[1]} of its {len(curvature)} directions.",
            "Fix one parameter of each group that is not determined.",
        )
    return Verdict(f"The Hessian is positive definite in all {len(curvature)} directions.")


def bounds(fit: FittedModel) -> Verdict:
    parameters = fit.model.parameters
    found = []
    at_bound = fit.parameters.query("status == 'at_bound'")
    for row in at_bound.itertuples():
        parameter = parameters.items[parameters.index[row.name]]
        side = "lower" if np.isclose(row.estimate, parameter.lower) else "upper"
        if parameter.harmless_bound not in (side, "either"):
            found.append(
                f"{row.name} is not determined by these data: it ran to its {side} bound, {row.estimate:,.5g}, "
                "and has no interval."
            )
    if found:
        advice = (
            f"Figures that rest on it have none either. `tabasco profile` gives a one-sided limit. {_FROM_ELSEWHERE}"
        )
        return Verdict(" ".join(found), advice)
    if len(at_bound):
        return Verdict(f"These are at a bound, which is no fault for them: {list_a_few(at_bound.name)}.")
    return Verdict("No parameter ran to a bound.")


def flat_directions(fit: FittedModel) -> Verdict:
    """A spread that the data cannot size is no fault, and nor is the shape of the field or of crowding."""
    parameters = fit.model.parameters
    groups = fit.uncertainty.confounded
    names = np.array(parameters.names)
    unidentified = list(fit.parameters.query("status == 'unidentified'").name)
    found = []
    for members in (names[groups == group] for group in np.unique(groups[groups >= 0])):
        if members[0] in unidentified or len(members) > 1:
            fault = "cannot be told apart by these surveys" if len(members) > 1 else "has no effect on any survey"
            found.append(f"{', '.join(members)} {fault}, and {_are(members)} not determined.")
    spreads = [
        *names[fit.model.field.at],
        *names[fit.model.crowding.at],
        *(p.name for p in parameters.items if p.is_spread),
    ]
    vague = [name for name in unidentified if name not in spreads and name not in names[groups >= 0]]
    if not fit.estimate.converged:
        vague = []
    finding = f"{', '.join(vague)} {_are(vague)} not determined: very different values fit about as well."
    # The draws of a model with a field carry the doubt of its priors. Managers rely on passability all the same.
    is_carried = fit.model.has_field and not any(name.startswith("passability") for name in vague)
    if found or (vague and not is_carried):
        return Verdict(" ".join([*found, finding] if vague else found), _FROM_ELSEWHERE)
    return Verdict(f"{finding} The intervals allow for that." if vague else "The surveys determine every parameter.")


def _are(names: list[str] | np.ndarray) -> str:
    return "are" if len(names) > 1 else "is"


def correlations(fit: FittedModel) -> Verdict:
    """Years and units share their level, and spreads and noise stand in for each other: those pairs are no fault."""
    matrix = fit.correlation()
    parameters = fit.model.parameters
    kinds = np.arange(len(parameters))
    kinds[[p.is_level or p.is_assumed for p in parameters.items]] = -1
    kinds[fit.model.noise.at] = -2
    kinds[fit.model.held_in_refits] = -2
    kinds = kinds[[parameters.index[name] for name in matrix]]
    strength = np.triu(np.abs(matrix.to_numpy()), 1) * (kinds[:, None] != kinds)
    pairs = np.argwhere(strength > _STRONG)
    if len(pairs):
        listed = [f"{matrix.index[i]} with {matrix.index[j]} ({matrix.iloc[i, j]:.2f})" for i, j in pairs]
        return Verdict(
            f"Some estimates are strongly correlated: {list_a_few(listed)}.",
            "Quote neither of a pair alone. Check them with `tabasco profile`, or fix one.",
        )
    return Verdict(f"The strongest correlation that matters is {strength.max(initial=0):.2f}.")


def stock(fit: FittedModel) -> Verdict | None:
    stock = fit.surveyed_stock()
    if not fit.estimate.converged or not fit.uncertainty.effective_parameters:
        return None
    if blank := stock.lower.isna().sum():
        return Verdict(
            f"{blank:,} of the {len(stock):,} stock figures rest on parameters that are not determined.",
            "They have no interval: do not take them as estimates.",
        )
    if fit.model.sizes.columns:
        sizes = fit.size_classes()
        blank_classes = sizes.size_class[(sizes.eels > 0) & (sizes.lower.isna() | sizes.kg_lower.isna())].unique()
        if len(blank_classes):
            named = [label for label in fit.model.sizes.labels if label in blank_classes] or fit.model.sizes.labels
            return Verdict(
                f"Some figures of the size classes {list_a_few(named)} rest on undetermined parameters.",
                "They have no interval: do not take them as estimates.",
            )
    return Verdict("Every stock figure has an interval.")

"""The check of an ensemble's members."""

from tabasco.common.ids import list_a_few
from tabasco.results.checks.verdict import Verdict
from tabasco.results.ensemble import EnsembleFit
from tabasco.results.fitted import FittedModel


def members(fit: FittedModel) -> Verdict | None:
    if not isinstance(fit, EnsembleFit):
        return None
    tried = fit.trial.scores.iloc[:-1]
    finding = f"{len(fit.members)} of the {len(tried)} models that were tried have weight."
    if len(worse := tried.member[tried.converged & (tried.weight == 0)]):
        finding += f" These predict clearly worse, and have none: {list_a_few(worse)}."
    if len(failed := tried.member[~tried.converged]):
        advice = "The intervals lack the doubt that it stood for. Run it alone to see why, or give other members."
        return Verdict(f"{finding} This member did not converge, and is left out: {list_a_few(failed)}.", advice)
    if len(unsure := tried.member[tried.failed_folds > 0]):
        advice = "Its score may be too low, and its weight too. Try another seed, or more folds."
        return Verdict(f"{finding} This member did not converge in some folds: {list_a_few(unsure)}.", advice)
    if len(fit.members) == 1:
        return Verdict(finding, "The intervals are then those of one model. Give members that are more like it.")
    return Verdict(finding)

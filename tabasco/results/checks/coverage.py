"""Checks of what the surveys cover: which places, which kinds of river, and by which protocols."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from tabasco.common.ids import list_a_few
from tabasco.common.protocols import is_complete, may_be_complete, spelling
from tabasco.model.covariates import covariate
from tabasco.model.model import Model
from tabasco.model.sizes import effective
from tabasco.model.terms.basins import outlet_units
from tabasco.results.checks.verdict import Verdict
from tabasco.results.fitted import FittedModel

_MOST_UNSURVEYED = 0.25
_FEWEST_REFERENCE_SITES = 10
_FEWEST_MEASURED = 15  # independent eels, which is more than any one survey is worth


def no_eels(fit: FittedModel) -> Verdict:
    """A unit counts by its own reaches, and also by the basins whose mouths it holds."""
    model = fit.model
    count = fit.model.surveys["count"]
    own_units = model.network.reaches.unit.to_numpy()[model.network.pieces.reach]
    unsurveyed = set()
    empty = set()
    for by_piece in (own_units, outlet_units(model.network)):
        caught = count.groupby(by_piece[model.surveyed]).sum()
        unsurveyed |= set(by_piece) - set(caught.index)
        empty |= set(caught.index[caught == 0])
    by_year = count.groupby(model.surveys.year).sum()
    found = []
    if unsurveyed:
        names = list_a_few(sorted(unsurveyed))
        found.append(f"No survey lies in the unit {names}, whose stock is part of the total all the same.")
    if empty:
        found.append(f"No eel was caught in the unit {list_a_few(sorted(empty))}.")
    if (by_year == 0).any():
        found.append(f"No eel was caught in {list_a_few(by_year.index[by_year == 0])}.")
    if found and model.has_field and (model.settings.unit_effects, model.settings.recruitment) == ("shrunk", "series"):
        advice = "The stock there is inferred from the other units and years. Quote it only with its interval."
        return Verdict(" ".join(found), advice)
    if found:
        advice = (
            "The stock there rests on a bound or on its neighbours, and any interval is too narrow. Do not quote it."
        )
        return Verdict(" ".join(found), advice)
    return Verdict("Eels were caught in every unit, and in every year that has surveys.")


def _last_eels(fit: FittedModel) -> np.ndarray:
    return fit.weights @ [(own.population.fitted or own.population).eels(fit.model.years[-1]) for own in fit.members]


def unsurveyed_basins(fit: FittedModel) -> Verdict:
    network = fit.model.network
    unsurveyed = ~np.isin(np.arange(len(network.pieces.outlets)), network.pieces.basin[fit.model.surveyed])
    if not unsurveyed.any():
        return Verdict("Every basin has a survey.")
    eels = network.pieces.sum_by_basin(_last_eels(fit))
    largest_first = np.flatnonzero(unsurveyed)[np.argsort(-eels[unsurveyed], kind="stable")]
    ids = network.reaches.reach_id.iloc[network.pieces.reach[network.pieces.outlets[largest_first]]]
    finding = (
        f"No survey lies in {unsurveyed.sum():,} of the {len(eels):,} basins ({list_a_few(ids)}), which hold "
        f"{eels[unsurveyed].sum() / eels.sum():.0%} of the stock."
    )
    if fit.model.has_field:
        return Verdict(f"{finding} Their intervals carry the whole spread of the field.")
    advice = "This model takes them to be like the others, so their intervals are too narrow. Do not quote one alone."
    return Verdict(finding, advice)


def _traits(model: Model) -> np.ndarray:
    """By piece, in units such that two pieces are alike if no trait differs by more than 1.

    Their catchments are then within a factor of 3, their distances from the sea (plus 25 km) within a factor of 2, and
    any other habitat covariate within one standard deviation.
    """
    pieces = model.network.pieces
    traits = [np.log(pieces.catchment_km2) / np.log(3), np.log2(25 + pieces.sea_distance_km)]
    for term in model.settings.habitat:
        if "catchment_km2" not in term:
            traits.append(covariate(model.network, term, "habitat").standardised[pieces.reach])
    return np.column_stack(traits)


def _like_any(traits: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.isfinite(KDTree(np.unique(others, axis=0)).query(traits, p=np.inf, distance_upper_bound=1.0)[0])


def _telling_density(model: Model) -> np.ndarray:
    """The pieces of the surveys whose catchability is known: it is given, or theirs is the reference protocol."""
    parameters = model.parameters
    given = [name for name in model.catch.others if parameters.fixed[parameters.index[f"catchability[{name}]"]]]
    return model.surveyed[model.surveys.protocol.isin([model.catch.reference, *given]).to_numpy()]


def unsurveyed_rivers(fit: FittedModel) -> Verdict:
    """Another protocol tells a density only in rivers like those that the reference one fished, so it adds no kind."""
    model = fit.model
    traits = _traits(fit.model)
    eels = _last_eels(fit)
    unlike = ~_like_any(traits, traits[_telling_density(model)])
    share = eels[unlike].sum() / eels.sum()
    how = " by a protocol that is calibrated there" if model.catch.others else ""
    finding = f"{share:.0%} of the stock in {model.years[-1]} lies in rivers unlike any surveyed{how}."
    if share > _MOST_UNSURVEYED:
        typical = np.exp(np.average(np.log(model.network.pieces.catchment_km2[unlike]), weights=eels[unlike]))
        return Verdict(
            f"{finding} They typically drain {float(f'{typical:.2g}'):,.0f} km².",
            "There the model is unchecked, which no interval shows. Survey such rivers, some by the reference "
            "protocol.",
        )
    return Verdict(finding)


def _sizes_known_from_km(model: Model) -> float:
    """How far from the sea one must go to have passed enough measured eels."""
    distance_km = model.network.pieces.sea_distance_km[model.surveyed]
    upstream = np.argsort(distance_km)
    measured = effective(model.measured).sum(axis=0)
    is_enough = np.cumsum(measured[upstream]) >= _FEWEST_MEASURED
    return distance_km[upstream][is_enough].min(initial=np.inf)


def rare_sizes(fit: FittedModel) -> Verdict | None:
    """A class that is seldom caught may be plentiful nearer the sea than the eels that were measured."""
    model = next((own.model for own in fit.members if own.model.sizes.leaning), None)
    if model is None:
        return None
    eels = _last_eels(fit)
    is_below = model.network.pieces.sea_distance_km < _sizes_known_from_km(model)
    share = eels[is_below].sum() / eels.sum()
    finding = f"{share:.0%} of the stock lies in lower reaches, where too few eels were measured to know their sizes."
    if share > _MOST_UNSURVEYED:
        return Verdict(
            f"{finding} Eels of {list_a_few(model.sizes.leaning)} mm were seldom caught, and are taken to be rare "
            "there too.",
            "If such eels stay near the sea, the weight of the stock and the escapement are too low, which no interval "
            "shows. Measure eels nearer the sea.",
        )
    return Verdict(finding)


def reference_protocol(fit: FittedModel) -> Verdict:
    catch = fit.model.catch
    surveys = fit.model.surveys
    name = catch.reference
    passed = Verdict(f"The stock is what surveys by the protocol '{name}' would count.")
    if catch.reference_is_stated or spelling(name) == "complete":
        return passed
    advice = "Name the protocol that fishes the whole site with reference_protocol in [model]."
    rivals = [other for other in catch.others if may_be_complete(other)]
    sites = surveys.site_id[surveys.protocol == name].nunique()
    if rivals:
        doubt = f"The name of {list_a_few(rivals)} suggests that it fishes the whole site, but"
    elif not is_complete(name):
        doubt = "No protocol is plainly named as complete, so"
    elif catch.others and sites < _FEWEST_REFERENCE_SITES:
        doubt = f"Only {sites} sites were fished by it, but by its name"
    else:
        return passed
    return Verdict(
        f"{doubt} '{name}' is taken as the reference protocol, and the stock is what that would count. If it is a "
        "partial one, the stock is too low by as much as it misses.",
        advice,
    )


def calibration_of_protocols(fit: FittedModel) -> Verdict | None:
    model = fit.model
    if not model.catch.others:
        return None
    traits = _traits(model)
    calibrated = _like_any(traits[model.surveyed], traits[_telling_density(model)])
    shares = pd.Series(calibrated).groupby(model.surveys.protocol.to_numpy()).mean()
    if len(apart := shares.index[shares < 0.5]):
        return Verdict(
            f"Most surveys by the protocol {list_a_few(apart)} are in rivers unlike any that '{model.catch.reference}' "
            "fished, so its catchability cannot be told from the density of those rivers.",
            "Fish some of the same sites both ways, or give its catchability in [parameters].",
        )
    return Verdict("Every protocol was used mostly in rivers like those that the reference one fished.")

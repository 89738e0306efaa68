"""Sums of eels over any reaches, with intervals: from draws where a fit has them, and else by the delta method."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, find, list_a_few
from tabasco.common.settings import suggestion
from tabasco.fitting.uncertainty import Uncertainty
from tabasco.model.habitat import BLOCK
from tabasco.model.population import Population
from tabasco.network import Network
from tabasco.numerics.arrays import membership

_MOST_DRAWS = 1000
_MOST_VALUES = 100_000_000  # of reaches × draws
_MOST_ROWS = 500  # groups at a time


class Groups(NamedTuple):
    column: str
    names: list[Any]
    weights: sparse.csr_array
    """By group and piece."""


class Summed(NamedTuple):
    """By year and group."""

    values: np.ndarray
    gradients: np.ndarray
    drawn: np.ndarray
    """With a first axis of draws."""


def groups_of(network: Network, by: str, reach_ids: Any = None) -> Groups:
    """The values of a column of the reaches, then `all`; only within `reach_ids`, if they are given."""
    reaches, column = network.reaches, "basin_id" if by == "basin" else by
    if column not in reaches.columns.drop("geometry"):
        raise InputError(f"The reaches have no column '{by}'. {suggestion(by, ['basin', *reaches.columns[:-1]])}")
    chosen = np.ones(len(reaches), bool)
    if reach_ids is not None:
        wanted = np.array([reach_ids] if isinstance(reach_ids, str | int) else list(reach_ids), object)
        row = find(wanted, reaches.reach_id)
        if (row < 0).any() or not len(row):
            raise InputError(
                f"No reach has the id {list_a_few(wanted[row < 0]) or '(none given)'}. Check the reach ids."
            )
        chosen = np.isin(np.arange(len(reaches)), row)
    group, (codes, names) = np.full(len(reaches), -1), pd.factorize(reaches[column][chosen], sort=True)
    group[chosen] = codes
    at = network.pieces.reach
    weights = sparse.vstack([membership(group[at], len(names)), membership(chosen[at] - 1, 1)], format="csr")
    return Groups(column, [*as_text(names), "all"], weights)


def summed(population: Population, uncertainty: Uncertainty, weights: sparse.csr_array, years: Sequence[int]) -> Summed:
    values, draws = population.sums(weights, years), uncertainty.sample(population.x, _MOST_DRAWS)
    drawn = np.array([population.at(x).sums(weights, years) for x in draws]).reshape(-1, *values.shape)
    if uncertainty.method == "none":
        return Summed(values, np.zeros((*values.shape, len(population.x))), drawn)
    return Summed(values, population.gradients(weights, years), drawn)


def limits(uncertainty: Uncertainty, found: Summed) -> np.ndarray:
    """The lower and upper ends. With draws too, a sum that the data do not determine has none."""
    ends = np.array(uncertainty.interval(found.values, found.gradients))
    return np.quantile(found.drawn, [0.025, 0.975], axis=0) + 0 * ends if len(found.drawn) else ends


def _trend(uncertainty: Uncertainty, found: Summed, years: Sequence[int]) -> dict[str, np.ndarray]:
    """The least-squares slope of ln stock is a weighted sum over the years, and so is its gradient."""
    centred = np.array(years) - np.mean(years)
    weights = centred / (centred @ centred or np.nan)
    factor, drawn = (np.exp(weights @ np.log(np.where(v > 0, v, np.nan))) for v in (found.values, found.drawn))
    lower, upper = limits(uncertainty, Summed(factor, np.tensordot(weights, found.gradients, 1), drawn))
    unsure = 0 * limits(uncertainty, found)[0].sum(axis=0)
    return {"yearly_change": factor - 1, "lower": lower - 1 + unsure, "upper": upper - 1 + unsure}


def _long(groups: Groups, years: Sequence[int], columns: dict[str, np.ndarray]) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([years, groups.names], names=["year", groups.column])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()


def stock_tables(population: Population, uncertainty: Uncertainty, groups: Groups) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The stock by year and group, and its trend by group."""
    years, ends, trends = population.model.years, [], []
    for first in range(0, len(groups.names), _MOST_ROWS):
        found = summed(population, uncertainty, groups.weights[first : first + _MOST_ROWS], years)
        ends.append(limits(uncertainty, found))
        trends.append(pd.DataFrame(_trend(uncertainty, found, years)))
    recruits, eels, blocked, lost = population.accounts(groups.weights)
    lower, upper = np.concatenate(ends, axis=-1)
    columns = {"recruits": recruits, "eels": eels, "lower": lower, "upper": upper, "blocked": blocked, "lost": lost}
    stock, trend = _long(groups, years, columns), pd.concat(trends, ignore_index=True)
    trend.insert(0, groups.column, groups.names)
    return stock.assign(corrected_for_efficiency=population.model.specification.efficiency is not None), trend


def size_table(population: Population, uncertainty: Uncertainty, groups: Groups) -> pd.DataFrame:
    """Numbers and kilograms by year, group and size class. The mean weights are taken as known."""
    model, tables = population.model, []
    kg = np.array(model.specification.class_weights_g) / 1000
    classes = [summed(population.of_class(k), uncertainty, groups.weights, model.years) for k in range(len(kg))]
    for label, member in zip([*model.sizes.labels, "all"], [*np.eye(len(kg)), np.ones(len(kg))], strict=True):
        columns: dict[str, np.ndarray] = {}
        for names, factors in ((("eels", "lower", "upper"), member), (("kg", "kg_lower", "kg_upper"), member * kg)):
            values = np.tensordot(factors, [each.values for each in classes], 1)
            slopes = np.tensordot(factors, [each.values[..., None] * each.gradients for each in classes], 1)
            drawn = np.tensordot(factors, [each.drawn for each in classes], 1)
            found = Summed(values, slopes / np.where(values > 0, values, 1)[..., None], drawn)
            columns |= dict(zip(names, [values, *limits(uncertainty, found)], strict=True))
        tables.append(_long(groups, model.years, columns))
        tables[-1].insert(2, "size_class", label)
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def reach_limits(population: Population, uncertainty: Uncertainty, year: int) -> np.ndarray:
    """The lower and upper ends of the eels in each reach."""
    count = len(population.network.reaches)
    if uncertainty.method == "none":
        return np.full((2, count), np.nan)
    weights = membership(population.network.pieces.reach, count)
    draws = uncertainty.sample(population.x, min(_MOST_DRAWS, _MOST_VALUES // count))
    drawn = np.array([population.at(x).sums(weights, [year])[0] for x in draws], np.float32).reshape(-1, count)
    values, ends = population.sums(weights, [year])[0], []
    for rows in (slice(first, first + BLOCK) for first in range(0, count, BLOCK)):
        gradients = population.gradients(weights[rows], [year])[0]
        ends.append(limits(uncertainty, Summed(values[rows], gradients, drawn[:, rows])))
    return np.hstack(ends)

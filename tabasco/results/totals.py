"""Sums of eels over any reaches, with intervals."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, find, list_a_few
from tabasco.common.settings import suggestion
from tabasco.model.population import Population
from tabasco.model.terms.term import BLOCK
from tabasco.network import Network
from tabasco.numerics.arrays import membership, membership_and_total
from tabasco.results.doubt import Doubt, Summed

_MOST_GRADIENTS = 4_000_000  # groups × years × parameters, at a time
_MOST_DRAWN = 20_000_000  # groups × years × draws


class Groups(NamedTuple):
    column: str
    names: list[Any]
    """The last is `all`."""
    weights: sparse.csr_array
    """By group and piece, or by group and basin."""

    def table(self, outer: str, labels: Sequence[Any], columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """A row for each of `labels` and each group, from arrays of that shape."""
        index = pd.MultiIndex.from_product([labels, self.names], names=[outer, self.column])
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index).reset_index()


def groups_of(network: Network, by: str, reach_ids: Sequence[Any] | None = None) -> Groups:
    """The values of a column of the reaches, then `all`; only within `reach_ids`, if they are given."""
    reaches = network.reaches
    column = "basin_id" if by == "basin" else by
    if column not in reaches.columns.drop("geometry"):
        raise InputError(f"The reaches have no column '{by}'. {suggestion(by, ['basin', *reaches.columns[:-1]])}")
    chosen = np.ones(len(reaches), bool)
    if reach_ids is not None:
        wanted = pd.Series(reach_ids, dtype=object)
        row = find(wanted, reaches.reach_id)
        if (row < 0).any() or not len(row):
            raise InputError(
                f"No reach has the id {list_a_few(wanted[row < 0]) or '(none given)'}. Check the reach ids."
            )
        chosen = np.isin(np.arange(len(reaches)), row)
    group = np.full(len(reaches), -1)
    group[chosen], names = pd.factorize(reaches[column][chosen], sort=True)
    reach = network.pieces.reach
    return Groups(column, [*as_text(names), "all"], membership_and_total(group[reach], len(names), chosen[reach]))


def _in_blocks(population: Population, doubt: Doubt, groups: Groups) -> Iterator[sparse.csr_array]:
    """The groups' weights, few enough at a time for their gradients and their draws to take little memory."""
    size = _MOST_DRAWN // max(1, doubt.draw_count)
    if doubt.needs_gradients:
        size = min(size, _MOST_GRADIENTS // len(population.x))
    size = max(100, size // len(population.model.years) // len(population.movements))
    return (groups.weights[first : first + size] for first in range(0, len(groups.names), size))


def _trend(doubt: Doubt, found: Summed, years: Sequence[int]) -> dict[str, np.ndarray]:
    """The least-squares slope of ln stock is a weighted sum over the years, and so is its gradient."""
    centred = np.array(years) - np.mean(years)
    weights = centred / (centred @ centred) if len(years) > 1 else np.full(1, np.nan)

    def yearly_factor(stocks: np.ndarray) -> np.ndarray:
        return np.exp(weights @ np.log(np.where(stocks > 0, stocks, np.nan)))

    factor = yearly_factor(found.values)
    gradients = np.tensordot(weights, found.gradients, 1)
    ends = doubt.limits(Summed(factor, gradients, yearly_factor(found.drawn), yearly_factor(found.at_extremes)))
    some_year_unknown = doubt.is_open(found.gradients).any(axis=0)
    lower, upper = np.where(some_year_unknown, np.nan, ends - 1)
    return {"yearly_change": factor - 1, "lower": lower, "upper": upper}


def _still_water_limits(population: Population, doubt: Doubt, groups: Groups) -> np.ndarray:
    """A row for each year and group. The doubt in the rivers' densities meets that in the assumed relative ones."""
    term = population.model.still_water
    areas = term.relative_areas(population.network)
    ends = []
    for weights in _in_blocks(population, doubt, groups):
        by_type = sparse.vstack([weights.multiply(area) for area in areas], format="csr")
        by_type.eliminate_zeros()
        found = doubt.summed(population, by_type, population.model.years)
        samples = doubt.samples(found).reshape(-1, len(found.values), len(areas), weights.shape[0])
        eels = np.einsum("dt,dytg->dyg", term.drawn_densities(len(samples)), samples)
        ends.append(np.quantile(eels, [0.025, 0.975], axis=0))
    return np.concatenate(ends, axis=-1).reshape(2, -1).T


def stock_tables(population: Population, doubt: Doubt, groups: Groups) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The stock by year and group, and its trend by group."""
    years = population.model.years
    ends = []
    trends = []
    for weights in _in_blocks(population, doubt, groups):
        found = doubt.summed(population, weights, years)
        ends.append(doubt.limits(found))
        trends.append(pd.DataFrame(_trend(doubt, found, years)))
    accounts = population.by_year(lambda year: [groups.weights @ part for part in population.account(year)], years)
    recruits, eels, blocked, lost, in_still_water = accounts.swapaxes(0, 1)
    lower, upper = np.concatenate(ends, axis=-1)
    columns = {"recruits": recruits, "eels": eels, "lower": lower, "upper": upper, "blocked": blocked, "lost": lost}
    stock = groups.table("year", years, columns)
    stock["corrected_for_efficiency"] = population.model.catch.efficiency is not None
    if population.model.still_water.is_given:
        stock["still_water_eels"] = in_still_water.ravel()
        stock[["still_water_lower", "still_water_upper"]] = _still_water_limits(population, doubt, groups)
    trend = pd.concat(trends, ignore_index=True)
    trend.insert(0, groups.column, groups.names)
    return stock, trend


def _of_classes(classes: Sequence[Summed], factors: np.ndarray) -> Summed:
    """Σ factor × class."""
    values = np.tensordot(factors, [each.values for each in classes], 1)
    slopes = sum(
        factor * each.values[..., None] * each.gradients for factor, each in zip(factors, classes, strict=True)
    )
    drawn = np.tensordot(factors, [each.drawn for each in classes], 1)
    at_extremes = np.tensordot(factors, [each.at_extremes for each in classes], 1)
    return Summed(values, slopes / np.where(values > 0, values, 1)[..., None], drawn, at_extremes)


def size_table(population: Population, doubt: Doubt, groups: Groups) -> pd.DataFrame:
    """Numbers and kilograms by year, group and size class. The mean weights are taken as known."""
    model = population.model
    kg = model.sizes.weights_g / 1000
    alone = np.eye(len(kg))
    members = dict(zip([*model.sizes.labels, "all"], [*alone, np.ones(len(kg))], strict=True))
    blocks: dict[str, list[np.ndarray]] = {label: [] for label in members}
    for weights in _in_blocks(population, doubt, groups):
        classes = [doubt.summed(population, weights, model.years, member) for member in alone]
        for label, member in members.items():
            eels = _of_classes(classes, member)
            mass = _of_classes(classes, member * kg)
            blocks[label].append(np.array([eels.values, *doubt.limits(eels), mass.values, *doubt.limits(mass)]))
    tables = []
    for label, parts in blocks.items():
        columns = zip(("eels", "lower", "upper", "kg", "kg_lower", "kg_upper"), np.concatenate(parts, -1), strict=True)
        tables.append(groups.table("year", model.years, dict(columns)))
        tables[-1].insert(2, "size_class", label)
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def eels_of_reaches(population: Population, rows: np.ndarray, years: Sequence[int]) -> np.ndarray:
    """By year, in the reaches of these rows. It needs no interval, so it is quick."""
    weights = membership(population.network.pieces.reach, len(population.network.reaches))
    return population.sums(weights[rows], years)


def reach_limits(population: Population, doubt: Doubt, year: int) -> np.ndarray:
    """The lower and upper ends of the eels in each reach."""
    count = len(population.network.reaches)
    weights = membership(population.network.pieces.reach, count)
    drawn = doubt.drawn_sums(population, weights, [year])[:, 0]
    at_extremes = doubt.extreme_sums(population, weights, [year])[:, 0]
    values = weights @ population.eels(year)
    ends = []
    for rows in (slice(first, first + BLOCK) for first in range(0, count, BLOCK)):
        gradients = doubt.gradients(population, weights[rows], [year])[0]
        ends.append(doubt.limits(Summed(values[rows], gradients, drawn[:, rows], at_extremes[:, rows])))
    return np.hstack(ends)

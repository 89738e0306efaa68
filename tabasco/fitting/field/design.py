"""How the linear terms reach the surveys of a model with a field.

What is the same at every visit to a site is held once, by site. What changes between visits is sparse. Most parameters
concern one unit or one basin, so the surveys go in blocks of whole basins, each with only the parameters that it meets.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.model.model import Model
from tabasco.model.terms.basins import basin_units
from tabasco.model.terms.term import Role
from tabasco.network import forest
from tabasco.numerics.arrays import dense, membership, placed
from tabasco.numerics.tree_matrix import Rounds, TreePattern

_LEAST_BLOCK = 600  # effects
_FULL_BLOCK = 2500


def _row_products(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """Each row is the outer product of those two rows, flattened. Times a flattened C, it gives first·C·secondᵀ."""
    row = np.repeat(np.arange(first.shape[0]), np.diff(first.indptr))
    partners = second[row]
    entry = np.repeat(np.arange(len(row)), np.diff(partners.indptr))
    columns = first.indices[entry].astype(np.int64) * second.shape[1] + partners.indices
    shape = first.shape[0], first.shape[1] * second.shape[1]
    return sparse.csr_array((first.data[entry] * partners.data, columns, partners.indptr[first.indptr]), shape)


class Design:
    def __init__(self, model: Model) -> None:
        surveys = model.surveys
        count = len(model.parameters)
        tree = model.field.tree
        self.reaches = model.network.pieces.reach[model.surveyed]
        # A site that moved to another reach is another site.
        self.site = pd.factorize(model.site * len(model.network.reaches) + self.reaches)[0]
        self.first_visit = np.unique(self.site, return_index=True)[1]
        self.by_site = membership(self.site, len(self.first_visit))
        self.node = tree.node_of[self.reaches]
        self.site_node = self.node[self.first_visit]
        self.nodes = len(tree.parent)
        self.parent = np.concatenate([tree.parent, self.site_node])
        """Of every effect."""
        self.pattern = TreePattern(self.parent)

        of_density = model.acting_on(Role.RECRUITS, Role.HABITAT)
        steady = [term for term in of_density if not term.by_year]
        self.steady_at = np.concatenate([np.arange(count)[term.at] for term in steady])
        self.moving = model.movement.at
        visits = surveys.iloc[self.first_visit]
        self.steady = np.hstack([dense(term.survey_rows(visits, self.reaches[self.first_visit])) for term in steady])

        def rows_of(terms: list[Any]) -> sparse.csr_array:
            parts = (placed(term.survey_rows(surveys, self.reaches), term.at, count) for term in terms)
            return sum(parts, sparse.csr_array((len(surveys), count)))

        # The ceiling is of the eels that surveys count, so that it says nothing of their efficiency.
        efficiency = sparse.diags_array(model.catch.log_efficiency(np.eye(count)))
        of_catch = rows_of(model.acting_on(Role.CATCH))
        self.of_free = rows_of([term for term in of_density if term.by_year]) + of_catch @ efficiency
        self.of_rest = of_catch - of_catch @ efficiency
        self.free_by_parameter = self.of_free.T
        self.rest_by_parameter = self.of_rest.T
        self.free_free = _row_products(self.of_free, self.of_free)
        self.free_rest = _row_products(self.of_free, self.of_rest)
        self.rest_rest = _row_products(self.of_rest, self.of_rest)
        self.offset = sum(term.survey_offset(surveys) for term in model.linear_terms)
        block = self._block_of_effects(model)
        self.blocks = [Block(self, block == k) for k in np.argsort(-np.bincount(block), kind="stable")]

    def twice_by_site(self, first: np.ndarray, second: np.ndarray) -> sparse.csr_array:
        """A matrix that sums the visits to each site with the `first` weights, and below that with the `second`."""
        visits, ends = self.by_site.indices, self.by_site.indptr
        entries = np.append(first[visits], second[visits]), np.tile(visits, 2), np.append(ends, ends[1:] + ends[-1])
        return sparse.csr_array(entries, (2 * len(self.site_node), len(visits)))

    def _block_of_effects(self, model: Model) -> np.ndarray:
        """A block ends with its unit, unless it is still small."""
        root = forest.roots(self.parent)
        basin_of_root = np.zeros(len(root), int)
        basin_of_root[root[self.node]] = model.network.pieces.basin[model.surveyed]
        basins, basin, sizes = np.unique(basin_of_root[root], return_inverse=True, return_counts=True)
        unit = pd.factorize(basin_units(model.network)[basins], sort=True)[0]
        block = np.zeros(len(basins), int)
        number = filled = last_unit = 0
        for k in np.lexsort((-sizes, unit)).tolist():
            if filled >= (_FULL_BLOCK if unit[k] == last_unit else _LEAST_BLOCK):
                number += 1
                filled = 0
            block[k] = number
            filled += sizes[k]
            last_unit = unit[k]
        return block[basin]


class Block:
    """Some whole basins. Its `columns` are the steady parameters, those of movement, and those that its visits meet."""

    def __init__(self, design: Design, is_in: np.ndarray) -> None:
        effects = np.flatnonzero(is_in)
        parent = design.parent[effects]
        self.rounds = Rounds(np.where(parent < 0, -1, np.searchsorted(effects, parent)))
        self.effects = effects[self.rounds.order]
        """Its rows stand in this order."""

        def row_of(wanted: np.ndarray) -> np.ndarray:
            return self.rounds.place[np.searchsorted(effects, wanted)]

        sites = np.flatnonzero(is_in[design.nodes :])
        self.parent_rows = row_of(np.where(parent < 0, effects, parent))[self.rounds.order]
        self.site_rows = row_of(design.nodes + sites)
        self.node_rows = row_of(design.site_node[sites])
        self.to_nodes = membership(self.node_rows, len(effects))
        self.surveys = np.flatnonzero(is_in[design.nodes + design.site])
        self.site = np.searchsorted(sites, design.site[self.surveys])
        self.by_site = membership(self.site, len(sites))
        self.steady = design.steady[sites]

        visits = [rows[self.surveys].tocoo() for rows in (design.of_free, design.of_rest)]
        met = np.union1d(*(rows.col for rows in visits))
        first = np.r_[design.steady_at, design.moving]
        self.columns = np.concatenate([first, met])
        self.moving = slice(len(design.steady_at), len(first))
        width = len(self.columns)
        self.of_free, self.of_rest = (
            sparse.csr_array(
                (rows.data, (rows.row, self.site[rows.row] * width + len(first) + np.searchsorted(met, rows.col))),
                (len(self.surveys), len(sites) * width),
            )
            for rows in visits
        )
        """Each visit's row, set in its own site's place in a flattened table of sites by columns."""

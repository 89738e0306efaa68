"""Downloads that come in pages, which may overlap or be cut short."""

import numpy as np
import pandas as pd

_TOO_LONG_FOR_CHANCE = 6  # fish of one lot whose lengths come again in the same order
_ROW_LIMIT = 20_000
_FULL_SHEETS = (65_535, 1_048_575)  # the rows that old and new Excel keep under a header
_SMALLEST_PAGE = 20


def _first_alike(*columns: np.ndarray) -> np.ndarray:
    """For each row, the first that has the same values."""
    code = pd.DataFrame(dict(enumerate(columns))).groupby(list(range(len(columns))), sort=False).ngroup().to_numpy()
    return np.unique(code, return_index=True)[1][code]


def repeated(fish: pd.DataFrame, lot: np.ndarray, lot_size: np.ndarray, page: np.ndarray) -> np.ndarray:
    """A mask of the rows that overlapping pages gave a second time.

    Two fish of a lot may truly be alike, so a row is a repeat only within a stretch that comes again in the same order,
    or where its lot would have more rows than fish.
    """
    row = pd.util.hash_pandas_object(fish, index=False).to_numpy()
    own = np.arange(len(row))
    is_repeat = np.zeros(len(row), bool)
    has_twin = pd.Series(row).duplicated().to_numpy()
    if not has_twin.any():
        return is_repeat
    following = [
        np.append(row[step:], own[: min(step, len(row))].astype(row.dtype)) for step in range(_TOO_LONG_FOR_CHANCE)
    ]
    is_varied = np.any([later != row for later in following], axis=0)
    starts_page = page != np.roll(page, 1)
    is_telling_pair = (lot != np.roll(lot, -1)) | (starts_page & (following[1] != row))
    twin = np.where(is_varied, _first_alike(*following), own)
    twin = np.where(is_telling_pair & (twin == own), _first_alike(*following[:2]), twin)
    for start in np.flatnonzero(twin < own):
        offset = start - twin[start]
        for step in (1, -1):
            at = start if step == 1 else start - 1
            while offset <= at < len(row) and not is_repeat[at] and row[at] == row[at - offset]:
                is_repeat[at] = True
                at += step

    surplus = np.bincount(lot, ~is_repeat)[lot] - np.maximum(lot_size, 1)
    may_go = has_twin & ~is_repeat
    from_the_end = pd.Series(may_go[::-1]).groupby(lot[::-1]).cumsum().to_numpy()[::-1]
    return is_repeat | (may_go & (from_the_end <= surplus))


def is_a_limit(rows: int) -> bool:
    """Whether a download or a spreadsheet would stop at this number of rows."""
    return rows > 0 and (rows % 1000 == 0 or rows in _FULL_SHEETS)


def stops_at_a_limit(rows: int, announced_rows: int, distinct_rows: int) -> bool:
    if announced_rows:
        return distinct_rows < announced_rows or (is_a_limit(rows) and rows > announced_rows)
    return is_a_limit(rows)


def may_stop_early(operation: np.ndarray, missing: np.ndarray) -> bool:
    """Whether the `missing` operations could have come after the last row, or between two pages. Both are ranks."""
    if len(operation) < _SMALLEST_PAGE or not len(missing):
        return False
    is_in_order = bool((np.diff(operation) >= 0).all())
    return not is_in_order or bool(missing.max() > operation[-1])


def _last_rows(page: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(page, append=-1))


def at_a_full_page(operation: np.ndarray, page: np.ndarray) -> np.ndarray:
    """A mask of the rows of any operation that ends a page as long as a query can be, and goes on in no other."""
    last = _last_rows(page)
    last = last[np.bincount(page)[page[last]] == _ROW_LIMIT]
    pages_of_operation = pd.Series(page).groupby(operation).transform("nunique").to_numpy()
    return np.isin(operation, operation[last]) & (pages_of_operation == 1)


def at_a_cut(operation: np.ndarray, page: np.ndarray, is_repeat: np.ndarray) -> np.ndarray:
    """In a download that is cut short, a mask of the rows of the operations that may have lost some.

    Those are the ones near an edge of a page that joins no other page; or all, if their rows are not kept together.
    Near means within the longest stretch of other rows that ever parts two rows of one operation.
    """
    distinct = operation[~is_repeat]
    if np.count_nonzero(np.diff(distinct)) > 1.5 * len(np.unique(distinct)) + len(np.unique(page)):
        return np.ones(len(operation), bool)
    by_page = pd.Series(operation).groupby(page)
    closes_its_page = operation == by_page.transform("last").to_numpy()
    opens_its_page = operation == by_page.transform("first").to_numpy()
    last = _last_rows(page)
    first = last[:-1] + 1
    unfinished = last[~np.isin(operation[last], operation[~closes_its_page])]
    unstarted = first[~np.isin(operation[first], operation[~opens_its_page | (page == page[:1])])]

    place = np.cumsum(~is_repeat)
    is_at_an_edge = np.isin(operation, operation[closes_its_page | opens_its_page])
    stretch = np.where(is_at_an_edge, page, -1)[~is_repeat]  # pages may be listed in any order
    longest_step = pd.Series(place[~is_repeat]).groupby([distinct, stretch]).diff().max()
    is_near = np.zeros(len(operation), bool)
    for edge in (*unfinished, *unstarted):
        is_near |= (np.abs(place - place[edge]) < longest_step) & ~is_repeat
        is_near[edge] = True
    return np.isin(operation, operation[is_near])

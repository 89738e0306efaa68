"""A made-up salmon river, to learn on."""

import pandas as pd

from tabasco.common.arguments import as_generator, as_whole
from tabasco.salmon.made_up import simulate


def simulate_salmon(years: int = 24, seed: int = 0) -> dict[str, pd.DataFrame]:
    """Make up a salmon river of five zones, with every table that the salmon models read.

    Parameters
    ----------
    years : int, default 24
        The length of the series, which starts in 2001. At least 10.
    seed : int, default 0
        Another gives other years, from the same parameters.

    Returns
    -------
    dict of DataFrame
        `adults` and `redds`; `zones`, `eggs`, `juveniles`, `returns` and `stocking`; `abundance` and `scales`; and
        `truth`, with the `true` value of each `name` in each `model`.

    Examples
    --------
    Every example on salmon starts from these objects. So few draws are only for show: use the default.

    >>> import pandas as pd
    >>> import tabasco
    >>> river = tabasco.simulate_salmon(12)
    >>> spawners = tabasco.SalmonSpawners(river["adults"], river["redds"], draws=20)
    >>> tables = river["zones"], spawners.eggs(), river["juveniles"], spawners.returns(), river["stocking"]
    >>> cycle = tabasco.SalmonCycle(*tables, draws=20)
    >>> marine = tabasco.SalmonMarine(river["abundance"], river["scales"], draws=20)
    >>> actions = [{"name": "pass open"}, {"name": "dam shut", "fish_pass": False}]
    >>> actions.append({"name": "stocked", "fish_pass": False, "stocking": {"Gorge": 1, "Moor": 1}})
    >>> projection = tabasco.SalmonProjection(cycle, actions, spawners, draws=200)
    >>> spawners, projection
    (<SalmonSpawners: NOT converged>, <SalmonProjection: 3 actions over 15 years>)
    """
    return simulate(as_whole(years, "years", 10), as_generator(seed))

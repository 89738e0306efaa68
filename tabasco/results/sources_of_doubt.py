"""How much of the doubt in a figure comes from the surveys, from the choice of model, and from what is assumed.

variance of ln figure = mean over members (surveys + assumptions) + variance between the members' estimates
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from tabasco.common.ids import as_text
from tabasco.numerics.arrays import membership
from tabasco.numerics.normal import Z95
from tabasco.results.calibration import catchment_classes
from tabasco.results.fitted import FittedModel
from tabasco.results.totals import groups_of

_BASINS_SHOWN = 10


def between_members(weights: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """The variance of ln estimate, along a first axis of members."""
    logs = np.log(np.maximum(estimates, 1e-300))
    return np.tensordot(weights, (logs - np.tensordot(weights, logs, 1)) ** 2, 1)


def within_member(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The variance of ln figure that gives such a 95% interval."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return (np.log(upper / lower) / (2 * Z95)) ** 2


def doubt_rows(
    labels: Sequence[tuple[str, str]],
    name: str,
    weights: np.ndarray,
    estimates: np.ndarray,
    of_surveys: np.ndarray,
    of_assumptions: np.ndarray,
) -> pd.DataFrame:
    """Arrays are by member and label. Of the basins, only those whose figure is most in doubt are kept.

    A single model cannot tell the doubt about itself, so that share is then empty.
    """
    parts = {
        "surveys": weights @ of_surveys,
        "model": between_members(weights, estimates),
        "assumptions": weights @ of_assumptions,
    }
    variance = np.sum(list(parts.values()), axis=0)
    table = pd.DataFrame(labels, columns=["by", "group"], dtype="str")
    table[name] = weights @ estimates
    table["log_sd"] = np.sqrt(variance)
    for source, part in parts.items():
        table[f"share_from_{source}"] = part / np.where(variance > 0, variance, np.nan)
    if len(weights) == 1:
        table["share_from_model"] = np.nan
    table = table[table[name] > 0]
    in_doubt = (table[name] * table.log_sd)[table.by == "basin"].nlargest(_BASINS_SHOWN).index
    return pd.concat([table[table.by != "basin"], table.loc[in_doubt]], ignore_index=True)


def stock_doubt(fit: FittedModel, year: int) -> pd.DataFrame:
    """By unit, size of river and basin. The one assumption in the rivers' stock is the efficiency of the surveys."""
    network = fit.network
    pieces = network.pieces
    units = groups_of(network, "unit")
    sizes = catchment_classes(pieces.catchment_km2)
    basin_ids = as_text(network.reaches.reach_id.iloc[pieces.reach[pieces.outlets]])
    labels = [("unit", name) for name in units.names]
    labels += [("catchment_km2", name) for name in sizes.categories]
    labels += [("basin", name) for name in basin_ids]
    by_size = membership(sizes.codes, len(sizes.categories))
    weights = sparse.vstack([units.weights, by_size, membership(pieces.basin, len(basin_ids))], format="csr")
    estimates, variances, of_assumptions = [], [], []
    for member in fit.members:
        found = member.doubt.summed(member.population, weights, [year])
        efficiency = member.model.catch.efficiency
        estimates.append(found.values[0])
        variances.append(within_member(*member.doubt.limits(found))[0])
        of_assumptions.append(np.minimum(efficiency.log_sd**2 if efficiency else 0.0, variances[-1]))
    of_surveys = np.subtract(variances, of_assumptions)
    return doubt_rows(labels, "eels", fit.weights, np.array(estimates), of_surveys, np.array(of_assumptions))

"""The stock of yellow eels beside an index of glass eels, which it follows late, and damped.

Yellow eels are many years of recruits. With a mean lag of L years, they are taken to be those of the last 2L + 1:

    ln eels(year) = a + response × ln mean(index from year − 2L to year)
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError

_LONGEST_LAG = 10
_FEWEST_YEARS = 6
_CLEARLY_WORSE = 3.84  # in −2·ln L


def beside_index(stock: pd.DataFrame, index: Mapping[int, float]) -> pd.DataFrame:
    """`stock` has a row for each year. Every lag is judged on the same years, so the index must begin well before."""
    table = stock[["year", "eels", "lower", "upper"]].reset_index(drop=True)
    log_eels = np.log(table.set_index("year").eels)
    series = pd.Series(index, dtype=float).rename(index=int).sort_index()
    series = series.reindex(range(series.index[0], series.index[-1] + 1)).interpolate()
    averaged = {lag: series.rolling(2 * lag + 1).mean().reindex(log_eels.index) for lag in range(_LONGEST_LAG + 1)}
    shared = averaged[0].notna() & np.isfinite(log_eels)
    if shared.sum() < _FEWEST_YEARS:
        raise InputError(
            f"The recruitment index and the stock share {shared.sum()} years. A lag needs {_FEWEST_YEARS}."
        )
    enough = max(_FEWEST_YEARS, 0.75 * shared.sum())
    lags = [lag for lag, means in averaged.items() if (means.notna() & shared).sum() >= enough]
    used = shared & averaged[lags[-1]].notna()

    responses, residuals = {}, {}
    for lag in lags:
        x, y = (values[used] - values[used].mean() for values in (np.log(averaged[lag]), log_eels))
        responses[lag] = max(x @ y / (x @ x), 0.0) if x @ x > 1e-12 else 0.0
        residuals[lag] = (y - responses[lag] * x).to_numpy()
    squares = pd.Series({lag: left @ left + 1e-12 for lag, left in residuals.items()})
    best = int(squares.idxmin())
    # Years that err together are worth fewer independent ones.
    together = np.clip(residuals[best][1:] @ residuals[best][:-1] / squares[best], 0, 0.9)
    independent = used.sum() * (1 - together) / (1 + together)
    plausible = squares.index[independent * np.log(squares / squares[best]) < _CLEARLY_WORSE]
    of_no_response = ((log_eels[used] - log_eels[used].mean()) ** 2).sum() + 1e-12
    follows = independent * np.log(of_no_response / squares[best]) > _CLEARLY_WORSE
    is_told = follows and best < lags[-1]
    return table.assign(
        recruitment_index=table.year.map(pd.Series(index, dtype=float).rename(index=int)),
        averaged_index=averaged[best].to_numpy(),
        lag_years=best if is_told else np.nan,
        lag_lower=plausible.min(),
        lag_upper=plausible.max() if plausible.max() < lags[-1] else np.nan,
        response=responses[best] if is_told else np.nan,
    )

"""What one count tells of ln of the count expected: its Fisher information, for any likelihood.

    information = Σ (d chance / d ln mean)² / chance,     over the counts

Its inverse is the variance of the noise in one survey. For a negative binomial that is 1 / mean + 1 / size.
"""

import numpy as np
from scipy import special

from tabasco.model.model import Model

_LOG_MEANS = np.linspace(-12, 9, 169)
_COUNTS = np.unique(np.append(0, np.geomspace(1, 1e6, 700).round()))  # large counts go in classes 2% wide
_NUDGE = 1e-3
_SITE_EFFECTS = 32


class Information:
    def __init__(self, model: Model, x: np.ndarray) -> None:
        noise = x[model.noise.at]
        self.site_variance = float(np.exp(2 * noise[-1])) if model.noise.site_effects else 0.0

        def chances(log_mean: np.ndarray) -> np.ndarray:
            at_most = model.noise.likelihood.at_most(log_mean[:, None], noise, _COUNTS[None, :])
            return np.diff(at_most, prepend=0, append=1)

        above = chances(_LOG_MEANS + _NUDGE)
        below = chances(_LOG_MEANS - _NUDGE)
        slope = (above - below) / (2 * _NUDGE)
        chance = np.maximum((above + below) / 2, 1e-13)
        self._log_information = np.log(np.maximum((slope**2 / chance).sum(axis=1), 1e-300))

        effects = np.ones(1)
        if self.site_variance:
            shares = (np.arange(_SITE_EFFECTS) + 0.5) / _SITE_EFFECTS
            effects = special.gammaincinv(1 / self.site_variance, shares)
        log_effects = np.log(np.maximum(effects / effects.mean(), 1e-300))
        self._log_over_sites = np.log(self.of(_LOG_MEANS[:, None] + log_effects).mean(axis=1))

    def of(self, log_mean: np.ndarray) -> np.ndarray:
        return _looked_up(log_mean, self._log_information)

    def over_sites(self, log_mean: np.ndarray) -> np.ndarray:
        """The mean over the site effect, which makes some sites richer than their reach, and most poorer."""
        return _looked_up(log_mean, self._log_over_sites)


def _looked_up(log_mean: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Below the table, information is in proportion to the mean."""
    return np.exp(np.interp(log_mean, _LOG_MEANS, table) + np.clip(log_mean - _LOG_MEANS[0], -100, 0))

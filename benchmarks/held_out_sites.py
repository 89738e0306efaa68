"""Fit each model to three French sites in four, and score it on the others.

Usage: python benchmarks/held_out_sites.py [SHARED_FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from scipy import optimize, stats

from tabasco import Study

MODELS = {
    "2016": {"preset": "2016"},
    "recommended": {},
    "recommended, no site effects": {"site_effects": False},
}


def score(count, expected):
    """The mean negative-binomial log probability, at the size that suits these predictions best."""

    def loss(log_size):
        size = np.exp(log_size)
        return -stats.nbinom.logpmf(count, size, size / (size + expected)).mean()

    return -optimize.minimize_scalar(loss, bounds=(-5, 5), method="bounded").fun


if __name__ == "__main__":
    study = Study.from_file(Path(sys.argv[1] if len(sys.argv) > 1 else "../shared") / "studies" / "france.toml")
    surveys, sites = study.surveys, study.surveys.site_id.unique()
    held = surveys.site_id.isin(np.random.default_rng(0).choice(sites, len(sites) // 4, replace=False))
    count = surveys["count"][held].to_numpy()
    print(f"{(~held).sum():,} surveys fitted, {held.sum():,} scored")
    for name, model in MODELS.items():
        fit = Study(study.network, surveys=surveys[~held], model=model).fit()
        expected = fit.predict(surveys[held]).expected_count.to_numpy()
        stock = fit.stock().set_index(["year", "unit"]).eels[2009, "all"]
        print(
            f"{name}: converged {fit.converged}, score {score(count, expected):.3f}, "
            f"predicted / caught {expected.sum() / count.sum():.2f}, stock in 2009 {stock / 1e6:.0f} M",
            flush=True,
        )

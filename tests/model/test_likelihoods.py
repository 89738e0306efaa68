import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit

from tabasco.fitting.site_likelihood import SiteLikelihood
from tabasco.model.likelihoods import LIKELIHOODS
from tabasco.numerics.arrays import compiled

COUNT, MEAN, AREA = np.array([0, 0, 1, 7, 400.0]), np.array([0.2, 30, 2, 5, 250]), np.array([100, 250, 80, 500, 900.0])
SHAPES = {"censored-lognormal": [0.2], "delta-lognormal": [-0.3, 0.4, 1.3], "negative-binomial": [0.3, 0.4]}
BY_NAME = {kind.name: kind() for kind in LIKELIHOODS}
log_probability = compiled(lambda likelihood, *arguments: likelihood.log_probability(*arguments))


def by_scipy(name, mean, count, area):
    shape = SHAPES[name]
    if name == "negative-binomial":
        size = np.exp(shape[0]) * mean ** shape[1]
        return stats.nbinom.logpmf(count, size, size / (size + mean))
    sd = np.exp(shape[0])
    present = expit(shape[1] + shape[2] * np.log(mean)) if name == "delta-lognormal" else 1
    median = mean / present * np.exp(-(sd**2) / 2)
    zero = 1 - present if name == "delta-lognormal" else stats.lognorm.cdf(1, sd, scale=median)
    return np.log(
        np.where(count > 0, present * stats.lognorm.pdf(100 * count / area, sd, scale=100 * median / area), zero)
    )


@pytest.mark.parametrize("name", SHAPES)
def test_probabilities_match_scipy(name):
    found = log_probability(BY_NAME[name], np.log(MEAN), np.array(SHAPES[name]), COUNT, AREA)
    np.testing.assert_allclose(found, by_scipy(name, MEAN, COUNT, AREA), rtol=1e-10)


@pytest.mark.parametrize("name", SHAPES)
def test_draws_have_the_right_mean_and_share_of_zeros(name):
    draws = BY_NAME[name].draw(np.full(200_000, np.log(6)), np.array(SHAPES[name]), np.random.default_rng(0))
    assert draws.mean() == pytest.approx(6, rel=0.03)
    assert (draws == 0).mean() == pytest.approx(np.exp(by_scipy(name, 6.0, 0, 100)), abs=0.003)


def test_site_effects_are_integrated_out_as_by_quadrature():
    name, site, sd = "negative-binomial", np.array([0, 0, 1, 1, 1]), 0.9
    counts = SiteLikelihood(BY_NAME[name], True, COUNT, AREA, site, np.ones(5))
    found = counts.log_likelihood_by_site(np.log(MEAN), np.array([*SHAPES[name], np.log(sd)]))

    def joint(effect, k):
        prior = stats.loggamma.pdf(effect, sd**-2, loc=np.log(sd**2))
        return np.exp(by_scipy(name, MEAN * np.exp(effect), COUNT, AREA)[site == k].sum()) * prior

    exact = [integrate.quad(joint, -30, 5, (k,), epsabs=0, points=[-2, 0, 2])[0] for k in (0, 1)]
    np.testing.assert_allclose(found, np.log(exact), atol=1e-5)

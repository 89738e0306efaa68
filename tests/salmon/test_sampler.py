import numpy as np
import numpyro
import pandas as pd
import pytest

from tabasco.numerics.priors import Prior
from tabasco.salmon.effects import log_normal, normal_effect
from tabasco.salmon.parameters import ANY, SHARE, Parameter
from tabasco.salmon.posterior import Posterior
from tabasco.salmon.sampler import Sampler

SEEN = np.array([1.0, 2.5, 4.0, 0.5])


class Means:
    """Each of four values is seen once with an error of 1, and lies about a common mean with a spread of 1."""

    def __init__(self):
        self.parameters = {
            "mean": Parameter(Prior(normal=(0, 10)), ANY, 0),
            "unseen": Parameter(Prior(beta=(6, 2)), SHARE, 0.5),
        }

    def __call__(self, shared):
        values = normal_effect("values", shared["mean"], 1.0, SEEN + 1, np.full(4, 0.5))  # a poor guide does no harm
        numpyro.factor("seen", log_normal(SEEN, values, 1.0).sum())


def test_the_chains_give_the_closed_form_and_say_what_rests_on_its_prior():
    model = Means()
    posterior = Posterior(Sampler(model, 400, 0.9).run(0), model.parameters, {}, pd.DataFrame())
    table = posterior.parameters()
    precision = 4 / 2 + 1 / 100
    assert posterior.converged
    assert table.estimate.tolist() == pytest.approx([SEEN.sum() / 2 / precision, 0.75], rel=0.03)
    assert table.se.tolist() == pytest.approx([precision**-0.5, (0.75 * 0.25 / 9) ** 0.5], rel=0.08)
    assert posterior.resting_on_priors() == ["unseen"]

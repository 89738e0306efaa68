"""A term, an engine and a likelihood each take one file, and one line in a list. CONTRIBUTING.md walks through them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tabasco
from tabasco import Management, Study
from tabasco.colonisation import ENGINES
from tabasco.model.likelihoods import LIKELIHOODS
from tabasco.model.terms import TERMS
from tests.extending.toy_engine import Halving
from tests.extending.toy_likelihood import Poisson
from tests.extending.toy_term import ShadeTerm
from tests.studies import coast, estimates, fished

MODEL = {"preset": "2016", "engine": "halving", "likelihood": "poisson"}
TRUTH = {"halving_km": 20, "passability": 0.6, "log_recruitment[2020]": 6}


@pytest.fixture(autouse=True)
def listed():
    added = [(TERMS, ShadeTerm), (ENGINES, Halving), (LIKELIHOODS, Poisson)]
    for kinds, toy in added:
        kinds.append(toy)
    yield
    for kinds, toy in added:
        kinds.remove(toy)


def test_the_toys_fit_save_load_and_run_a_scenario(tmp_path):
    rng, (reaches, obstacles) = np.random.default_rng(0), coast(units="A", barriers=10)
    reaches["shaded"] = reaches.reach_id % 4 == 1
    shade = pd.Series(rng.normal(0, 0.7, len(reaches)) * reaches.shaded.to_numpy(), reaches.reach_id)
    truth = Study(reaches, obstacles, model=MODEL, parameters=TRUTH).simulate()
    surveys = fished(truth, rng, [*reaches.reach_id] * 3, factor=lambda s: np.exp(s.reach_id.map(shade)), size=1e9)

    fit = Study(reaches, obstacles, surveys, model=MODEL | {"shade": True}).fit()
    table = estimates(fit)
    true = TRUTH | {"shade_sd": 0.7} | {f"shade[{reach}]": effect for reach, effect in shade[shade != 0].items()}
    assert (abs(table.estimate[list(true)] - list(true.values())) < 3.5 * table.se[list(true)]).all()
    scored = fit.surveys()
    np.testing.assert_allclose(scored.log_likelihood, stats.poisson.logpmf(scored["count"], scored.expected_count))
    assert scored.log_likelihood.sum() == pytest.approx(-fit.neg_log_likelihood)
    stock, true_eels = fit.stock().iloc[-1], truth.reaches().eels.to_numpy() @ np.exp(shade)
    assert stock.lower < true_eels < stock.upper < 1.1 * stock.lower
    assert "The halving engine is a toy." in fit.warnings

    fit.save(tmp_path / "fit")
    loaded = tabasco.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.reaches(), fit.reaches())

    management = Management(loaded, draws=10)
    first = management.rank().iloc[0]
    scenario = management.scenario(remove=first.obstacle_id)
    change = scenario.change().query("unit == 'all'").set_index("quantity").change
    assert (change["eels"], change["silver eels"]) == (0, pytest.approx(first.gain))
    assert first.gain_lower > 0 < first.eels_regained
    scenario.save(tmp_path / "scenario")
    assert tabasco.load(tmp_path / "scenario").stock().eels.iloc[-1] == pytest.approx(stock.eels)


def test_a_new_term_joins_the_default_but_no_dated_preset_and_no_stored_fit():
    reaches, _ = coast(units="A")
    reaches["shaded"] = reaches.reach_id % 4 == 1
    surveys = fished(Study(reaches, model=MODEL, parameters=TRUTH).simulate(), np.random.default_rng(0), range(40))
    presets = ("2016", "2026", "recommended")
    shade = [
        Study(reaches, None, surveys, model=MODEL | {"preset": p}).fit().summary()["model"]["shade"] for p in presets
    ]
    assert shade == [False, False, True]
    assert not tabasco.load(Path(__file__).parents[1] / "promises" / "format_1").summary()["model"]["shade"]

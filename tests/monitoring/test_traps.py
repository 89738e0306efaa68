import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from tabasco import InputError, Trap
from tabasco.monitoring.fishery import FishedRun, _draw_run
from tabasco.monitoring.marked import MarkedTrap, _draw_missed, _log_catches
from tabasco.numerics.priors import Prior


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(0)
    run, flow, warmth = rng.integers(300, 3000, 25), rng.uniform(1, 8, 25), rng.normal(size=25)
    efficiency = expit(rng.normal(1.5 - 0.4 * flow + 0.5 * warmth, 0.2))
    table = pd.DataFrame({"year": range(1990, 2015), "caught": rng.binomial(run, efficiency), "marked": 120})
    table = table.assign(recaptured=rng.binomial(120, efficiency), flow=flow, warmth=warmth)
    table.loc[[4, 9], "recaptured"] = None
    return table, run


def test_a_simulated_series_is_recovered_and_drawn_beside_a_model(series, cli, example, tmp_path):
    table, run = series
    table.to_csv(tmp_path / "trap.csv", index=False, sep=";", decimal=",")
    (tmp_path / "priors.toml").write_text("[priors]\nabundance = { gamma = [0.01, 100000] }")
    assert cli("simulate", example / "study.toml", "--out", tmp_path / "fit").status == 0
    options = ["--covariates", "flow,warmth", "--priors", tmp_path / "priors.toml", "--draws", 500]
    options += ["--results", tmp_path / "fit", "--reach", 2]
    assert cli("trap", tmp_path / "trap.csv", "--out", tmp_path / "out", *options).status == 0
    found = pd.read_csv(tmp_path / "out" / "parameters.csv", index_col="name")
    for name, truth in {"flow_slope": -0.4, "warmth_slope": 0.5, "intercept": 1.5, "efficiency_sd": 0.2}.items():
        assert abs(found.estimate[name] - truth) < 3 * found.se[name]
    years = pd.read_csv(tmp_path / "out" / "abundance.csv")
    assert ((years.lower <= run) & (run <= years.upper)).sum() >= 22
    assert years.year[years.filled_in].tolist() == [1994, 1999]
    assert pd.read_csv(tmp_path / "out" / "checks.csv").p_value.between(0.005, 0.995).all()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["priors"]["abundance"], summary["warnings"]) == ("gamma(0.01, 100000)", [])
    assert {"abundance.png", "efficiency.png", "modelled.csv"} <= {path.name for path in (tmp_path / "out").iterdir()}
    assert "no fit" in cli("sanity", tmp_path / "out").err


def test_the_oir_posterior_is_that_of_exact_integration(shared):
    published = {"abundance": {"uniform": [0, 50_000]}}
    found = Trap(shared / "data" / "traps" / "oir_smolts.csv", priors=published).tidy().set_index("name")
    found = found.loc[["flow_slope", "intercept", "efficiency_sd"]]
    assert (abs(found.estimate - [-0.327, 2.361, 0.377]) < 3.5 * found.se / np.sqrt(found.effective_draws) + 5e-4).all()
    np.testing.assert_allclose(found.se, [0.075, 0.366, 0.132], rtol=0.07)


def test_the_default_prior_of_the_run_leaves_the_efficiency_to_the_marks():
    """Against a plain sum over the runs. A flat prior would make a catch 25 times as likely at 2% as at 50%."""
    rows = pd.DataFrame({"caught": [0, 3, 40], "marked": 50, "recaptured": 5})
    prior = MarkedTrap(rows, []).defaults["abundance"]
    shape, scale = prior.gamma
    efficiency = np.array([[0.02], [0.1], [0.5]])
    runs = np.arange(6000)[:, None, None]
    joint = stats.nbinom.pmf(runs, shape, 1 / (1 + scale)) * stats.binom.pmf(rows.caught, runs, efficiency)
    with jax.enable_x64(True):
        found = np.asarray(_log_catches(rows.caught.to_numpy(), prior, logit(efficiency)))
    assert np.ptp(found - np.log(joint.sum(axis=0)), axis=0).max() < 1e-6
    assert np.ptp(found, axis=0).max() < 0.1

    missed = _draw_missed(rows.caught.to_numpy(), prior, np.full((20_000, 3), 0.1), np.random.default_rng(0))
    exact = (runs * joint).sum(axis=0)[1] / joint.sum(axis=0)[1]
    np.testing.assert_allclose((rows.caught + missed.mean(axis=0))[1:], exact[1:], rtol=0.02)
    assert np.quantile(missed[:, 0], 0.975) > 28  # so many fish all miss the trap one time in twenty


def test_the_default_prior_has_room_for_a_large_run_and_a_given_one_reaches_its_full_width():
    """A fifth of the fish that were checked had a mark, so the run is about 25,000."""
    counts = {"trapped": 5000, "angled_marked": 2, "angled_unmarked": 8, "angled_registered": 12}
    run = FishedRun(pd.DataFrame([counts | {"recaptured_marked": 20, "recaptured_unmarked": 80}]))
    assert 75_000 < run._weights(run.defaults["abundance"])[0][-1] < 125_000
    assert run._weights(Prior(gamma=(0.01, 100_000)))[0][-1] == pytest.approx(81_000, abs=1)
    with pytest.raises(InputError, match="no run above 4,0"):
        run.check(run.defaults | {"abundance": Prior(gamma=(0.01, 5000))})


def test_large_fished_runs_are_drawn_from_their_exact_law():
    """With a flat prior and 300 fish seen, those never seen are negative binomial."""
    runs = np.arange(1.0, 20_000)
    rng = np.random.default_rng(0)
    seen, uniform = rng.uniform(0.05, 0.4, 200), rng.random(200)
    drawn = _draw_run(runs, stats.binom.logpmf(300, runs, 0.5) + runs * np.log(2), np.log1p(-seen), uniform)
    np.testing.assert_array_equal(drawn, 300 + stats.nbinom.ppf(uniform, 301, seen))


@pytest.mark.long
def test_few_recaptures_give_the_right_runs_and_a_flat_prior_is_warned_of():
    """Every year has 1,000 fish and an efficiency of 10%."""
    table = pd.DataFrame({"year": range(2000, 2020), "caught": 100, "marked": 50, "recaptured": [3, 5, 7, 5] * 5})
    trap = Trap(table, draws=500)
    assert trap.abundance().abundance.mean() == pytest.approx(1000, rel=0.06)
    assert trap.warnings == []
    flat = Trap(table, priors={"abundance": {"uniform": [0, 50_000]}}, draws=500)
    assert flat.abundance().abundance.mean() > 1200
    assert "the runs are too high" in flat.warnings[-1]


@pytest.mark.long
def test_a_small_fished_run_is_not_drawn_towards_the_scorffs():
    """The counts are those expected of 50 fish, of which 40% are trapped, 10% shown by anglers and 10% recaptured."""
    counts = {"trapped": 20, "angled_marked": 2, "angled_unmarked": 3, "angled_registered": 6}
    table = pd.DataFrame({"year": range(2000, 2010)} | counts | {"recaptured_marked": 2, "recaptured_unmarked": 3})
    assert Trap(table, draws=500).abundance().abundance.mean() == pytest.approx(50, rel=0.06)


@pytest.mark.long
def test_the_scorff_runs_are_those_of_the_long_reference_run(shared):
    published = {"abundance": {"gamma": [3.4, 500]}}
    trap = Trap(shared / "data" / "traps" / "scorff_adults.csv", years=(1995, 1999), priors=published)
    found = trap.tidy().set_index("name")
    np.testing.assert_allclose(trap.abundance().abundance, [693, 685, 430, 589, 233], rtol=0.02)
    names = ["trap_efficiency", "shown_share", "survival", "recapture_rate", "angling_rate", "registered_share"]
    np.testing.assert_allclose(found.estimate[names], [0.735, 0.633, 0.87, 0.126, 0.15, 0.76], rtol=0.04)
    assert found.status[names].tolist() == ["ok"] * 2 + ["unidentified"] * 4
    assert 75 < found.estimate["catch[1995]"] < found.estimate["abundance[1995]"] - found.estimate["spawners[1995]"]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("recaptured", 121, "row 3: recaptured = 121.0 is more than marked"),
        ("caught", -4, "row 3: caught = -4 is not a count"),
        ("year", 1990, "row 3: year = 1990 is a duplicate"),
        ("flow", None, "row 3: flow is empty"),
        ("caught", 70_000, "must be uniform from 0 to well above the largest catch"),
    ],
)
def test_an_impossible_row_is_named(series, column, value, message):
    table = series[0].copy()
    table.loc[2, column] = value
    with pytest.raises(InputError, match=message):
        Trap(table, priors={"abundance": {"uniform": [0, 50_000]}})


def test_an_impossible_fishery_and_an_unknown_prior_are_named(series):
    run = {"year": [2000], "trapped": 9, "angled_marked": 5, "angled_unmarked": 3, "angled_registered": 7}
    with pytest.raises(InputError, match="row 1: angled_registered = 7 is less than"):
        Trap(pd.DataFrame(run | {"recaptured_marked": 1, "recaptured_unmarked": 1}))
    with pytest.raises(InputError, match="Did you mean 'flow_slope'"):
        Trap(series[0], priors={"flowslope": {"normal": [0, 1]}})


@pytest.mark.long
def test_chains_that_did_not_mix_give_no_intervals(series, tmp_path):
    """The arguments are also of the kinds that a data frame hands out."""
    table = series[0]
    years = table.year.iloc[[0, 5]]
    trap = Trap(table, covariates="flow", years=years, draws=np.float64(10), seed=np.int64(1))
    assert not trap.converged
    assert "have not mixed" in trap.warnings[0]
    assert trap.tidy()[["se", "lower", "upper"]].isna().all(axis=None)
    assert trap.tidy()[["estimate", "r_hat"]].notna().all(axis=None)
    assert trap.abundance()[["lower", "upper"]].isna().all(axis=None)
    assert trap.abundance().year.tolist() == list(range(1990, 1996))
    assert not trap.plot_efficiency().axes[0].collections
    trap.save(tmp_path)
    assert pd.read_csv(tmp_path / "abundance.csv").lower.isna().all()
    with pytest.raises(InputError, match="modelled must be a table"):
        trap.plot_abundance(table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"years": [1990, 1991, 1992]}, "the first year and the last"),
        ({"years": "1990"}, "Each of years must be a number"),
        ({"years": np.int64(1980)}, "No row lies in those years"),
        ({"covariates": 3}, "Each of covariates must be one name"),
        ({"priors": ["flow_slope"]}, "priors must be a dict"),
        ({"draws": 20.5}, "draws must be a whole number"),
        ({"seed": -1}, "seed must be a whole number"),
    ],
)
def test_a_wrong_argument_is_named(series, arguments, message):
    with pytest.raises(InputError, match=message):
        Trap(series[0], **arguments)

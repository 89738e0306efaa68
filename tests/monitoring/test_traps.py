import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tabasco import InputError, Trap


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
    (tmp_path / "priors.toml").write_text("[priors]\nabundance = { uniform = [0, 100000] }")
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
    assert (summary["priors"]["abundance"], summary["warnings"]) == ("uniform(0, 100000)", [])
    assert {"abundance.png", "efficiency.png", "modelled.csv"} <= {path.name for path in (tmp_path / "out").iterdir()}
    assert "no fit" in cli("sanity", tmp_path / "out").err


def test_the_oir_posterior_is_that_of_exact_integration(shared):
    found = Trap(shared / "data" / "traps" / "oir_smolts.csv").tidy().set_index("name")
    found = found.loc[["flow_slope", "intercept", "efficiency_sd"]]
    assert (abs(found.estimate - [-0.327, 2.361, 0.377]) < 3.5 * found.se / np.sqrt(found.effective_draws) + 5e-4).all()
    np.testing.assert_allclose(found.se, [0.075, 0.366, 0.132], rtol=0.07)


@pytest.mark.long
def test_the_scorff_runs_are_those_of_the_long_reference_run(shared):
    trap = Trap(shared / "data" / "traps" / "scorff_adults.csv", years=(1995, 1999))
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
        Trap(table)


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

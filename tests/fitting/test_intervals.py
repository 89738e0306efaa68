import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tabasco
from tabasco import InputError, Study
from tabasco.fitting.search import distinct
from tests.studies import PUBLISHED, TRUTH, estimates, failed_checks, surveyed
from tests.worlds import small_units

MODEL = PUBLISHED | {"reference_unit": "A"}
MAIN = ["sigma_km", "passability", "confluence_exponent"]


@pytest.fixture(scope="module")
def tables():
    return surveyed(sites=400, visits=1)


@pytest.fixture(scope="module")
def fit(tables):
    return Study(*tables, model=MODEL).fit()


@pytest.fixture(scope="module")
def copied(tables):
    """Every survey four times over: no more is known than from one."""
    surveys = pd.concat([tables[2]] * 4).assign(operation_id=lambda rows: np.arange(len(rows)))
    return Study(*tables[:2], surveys, model=MODEL | {"intervals": "clustered"}).fit()


def widths(table):
    return np.log(table.upper / table.lower).to_numpy()


@pytest.mark.long
def test_copies_of_a_survey_narrow_no_clustered_profile_or_bootstrap_interval(fit, copied):
    once = widths(estimates(fit).loc[MAIN])
    np.testing.assert_allclose(widths(estimates(copied).loc[MAIN]), once, rtol=0.15)
    np.testing.assert_allclose(widths(copied.profile(MAIN)), once, rtol=0.15)
    resampled = copied.bootstrap(200)
    np.testing.assert_allclose(widths(estimates(resampled).loc[MAIN]), once, rtol=0.25)
    np.testing.assert_allclose(widths(resampled.stock()), widths(copied.stock()), rtol=0.25)
    np.testing.assert_allclose(widths(estimates(copied.bootstrap(200, "simulation")).loc[MAIN]), once / 2, rtol=0.25)


def test_a_year_with_one_survey_is_not_made_exact_by_clustering(tables):
    surveys = tables[2].copy()
    surveys.loc[surveys["count"].idxmax(), "year"] = 2002
    plain, clustered = (
        estimates(Study(*tables[:2], surveys, model=MODEL | {"intervals": kind}).fit()).se.dropna()
        for kind in ("wald", "clustered")
    )
    assert (clustered >= plain * (1 - 1e-9)).all()
    assert clustered["log_recruitment[2002]"] > 0.5


def test_a_profile_limit_is_where_a_refit_loses_1_92(tables, fit):
    limits = fit.profile("passability").iloc[0]
    for end in (limits.lower, limits.upper):
        held = Study(*tables, model=MODEL, parameters={"passability": end}).fit()
        assert held.neg_log_likelihood - fit.neg_log_likelihood == pytest.approx(1.92, abs=0.01)


@pytest.mark.long
def test_the_stock_of_any_reaches_adds_up_and_has_its_interval(fit):
    reaches, by_basin = fit.reaches(2001).set_index("reach_id"), fit.stock("basin").query("year == 2001")
    assert by_basin.eels.tolist() == pytest.approx([*reaches.groupby("basin_id").eels.sum(), reaches.eels.sum()])
    np.testing.assert_allclose(by_basin.lower, fit.stock().query("year == 2001").lower)
    one, area = fit.stock(reaches=[77]).iloc[-1], 10 * reaches.length_km[77] * reaches.width_m[77]
    ends = reaches.loc[77, ["density_lower", "density_100m2", "density_upper"]].to_numpy(float)
    np.testing.assert_allclose(ends * area, [one.lower, one.eels, one.upper])

    drawn = fit.bootstrap(300, "simulation")
    ratio = np.log(drawn.reaches().eval("density_upper / density_lower")) / np.log(
        reaches.eval("density_upper / density_lower").values
    )
    assert 0.8 < ratio.quantile(0.02) < ratio.quantile(0.98) < 1.2
    np.testing.assert_allclose(drawn.trend()[["lower", "upper"]], fit.trend()[["lower", "upper"]], atol=0.02)
    with pytest.raises(InputError, match="No reach has the id 999"):
        fit.stock(reaches=[1, 999])


@pytest.mark.parametrize(
    ("likelihood", "noise"),
    [
        ("censored-lognormal", {}),
        ("delta-lognormal", {"presence_intercept": -1, "presence_slope": 1}),
        ("negative-binomial", {"nb_size": 0.7, "nb_size_exponent": 0.3, "site_sd": 0.8}),
    ],
)
def test_residuals_are_standard_normal_at_the_truth_and_not_elsewhere(likelihood, noise):
    model, truth = PUBLISHED | {"likelihood": likelihood}, TRUTH | noise | {"log_recruitment[2001]": 4}
    tables = surveyed(model, truth, sites=1500, visits=1)
    right, wrong = (
        Study(*tables, model=model, parameters=p).simulate().residuals(1) for p in (truth, truth | {"sigma_km": 30})
    )
    assert stats.kstest(right.residual, "norm").pvalue > 0.01 > 1e6 * stats.kstest(wrong.residual, "norm").pvalue


def test_a_search_leaves_a_false_start_and_gives_the_same_answer_each_time(tables, fit):
    stopped = Study(*tables, model=MODEL | {"max_iterations": 40}, parameters={"sigma_km": {"start": 0.011}}).fit()
    best = stopped.search(8, seed=1)
    assert best.neg_log_likelihood == pytest.approx(fit.neg_log_likelihood)
    assert best.optima().starts[0] >= 2
    assert best.optima().sigma_km[0] == pytest.approx(estimates(fit).estimate["sigma_km"], rel=1e-4)
    pd.testing.assert_frame_equal(best.optima(), stopped.search(8, seed=1).optima())


def test_optima_are_told_apart_by_their_value_and_by_what_they_predict():
    def ended(value, count, converged=True):
        return {"value": value, "counts": np.array([count]), "converged": converged}

    groups = distinct([ended(7, 1), ended(5, 1), ended(5.001, 1.001), ended(5.002, 3), ended(1, 1, False)])
    assert [[each["value"] for each in group] for group in groups] == [[5, 5.001], [5.002], [7]]


@pytest.mark.long
def test_nuts_agrees_with_maximum_likelihood_on_the_demo_and_heeds_a_prior(cli, tmp_path):
    study = tabasco.write_demo(tmp_path)
    plain = Study.from_file(study).fit()
    study.write_text(study.read_text() + '[priors]\n"unit_effect[South]" = { normal = [-0.3, 0.05] }\n')
    outcome = cli("bayes", study, "--out", tmp_path / "out", "--draws", 400, "--warmup", 200)
    assert (outcome.status, "Warning" in outcome.err, "credible" in outcome.out) == (0, False, True)
    posterior = tabasco.load(tmp_path / "out")
    found, best = (estimates(each).loc[[*MAIN, "observation_sd"]] for each in (posterior, plain))
    assert (abs(found.estimate - best.estimate) < 0.5 * best.se).all()
    np.testing.assert_allclose(found.se, best.se, rtol=0.2)

    # A normal prior on a normal likelihood gives their weighted mean.
    data, unit = estimates(plain).loc["unit_effect[South]"], estimates(posterior).loc["unit_effect[South]"]
    assert unit.estimate == pytest.approx(np.average([data.estimate, -0.3], weights=[data.se**-2, 400]), abs=0.008)
    assert {"r_hat", "divergences"} <= set(posterior.sanity().check)
    assert posterior.to_arviz().posterior["sigma_km"].shape == (2, 400)
    assert (tmp_path / "out" / "posterior.nc").stat().st_size > 10_000


@pytest.fixture(scope="module")
def sixteen_units():
    """A fit with three surveys in each unit, and its bootstrap by simulation."""
    fit = small_units(0).fit(field=False)
    return fit, fit.bootstrap(100, "simulation")


def test_a_bootstrap_by_simulation_does_not_draw_shrunk_units_together_twice(sixteen_units):
    fit, simulated = sixteen_units
    own = estimates(fit).filter(like="unit_effect[", axis=0).dropna(subset="lower")
    drawn = estimates(simulated).loc[own.index]
    slope = np.polyfit(own.estimate, (drawn.lower + drawn.upper) / 2, 1)[0]
    assert slope == pytest.approx(1, abs=0.1)


def test_a_stored_bootstrap_that_was_shrunk_twice_loads_and_asks_to_be_run_again(sixteen_units, tmp_path):
    sixteen_units[1].save(tmp_path)
    assert "refits" not in failed_checks(tabasco.load(tmp_path))
    stored = tmp_path / "model" / "fit.json"
    stored.write_text(re.sub(r',\s*"shrunk_once": true', "", stored.read_text()))
    assert "An earlier release made them" in failed_checks(tabasco.load(tmp_path))["refits"]

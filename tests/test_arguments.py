"""Arguments as Python users give them. Each call gives what its plain form gives, or a clear error."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import tabasco
from tabasco import InputError, Management, Study
from tests.studies import coast, fished, known

YEARS = (2018, 2019, 2020)


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    reaches, obstacles = coast(barriers=12)
    obstacles = obstacles.assign(obstacle_id=range(1, 13), cost=np.arange(12.0) % 3 + 1)
    rng = np.random.default_rng(0)
    surveys = fished(known(reaches, obstacles, YEARS), rng, rng.choice(reaches.reach_id, 30), YEARS)
    fit = Study(reaches, obstacles, surveys).fit()
    found = {"fit": fit, "m": Management(fit, draws=3), "r": reaches, "o": obstacles, "s": surveys}
    return globals() | found | {"folder": tmp_path_factory.mktemp("out")}


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        ("m.escapement(years=2020)", "m.escapement(years=[2020])"),
        ("m.escapement(years=fit.stock().year.unique())", "m.escapement()"),
        ("m.escapement(years=fit.stock().year)", "m.escapement()"),
        ("fit.stock(reaches=r.reach_id.iloc[3])", "fit.stock(reaches=[3])"),
        ("fit.trend(reaches=r[:3])", "fit.trend(reaches=[0, 1, 2])"),
        ("fit.stock(reaches='1003')", "fit.stock(reaches=[1003])"),
        ("fit.reaches(np.float64(2019))", "fit.reaches(2019)"),
        ("fit.network.select(1000).reaches", "fit.network.select([1000]).reaches"),
        ("fit.network.select('1000').reaches", "fit.network.select([1000]).reaches"),
        ("m.passing(r.reach_id[3:4])", "m.passing(3)"),
        ("m.scenario(remove=np.int64(12)).change()", "m.scenario(remove=[12]).change()"),
        ("m.scenario(remove=o[:2]).change()", "m.scenario(remove=[1, 2]).change()"),
        ("m.scenario(recruitment=pd.Series({'A': 2})).change()", "m.scenario(recruitment={'A': 2}).change()"),
        ("m.scenario(build={'reach_id': r.reach_id[3]}).change()", "m.scenario(build=[{'reach_id': 3}]).change()"),
        ("m.plan(3, among='12').curve", "m.plan(3, among=[12]).curve"),
        ("m.plan(np.int64(4), o.set_index('obstacle_id').cost).curve", "m.plan(4).curve"),
        ("m.plan(4, dict(zip(o.obstacle_id, o.cost))).curve", "m.plan(4).curve"),
        ("m.compare({'a': m.scenario(), 'b': m.scenario(remove=1)})", "m.compare({'a': {}, 'b': {'remove': [1]}})"),
        (
            "Management(fit, {'b0_years': np.array([2018, 2019])}, draws=np.int8(0)).escapement()",
            "Management(fit, {'b0_years': [2018, 2019]}, draws=0).escapement()",
        ),
        ("m.plan(3, among={12: 1}).curve", "m.plan(3, among=[12]).curve"),
        ("fit.residuals(np.random.default_rng(3))", "fit.residuals(np.random.SeedSequence(3))"),
        ("fit.simulate_surveys(None)[['site_id']]", "fit.simulate_surveys([1, 2])[['site_id']]"),
        ("Management(fit, draws=False).escapement()", "Management(fit, draws=0).escapement()"),
        ("m.compare({1: {}, 2: {'remove': 1}})[['plan']]", "pd.DataFrame({'plan': [1, 2]})"),
        ("fit.bootstrap(4.0, workers=2).stock()", "fit.bootstrap(4).stock()"),
        (
            "Study(r, o, s, model={'habitat': 'width_m'}).fit().tidy()",
            "Study(r, o, s, model={'habitat': ['width_m']}).fit().tidy()",
        ),
        (
            "Study(r, o, {'source': s, 'years': np.array([2018, 2019])}).surveys",
            "Study(r, o, s[s.year < 2020]).surveys",
        ),
        ("fit.save(folder, fit.stock().year.max()) or tabasco.load(folder).stock()", "fit.stock()"),
        ("pickle.loads(pickle.dumps(fit)).stock()", "copy.deepcopy(fit).stock()"),
    ],
)
def test_a_call_gives_what_its_plain_form_gives(names, given, plain):
    pd.testing.assert_frame_equal(eval(given, names | {"copy": copy, "pickle": pickle}), eval(plain, names))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("fit.stock(by=['unit', 'basin'])", "by must be one name"),
        ("fit.stock(2020)", "by must be one name"),
        ("fit.reaches(2019.5)", "A year must be a whole number"),
        ("fit.reaches([2019, 2020])", "A year must be a whole number"),
        ("fit.bootstrap(5, seed=-1)", "seed must be a whole number of 0 or more"),
        ("fit.save(None)", "folder must be a path"),
        ("fit.stock(reaches=o.drop(columns='reach_id'))", "no column reach_id"),
        ("tabasco.compare([fit, fit])", "fits must be a dict"),
        ("Management('results')", "A Fit is needed"),
        ("m.plan(2, o.cost)", "needs obstacle_id as its index"),
        ("m.plan(2, [1] * 12)", "cost is a list"),
        ("m.plan(np.nan)", "The budget must be a number"),
        ("m.rank(by='eels')", "cannot be chosen by 'eels'"),
        ("m.rank(by='eels_regained', kg=True)", "Leave out kg"),
        ("m.passing([1, 2])", "one reach"),
    ],
)
def test_a_wrong_call_is_named(names, call, message):
    with pytest.raises(InputError, match=message):
        eval(call, names | {"tabasco": tabasco})

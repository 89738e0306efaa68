"""Designs beside a dense Gaussian calculation, closed forms, and full refits."""

import json

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from scipy import linalg

import tabasco
from tabasco import InputError, Study, Workers
from tabasco.api.design import present_of
from tabasco.inputs.planned_sites import every_reach, read_sites
from tabasco.model.population import Field, Population
from tabasco.surveying.information import Information
from tabasco.surveying.protocols import completed, offered
from tabasco.surveying.stock import StockCovariances
from tabasco.surveying.widths import Reported, widths_from
from tests import plans

ANYWHERE = {"min_width_m": 0, "max_width_m": 100}
PROTOCOLS = {"complete": ANYWHERE | {"cost": 1}, "points": ANYWHERE | {"cost": 0.2}}


@pytest.fixture(scope="module")
def fit():
    return plans.crowded_fit()


@pytest.fixture(scope="module")
def present(fit):
    return present_of(fit)


def field_prior(reaches, shape):
    """exp(−distance along the river / range), walking from each reach to the sea."""
    rows = {reach.reach_id: reach for reach in reaches.itertuples()}
    paths = []
    for reach in rows.values():
        path = {reach.reach_id: 0.0}
        while not pd.isna(reach.downstream_id):
            below = rows[reach.downstream_id]
            path[below.reach_id] = path[reach.reach_id] + sum(5 * r.length_km / r.width_m for r in (reach, below))
            reach = below
        paths.append(path)
    distance = np.array([[min((a[k] + b[k] for k in a if k in b), default=np.inf) for b in paths] for a in paths])
    return shape.sd**2 * (np.exp(-distance / shape.range_km) + shape.own**2 * np.eye(len(paths)))


@pytest.fixture(scope="module")
def dense(present):
    """The visits, the code's covariances, and the whole covariance of those visits and then of the three stocks.

    The state is the parameters, the field in every reach, and the old sites' effects. Every slope is a difference.
    """
    model, x, year = present.model, present.x, present.year
    visits = completed(present, every_reach(present.reaches)[0], offered(present, PROTOCOLS))
    covariances = StockCovariances(present, visits)
    surveys = pd.concat([model.surveys, visits], ignore_index=True)
    reach, old, count = present.rows_of(surveys), len(model.surveys), len(present.reaches)
    free = np.flatnonzero(~model.parameters.fixed & ~model.held_in_refits)
    field = present.population.field
    unit = present.unit[model.network.pieces.reach]

    def log_stocks(x, values):
        eels = Population.of(model, x, field._replace(values=values)).eels(year)
        return np.log([*np.bincount(unit, eels), eels.sum()])

    def uncrowded(x):
        x = x.copy()
        x[model.crowding.at.start] = 0
        population = Population.of(model, x, Field(field.values))
        by_year = np.array([population.log_free_density(each) for each in model.years])
        counted = by_year[surveys.year - model.years[0], reach] + model.catch.log_efficiency(x)
        return np.array([counted, population.log_expected(surveys) - counted])

    step, now, stocks = 1e-3, uncrowded(x), log_stocks(x, field.values)
    moves = step * np.eye(len(x))[free]
    of_free, of_rest = np.moveaxis([(uncrowded(x + move) - now) / step for move in moves], 0, -1)
    of_stocks = [log_stocks(x + move, field.values) for move in moves]
    richer = Population.of(model, x, field._replace(values=field.values + step)).eels(year)
    gained = np.bincount(model.network.pieces.reach, richer - present.eels)  # a reach's field moves only its own eels
    of_stocks += [
        stocks + np.log1p(gain * np.array([u == 0, u == 1, 1]) / np.exp(stocks))
        for gain, u in zip(gained, present.unit, strict=True)
    ]

    point = present.fit.objective.at(present.fit.estimate.state)
    slope = np.append(point.local.slope, covariances._slope)[:, None]
    sites = np.eye(model.site.max() + 1)
    of_sites = np.vstack([sites[model.site], np.zeros((len(visits), len(sites)))])
    rows = np.hstack([slope * of_free + of_rest, slope * np.eye(count)[reach], of_sites])
    site_variance = present.information.site_variance
    prior = linalg.block_diag(
        point.objective.penalty.matrix(point.x)[np.ix_(free, free)],
        np.linalg.inv(field_prior(present.reaches, model.field_shape(x))),
        np.diag(np.exp(point.effects[-len(sites) :]) / site_variance),
    )
    posterior = np.linalg.inv(prior + rows[:old].T @ (point.local.weight[:, None] * rows[:old]))
    wanted = np.vstack([rows[old:], np.pad((of_stocks - stocks).T / step, ((0, 0), (0, len(sites))))])
    whole = wanted @ posterior @ wanted.T
    whole[:-3, :-3] += site_variance * np.equal.outer(*[visits.candidate.to_numpy()] * 2)
    return visits, covariances, whole


def test_the_covariances_of_visits_and_stocks_equal_dense_ones(dense):
    visits, covariances, whole = dense
    close = {"rtol": 0.005, "atol": 3e-4}
    np.testing.assert_allclose(covariances.variance, np.diag(whole)[:-3], **close)
    first = np.arange(len(visits) // 2)
    np.testing.assert_allclose(
        covariances.between(first, first + len(first)), whole[first, first + len(first)], **close
    )
    for visit in range(0, len(visits), 13):
        found = covariances.with_visits(np.array([visit]), np.ones(1), None)
        np.testing.assert_allclose(found, whole[visit, :-3], **close)
    for target in range(3):
        variance, with_visits = covariances.with_target(target, None)
        np.testing.assert_allclose(
            [*with_visits, variance], whole[target - 3, [*range(len(visits)), target - 3]], **close
        )


@pytest.mark.parametrize(
    ("units", "targets"),
    [
        ("all", [-1]),
        pytest.param("B", [-2], marks=pytest.mark.long),
        pytest.param("each", [-3, -2], marks=pytest.mark.long),
    ],
)
def test_each_site_is_the_best_for_its_cost_and_narrows_as_a_dense_update_does(fit, dense, units, targets):
    visits, covariances, whole = dense
    design = tabasco.design(fit, 5, units=units, protocols=PROTOCOLS)

    def left(made):
        among = whole[np.ix_(made, made)] + np.diag(covariances.noise[made])
        return np.diag(whole[-3:, -3:] - whole[-3:, made] @ np.linalg.solve(among, whole[made, -3:]))

    made, cost = [], visits.cost.to_numpy()
    ways = {reach: [[a], [b], [a, b]] for reach, (a, b) in visits.groupby("reach_id").indices.items()}
    for site in design.sites.itertuples():
        before = left(made)

        def gain(way, made=made, before=before):
            return (before - left(made + way))[targets].sum() / cost[way].sum()

        best = max(gain(way) for own in ways.values() for way in own)
        taken = ways.pop(site.reach_id)[2 if pd.notna(site.second_protocol) else int(site.protocol == "points")]
        assert gain(taken) > 0.99 * best
        made = made + taken
    stock = fit.stock().query("year == 2020")
    reported = np.log(stock.upper / stock.lower).to_numpy()
    np.testing.assert_allclose(design.units.present_width, reported)
    expected = widths_from(np.column_stack([left([]), left(made)]), Reported(reported, reported))[:, 1]
    np.testing.assert_allclose(design.units.width, expected, rtol=0.003)
    assert (design.units.width.iloc[targets] ** 2).sum() < (design.units.random_width.iloc[targets] ** 2).sum()


def test_doubt_that_new_sites_cannot_reach_stays_in_the_width():
    """That between members; none; a little beyond the first order; and much, which does not stay."""
    variances = np.array([[0.04, 0.0], [0.04, 0.01], [0.04, 0.03], [1, 0.01]])
    reported = 3.919928 * np.sqrt([[0.0625, 0.01, 0.05, 3], [0.04, 0.01, 0.05, 3]])
    found = (widths_from(variances, Reported(*reported)) / 3.919928) ** 2
    np.testing.assert_allclose(found, [[0.0625, 0.0225], [0.01, 0.0025], [0.05, 0.04], [3, 0.015]], rtol=1e-5)


def test_a_file_of_candidates_may_have_only_their_reaches(present, tmp_path):
    (tmp_path / "reaches.csv").write_text("reach_id\n3\n1002\n")
    found = read_sites(tmp_path / "reaches.csv", "candidates", present.reaches, present.model.catch.known)
    assert found.table.reach_id.tolist() == [3, 1002]


def test_the_information_in_a_count_is_that_of_the_negative_binomial(present):
    x = present.x.copy()
    x[present.model.noise.at] = np.log(3), 0, np.log(0.5)
    information = Information(present.model, x)
    mean = np.array([1e-7, 0.01, 0.7, 12, 900])
    np.testing.assert_allclose(information.of(np.log(mean)), 1 / (1 / mean + 1 / 3), rtol=0.002)
    at_sites = mean[:, None] * np.random.default_rng(0).gamma(4, 1 / 4, 50_000)
    np.testing.assert_allclose(information.over_sites(np.log(mean)), (1 / (1 / at_sites + 1 / 3)).mean(1), rtol=0.01)


@pytest.mark.long
def test_sites_are_fished_twice_to_calibrate_a_protocol_that_is_little_known():
    """Points are all that can fish the wide rivers, where the eels are, and one survey is all that is known of them."""
    reaches, obstacles, surveys = plans.tables()
    surveys = surveys.drop(surveys.index[surveys.protocol == "points"][1:])
    sites_differ_much = {"site_sd": 1.2, "nb_size": 20}
    fit = Study(reaches, obstacles, surveys, parameters=sites_differ_much).fit()
    protocols = {"complete": {"max_width_m": 6}, "points": ANYWHERE}
    with_pairs, without = (
        tabasco.design(fit, budget=30, protocols=protocols, calibrate=each) for each in (True, False)
    )
    pairs = with_pairs.sites.dropna(subset="second_protocol")
    assert len(pairs) and (pairs.cost == 2).all() and (pairs.width_m <= 6).all()
    assert without.sites.second_protocol.isna().all()
    assert with_pairs.sites.cost.sum() == without.sites.cost.sum() == 30
    assert with_pairs.units.width.iloc[-1] < without.units.width.iloc[-1]


def test_candidates_keep_their_protocols_areas_and_costs(fit):
    best = tabasco.design(fit, 1).sites.reach_id.item()
    candidates = pd.DataFrame({"site_id": ["dear", "cheap", "third"], "reach_id": [best, best, 24], "cost": [9, 1, 1]})
    candidates = candidates.assign(protocol=["Complete", "complete", None], area_m2=[300, 300, None])
    design = tabasco.design(fit, 3, budget=5, candidates=candidates, calibrate=False)
    assert design.sites[["site_id", "protocol", "area_m2"]].to_numpy().tolist() == [
        ["cheap", "complete", 300],
        ["third", "complete", 400],
    ]
    assert "allow only 2 of the 3 sites" in design.warnings[0]
    narrow = tabasco.design(fit, 1, candidates=pd.DataFrame({"reach_id": [0, 24]}), protocols="complete")
    assert narrow.excluded[["id", "reason"]].to_numpy().tolist() == [["1", "its river suits no protocol"]]


def test_a_limit_on_one_protocol_leaves_no_width_without_any(present):
    for widest in 3, 9:
        complete, points = offered(present, {"complete": {"max_width_m": widest}, "points": 1}).itertuples()
        assert complete.min_width_m == 0 < points.min_width_m <= complete.max_width_m == widest < points.max_width_m


def test_a_site_that_is_already_surveyed_is_no_new_one_and_a_misnamed_column_is_told(fit):
    own = plans.tables()[2][["site_id", "reach_id"]].drop_duplicates().head(3)
    candidates = own.assign(site_id=[own.site_id.iloc[0], "renamed", "upstream"], position=[None, 0.301, 0.9])
    design = tabasco.design(fit, 3, candidates=candidates.assign(cost_eur=500))
    assert design.sites.site_id.tolist() == ["upstream"]
    assert design.excluded.reason.tolist() == ["it is already a site of the surveys"] * 2
    assert "the column cost_eur was not used" in design.warnings[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sites": None}, "number of new sites, or a budget"),
        ({"sites": 0}, "whole number of 1 or more"),
        ({"budget": 0.5}, "buys no site"),
        ({"target": "trend", "years": 2035}, "not a date"),
        ({"target": "trend", "units": "B", "candidates": pd.DataFrame({"reach_id": [1]})}, "tells anything of B"),
        (
            {"protocols": {"complete": 800}, "candidates": pd.DataFrame({"reach_id": [1], "protocol": "points"})},
            "'points', whose cost is not given",
        ),
        ({"candidates": pd.DataFrame({"site_id": ["a", "Total"], "reach_id": [1, None]})}, "row 2: this is a total"),
        ({"target": "eels"}, '"stock" or "trend"'),
        ({"units": "C"}, "no unit 'C'"),
        ({"protocols": ["point"]}, "Did you mean 'points'"),
        ({"protocols": {"points": 0}}, "cost: Input should be greater than 0"),
        ({"protocols": {"points": {"min_width_m": 900}}}, "No protocol suits"),
        ({"candidates": pd.DataFrame({"reach_id": [1, 999]})}, "row 2: reach_id = 999 is unknown"),
        ({"candidates": pd.DataFrame({"reach_id": [1, 2], "cost": [1, None]})}, "row 2: cost is empty"),
        ({"candidates": pd.DataFrame({"reach_id": [1], "protocol": ["net"]})}, "row 1: protocol = net is that of no"),
        ({"candidates": pd.DataFrame({"place": [1]})}, "no column for reach_id"),
        ({"candidates": pd.DataFrame({"reach_id": []})}, "it has no rows"),
    ],
)
def test_a_bad_request_is_refused_with_its_remedy(fit, arguments, message):
    with pytest.raises(InputError, match=message):
        tabasco.design(fit, **{"sites": 2} | arguments)


def test_a_fit_with_no_field_is_refused():
    reaches, obstacles, _ = plans.tables()
    with pytest.raises(InputError, match='preset = "recommended"'):
        tabasco.design(plans.known(reaches, obstacles), 2)


@pytest.mark.long
def test_the_commands_plan_from_a_folder_and_from_each_other(fit, cli, tmp_path):
    fit.save(tmp_path / "fit")
    asked = "--sites", 4, "--protocols", "complete=2,points", "--widest", "complete=9"
    assert cli("design", tmp_path / "fit", *asked, "--out", tmp_path / "design").status == 0
    design = tabasco.design(fit, 4, protocols={"complete": {"cost": 2, "max_width_m": 9}, "points": 1})
    assert pd.read_csv(tmp_path / "design/sites.csv").reach_id.tolist() == design.sites.reach_id.tolist()
    assert json.loads((tmp_path / "design/summary.json").read_text())["n_sites"] == 4
    outcome = cli("power", tmp_path / "fit", "--change", -0.2, "--design", tmp_path / "design", "--out", tmp_path / "p")
    assert outcome.status == 0
    expected = tabasco.power(fit, -0.2, design=design).units
    np.testing.assert_allclose(pd.read_csv(tmp_path / "p/power.csv").power, expected.power, rtol=1e-4)
    assert cli("design", tmp_path / "fit", "--sites", 4, "--protocols", "points=x", "--out", tmp_path).status == 2


@pytest.mark.long
def test_full_refits_narrow_as_promised(fit):
    units = tabasco.design(fit, 30, refits=12).units
    np.testing.assert_allclose(units.refit_width, units.width, rtol=0.12)
    assert (units.refit_width < 0.9 * units.present_width).all()


@pytest.mark.long
def test_the_first_sites_of_a_unit_narrow_it_as_full_refits_do():
    reaches, obstacles, surveys = plans.tables(seed=1, basins=6, sites=50, units="ABC")
    surveys = surveys[~surveys.reach_id.isin(reaches.reach_id[reaches.unit == "C"])]
    units = tabasco.design(Study(reaches, obstacles, surveys).fit(), 12, units="C", refits=4).units
    np.testing.assert_allclose(units.width[2:], units.refit_width[2:], rtol=0.3)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_refits_on_a_cluster_equal_those_in_threads(fit, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        for plan in (lambda **how: tabasco.design(fit, 5, **how), lambda **how: tabasco.power(fit, -0.3, 3, **how)):
            there = plan(refits=2, workers=Workers(scheduler=cluster.scheduler_address))
            pd.testing.assert_frame_equal(there.units, plan(refits=2, workers=2).units, rtol=1e-3)


@pytest.mark.long
def test_a_study_with_lines_lengths_and_passes_gets_a_map_and_takes_points(tmp_path):
    rivers = Study(Study.from_file(tabasco.write_demo(tmp_path / "demo")).network.select([1, 2]))
    study = tabasco.World(rivers, {"years": [2021, 2023], "sites": 40}).study({"size_classes": [300]}, lengths=True)
    fit = study.fit()
    design = tabasco.design(fit, 6, refits=1)
    design.save(tmp_path / "design", language="fr")
    assert {"map.png", "design.qgz"} < {path.name for path in (tmp_path / "design").iterdir()}
    assert design.units.refit_width.iloc[-1] == pytest.approx(design.units.width.iloc[-1], rel=0.35)

    points = pd.read_csv(tmp_path / "design/sites.csv")[["lon", "lat"]]
    points.loc[6] = points.loc[0] + 3
    again = tabasco.design(fit, 6, candidates=points)
    assert again.sites.reach_id.tolist() == design.sites.reach_id.tolist()
    assert again.excluded.reason.tolist() == ["it is farther than max_snap_m from any reach"]
    assert tabasco.power(fit, -0.95, 2, design=points, refits=1).units.refit_power.iloc[-1] == 1


@pytest.mark.long
def test_one_year_of_surveys_in_an_ensemble_is_planned_from_with_warnings():
    reaches, obstacles, surveys = plans.tables()
    rivals = {"no field": {"model": {"preset": "2026"}}, "as given": {}}
    ensemble = Study(reaches, obstacles, surveys.query("year == 2020")).ensemble(rivals, folds=2)
    design = tabasco.design(ensemble, 5)
    stock = ensemble.stock()
    np.testing.assert_allclose(design.units.present_width, np.log(stock.upper / stock.lower))
    assert design.units.width.iloc[-1] < design.units.present_width.iloc[-1]
    assert any("one member of the ensemble" in warning for warning in design.warnings)
    assert "under three years" in tabasco.power(ensemble).warnings[0]

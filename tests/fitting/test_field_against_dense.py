"""The sparse fit of a field equals a dense calculation that shares no code with it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special
from scipy.sparse.linalg import aslinearoperator

from tabasco import Study
from tabasco.fitting.field import design, spreads
from tabasco.fitting.field.gauss_newton import overlaps
from tabasco.fitting.field.marginal import Laplace
from tabasco.fitting.field.mode import find_mode
from tabasco.fitting.field.objective import FieldObjective
from tabasco.fitting.field.posterior import field_in_reaches
from tabasco.numerics.tree_matrix import BorderedMatrix, Strip, TreeMatrix, TreePattern
from tabasco.results.run import specified
from tests.depth import examples
from tests.studies import coast, fished, known

SD, RANGE_KM, SITE_SD, SIZE, CEILING = 0.8, 40.0, 0.5, 4.0, 0.2
MODEL = {"site_effects": True, "habitat": [], "spread_by": []}
HELD = {"sigma_km": 60, "field_sd": SD, "field_range_km": RANGE_KM, "site_sd": SITE_SD, "nb_size": SIZE}
HELD |= {"nb_size_exponent": 0, "crowding_ceiling": CEILING}


def field_covariance(reaches):
    """Between the middles of the reaches, by walking down from each."""
    rows = reaches.set_index("reach_id")
    length = rows.length_km / (rows.width_m / 10)
    paths = []
    for reach in rows.index:
        path, distance = {reach: 0.0}, 0.0
        while rows.downstream_id.notna()[reach]:
            below = rows.downstream_id[reach]
            distance += (length[reach] + length[below]) / 2
            path[below], reach = distance, below
        paths.append(path)
    apart = [[min((a[k] + b[k] for k in a if k in b), default=np.inf) for b in paths] for a in paths]
    return SD**2 * np.exp(-np.array(apart) / RANGE_KM)


def dense_fit(reaches, surveys, plain, bend):
    """A state is the level, the whole field in every reach, and the site effects."""
    own_variance = SD**2 * (bend**2 + 0.02**2)
    precision = np.linalg.inv(field_covariance(reaches) + own_variance * np.eye(len(reaches)))
    row = reaches.reset_index().set_index("reach_id")["index"][surveys.reach_id].to_numpy()
    site, count, k = surveys.site_id.to_numpy(), surveys["count"].to_numpy(float), SITE_SD**-2
    log_density = np.log(plain.predict(surveys).expected_count.to_numpy() / 500)
    field, sites = slice(1, 1 + len(reaches)), slice(1 + len(reaches), None)

    def log_mean(state):
        free = state[0] - 5 + log_density + state[field][row]
        return np.log(500) + free - bend * jnp.log1p(jnp.exp(free) / CEILING) + state[sites][site]

    def of_priors(state):
        return state[field] @ precision @ state[field] / 2 + k * (jnp.exp(state[sites]) - state[sites]).sum()

    def objective(state):
        mean = jnp.exp(log_mean(state))
        return of_priors(state) - (count * jnp.log(mean / (mean + SIZE)) + SIZE * jnp.log(SIZE / (mean + SIZE))).sum()

    @jax.jit
    def expand(state):
        mean, slopes = jnp.exp(log_mean(state)), jax.jacfwd(log_mean)(state)
        weights = (count + SIZE) * SIZE * mean / (mean + SIZE) ** 2
        return objective(state), jax.grad(objective)(state), slopes.T * weights @ slopes + jax.hessian(of_priors)(state)

    state = np.append(5.0, np.zeros(len(reaches) + site.max() + 1))
    with jax.enable_x64(True):
        for _ in range(200):
            value, gradient, hessian = map(np.asarray, expand(state))
            state = state - np.linalg.solve(hessian, gradient) / 2

    def stirling_falls_short(shape):
        return special.gammaln(shape) - (shape - 0.5) * np.log(shape) + shape - np.log(2 * np.pi) / 2

    ways = special.gammaln(count + SIZE) - special.gammaln(SIZE) - special.gammaln(count + 1)
    gained = np.bincount(site, count / (1 + count / 2))
    of_sites = special.gammaln(k) - k * np.log(k) - np.log(2 * np.pi) / 2 - stirling_falls_short(k + gained)
    determinants = np.linalg.slogdet(hessian[1:, 1:])[1] - np.linalg.slogdet(precision)[1]
    return value - ways.sum() + of_sites.sum() + determinants / 2, state, np.linalg.inv(hessian)


@pytest.mark.parametrize(("seed", "bend"), [(0, 0.0), (1, 0.6), (2, 0.3)])
def test_the_marginal_likelihood_modes_and_variances_are_those_of_a_dense_fit(seed, bend):
    rng, (reaches, _) = np.random.default_rng(seed), coast(seed, basins=3, per=12, units="A")
    plain = known(reaches)
    sites = np.repeat(rng.choice(reaches.reach_id[:24], 7), [1, 1, 2, 1, 1, 1, 1])  # the third basin has none
    surveys = fished(plain, rng, sites, [2020, 2020], lambda s: rng.choice([0, 0.1, 1], len(s)))
    model = MODEL | {"crowding": True}
    fit = Study(reaches, surveys=surveys, model=model, parameters=HELD | {"crowding_bend": bend}).fit()
    value, state, covariance = dense_fit(reaches, surveys, plain, bend)

    inner = fit._fitted
    tree = inner.model.field.tree
    laplace = Laplace(find_mode(inner.objective, inner.estimate.state, ~inner.model.parameters.fixed, tolerance=1e-12))
    effects = laplace.point.effects
    dense = np.concatenate([[0], 1 + tree.leaves, 1 + len(reaches) + np.arange(len(sites))])
    assert len(tree.shared) < len(reaches) / 2
    assert fit.neg_log_likelihood == pytest.approx(value, abs=2e-3)
    np.testing.assert_allclose(np.append(laplace.point.x[0], effects[len(tree.shared) :]), state[dense], atol=1e-5)
    variances = np.append(laplace.variances.parameters[0, 0], laplace.variances.effects[len(tree.shared) :])
    np.testing.assert_allclose(variances, np.diag(covariance)[dense], rtol=1e-5)

    # Every other reach follows from the nodes.
    everywhere = slice(1, 1 + len(reaches))
    bridge = tree.bridge(inner.model.field_shape(laplace.point.x)).weights
    np.testing.assert_allclose(bridge @ effects[: len(tree.parent)], state[everywhere], atol=1e-6)
    of_density = covariance[0, 0] + 2 * covariance[0, everywhere] + np.diag(covariance)[everywhere]
    np.testing.assert_allclose(inner.population.field.variance[0], of_density, rtol=5e-3)


def test_the_slope_of_the_marginal_likelihood_is_that_of_its_differences():
    rng, (reaches, _) = np.random.default_rng(0), coast(basins=4, per=20)
    years = range(2015, 2021)
    surveys = fished(known(reaches, years=years), rng, rng.choice(reaches.reach_id, 30), years, lambda s: 0.05, size=1)
    study = Study(reaches, surveys=surveys, model=MODEL | {"crowding": True}, parameters={"sigma_km": 60})
    inner = study.fit()._fitted
    estimated, outer = ~inner.model.parameters.fixed, inner.model.held_in_refits
    straight = inner.objective.curved().straightened(inner.estimate.x[inner.model.movement.at])
    start = Laplace(find_mode(straight, inner.estimate.state, estimated & ~outer))
    here = spreads.moved(start, 0.2 * outer, estimated & ~outer, tolerance=1e-12)
    for step in 1e-3 * np.eye(len(outer))[outer]:
        ahead, behind = (spreads.moved(here, way * step, estimated & ~outer, 1e-12).value for way in (1, -1))
        assert here.gradient @ step == pytest.approx((ahead - behind) / 2, rel=0.01, abs=5e-6)

    # The closed form for the curvature holds the surveys' weights, so it is near that of differences and no more.
    sd_at = inner.model.sd_at
    nudged = [
        spreads.moved(start, step, estimated & ~outer, 1e-10).gradient for step in 0.01 * np.eye(len(outer))[sd_at]
    ]
    closed = start.information.observed + np.diag(inner.objective.penalty.prior_precision[sd_at])
    base = spreads.moved(start, 0.0 * outer, estimated & ~outer, 1e-10).gradient
    np.testing.assert_allclose(closed, (nudged - base)[:, sd_at] / 0.01, rtol=0.1, atol=0.1)


def test_blocks_of_basins_give_the_hessian_and_the_variances_of_one_dense_matrix(monkeypatch):
    """With units, years, protocols, weirs and crowding, so that every kind of column is there."""
    monkeypatch.setattr(design, "_LEAST_BLOCK", 1)
    rng, (reaches, obstacles) = np.random.default_rng(0), coast(basins=4, per=20, barriers=15)
    years = range(2016, 2021)
    surveys = fished(known(reaches, obstacles, years), rng, rng.choice(reaches.reach_id, 30), years).sample(
        90, random_state=1
    )
    surveys["protocol"] = rng.choice(["complete", "points"], len(surveys))
    study = Study(reaches, obstacles, surveys, model=MODEL | {"crowding": True})
    model = specified(study._inputs, study._model, {})[0]
    objective, count = FieldObjective(model), len(model.parameters)
    objective = objective.straightened(objective.centre)
    free = ~model.parameters.fixed & ~model.held_in_refits
    laplace = Laplace(find_mode(objective, objective.start, free))
    curvature, local, prior = laplace.mode.curvature, laplace.point.local, laplace.point.prior
    assert len(objective.design.blocks) == 2

    of_free, of_rest = np.moveaxis([curvature.along(axis) for axis in np.eye(len(objective.start))], 0, -1)
    slopes = local.slope[:, None] * of_free + of_rest
    links = np.zeros((len(prior.link), len(prior.link)))
    links[np.arange(len(links)), objective.design.parent] = prior.link
    of_priors = linalg.block_diag(curvature.penalty, links + links.T + np.diag(prior.diagonal))
    moving = np.append(laplace.mode.moving, np.ones(len(links), bool))
    hessian = (slopes.T * local.weight @ slopes + of_priors)[np.ix_(moving, moving)]
    covariance = np.zeros_like(of_priors)
    covariance[np.ix_(moving, moving)] = np.linalg.inv(hessian)
    assert laplace.matrix.log_determinant == pytest.approx(np.linalg.slogdet(hessian)[1])
    pairs = (of_free, of_free), (of_rest, of_rest), (of_free, of_rest)
    np.testing.assert_allclose(
        laplace.variances.surveys, [(a @ covariance * b).sum(axis=1) for a, b in pairs], atol=1e-7
    )
    np.testing.assert_allclose(laplace.variances.effects, np.diag(covariance)[count:], atol=1e-7)
    np.testing.assert_allclose(laplace.matrix.solve(slopes[0]), covariance @ slopes[0], atol=1e-7)
    plain = (of_free + of_rest)[:, :count]
    np.testing.assert_allclose(overlaps(curvature), plain.T @ plain, atol=1e-8)
    # Reaches take the engine's slopes at their feet.
    at_surveys = field_in_reaches(laplace).variance[surveys.year - 2016, objective.design.reaches]
    np.testing.assert_allclose(at_surveys, laplace.variances.surveys.free, rtol=0.1)


def test_a_tree_is_factored_when_a_huge_link_rounds_a_pivot_to_0():
    huge = 2.0**100
    tree = TreeMatrix(TreePattern(np.array([-1, 0, -1])), np.array([1 + huge, 1 + huge, 4]), np.array([0, huge, 0]))
    assert (tree.pivot > 0).all()
    np.testing.assert_allclose(tree.solve(np.array([1.0, 1, 2])), [0, 0, 0.5], atol=1e-9)


@examples(10)
@given(st.integers(0, 10**6), st.sampled_from([1, 30, 300, 1500]))
def test_a_bordered_tree_solves_as_its_dense_matrix_does(seed, size):
    rng = np.random.default_rng(seed)
    parent = np.array([rng.integers(-1, k) for k in range(size)])
    link = rng.normal(size=size) * (parent >= 0)
    whole = np.zeros((size + 3, size + 3))
    whole[3 + np.arange(size), 3 + parent] = link
    whole[3:, :3] = rng.normal(size=(size, 3))
    whole += whole.T
    whole += np.diag(np.abs(whole).sum(axis=1) + 0.1)
    pattern = TreePattern(parent)
    tree = TreeMatrix(pattern, np.diag(whole)[3:], link)
    strip = Strip(pattern.rounds.order, np.arange(3), whole[3:, :3][pattern.rounds.order])
    schur = whole[:3, :3] - tree.eliminate(strip.nodes, pattern.rounds, strip.values)
    matrix = BorderedMatrix(schur, aslinearoperator(whole[3:, :3]), [strip], tree, np.ones(3, bool))
    values, inverse = rng.normal(size=size + 3), np.linalg.inv(whole[3:, 3:])
    np.testing.assert_allclose(whole @ matrix.solve(values), values, atol=1e-7)
    assert matrix.log_determinant == pytest.approx(np.linalg.slogdet(whole)[1])
    np.testing.assert_allclose(tree.variances()[0], np.diag(inverse))
    root = tree.root(np.eye(size))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-10)
    np.testing.assert_allclose(matrix.following(np.eye(3)), -inverse @ whole[3:, :3], atol=1e-10)
    root = matrix.corner_root(np.eye(3))
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(whole)[:3, :3], atol=1e-8)

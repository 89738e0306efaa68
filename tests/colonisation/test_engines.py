import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from tabasco.colonisation import Gaussian, Markov, Mirror
from tabasco.numerics.arrays import compiled, padded_size
from tabasco.numerics.normal import log_mean_density, log_tail
from tabasco.numerics.tree_sweeps import plan_sweeps
from tests.colonisation.oracles import (
    fate_of,
    floats,
    gaussian_loop,
    make_tree,
    mirror_loop,
    movement_for,
    random_tree,
    share,
)

seeds = st.integers(0, 10**6)
WALK = {"confluence_exponent": 0.7, "upstream_probability": expit(0.6), "stay_intercept": -1.0, "stay_slope": 1.5}


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(80):
        yield


def outlets(tree):
    return np.flatnonzero(tree.downstream < 0)


def test_the_normal_tail_and_two_derivatives_are_right_however_far_out():
    points = np.array([-9.0, -1.0, 0.0, 3.0, 8.0, 11.99, 12.01, 40.0, 999.0, 1001.0, 5e4])
    orders = [log_tail, jax.grad(log_tail), jax.grad(jax.grad(log_tail))]
    found = compiled(lambda _, x: [jax.vmap(function)(x) for function in orders])(None, points)
    for order, values in enumerate(found):
        exact = [mpmath.diff(lambda x: mpmath.log(mpmath.erfc(x / mpmath.sqrt(2)) / 2), x, order) for x in points]
        np.testing.assert_allclose(values, floats(exact), rtol=1e-9, atol=1e-15)


def test_the_mean_density_is_right_for_any_width():
    start, width = (grid.ravel() for grid in np.meshgrid([-11, -0.3, 0, 0.9, 7, 40.0], [1e-12, 6e-3, 0.24, 0.26, 9]))
    found = compiled(lambda _, *span: log_mean_density(*span))(None, start, width)
    exact = [
        mpmath.log((mpmath.ncdf(-a) - mpmath.ncdf(-mpmath.mpf(a) - w)) / w) for a, w in zip(start, width, strict=True)
    ]
    np.testing.assert_allclose(found, floats(exact), rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("finite", [True, False])
@given(seeds, st.sampled_from(["constant", "drain", "local"]), st.floats(-20, 60))
def test_gaussian_matches_a_plain_loop_and_conserves_eels(finite, seed, spread, advection):
    tree, passability = random_tree(seed, zero_lengths=True)
    sigma = {"constant": np.full(40, 45.0), "drain": tree.drain_km / 3 + 5, "local": 9 * tree.width_m**0.6}[spread]
    engine = Gaussian(finite, local_sigma=spread == "local")
    fate = fate_of(engine, tree, sigma, passability, advection_km=advection, confluence_exponent=0.7)
    expected = gaussian_loop(tree, sigma, passability, 0.7, advection, finite)
    for found, exact in zip((fate.settled, fate.blocked, fate.lost), expected, strict=True):
        np.testing.assert_allclose(found, floats(exact), rtol=1e-10, atol=1e-70)
    np.testing.assert_allclose(np.add.reduceat(fate.settled + fate.blocked + fate.lost, outlets(tree)), 1, rtol=1e-12)


@compiled
def curve(engine, arrays, movement):
    """ln density, and its first two derivatives in ln σ."""

    def at(shift):
        return engine.log_density(arrays, movement._replace(log_sigma_km=movement.log_sigma_km + shift))[0]

    return at(0.0), jax.grad(at)(0.0), jax.jacfwd(jax.grad(at))(0.0)


@pytest.mark.parametrize("engine", [Gaussian(True), Gaussian(False), Mirror()], ids=str)
def test_values_gradients_and_hessians_are_right_forty_sigmas_out(engine):
    tree = make_tree([-1, 0, 1, 2, 2, 0], [200, 200, 0, 0.5, 9, 3], [30, 9, 9, 2, 4, 5], [900, 500, 500, 20, 80, 60])
    passability = np.array([1, 1, 0.6, 1, 1, 1])

    def exact(shift):
        sigma = [10 * mpmath.exp(shift)] * 6
        if isinstance(engine, Mirror):
            return mpmath.log(mirror_loop(tree, sigma, passability)[3] / 1000)
        return mpmath.log(gaussian_loop(tree, sigma, passability, 1, 0, engine.finite_drains)[0][3] / 1000)

    prepared = engine.prepare(tree, np.array([3]))
    found = curve(engine, prepared.arrays, movement_for(prepared, 10.0, passability))
    np.testing.assert_allclose(found, floats(mpmath.diff(exact, 0, order) for order in range(3)), rtol=1e-9)


@pytest.mark.parametrize("engine", [Gaussian(True), Gaussian(False), Mirror(), Markov(64)], ids=str)
def test_empty_pieces_and_closed_obstacles_are_harmless(engine):
    """An obstacle at the mouth, a closed one, one at a source, and a side branch with no length."""
    tree = make_tree([-1, 0, 1, 2, 3, 1, 5, 1], [0, 10, 0, 8, 5, 6, 0, 0], [5] * 8, [90, 90, 40, 40, 40, 30, 30, 9])
    fate = fate_of(engine, tree, 20.0, np.array([1, 0.9, 1, 0.5, 0, 1, 0.7, 1]), steps=30.5)
    assert np.isfinite(fate[:4]).all()
    assert (fate.settled[[2, 4, 6, 7]] < 1e-300).all()
    assert fate.blocked[4] > 0
    gone = 0 if engine.keeps_blocked else fate.blocked.sum()
    assert fate.settled.sum() + fate.lost.sum() + gone == pytest.approx(1, rel=1e-12)


def test_gaussian_evaluates_only_the_paths_to_wanted_pieces():
    tree, passability = random_tree(3, count=200)
    prepared = Gaussian().prepare(tree, np.array([150]))
    path = [150]
    while tree.downstream[path[-1]] >= 0:
        path.append(tree.downstream[path[-1]])
    assert prepared.kept.tolist() == path[::-1]
    pruned = curve(Gaussian(), prepared.arrays, movement_for(prepared, 50.0, passability))[0]
    assert pruned == pytest.approx(fate_of(Gaussian(), tree, 50.0, passability).log_density[150], rel=1e-13)


@given(seeds)
def test_mirror_matches_a_plain_loop_and_conserves_eels(seed):
    tree, passability = random_tree(seed, zero_lengths=True)
    sigma = 30 * (tree.width_m / 10) ** 0.7
    fate = fate_of(Mirror(), tree, sigma, passability)
    np.testing.assert_allclose(fate.settled, floats(mirror_loop(tree, sigma, passability)), rtol=1e-11)
    np.testing.assert_allclose(np.add.reduceat(fate.settled, outlets(tree)), 1, rtol=1e-12)


@given(seeds)
def test_mirror_blocked_and_feedback_match_removing_each_obstacle_in_turn(seed):
    tree, passability = random_tree(seed, zero_lengths=True)
    fate = fate_of(Mirror(), tree, 40.0, passability)
    for i in np.flatnonzero(passability < 1):
        opened, half = (np.where(np.arange(40) == i, p, passability) for p in (1, (1 + passability[i]) / 2))
        gain, half_gain = (
            (fate_of(Mirror(), tree, 40.0, p).settled - fate.settled)[i : tree.end[i]].sum() for p in (opened, half)
        )
        assert fate.blocked[i] == pytest.approx(gain, rel=1e-8)
        damped = fate.feedback[i] * (1 - passability[i])
        assert half_gain / gain == pytest.approx((1 + damped) / (2 + damped), rel=1e-7)


def test_mirror_gives_the_cosh_profile_of_a_uniform_river():
    count, length, reach = 240, 0.5, 25 / np.sqrt(2)
    tree = make_tree(np.arange(count) - 1, np.full(count, length), np.full(count, 7), np.ones(count))
    beyond = np.sinh((count - np.arange(count + 1)) * length / reach)
    found = fate_of(Mirror(), tree, 25.0, np.ones(count)).settled
    np.testing.assert_allclose(found, -np.diff(beyond) / beyond[0], rtol=1e-11)


def test_mirror_agrees_with_a_random_walk_of_particles():
    """Particles hop between cells of 500 m at rates that obey detailed balance, and settle at a rate of 1."""
    tree = make_tree([-1, 0, 1, 0, 3], [4, 3, 3, 2, 4], [12, 8, 8, 3, 3], np.ones(5))
    passability, sigma, cell_km = np.array([1, 1, 0.3, 1, 0.6]), 3.0 * tree.width_m**0.3, 0.5
    piece = np.repeat(np.arange(5), (tree.length_km / cell_km).astype(int))
    rates = np.zeros((len(piece), len(piece) + 1))
    conductance = (tree.width_m * sigma**2 / 2)[piece]
    for cell in range(1, len(piece)):
        inside = piece[cell] == piece[cell - 1]
        below = cell - 1 if inside else np.flatnonzero(piece == tree.downstream[piece[cell]])[-1]
        p = 1 if inside else passability[piece[cell]]
        link = 2 / (p / conductance[below] + 1 / conductance[cell]) / cell_km**2
        rates[below, cell], rates[cell, below] = p * link / tree.width_m[piece[below]], link / tree.width_m[piece[cell]]
    rates[:, -1] = 1
    odds, rng = np.cumsum(rates / rates.sum(axis=1, keepdims=True), axis=1), np.random.default_rng(1)
    walking, settled = np.zeros(20_000, int), np.zeros(5)
    while len(walking):
        target = (rng.random((len(walking), 1)) > odds[walking]).sum(axis=1)
        settled += np.bincount(piece[walking[target == len(piece)]], minlength=5)
        walking = target[target < len(piece)]
    expected = 20_000 * fate_of(Mirror(), tree, sigma, passability).settled
    assert (np.abs(settled - expected) < 3.5 * np.sqrt(expected)).all()


def test_the_sweeps_do_not_grow_with_depth():
    count = 100_000
    chain, star = np.arange(count) - 1, np.minimum(np.arange(count) - 1, 0)
    deep, flat = (plan_sweeps(downstream, padded_size(count)).schedule.node.shape for downstream in (chain, star))
    assert deep[1] == flat[1]
    assert deep[0] <= 1.25 * flat[0]


@given(seeds, st.floats(1, 60))
def test_markov_matches_a_dense_matrix_power(seed, steps):
    tree, passability = random_tree(seed)
    moving, upstream = 1 - expit(-1 + 1.5 * tree.sea_distance_km / tree.drain_km), expit(0.6)
    matrix = np.zeros((40, 40))
    for i, below in enumerate(tree.downstream):
        if below >= 0:
            matrix[below, i] = moving[below] * upstream * passability[i] * share(tree, i, 0.7)
            matrix[i, below] = moving[i] * (1 - upstream)
    matrix += np.diag(1 - matrix.sum(axis=1))
    whole, part = int(steps), steps % 1
    power = np.linalg.matrix_power(matrix, whole) @ ((1 - part) * np.eye(40) + part * matrix)
    fate = fate_of(Markov(64), tree, 1.0, passability, steps=steps, **WALK)
    np.testing.assert_allclose(fate.settled, power[outlets(tree)].sum(axis=0), rtol=1e-9, atol=1e-13)
    np.testing.assert_allclose(np.add.reduceat(fate.settled, outlets(tree)), 1, rtol=1e-12)


def test_markov_crosses_a_piece_of_zero_length_within_a_step():
    plain = make_tree([-1, 0, 0], [5, 7, 3], [4, 3, 2], [100, 60, 30])
    cut = make_tree([-1, 0, 1, 2, 0], [5, 0, 0, 7, 3], [4, 3, 3, 3, 2], [100, 60, 60, 60, 30])
    expected = fate_of(Markov(64), plain, 1.0, np.array([1, 0.4, 1]), steps=np.exp(2), **WALK).settled
    found = fate_of(Markov(64), cut, 1.0, np.array([1, 1, 0.8, 0.5, 1]), steps=np.exp(2), **WALK).settled
    np.testing.assert_allclose(found[[0, 3, 4]], expected, rtol=1e-12)

"""Plain loops that follow the equations of docs/model.md word for word, and random trees to try them on."""

import jax
import mpmath
import numpy as np

from tabasco.colonisation import Movement, Tree
from tabasco.numerics.arrays import compiled, pad
from tabasco.numerics.parameters import CERTAIN

_PLAIN = {"advection_km": 0.0, "confluence_exponent": 1.0, "upstream_probability": 0.5}
_PLAIN |= {"stay_intercept": 0.0, "stay_slope": 0.0}


def make_tree(downstream, length_km, width_m, catchment_km2):
    count = len(downstream)
    start, end = np.zeros(count), np.arange(1, count + 1)
    for i, below in enumerate(downstream):
        start[i] = 0 if below < 0 else start[below] + length_km[below]
    drain = start + length_km
    for i in reversed(range(count)):
        if (below := downstream[i]) >= 0:
            drain[below], end[below] = max(drain[below], drain[i]), max(end[below], end[i])
    columns = (np.asarray(column, float) for column in (length_km, width_m, catchment_km2))
    return Tree(np.asarray(downstream), end, *columns, start, drain)


def random_tree(seed, count=40, zero_lengths=False):
    """Basins in preorder, and a passability for each piece. Only sole children carry obstacles."""
    rng = np.random.default_rng(seed)
    downstream, path = [], []
    for i in range(count):
        path = path[: rng.integers(len(path) + 1)] if rng.random() < 0.35 else path
        downstream.append(path[-1] if path else -1)
        path.append(i)
    downstream = np.array(downstream)
    children = np.bincount(downstream[downstream >= 0], minlength=count)
    length = rng.uniform(0.2, 30, count)
    if zero_lengths:
        length[(rng.random(count) < 0.3) & (children > 0) & (downstream >= 0)] = 0
    barred = (downstream >= 0) & (children[downstream] == 1) & (rng.random(count) < 0.5)
    tree = make_tree(downstream, length, rng.uniform(1, 50, count), rng.uniform(1, 2000, count))
    return tree, np.where(barred, rng.uniform(0.05, 0.99, count), 1.0)


def movement_for(prepared, sigma_km, passability, **scalars):
    with np.errstate(divide="ignore"):
        logit = np.clip(np.log(passability) - np.log1p(-passability), -CERTAIN, CERTAIN)
    log_sigma = np.log(np.broadcast_to(sigma_km, logit.shape))
    kept, size = prepared.kept, prepared.sizes["pieces"]
    return Movement(pad(log_sigma[kept], size), pad(logit[kept], size, CERTAIN), _PLAIN | scalars)


_fate = compiled(lambda engine, arrays, movement: engine.fate(arrays, movement))


def fate_of(engine, tree, sigma_km, passability, **scalars):
    count = len(tree.end)
    prepared = engine.prepare(tree, np.arange(count))
    fate = _fate(engine, prepared.arrays, movement_for(prepared, sigma_km, passability, **scalars))
    return jax.tree.map(lambda values: values[:count], fate)


def share(tree, i, exponent):
    rivals = tree.catchment_km2[tree.downstream == tree.downstream[i]]
    return tree.catchment_km2[i] ** exponent / sum(size**exponent for size in rivals)


def gaussian_loop(tree, sigma, passability, exponent, advection, finite):
    """Settled, blocked and lost eels, in arbitrary precision."""
    leaving, settled, blocked, lost = [], [], [], []
    for i, below in enumerate(tree.downstream):

        def tail(x, i=i):
            return mpmath.erfc((mpmath.mpf(x) - advection) / (sigma[i] * mpmath.sqrt(2))) / 2

        d, top = tree.sea_distance_km[i], tree.sea_distance_km[i] + tree.length_km[i]
        arriving = 1 if below < 0 else leaving[below] * share(tree, i, exponent)
        entering = arriving * passability[i]
        beyond = tail(tree.drain_km[i]) if finite else 0
        settled.append(entering * (tail(d) - tail(top)) / (tail(d) - beyond))
        leaving.append(entering * (tail(top) - beyond) / (tail(d) - beyond))
        blocked.append(arriving * (1 - passability[i]))
        lost.append(0 if i in tree.downstream else leaving[i])
    return settled, blocked, lost


def mirror_loop(tree, sigma, passability):
    """Settled eels, in arbitrary precision."""
    count = len(tree.end)
    reach = [1000 * mpmath.mpf(value) / mpmath.sqrt(2) for value in sigma]
    g = [tree.width_m[i] * reach[i] for i in range(count)]
    z = [1000 * tree.length_km[i] / reach[i] for i in range(count)]
    y_top, y_bottom, c_top, eels = [0] * count, [0] * count, [0] * count, []
    for i in reversed(range(count)):
        y_bottom[i] = g[i] * (y_top[i] + g[i] * mpmath.tanh(z[i])) / (g[i] + y_top[i] * mpmath.tanh(z[i]))
        if tree.downstream[i] >= 0:
            y_top[tree.downstream[i]] += passability[i] * y_bottom[i]
    for i, below in enumerate(tree.downstream):
        c_bottom = 1 / y_bottom[i] if below < 0 else passability[i] * c_top[below]
        c_top[i] = c_bottom / (mpmath.cosh(z[i]) + y_top[i] / g[i] * mpmath.sinh(z[i]))
        eels.append(g[i] * mpmath.tanh(z[i] / 2) * (c_bottom + c_top[i]))
    return eels


def floats(values):
    return np.array([float(value) for value in values])

"""Each model's log posterior against plain loops over SciPy's distributions, on the natural scale of its values."""

import dataclasses
import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.special import expit, logit

import tabasco
from tabasco.inputs.salmon.adults import read_adult_counts
from tabasco.inputs.salmon.cells import ALL_YEARS
from tabasco.inputs.salmon.cycle import read_cycle
from tabasco.inputs.salmon.marine import read_marine
from tabasco.numerics.priors import Prior
from tabasco.salmon.counts import log_gamma
from tabasco.salmon.cycle.model import CycleModel
from tabasco.salmon.marine.comparison import compare, waic_terms
from tabasco.salmon.marine.model import Effects, MarineModel, SeaAssumptions
from tabasco.salmon.marine.selection import select
from tabasco.salmon.parameters import prior_weight
from tabasco.salmon.sampler import Density
from tabasco.salmon.spawners.fish import draw_fish
from tabasco.salmon.spawners.model import SpawnerModel

normal = stats.norm.logpdf


@pytest.fixture(autouse=True)
def in_64_bits():
    with jax.enable_x64(True):
        yield


def quickly_compiled(function):
    return jax.jit(
        function, compiler_options={"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    )


def scipy_prior(prior):
    kind, a, b = prior.described
    return {
        "normal": lambda: stats.norm(a, b),
        "lognormal": lambda: stats.lognorm(b, scale=a),
        "gamma": lambda: stats.gamma(a, scale=b),
        "beta": lambda: stats.beta(a, b),
        "uniform": lambda: stats.uniform(a, b - a),
    }[kind]()


def gaps(model, latent, by_hand, *variant, points=2):
    """At a few points, the model's log density less that `by_hand`. It should be one constant.

    `latent` gives the values of each year whose density `by_hand` is. The Jacobian comes from finite differences.
    """
    density = Density(model, *variant)
    rng = np.random.default_rng(0)
    found = []
    starts = [density.start(rng) for _ in range(points)]
    size = len(starts[0]["shared"])
    evaluate = quickly_compiled(lambda z: density({"shared": z[:size], "yearly": z[size:]}, *variant))

    def natural(z):
        values = jax.tree.map(np.asarray, evaluate(z)[1])
        return np.concatenate(
            [np.ravel(each) for each in [*(values[name] for name in model.parameters), *latent(values)]]
        )

    for start in starts:
        z = np.concatenate(list(start.values()))
        log_density, values = jax.tree.map(np.asarray, evaluate(z))
        here = natural(z)
        _, log_jacobian = np.linalg.slogdet([(natural(z + step) - here) / 1e-7 for step in 1e-7 * np.eye(len(z))])
        of_priors = sum(scipy_prior(each.prior).logpdf(values[name]).sum() for name, each in model.parameters.items())
        found.append(log_density - log_jacobian - of_priors - by_hand(values))
    return np.array(found), values


def test_ln_gamma_and_its_slope():
    x = np.geomspace(1e-6, 1e7, 60)
    value, slope = quickly_compiled(jax.vmap(jax.value_and_grad(log_gamma)))(x)
    np.testing.assert_allclose(value, special.gammaln(x), rtol=1e-12, atol=1e-9)
    np.testing.assert_allclose(slope, special.digamma(x), rtol=1e-12, atol=1e-9)


@pytest.mark.parametrize(
    "given", [{"normal": [1, 2]}, {"lognormal": [3, 1]}, {"gamma": [30, 2]}, {"beta": [7, 3]}, {"uniform": [1, 4]}]
)
def test_draws_from_a_prior_rest_on_it_and_narrower_ones_do_not(given):
    prior = Prior(**given)
    draws = scipy_prior(prior).rvs(4000, random_state=0)
    assert prior_weight(prior, draws) > 0.9
    assert prior_weight(prior, np.median(draws) + (draws - np.median(draws)) / 10) < 0.05


# Spawners


@pytest.fixture(scope="module")
def counts():
    """A year of fishing, one with a pass, and one when it was trapped in part."""
    columns = "year sex recapture caught marked released_unmarked recaptured_marked recaptured_unmarked"
    columns += " lost_below lost_between"
    rows = [
        (2001, "F", "fishing", 20, 14, 3, 5, 3, 1, 2),
        (2001, "M", "fishing", 9, 6, 0, 2, 1, 0, 1),
        (2002, "F", "pass", 26, 20, 4, 12, 5, 0, 1),
        (2002, "M", "pass", 6, 5, 0, 5, 2, 2, 1),
        (2003, "F", "partial", 24, 24, 0, 8, 2, 0, 0),
        (2003, "M", "partial", 11, 9, 0, 3, 1, 0, 0),
    ]
    adults = pd.DataFrame(rows, columns=columns.split()).assign(sea_age="1SW")
    redds = pd.DataFrame(itertools.product([2001, 2002, 2003], "ABCD"), columns=["year", "zone"])
    redds = redds.assign(redds=[7, 19, None, None, 6, 14, 10, 7, 9, 15, 9, 8], flow=np.repeat([2.0, 5, 3], 4))
    return read_adult_counts(adults, redds, ALL_YEARS)


def exact_fish(counts, values, year, sex):
    """P(the counts of one year and class), and the mean returns given them, by summing over every unseen number."""
    fish = {name: table[year, sex] for name, table in counts.fish.items()}
    method = counts.method[year]
    p, u = values["yearly_stay_below"][year], values["yearly_trap_efficiency"][year, 0]
    r = values["yearly_recapture_rate"][year, sex]
    s = values["share_trapped"][0] if method == "partial" else 1
    mean = values["caught"][year, sex] / ((1 - p) * u)
    rate = values["yearly_redds_per_female"][year]

    def of_redds(zone, females):
        redds = counts.redds[year, zone]
        if sex == 1 or np.isnan(redds):
            return np.ones(np.shape(females))
        return stats.poisson.pmf(redds, rate[zone // 2] * np.maximum(females, 0))

    n = np.arange(90)
    below = stats.poisson.pmf(n, mean * p) * (n >= fish["lost_below"]) * of_redds(0, n - fish["lost_below"])
    q = values["yearly_zone_share"][year, 2]
    of_above = (stats.binom.pmf(n, n[:, None], q) * of_redds(2, n) * of_redds(3, n[:, None] - n)).sum(axis=1)
    missed, slipped = n[:, None], n[None, :]
    unmarked = missed + fish["released_unmarked"]
    recaptured = fish["recaptured_marked"] + fish["recaptured_unmarked"]
    chance = stats.poisson.pmf(missed, mean * (1 - p) * (1 - u)) * stats.poisson.pmf(fish["caught"], mean * (1 - p) * u)
    chance = chance * stats.binom.pmf(fish["recaptured_marked"], fish["marked"], r * s)
    chance = chance * stats.binom.pmf(fish["recaptured_unmarked"], unmarked, r * s)
    not_recaptured = np.maximum(fish["marked"] + unmarked - recaptured, 0)
    chance = chance * stats.binom.pmf(slipped, not_recaptured, r * (1 - s) / (1 - r * s))
    above = (method != "fishing") * int(recaptured) + slipped
    between = fish["marked"] + unmarked - above - fish["lost_between"]
    chance = chance * (between >= 0) * of_redds(1, between) * of_above[np.minimum(above, n[-1])]
    returns = fish["caught"] + below @ n / below.sum() + (chance * missed).sum() / chance.sum()
    return below.sum() * chance.sum(), returns


def spawner_latent(values):
    p, u, r = values["yearly_stay_below"], values["yearly_trap_efficiency"], values["yearly_recapture_rate"]
    mean = values["caught"] / ((1 - p[:, None]) * u)
    shares = logit(values["yearly_zone_share"][:, 2])
    return mean, logit(p), logit(u[:, 0]), logit(r[0, 0]), logit(r[1:]), shares, values["yearly_redds_per_female"]


def spawners_by_hand(counts, values):
    mean, p, u, fished, passed, q, rate = spawner_latent(values)
    v = values
    if "usual_returns" in v:
        # returns_ratio has the year of fishing, and then the partial one. That with a pass is the reference.
        usual_returns = np.outer(np.insert(v["returns_ratio"], 1, 1), v["usual_returns"])
        level = (mean / usual_returns).mean(axis=1)
        total = (stats.fisk.logpdf(level, 1) - np.log(level)).sum() - np.log(usual_returns).sum()  # of two classes
    else:
        total = stats.expon.logpdf(mean, scale=1000).sum()
    total += normal(p, logit(v["stay_below"])[[0, 1, 1]], v["stay_below_sd"][[0, 1, 1]]).sum()
    total += normal(u, logit(v["trap_efficiency"]) + v["trap_effort"] * [0, 0, 1], v["trap_efficiency_sd"]).sum()
    total += normal(fished, logit(v["recapture_rate"]), v["recapture_rate_sd"])
    total += normal(passed, logit(v["pass_rate"]), v["pass_rate_sd"]).sum()
    total += normal(q, logit(v["zone_share"]), v["zone_share_sd"]).sum()
    usual = v["redds_per_female"] * v["flow_effect"] ** counts.flow[:, None]
    total += stats.gamma.logpdf(rate, v["redd_shape"], scale=usual / v["redd_shape"]).sum()
    return total + sum(np.log(exact_fish(counts, v, year, sex)[0]) for year in range(3) for sex in range(2))


@pytest.mark.parametrize("preset", ["recommended", pytest.param("brun", marks=pytest.mark.long)])
def test_the_spawners_density_and_their_drawn_fish_agree_with_exact_sums(counts, preset):
    model = SpawnerModel(counts, preset, {})
    found, values = gaps(model, spawner_latent, lambda values: spawners_by_hand(counts, values), points=3)
    assert np.ptp(found) < 0.25  # the redds' law has the exact mean and variance, and is not exact

    many = {name: np.repeat(each[None], 1500, axis=0) for name, each in values.items()}
    fish = draw_fish(counts, many, many["yearly_redds_per_female"][..., [0, 0, 1, 1]], np.random.default_rng(0))
    exact = [[exact_fish(counts, values, year, sex)[1] for sex in range(2)] for year in range(3)]
    assert fish.returns.mean(axis=0) == pytest.approx(np.array(exact), abs=0.35)


@pytest.mark.parametrize("times_usual", [0.02, 1, 20])
def test_a_collapse_or_a_huge_year_is_not_drawn_towards_the_usual_run(counts, times_usual):
    """The counts are taken to give the year's run to within 15%."""
    model = SpawnerModel(counts, "recommended", {})
    shared = {"usual_returns": np.array([100.0, 50.0]), "returns_ratio": np.ones(2)}
    errors = np.linspace(-0.75, 0.75, 31)
    runs = np.exp(errors)[:, None, None] * np.tile(times_usual * shared["usual_returns"], (3, 1))
    log_prior = np.array([model._log_prior_of_returns(shared, each).sum() / 3 for each in runs])
    posterior = np.exp(log_prior + stats.norm.logpdf(errors, 0, 0.15))
    assert abs(np.average(errors, weights=posterior)) < 0.025


# The life cycle


@pytest.fixture(scope="module")
def river():
    return tabasco.simulate_salmon(10)


def cycle_by_hand(series, preset, v):
    years = series.years.tolist()
    tau = dict(zip(years[::-1], v["egg_survival"][::-1], strict=False))
    first_sea_year = series.return_years[0] - 1
    alpha = v["year_effect"]
    if preset == "brun":
        logs = np.log(v["egg_survival"])
        total = normal(logs[0], -0.7, 31.6) + normal(np.diff(logs), 0, v["egg_survival_sd"]).sum()
        total += normal(alpha, 0, v["year_sd"]).sum() + normal(v["noise"], 0, v["return_sd"]).sum()
    else:
        total = 0
        for x, name in ((logit(v["egg_survival"]) - v["logit_egg_survival"], "egg_survival"), (alpha, "year")):
            rho, lags = v[f"{name}_correlation"], np.abs(np.subtract.outer(range(len(x)), range(len(x))))
            total += stats.multivariate_normal.logpdf(x, cov=v[f"{name}_sd"] ** 2 / (1 - rho**2) * rho**lags)

    for given, true in ((series.eggs, "true_eggs"), (series.density, "density"), (series.returns, "true_returns")):
        at = given.log_sd > 0
        total += normal(np.log(given.value[at]), np.log(v[true][at]), given.log_sd[at]).sum()
    surveys = pd.DataFrame(np.log(series.density.value))
    usual_sd = max(np.nanstd(surveys - surveys.mean()), 0.45)
    for (t, z), eggs in np.ndenumerate(series.eggs.value):
        if eggs > 0:
            w, capacity = v["true_eggs"][t, z], v["capacity"] * [1, *v["capacity_ratio"]][z]
            total += normal(
                np.log(v["density"][t, z]), np.log(w / (1 / tau[years[t]] + w / capacity)), v["juvenile_sd"]
            )
        elif np.isnan(eggs):
            total += normal(np.log(v["density"][t, z]), surveys.mean()[z], usual_sd)

    young = {year: np.array([v["density"][t] @ series.area_m2, 0]) for t, year in enumerate(years)}
    for row in series.releases.itertuples():
        young[row.year][1] += row.released * v["fry_survival"] * v["fry_crowding"] ** (row.released / 30000)
    psi, worth = v["young_smolt_share"], np.exp([0, v["stocked_effect"]])

    def cohort(t, c):
        year = series.return_years[t] - (series.winters[c] - 1)
        factor = worth * np.exp(alpha[year - first_sea_year] + [0, *v["class_effect"]][c])
        return young[year - 2], young[year - 3], factor

    for (t, c), returns in np.ndenumerate(v["true_returns"]):
        if preset == "brun":
            a, b, factor = cohort(t, c)
            delta = v["return_exponent"]
            mean = ((psi * a) ** delta + ((1 - psi) * b) ** delta) @ (factor * np.exp(v["noise"][t, c])) + 1e-3
            total += returns * np.log(mean) - mean - special.gammaln(returns + 1)
        else:
            mean = 0
            for a, b, factor in [cohort(t, 0), cohort(t, 1)] if series.only_totals else [cohort(t, c)]:
                a, b = (each / (1 + each.sum() / v["river_capacity"]) for each in (a, b))
                mean += (psi * a + (1 - psi) * b) @ factor * np.exp(v["log_return_rate"]) + 1e-3
            size = v["return_sd"] ** -2
            total += special.gammaln(returns + size) - special.gammaln(size) - special.gammaln(returns + 1)
            total += size * np.log(size / (size + mean)) + returns * np.log(mean / (size + mean))
    return total


@pytest.mark.parametrize(
    ("preset", "only_totals"),
    [
        ("recommended", False),
        pytest.param("recommended", True, marks=pytest.mark.long),
        pytest.param("brun", False, marks=pytest.mark.long),
    ],
)
def test_the_cycles_density_agrees_with_a_plain_loop(river, preset, only_totals):
    returns = river["returns"]
    if only_totals:
        returns = returns.groupby("year", as_index=False)[["returns", "sd"]].sum()
    kept = {name: river[name][river[name].zone.isin(["Town", "Gorge"])] for name in ("eggs", "juveniles")}
    series = read_cycle(river["zones"], kept["eggs"], kept["juveniles"].iloc[1:], returns, river["stocking"], ALL_YEARS)

    def latent(v):
        survival = np.log(v["egg_survival"]) if preset == "brun" else logit(v["egg_survival"])
        logs = np.log(v["true_eggs"][series.eggs.log_sd > 0]), np.log(v["density"][series.eggs.value != 0])
        return survival, v["year_effect"], *logs, v["true_returns"][series.returns.log_sd > 0], v.get("noise", [])

    found, _ = gaps(CycleModel(series, preset, {}), latent, lambda values: cycle_by_hand(series, preset, values))
    assert np.ptp(found) < 1e-3


# The sea


def test_the_exact_cohort_of_boulaires_thesis():
    @quickly_compiled
    def cohort():
        survivors = 8000 * select(np.array([[-2.5]]), 4, np.array([0.25])).share
        maturing = select(np.array([[3.5]]), 6, np.array([0.35]))
        return [(survivors * each.share, *each.lengths(survivors, 3, 0.35)) for each in (maturing, maturing.others())]

    (one, mean_1, variance_1), (two, mean_2, variance_2) = jax.tree.map(lambda x: x.item(), cohort())
    assert [round(one * np.exp(-0.03 * 9)), round(two * np.exp(-0.03 * 17))] == [578, 51]
    assert np.round([mean_1, variance_1**0.5, mean_2, variance_2**0.5], 2).tolist() == [3.05, 0.32, 2.54, 0.27]


def test_the_marine_density_and_waic_agree_with_fine_size_classes(river):
    series = read_marine(river["abundance"], river["scales"], (2004, 2010))
    series = dataclasses.replace(series, scales=series.scales[::2])
    model = MarineModel(series, SeaAssumptions(mark_delay_mm=0.02), {})
    z = np.linspace(-8, 8, 401)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    pointwise = []

    def latent(v):
        m1, s1 = v["length_mean"][:, 0], np.sqrt(v["length_variance"][:, 0])
        return v["abundance"][:, 0], logit(v["female_share"][:, 0]), m1, s1, v["summer_mark"], v["alpha"], v["gamma"]

    def moments(lengths, fish):
        mean = np.average(lengths, weights=fish)
        return mean, np.sqrt(np.average((lengths - mean) ** 2, weights=fish))

    def by_hand(v):
        smolts, female, m1, s1, summer, alpha, gamma = latent(v)
        prior = normal(female, v["logit_female_share"], v["female_share_sd"]).sum()
        prior += normal(alpha, v["logit_survival"], v["survival_sd"]).sum()
        prior += normal(gamma, v["logit_maturation"], v["maturation_sd"]).sum()
        x_bar, y_bar = (series.scales.length_mm[series.scales["sample"].isin(each)].mean() for each in ([0], [2, 3]))
        logs = []
        for t in range(len(series.cohorts)):
            x, y = m1[t] + s1[t] * z, summer[t, 0] + summer[t, 1] * z
            by_sex = smolts[t] * expit([female[t], -female[t]])
            of_sex = v["female_survival_effect"] * np.array([[0.5], [-0.5]])
            survivors = by_sex[:, None] * weights * expit(alpha[t] + of_sex + v["survival_slope"] * (x - x_bar))
            matures = expit(gamma[t][:, None] + v["maturation_slope"] * (y - y_bar))
            one, two = (survivors.sum(axis=1)[:, None] * weights * each for each in (matures, 1 - matures))
            for stage, fish in enumerate([by_sex, one.sum(axis=1) * np.exp(-0.27), two.sum(axis=1) * np.exp(-0.51)]):
                if np.isfinite(series.abundance[t, stage]):
                    logs.append(normal(np.log(series.abundance[t, stage]), np.log(fish.sum()), series.log_sd[t, stage]))
                    logs.append(
                        stats.binom.logpmf(series.females[t, stage], series.sexed[t, stage], fish[0] / fish.sum())
                    )
            samples = [(x, weights), (x + 0.02, survivors.sum(axis=0)), (y, one.sum(axis=0)), (y, two.sum(axis=0))]
            for number, sample in enumerate(samples):
                own = series.scales[(series.scales.cohort == t) & (series.scales["sample"] == number)]
                logs += list(normal(own.length_mm, *moments(*sample)))
        pointwise.append((v, logs))
        return prior + sum(logs)

    found, _ = gaps(model, latent, by_hand, Effects(sex_on_survival=1.0))
    assert np.ptp(found) < 1e-3

    values, logs = zip(*pointwise, strict=True)
    terms = waic_terms(series, {name: np.array([each[name] for each in values]) for name in values[0]})
    waic = -2 * (np.log(np.exp(logs).mean(axis=0)) - np.var(logs, axis=0, ddof=1)).sum()
    assert compare({"full": terms}).waic.item() == pytest.approx(waic, rel=1e-6)

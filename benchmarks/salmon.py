"""The salmon models on the real series of the Nivelle and the Scorff, and on made-up rivers.

Usage: python benchmarks/salmon.py [spawners] [cycle] [latest] [marine] [recovery] [bias] [small] [options]

With no part named, all run. Fits have their default draws, or half with --quick. Times are processor seconds,
compiling included.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from common import SHARED
from scipy import stats

import tabasco
from tabasco.salmon import made_up
from tabasco.salmon.projection.results import Projection
from tabasco.salmon.projection.settings import Outlook

DATA = SHARED / "data" / "salmon"
OUR_NAMES = {
    "[1984-1991]": "[fishing]",
    "[1992-2007]": "[pass]",
    "main_stem_share_sd": "zone_share_sd[UN]",
    "main_stem_share": "zone_share[UN]",
    "capacity[LN]": "capacity",
    "juvenile_sd[LN,UN]": "juvenile_sd[others]",
}
SHUT = [
    {"name": f"shut, {fry:g} fry", "fish_pass": False, "stocking": {"UN": fry, "LUR": fry}}
    for fry in np.arange(41) / 20
]
ACTIONS = [{"name": "pass open", "fish_pass": True}, *SHUT]
SHOWN = ["pass open", "shut, 0 fry", "shut, 0.5 fry", "shut, 1 fry", "shut, 2 fry"]


def read(name):
    return pd.read_csv(DATA / f"{name}.csv")


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string(index=False)}", flush=True)


def fitted(name, kind, *tables, **options):
    started = time.process_time()
    options.setdefault("draws", kind.__init__.__kwdefaults__["draws"] // (2 if arguments.quick else 1))
    fit = kind(*tables, **options)
    table = fit.tidy()
    print(
        f"\n{name}: {time.process_time() - started:.0f} s, R-hat up to {table.r_hat.max():.3f}, at least "
        f"{table.effective_draws.min():.0f} effective draws, {fit._posterior.divergences} divergences",
        flush=True,
    )
    fit.save(arguments.out / name)
    return fit


def beside_brun(fit, number):
    hers = read("brun_parameters").query("table == @number")
    for name, ours in OUR_NAMES.items():
        hers["name"] = hers.name.str.replace(name, ours)
    hers = hers[["name", "mean", "median", "sd"]].add_prefix("her_").rename(columns={"her_name": "name"})
    table = hers.merge(fit.tidy()[["name", "estimate", "median", "se"]])
    show(f"Beside her table {number}", table.assign(gap_in_sd=(table.estimate - table.her_mean) / table.her_sd))


def beside(ours, theirs, title):
    totals = pd.concat({"ours": ours, "theirs": theirs}, axis=1).dropna()
    show(title, totals.assign(ratio=totals.ours / totals.theirs).reset_index())
    print(f"In all, ours ÷ theirs: {totals.ours.sum() / totals.theirs.sum():.3f}")


def spawners():
    """The fit with her prior is returned."""
    tables = read("nivelle_adults"), read("nivelle_redds")
    hers = read("brun_returns").groupby("year")["mean"].sum()
    for preset in ("recommended", "brun"):
        fit = fitted(f"spawners_{preset}", tabasco.SalmonSpawners, *tables, preset=preset, years=(1984, 2007))
        beside_brun(fit, "V.7")
        beside(fit.returns().groupby("year").returns.sum(), hers, "Returns")
    return fit


def zones():
    table = read("nivelle_zones")
    return table.assign(stocking_effect=table.zone.map({"LAP": 4.22}), sd_group=table.zone.map({"LUR": "LUR"}))


def cycle(spawners):
    """From her printed estimates, taken as exact. Her eggs include those that were planted."""
    juveniles = read("brun_juveniles").eval("density_m2 = 0.13 * year_effect * zone_effect")
    returns = read("brun_returns").eval("returns = used")[["year", "sea_age", "sex", "returns"]]
    tables = zones(), read("brun_eggs"), juveniles, returns, read("nivelle_stocking").query("stage != 'egg'")
    default = fitted("cycle", tabasco.SalmonCycle, *tables)
    show("The default", default.tidy().dropna(subset="prior_weight").iloc[:, :8])
    brun = fitted("cycle_brun", tabasco.SalmonCycle, *tables, preset="brun")
    beside_brun(brun, "VI.3")
    print(f"ln egg_survival[1985]: {np.log(brun._posterior.draws['egg_survival'][:, 0]).mean():.2f}; hers is -3.13")

    for name, draws in (("our default", default._fit.stored()), ("her printed estimates", with_her_adults(brun))):
        started = time.process_time()
        projection = Projection(draws, spawners._fit.stored(), Outlook(action=ACTIONS), 10_000, 0)
        seconds = (time.process_time() - started) / len(ACTIONS)
        columns = ["action", "adults", "adults_lower", "adults_upper", "wild_percent", "chance_of_more_adults"]
        show(f"From {name}, at {seconds:.2f} s an action", projection.actions().query("action in @SHOWN")[columns])
        print("Conservation limit:", {end: round(value) for end, value in projection.limit.items()})
        started = time.process_time()
        decision = tabasco.decide(projection.outcomes, {"preset": "brun"})
        print(
            f"Her utilities, in {time.process_time() - started:.0f} s: the best expected one is from "
            f"{decision.utility_lower.max():.2f} to {decision.utility_upper.max():.2f}; {decision.may_be_best.sum()} "
            f"actions may be best; the least regret is that of {decision.plan[decision.greatest_regret.idxmin()]}"
        )


def with_her_adults(fit):
    """Our draws of her form, with the step from juveniles to adults drawn from her table VI.3 instead."""
    rng = np.random.default_rng(0)
    draws = fit._fit.stored()
    count = len(draws["capacity"])
    hers = read("brun_parameters").query("table == 'VI.3'").set_index("name")

    def drawn(name):
        return rng.normal(hers["mean"][name], hers.sd[name], count)

    draws |= {name: drawn(name) for name in ("return_exponent", "stocked_effect", "year_sd", "return_sd")}
    draws["young_smolt_share"] = drawn("young_smolt_share").clip(0.01, 0.99)
    draws["class_effect"] = np.stack([drawn(f"class_effect[{name}]") for name in ("1SW,F", "MSW,M", "MSW,F")], axis=1)
    return draws


def latest():
    """The whole series, with each step's errors carried into the next."""
    counts = DATA / "nivelle_adults.csv", DATA / "nivelle_redds.csv"
    adults = fitted("spawners_2020", tabasco.SalmonSpawners, *counts, preset=arguments.preset)
    published = read("nivelle_returns").groupby("year")["mean"].sum()
    returns = adults.returns().groupby("year").returns.sum()
    beside(returns, published, "Returns, beside the observatory's")
    beside(returns, read("brun_returns").groupby("year")["mean"].sum(), "Returns, beside Brun's")
    tables = zones(), adults.eggs(), DATA / "nivelle_juveniles.csv", adults.returns(), DATA / "nivelle_stocking.csv"
    fit = fitted("cycle_2020", tabasco.SalmonCycle, *tables)
    show("The cycle to 2020", fit.tidy().dropna(subset="prior_weight").iloc[:, :8])


def marine():
    abundance = read("scorff_abundance")
    fit = fitted("marine", tabasco.SalmonMarine, abundance, read("scorff_scales"))
    show("The Scorff", fit.tidy().dropna(subset="prior_weight").iloc[:, :8])
    started = time.process_time()
    models = fit.compare()
    show(f"WAIC, in {time.process_time() - started:.0f} s more", models)

    # The thesis sexed 30 fish of each stage a year. These later data have up to six times as many.
    adults = abundance.query("stage != 'smolt'")
    rng = np.random.default_rng(0)
    sexed = np.minimum(adults.females + adults.males, 30)
    samples = rng.hypergeometric(adults.females, adults.males, sexed, (100, len(adults)))
    thinned = np.mean([gain_from_sex(adults.assign(females=each, males=sexed - each)) for each in samples])
    print(
        f"With no model, telling the sea ages apart lowers the deviance of the summer marks by "
        f"{gain_from_size(read('scorff_scales')):.0f}, and that of the sexes by {gain_from_sex(adults):.0f}, or by "
        f"{thinned:.0f} with at most 30 fish sexed"
    )


def gain_from_size(scales):
    """In deviance, if each sea age of each cohort has its own normal law of summer marks."""
    summer = scales.query("mark == 'summer'")
    together, apart = (summer.groupby(by).length_mm.transform("var", ddof=0) for by in ("cohort", ["cohort", "stage"]))
    return np.log(together / apart).sum()


def gain_from_sex(adults):
    """In deviance, if each sea age of each cohort has its own share of females. It is the sum of their G tests."""
    tables = [own[["females", "males"]] for _, own in adults.groupby("cohort")]
    return sum(stats.chi2_contingency(table, correction=False, lambda_=0).statistic for table in tables)


def saved(name, kind, *tables, **options):
    """The folder of a fit. One that is there already is kept, so that a long study can be run in parts."""
    folder = arguments.out / name
    if not (folder / "summary.json").exists():
        fitted(name, kind, *tables, **options)
    return folder


def spawners_of(river, seed, **options):
    name = f"river_{seed}_spawners_{arguments.preset}"
    return saved(name, tabasco.SalmonSpawners, river["adults"], river["redds"], preset=arguments.preset, **options)


def recovery():
    """The cycle is fitted to the spawners' own estimates."""
    tables = []
    for seed in range(arguments.rivers):
        river = tabasco.simulate_salmon(seed=seed)
        adults = spawners_of(river, seed)
        series = river["zones"], adults / "eggs.csv", river["juveniles"], adults / "returns.csv", river["stocking"]
        folders = {
            "spawners": adults,
            "cycle": saved(f"river_{seed}_cycle", tabasco.SalmonCycle, *series),
            "marine": saved(f"river_{seed}_marine", tabasco.SalmonMarine, river["abundance"], river["scales"]),
        }
        for model, truth in river["truth"].groupby("model", sort=False):
            tables.append(truth.merge(pd.read_csv(folders[model] / "parameters.csv")))
    table = pd.concat(tables, ignore_index=True)
    table["inside"] = table.true.between(table.lower, table.upper)
    table["z"] = (table.estimate - table.true) / table.se
    is_return = table.name.str.startswith("returns[")
    show("Parameters", table[~is_return][["model", "name", "true", "estimate", "lower", "upper", "status", "inside"]])
    groups = table.assign(model=table.model.mask(is_return, "yearly returns")).groupby("model", as_index=False)
    summary = groups.agg(values=("z", "size"), inside=("inside", "sum"), mean_z=("z", "mean"), sd_z=("z", "std"))
    show("True values within their 95% intervals", summary)
    print(f"Estimated returns ÷ true ones: {table.estimate[is_return].sum() / table.true[is_return].sum():.3f}")


def bias():
    """Six more rivers. A mean needs no test of mixing, so each has one short chain."""
    ratios = []
    for seed in range(100, 106):
        river = tabasco.simulate_salmon(seed=seed)
        with mock.patch("tabasco.salmon.sampler.CHAINS", 1):
            folder = spawners_of(river, seed, draws=300)
        table = river["truth"].merge(pd.read_csv(folder / "parameters.csv")).query("name.str.startswith('returns[')")
        ratios.append(table.estimate.sum() / table.true.sum())
        print(f"River {seed}: {ratios[-1]:.3f}", flush=True)
    print(f"Estimated returns ÷ true ones: {np.mean(ratios):.3f} ± {stats.sem(ratios):.3f}")


def small():
    """A run of about 30 fish, where the prior of each year's returns counts for most. Two years are missing."""
    rng = np.random.default_rng(0)
    adults, redds, true = [], [], {}
    for year in sorted(set(range(2001, 2023)) - {2005, 2014}):
        returns = rng.poisson(np.array([11, 10, 2, 5]) * rng.lognormal(0, 0.4))
        counts, spawners = made_up.go_upstream(returns, "fishing" if year < 2009 else "pass", rng)
        adults += [{"year": year} | row for row in counts]
        redds += made_up.dig_redds(year, spawners[1::2].sum(axis=0), rng)
        true[f"returns[{year}]"] = returns.sum()
    redds = pd.DataFrame(redds, columns=["year", "zone", "place", "redds", "flow"])
    shuffled = pd.DataFrame(adults).sample(frac=1, random_state=0)
    fit = fitted("small", tabasco.SalmonSpawners, shuffled, redds, preset=arguments.preset)
    table = fit.tidy().assign(true=lambda rows: rows.name.map(true | made_up.SPAWNERS)).dropna(subset="true")
    is_return = table.name.isin(true)
    show("A small run", table[~is_return][["name", "true", "estimate", "lower", "upper", "status"]])
    own = table[is_return]
    print(
        f"Estimated returns ÷ true ones: {own.estimate.sum() / own.true.sum():.3f}; "
        f"{own.true.between(own.lower, own.upper).sum()} of {len(own)} years are within their intervals"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["spawners", "cycle", "latest", "marine", "recovery", "bias", "small"]
    )
    parser.add_argument("--rivers", type=int, default=2)
    parser.add_argument("--preset", default="recommended", help="That of the spawners, to 2020 and on made-up rivers.")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--out", type=Path, help="Keep each fit there. The recovery study reuses those that it finds.")
    arguments = parser.parse_args()
    scratch = tempfile.TemporaryDirectory()
    arguments.out = arguments.out or Path(scratch.name)
    if {"spawners", "cycle"} & set(arguments.parts):
        counted = spawners()
    if "cycle" in arguments.parts:
        cycle(counted)
    for part in (latest, marine, recovery, bias, small):
        if part.__name__ in arguments.parts:
            part()

"""Assess made-up worlds on the Breton rivers with each model, and set the results beside the truth.

    python benchmarks/worlds.py assess FOLDER [--worlds 100] [--first 0] [--models 2016 default] [--again] [--draws 200]
    python benchmarks/worlds.py knowing FOLDER [--worlds 100] [--first 0]
    python benchmarks/worlds.py summary FOLDER
    python benchmarks/worlds.py realism [--worlds 10]

Each world has a file in FOLDER, which gains each model as it ends. So the same command resumes, and a model can be
added later. An ensemble resumes from its last refit. `--again` replaces the results of the models named. To use several
cores, start a process for each, with its own `--first`. Every world has the same rivers and surveyed places, so each
model is compiled once, and kept in tabasco's cache.

`knowing` adds two gains to the worlds in FOLDER. One is that of an agency that knew all of its world but how each
obstacle differs from what its listed height suggests. The other is that of the default's plan, once the true
passability of the obstacles that most eels come to has been given to it.
"""

import argparse
import json
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHARED

from tabasco import Ensemble, Management, Study, TabascoError, Workers, World
from tabasco.api.fit import fitted_model
from tabasco.common.cache import keep_compilations
from tabasco.fitting.jobs import keeping_checkpoints
from tabasco.results.mixing import mixed
from tabasco.results.totals import groups_of

MODELS = ("ensemble", "default", "2026", "2016")
VARIED = {
    "wide_habitat_exponent": (-1.0, 0.0),
    "wide_capture_exponent": (-0.6, 0.0),
    "half_caught_mm": (70, 120),
    "partial_catchability": (0.6, 1.0),
    "natural_mortality": (0.10, 0.18),
    "upstream_step_km": (10, 25),
    "half_passed_m": (3, 9),
    "obstacle_size_exponent": (-0.5, 1.0),
    "blocked_mortality": (0.0, 0.3),
}
"""What surveys see badly or not at all. Each world draws each, evenly within its range."""
CHOSEN = 20
VISITED = 100
GAINS = {"gain": "ranking", "gain_by_plan": "plan", "gain_by_habitat": "habitat alone"}
KNOWING = {"knowing_the_rules": "all but each obstacle", "knowing_the_busiest": f"the default, after {VISITED} visits"}
WIDE_M = 15
DATA = SHARED / "data"


def brittany():
    """The real rivers, the obstacles that stood in 2023 and the surveys, in four made-up units of whole basins."""
    real = Study(
        {"source": DATA / "brittany/rivers.shp", "attributes": DATA / "brittany/rivers_attributes.csv"},
        DATA / "brittany/obstacles_2023.csv",
        {"source": DATA / "brittany/surveys.csv", "years": [1990, 2025], "max_area_m2": 5000},
    )
    reaches = real.network.reaches
    outlets = reaches[reaches.downstream_id.isna()].set_index("basin_id")
    mouth = outlets.geometry.centroid.to_crs(4326)
    is_largest = outlets.catchment_km2 == outlets.catchment_km2.max()
    unit = np.select([is_largest, mouth.x < -3.9, mouth.y > 48.2], ["Vilaine", "West", "North"], "South")
    reaches = reaches.assign(
        unit=reaches.basin_id.map(dict(zip(outlets.index, unit, strict=True))),
        size=np.where(reaches.width_m > WIDE_M, "wide", "narrow"),
    )
    standing = real.network.obstacles.query("year_removed.isna()")
    kept = ["obstacle_id", "type", "height_m", "fish_pass", "turbine", "reach_id", "position"]
    return Study(reaches, pd.DataFrame(standing[kept]), pd.DataFrame(real.surveys.drop(columns="geometry")))


def varied(number):
    rng = np.random.default_rng([number, 1])
    return {name: round(rng.uniform(*ends), 3) for name, ends in VARIED.items()}


def make_world(study, number, **settings):
    index = pd.read_csv(DATA / "checks/recruitment_index.csv").query("area == 'Elsewhere Europe'")
    settings["recruitment_index"] = index.set_index("year")["index"].to_dict()
    return World(study, varied(number) | settings, seed=number)


def fits_of(world, models, workers):
    """A function for each model, which gives its fit. The default is a member of the ensemble, so it is fitted once."""
    ensemble = cache(lambda: world.study().ensemble(workers=workers))

    def default():
        if "ensemble" in models:
            with suppress(TabascoError):  # the ensemble may be refused, or may give the default no weight
                return ensemble().member("as given")
        return world.study().fit()

    dated = {preset: lambda preset=preset: world.study({"preset": preset}).fit() for preset in ("2016", "2026")}
    return {"ensemble": ensemble, "default": default, **dated}


def last_stock_by_size(fit):
    """The last year's rows of `fit.stock("size")`, without the cost of drawing every other year."""
    fitted = fitted_model(fit)
    groups = groups_of(fitted.network, "size")
    tables = []
    for member in fitted.members:
        found = member.doubt.summed(member.population, groups.weights, fit.years[-1:])
        lower, upper = member.doubt.limits(found)
        tables.append(groups.table("year", fit.years[-1:], {"eels": found.values, "lower": lower, "upper": upper}))
    return mixed(tables, fitted.weights, ["eels"], {"lower": "upper"}).query("size != 'all'")


def beside(figure, estimates, truth, column, limits=("lower", "upper")):
    """A record for each row of the estimates, with the truth of the same year and group."""
    keys = [key for key in ("year", "unit", "size") if key in estimates]
    both = estimates.merge(truth[[*keys, column]], on=keys, suffixes=("", "_true"), validate="one_to_one")
    names = {column: "estimate", limits[0]: "lower", limits[1]: "upper", f"{column}_true": "truth", "size": "unit"}
    return both[[*keys, column, *limits, f"{column}_true"]].rename(columns=names).assign(figure=figure)


def silvering_rate(world):
    return float(world.escapement().eval("produced / eels").iloc[-1])


def planned(management):
    """The best set, when all obstacles cost the same."""
    return management.plan(CHOSEN, dict.fromkeys(management.obstacles().obstacle_id, 1)).obstacles


def assess(world, fitter, draws, with_true_silvering):
    started = time.process_time()
    fit = fitter()
    fitted = time.process_time()
    last = fit.years[-1]
    figures = [
        beside("stock", fit.stock(), world.stock(), "eels"),
        beside("stock by size", last_stock_by_size(fit), world.stock("size"), "eels"),
        beside("trend", fit.trend(), world.trend(), "yearly_change"),
    ]
    failed_checks = fit.sanity().query("~passed").check.tolist()
    counted = time.process_time()
    assumed = {"escapement": {}}
    if with_true_silvering:
        assumed["escapement, true silvering"] = {"silvering_rate": silvering_rate(world)}
    for figure, rates in assumed.items():
        escapement = Management(fit, rates, draws=draws).escapement(years=last)
        figures.append(beside(figure, escapement, world.escapement(), "escaped", ("escaped_lower", "escaped_upper")))
    escaped = time.process_time()
    management = Management(fit, draws=0)
    ranking = management.rank(CHOSEN)
    parameters = fit.tidy().query("~name.str.contains('[', regex=False)").set_index("name")
    chosen = ranking.obstacle_id.head(CHOSEN).tolist()
    return {
        "converged": bool(fit.converged),
        "failed_checks": failed_checks,
        "efficiency": parameters.estimate.get("efficiency"),
        "parameters": json.loads(parameters.to_json(orient="index")),
        "neg_log_likelihood": fit.neg_log_likelihood,
        "weights": fit.scores().set_index("member").weight.to_dict() if isinstance(fit, Ensemble) else None,
        "draws": draws,
        "chosen": chosen,
        "busiest": ranking.nlargest(VISITED, "eels_arriving").obstacle_id.tolist(),
        "gain": world.gain(chosen),
        "gain_by_plan": world.gain(planned(management)),
        "gain_by_habitat": world.gain(ranking.nlargest(CHOSEN, "habitat_regained_m2")),
        "seconds": {
            "fit": fitted - started,
            "stock": counted - fitted,
            "escapement": escaped - counted,
            "ranking": time.process_time() - escaped,
        },
        "figures": json.loads(pd.concat(figures).to_json(orient="records")),
    }


def describe(world):
    """What is true of a world, whatever model assesses it."""
    best = world.best(CHOSEN)
    stock = world.stock("size").query("year == year.max()").set_index("size")
    return {
        "best": best,
        "best_gain": world.gain(best),
        "catchable_share": (stock.catchable / stock.eels).to_dict(),
        "silvering_rate": silvering_rate(world),
    }


def save(result, path):
    staged = path.with_suffix(".new")
    staged.write_text(json.dumps(result))
    staged.replace(path)


def assess_worlds(folder, numbers, models, again, draws):
    folder.mkdir(parents=True, exist_ok=True)
    study = brittany()
    for number in numbers:
        path = folder / f"world_{number:03}.json"
        result = json.loads(path.read_text()) if path.exists() else {"world": number, "models": {}}
        wanted = [model for model in models if again or model not in result["models"]]
        if not wanted:
            continue
        started = time.process_time()
        world = make_world(study, number)
        made = time.process_time()
        eels = world.stock().eels.sum()
        if not np.isclose(result.setdefault("eels", eels), eels):
            raise SystemExit(f"{path} is of another world than the one that is made now. Choose a new folder.")
        if "best" not in result:
            result |= describe(world) | {"varied": varied(number)}
            result["seconds"] = {"world": made - started, "best": time.process_time() - made}
            save(result, path)
        with keeping_checkpoints(Workers(checkpoint=folder / f"refits_{number:03}")) as workers:
            fitters = fits_of(world, wanted, workers)
            for model in wanted:
                try:
                    result["models"][model] = assess(world, fitters[model], draws, model == "default")
                except TabascoError as error:
                    result["models"][model] = {"error": str(error)}
                save(result, path)
                print(f"world {number}, {model}: {time.process_time() - started:.0f} s so far", flush=True)


def with_obstacles(study, **columns):
    obstacles = pd.DataFrame(study.network.obstacles.drop(columns="geometry")).assign(**columns)
    return Study(study.network.reaches, obstacles, pd.DataFrame(study.surveys.drop(columns="geometry")))


def add_knowing(folder, numbers):
    """The twin has the same rates, habitat and glass eels. Its obstacles are as hard as is usual for their height."""
    study = brittany()
    listed = study.network.obstacles
    as_listed = with_obstacles(study, height_m=listed.height_m.fillna(listed.height_m.mean()))
    for path in sorted(folder.glob("world_*.json")):
        result = json.loads(path.read_text())
        busiest = result["models"].get("default", {}).get("busiest")
        if result["world"] not in numbers or not busiest or KNOWING.keys() <= result.keys():
            continue
        world = make_world(study, result["world"])
        twin = make_world(as_listed, result["world"], obstacle_sd=0)
        result["knowing_the_rules"] = world.gain(twin.best(CHOSEN))
        measured = world.obstacles(valued=0).set_index("obstacle_id").passability[busiest]
        visited = with_obstacles(world.study(), passability=lambda table, of=measured: table.obstacle_id.map(of))
        result["knowing_the_busiest"] = world.gain(planned(Management(visited.fit(), draws=0)))
        save(result, path)
        print(f"world {result['world']} is done", flush=True)


def read(folder):
    """A row for each world and model, and one for each of their figures."""
    runs, figures = [], []
    for path in sorted(folder.glob("world_*.json")):
        result = json.loads(path.read_text())
        models = result.pop("models")
        gains = [found.get(key, 0) for found in (result, *models.values()) for key in GAINS | KNOWING]
        best = max([result["best_gain"], *gains])
        any_figures = next((found["figures"] for found in models.values() if "figures" in found), [])
        for model, found in models.items():
            if "error" in found:  # a refusal holds no truth, and gains nothing
                blank = dict.fromkeys(["estimate", "lower", "upper"])
                found |= {"figures": [row | blank for row in any_figures], "gain": 0}
            figures += [row | {"world": result["world"], "model": model} for row in found.pop("figures", [])]
            seconds = result["seconds"] | found.get("seconds", {})
            runs.append(result | found | {"model": model, "best_gain": best, "seconds": seconds})
    if not figures:
        raise SystemExit(f"{folder} holds no results.")
    figures = pd.DataFrame(figures).astype(dict.fromkeys(["estimate", "lower", "upper", "truth"], float))
    figures["held"] = figures.truth.between(figures.lower, figures.upper)  # a missing interval holds nothing
    is_trend = figures.figure == "trend"
    figures["bias"] = 100 * np.where(is_trend, figures.estimate - figures.truth, figures.estimate / figures.truth - 1)
    figures["width"] = 100 * (figures.upper - figures.lower) / np.where(is_trend, 1, figures.estimate)
    return pd.json_normalize(runs), figures


def show(title, table):
    print(f"\n{title}\n{table.round(2).to_string()}")


def summary(folder):
    runs, figures = read(folder)
    last = figures.year.isna() | (figures.year == figures.year.max())
    whole = figures.unit == "all"
    stock, trend = figures.figure == "stock", figures.figure == "trend"
    rows = {
        "stock, last year": stock & last & whole,
        "stock, every year": stock & whole,
        "units' stocks, last year": stock & last & ~whole,
        f"stock in rivers up to {WIDE_M} m wide": figures.unit == "narrow",
        "stock in wider rivers": figures.unit == "wide",
        "trend": trend & whole,
        "units' trends": trend & ~whole,
        **{f"trend of {unit}": trend & (figures.unit == unit) for unit in sorted(set(figures.unit[trend & ~whole]))},
        "escapement, last year": (figures.figure == "escapement") & whole,
        "the same, with the true silvering": (figures.figure == "escapement, true silvering") & whole,
    }
    scores = {
        name: figures[chosen]
        .groupby("model")
        .agg(
            worlds=("world", "nunique"),
            median_bias=("bias", "median"),
            median_error=("bias", lambda bias: bias.abs().median()),
            held=("held", lambda held: 100 * held.mean()),
            no_interval=("lower", lambda lower: 100 * lower.isna().mean()),
            median_width=("width", "median"),
        )
        for name, chosen in rows.items()
    }
    show("In percent; for a trend, in points a year. `held` is by the 95% interval.", pd.concat(scores))

    shares = runs.filter(GAINS).rename(columns=GAINS).div(runs.best_gain, axis=0)
    spread = ["count", "median", "mean", "min", "max"]
    show(f"The share of the best gain found that {CHOSEN} obstacles achieve", shares.groupby(runs.model).agg(spread))
    informed = runs[runs.model == "default"].dropna(subset=runs.columns.intersection(KNOWING))
    shares = informed.filter(["gain_by_plan", *KNOWING]).rename(columns=GAINS | KNOWING)
    show("The same with more knowledge", shares.div(informed.best_gain, axis=0).agg(spread).T)

    # estimate / truth = (estimate × efficiency / catchable) × (catchable share / efficiency)
    runs = runs.merge(figures[rows["stock, last year"]][["world", "model", "bias"]], how="left")
    runs["from_efficiency"] = runs["catchable_share.all"] / runs.efficiency.astype(float).fillna(1)
    runs["from_the_rest"] = (1 + runs.bias / 100) / runs.from_efficiency
    parts = runs.groupby("model")[["from_efficiency", "from_the_rest"]].agg(["median", "min", "max"])
    show("The last stock ÷ its truth, as two factors", parts)
    settings = runs.filter(like="varied.").rename(columns=lambda name: name.removeprefix("varied."))
    causes = {model: settings.loc[of.index].corrwith(of.bias, method="spearman") for model, of in runs.groupby("model")}
    show("Rank correlation of that bias with what was varied", pd.DataFrame(causes))

    failed = runs.explode("failed_checks").groupby(["failed_checks", "model"]).size().unstack(fill_value=0)
    show("Worlds in which a check failed", failed)
    ended = runs.assign(worlds=1, converged=runs.converged.eq(True), refused=runs.converged.isna())
    show("How the fits ended", ended.groupby("model")[["worlds", "converged", "refused"]].sum())
    show("Median seconds of processor time", runs.filter(like="seconds.").groupby(runs.model).median())


def survey_figures(study):
    surveys = study.surveys.merge(study.network.reaches[["reach_id", "sea_distance_km", "width_m"]], on="reach_id")
    surveys["density"] = 100 * surveys["count"] / surveys.area_m2
    complete = surveys[surveys.protocol == "complete"]
    groups = {"complete": complete, "points": surveys[surveys.protocol == "points"]}
    breaks = {"sea_distance_km": [0, 10, 25, 50, 100, 200], "width_m": [0, 5, 15, 100], "year": [1990, 2005, 2026]}
    for column, ends in breaks.items():
        groups |= {f"{column} {span}": of for span, of in complete.groupby(pd.cut(complete[column], ends, right=False))}
    found = {
        name: {"mean": of.density.mean(), "median": of.density.median(), "% zeros": 100 * (of.density == 0).mean()}
        for name, of in groups.items()
    }
    return pd.DataFrame(found).T.stack()


def length_figures(study, sites):
    """Sites weigh by their catches, so the same sites are compared."""
    lengths = study.lengths.merge(study.surveys[["operation_id", "reach_id"]]).query("reach_id in @sites").length_mm
    shares = pd.cut(lengths, [0, 150, 300, 450, 600, 2000], right=False).value_counts(normalize=True, sort=False)
    return pd.Series({(f"length_mm {span}", "%"): 100 * share for span, share in shares.items()})


def realism(numbers):
    study = brittany()
    measured = Study(study.network, surveys=DATA / "samples/aspe")
    sites = set(measured.surveys.reach_id) & set(study.surveys.reach_id)
    real = pd.concat([survey_figures(study), length_figures(measured, sites)])
    made_up = (make_world(study, number).study(lengths=True) for number in numbers)
    worlds = pd.DataFrame([pd.concat([survey_figures(each), length_figures(each, sites)]) for each in made_up])
    table = pd.DataFrame({"real": real, "median": worlds.median(), "least": worlds.min(), "most": worlds.max()})
    show(f"Eels caught per 100 m², in Brittany and in {len(worlds)} worlds", table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=["assess", "knowing", "summary", "realism"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("results/worlds"))
    parser.add_argument("--worlds", type=int, help="how many; by default 100, or 10 for realism")
    parser.add_argument("--first", type=int, default=0, help="the number of the first, which is its seed")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--again", action="store_true")
    parser.add_argument("--draws", type=int, default=200, help="for the interval of escapement")
    given = parser.parse_args()
    numbers = range(given.first, given.first + (given.worlds or (10 if given.task == "realism" else 100)))
    if given.task == "realism":
        realism(numbers)
    else:
        keep_compilations()
        if given.task == "knowing":
            add_knowing(given.folder, numbers)
        elif given.task == "assess":
            assess_worlds(given.folder, numbers, given.models, given.again, given.draws)
        summary(given.folder)

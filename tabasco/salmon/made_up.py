"""A made-up river and its surveys, simulated from the fish's fates. It shares no code with the models."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

FIRST_YEAR = 2001
ZONES = pd.DataFrame(
    {
        "zone": ["Tideway", "Town", "Gorge", "Moor", "Brook"],
        "place": ["below", "between", "above", "above", "above"],
        "area_m2": [12000, 20000, 30000, 25000, 10000],
    }
)
_CLASSES = [("1SW", "M"), ("1SW", "F"), ("2SW", "M"), ("2SW", "F")]
_EGGS = np.array([0, 4200, 0, 8500])
_LIFE_YEARS = 5

SPAWNERS = {
    "redds_per_female[lower]": 1.2,
    "redds_per_female[upper]": 1.7,
    "redd_shape[lower]": 8.0,
    "redd_shape[upper]": 12.0,
    "flow_effect": 0.96,
    "stay_below[fishing]": 0.3,
    "stay_below[pass]": 0.15,
    "stay_below_sd[fishing]": 0.4,
    "stay_below_sd[pass]": 0.4,
    "trap_efficiency[1SW]": 0.7,
    "trap_efficiency[2SW]": 0.6,
    "trap_efficiency_sd[1SW]": 0.4,
    "trap_efficiency_sd[2SW]": 0.4,
    "recapture_rate": 0.3,
    "recapture_rate_sd": 0.4,
    "pass_rate[1SW,M]": 0.7,
    "pass_rate[1SW,F]": 0.65,
    "pass_rate[2SW,M]": 0.55,
    "pass_rate[2SW,F]": 0.5,
    **{f"pass_rate_sd[{age},{sex}]": 0.5 for age, sex in _CLASSES},
    "zone_share[Gorge]": 0.45,
    "zone_share[Moor]": 0.7,
    "zone_share_sd[Gorge]": 0.4,
    "zone_share_sd[Moor]": 0.4,
}
CYCLE = {
    "capacity": 0.2,
    "capacity_ratio[Town]": 0.8,
    "capacity_ratio[Gorge]": 1.4,
    "capacity_ratio[Moor]": 1.1,
    "capacity_ratio[Brook]": 0.7,
    "juvenile_sd": 0.25,
    "logit_egg_survival": -3.8,
    "egg_survival_correlation": 0.5,
    "egg_survival_sd": 0.5,
    "log_return_rate": -4.0,
    "river_capacity": 15000.0,
    "class_effect[1SW,F]": -0.1,
    "class_effect[2SW,M]": -1.6,
    "class_effect[2SW,F]": -0.7,
    "stocked_effect": -0.6,
    "young_smolt_share": 0.78,
    "year_correlation": 0.5,
    "year_sd": 0.3,
    "return_sd": 0.2,
}
MARINE = {
    "survival_slope": 3.0,
    "maturation_slope": 2.0,
    "logit_survival": -2.2,
    "survival_sd": 0.4,
    "logit_maturation[F]": 0.4,
    "logit_maturation[M]": 2.0,
    "maturation_sd": 0.4,
    "logit_female_share": 0.2,
    "female_share_sd": 0.2,
}


def simulate(years: int, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    tables, true_returns = _river(years, rng)
    at_sea, true_at_sea = _sea(years, rng)
    truths = {"spawners": SPAWNERS | true_returns, "cycle": CYCLE, "marine": true_at_sea}
    rows = [(model, name, value) for model, values in truths.items() for name, value in values.items()]
    return tables | at_sea | {"truth": pd.DataFrame(rows, columns=["model", "name", "true"])}


def _estimate(true: float, relative_error: float, rng: np.random.Generator) -> tuple[float, float]:
    """With its sd."""
    estimate = true * rng.lognormal(0, np.sqrt(np.log1p(relative_error**2)))
    return round(estimate, 1), round(estimate * relative_error, 2)


def _river(years: int, rng: np.random.Generator) -> tuple[dict[str, pd.DataFrame], dict[str, float]]:
    """For a third of the years a dam is shut, and fry are put above it. A pass then opens, and at the end it is
    trapped only in part."""
    true = CYCLE
    area_m2 = ZONES.area_m2.to_numpy()
    capacity = true["capacity"] * np.array([true.get(f"capacity_ratio[{zone}]", 1) for zone in ZONES.zone])
    before = range(FIRST_YEAR - _LIFE_YEARS, FIRST_YEAR + 1)
    juveniles = {year: np.array([3500 * rng.lognormal(0, 0.4), 0]) for year in before}
    sea = {FIRST_YEAR - 1: rng.normal(0, true["year_sd"] / np.sqrt(1 - true["year_correlation"] ** 2))}
    egg_year = rng.normal(0, true["egg_survival_sd"] / np.sqrt(1 - true["egg_survival_correlation"] ** 2))
    rows: dict[str, list[Any]] = {name: [] for name in ("adults", "redds", "returns", "eggs", "juveniles", "stocking")}
    true_returns = {}
    for year in range(FIRST_YEAR, FIRST_YEAR + years):
        sea[year] = true["year_correlation"] * sea[year - 1] + rng.normal(0, true["year_sd"])
        returns = [_returns(year, age, sex, juveniles, sea, rng) for age, sex in _CLASSES]
        true_returns[f"returns[{year}]"] = float(sum(returns))
        rows["returns"] += [
            (year, *own, *_estimate(fish, 0.1, rng)) for own, fish in zip(_CLASSES, returns, strict=True)
        ]
        method = "fishing" if year < FIRST_YEAR + years // 3 else "pass" if year < FIRST_YEAR + years - 2 else "partial"
        counts, spawners = go_upstream(returns, method, rng)
        rows["adults"] += [{"year": year} | row for row in counts]
        rows["redds"] += dig_redds(year, spawners[_EGGS > 0].sum(axis=0), rng)

        eggs = _EGGS @ spawners
        egg_year = true["egg_survival_correlation"] * egg_year + rng.normal(0, true["egg_survival_sd"])
        hatched = eggs * expit(true["logit_egg_survival"] + egg_year)
        wild = hatched / (1 + hatched / (capacity * area_m2)) * rng.lognormal(0, true["juvenile_sd"], len(eggs))
        for zone, laid, young in zip(ZONES.zone, eggs, wild, strict=True):
            rows["eggs"].append((year, zone, *_estimate(laid, 0.1, rng)))
            rows["juveniles"] += [(year + 1, zone, *_estimate(young, 0.2, rng))] if laid else []
        fry = int(rng.integers(5000, 40000)) if method == "fishing" else 0
        rows["stocking"] += [(year + 1, "Gorge", "fry", fry)] if fry else []
        juveniles[year + 1] = np.array([wild.sum(), fry * 0.24 * 0.73 ** (fry / area_m2[2])])

    columns = {
        "adults": None,
        "redds": ["year", "zone", "place", "redds", "flow"],
        "returns": ["year", "sea_age", "sex", "returns", "sd"],
        "eggs": ["year", "zone", "eggs", "sd"],
        "juveniles": ["year", "zone", "juveniles", "sd"],
        "stocking": ["year", "zone", "stage", "released"],
    }
    tables = {name: pd.DataFrame(rows[name], columns=names) for name, names in columns.items()}
    return tables | {"zones": ZONES[["zone", "area_m2"]]}, true_returns


def _returns(
    year: int, age: str, sex: str, juveniles: dict[int, np.ndarray], sea: dict[int, float], rng: np.random.Generator
) -> int:
    true = CYCLE
    first_return = year - (age == "2SW")
    smolts = 0.0
    for lag, share in ((2, true["young_smolt_share"]), (3, 1 - true["young_smolt_share"])):
        wild, stocked = juveniles[first_return - lag]
        smolts += (
            share * (wild + np.exp(true["stocked_effect"]) * stocked) / (1 + (wild + stocked) / true["river_capacity"])
        )
    mean = smolts * np.exp(true["log_return_rate"] + sea[first_return] + true.get(f"class_effect[{age},{sex}]", 0))
    size = true["return_sd"] ** -2
    return int(rng.negative_binomial(size, size / (size + mean)))


def go_upstream(returns: list[int], method: str, rng: np.random.Generator) -> tuple[list[dict[str, Any]], np.ndarray]:
    """One year's counts; and the spawners, by class and zone."""

    def rate(name: str, label: str = "") -> float:
        label = label and f"[{label}]"
        return expit(logit(SPAWNERS[name + label]) + rng.normal(0, SPAWNERS[f"{name}_sd{label}"]))

    stays = rate("stay_below", "fishing" if method == "fishing" else "pass")
    efficiency = {age: rate("trap_efficiency", age) for age in ("1SW", "2SW")}
    fished = rate("recapture_rate")
    gorge, moor = rate("zone_share", "Gorge"), rate("zone_share", "Moor")
    rows, spawners = [], []
    for (age, sex), fish in zip(_CLASSES, returns, strict=True):
        below = rng.binomial(fish, stays)
        caught = rng.binomial(fish - below, efficiency[age])
        marked = rng.binomial(caught, 0.9)
        groups = np.array([marked, fish - below - marked])
        if method == "fishing":
            go_up, recaptured = np.zeros(2, int), rng.binomial(groups, fished)
        else:
            go_up = rng.binomial(groups, rate("pass_rate", f"{age},{sex}"))
            recaptured = go_up if method == "pass" else rng.binomial(go_up, 0.6)
        between = groups.sum() - go_up.sum()
        lost = rng.binomial(between, 0.02)
        above = rng.multinomial(go_up.sum(), [gorge, (1 - gorge) * moor, (1 - gorge) * (1 - moor)])
        spawners.append([below, between - lost, *above])
        row = {"sea_age": age, "sex": sex, "caught": caught, "marked": marked, "released_unmarked": caught - marked}
        row |= {"recapture": method, "recaptured_marked": recaptured[0], "recaptured_unmarked": recaptured[1]}
        rows.append(row | {"lost_between": lost})
    return rows, np.array(spawners)


def dig_redds(year: int, females: np.ndarray, rng: np.random.Generator) -> list[tuple[Any, ...]]:
    flow = round(rng.gamma(4, 2), 1)
    seen = {}
    for reach in ("lower", "upper"):
        shape = SPAWNERS[f"redd_shape[{reach}]"]
        seen[reach] = (
            SPAWNERS[f"redds_per_female[{reach}]"] * SPAWNERS["flow_effect"] ** flow * rng.gamma(shape, 1 / shape)
        )
    redds = rng.poisson(females * np.where(ZONES.place == "above", seen["upper"], seen["lower"]))
    return [(year, *row, flow) for row in zip(ZONES.zone, ZONES.place, redds, strict=True)]


def _sea(years: int, rng: np.random.Generator) -> tuple[dict[str, pd.DataFrame], dict[str, float]]:
    """Fish by fish. The second cohort lacks its smolts, the third its scales, and the last its 2SW fish."""
    true = MARINE
    counts, scales = [], []
    for number, cohort in enumerate(range(FIRST_YEAR, FIRST_YEAR + years)):
        smolts = int(8000 * rng.lognormal(0, 0.3))
        female = rng.random(smolts) < expit(rng.normal(true["logit_female_share"], true["female_share_sd"]))
        x = rng.normal(rng.normal(1, 0.04), 0.16, smolts)
        y = rng.normal(rng.normal(2.8, 0.12), 0.35, smolts)
        alpha = rng.normal(true["logit_survival"], true["survival_sd"])
        gamma = rng.normal([true["logit_maturation[M]"], true["logit_maturation[F]"]], true["maturation_sd"])
        survives = rng.random(smolts) < expit(alpha + true["survival_slope"] * (x - 1))
        matures = rng.random(smolts) < expit(gamma[female.astype(int)] + true["maturation_slope"] * (y - 2.8))
        back = survives & (rng.random(smolts) < np.exp(-0.03 * np.where(matures, 9, 17)))
        for stage, own in {"smolt": np.ones(smolts, bool), "1SW": back & matures, "2SW": back & ~matures}.items():
            if (stage, number) == ("2SW", years - 1):
                continue
            sampled = rng.permutation(np.flatnonzero(own))[:40]
            estimate = (np.nan, np.nan) if (stage, number) == ("smolt", 1) else _estimate(own.sum(), 0.12, rng)
            counts.append((cohort, stage, *estimate, female[sampled].sum(), (~female[sampled]).sum()))
            marks = {} if number == 2 else {"smolt": x} if stage == "smolt" else {"smolt": x, "summer": y}
            scales += [(cohort, stage, mark, round(mm, 3)) for mark, every in marks.items() for mm in every[sampled]]
    abundance = pd.DataFrame(counts, columns=["cohort", "stage", "mean", "sd", "females", "males"])
    lengths = pd.DataFrame(scales, columns=["cohort", "stage", "mark", "length_mm"])

    # The model's logits are those at the mean lengths of the scales.
    of_smolts = true["survival_slope"] * (lengths.length_mm[lengths.stage == "smolt"].mean() - 1)
    of_summer = true["maturation_slope"] * (lengths.length_mm[lengths.mark == "summer"].mean() - 2.8)
    shifts = {"logit_survival": of_smolts, "logit_maturation[F]": of_summer, "logit_maturation[M]": of_summer}
    return {"abundance": abundance, "scales": lengths}, {name: true[name] + shifts.get(name, 0) for name in true}

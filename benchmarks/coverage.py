"""How often 95% intervals hold the truth, over simulated studies on the demo's rivers.

Usage: python benchmarks/coverage.py [STUDIES]
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import pandas as pd
from threadpoolctl import threadpool_limits

import tabasco
from tabasco.api.demo import TRUE_VALUES

PUBLISHED = {"preset": "2016", "reference_unit": "North"}
COUNTED = PUBLISHED | {"likelihood": "negative-binomial"}
MIRROR = {"preset": "2026", "reference_unit": "North"}
CLUSTERED = {"intervals": "clustered"}
NAMES = ["sigma_km", "passability", "confluence_exponent"]
CASES = {
    "2016": (PUBLISHED, {}, 1, {"wald": {}, "clustered": CLUSTERED}),
    "negative binomial": (COUNTED, {"nb_size": 2}, 1, {"wald": {}, "clustered": CLUSTERED}),
    "2016, sites differ": (PUBLISHED, {"site_sd": 0.6}, 1, {"wald": {}, "clustered": CLUSTERED}),
    "negative binomial, sites differ": (
        COUNTED,
        {"nb_size": 2, "site_sd": 0.8},
        1,
        {"wald": {}, "clustered": CLUSTERED},
    ),
    "2026, sites differ": (
        MIRROR,
        {"nb_size": 2, "site_sd": 0.8, "width_exponent": 0.5},
        0.2,
        {"clustered": {}},
    ),
}


@cache
def truth_of(case):
    threadpool_limits(1)
    with tempfile.TemporaryDirectory() as folder:
        network = tabasco.Study.from_file(tabasco.write_demo(folder)).network
    return tabasco.Study(network, model=CASES[case][0], parameters=TRUE_VALUES | CASES[case][1]).simulate()


def one_study(case, seed):
    truth, rows = truth_of(case), []
    surveys = truth.simulate_surveys(seed, sites=300, visits=5, area_m2=600)
    true = pd.Series({name: TRUE_VALUES[name] for name in NAMES} | {"stock": truth.stock().eels.iloc[-1]})
    for intervals, keys in CASES[case][3].items():
        fit = tabasco.Study(truth.network, surveys=surveys, model=CASES[case][0] | keys).fit()
        ends = pd.concat([fit.tidy().set_index("name"), fit.stock().tail(1).set_axis(["stock"])])
        ends = ends.loc[true.index.intersection(ends.index)]
        held = (ends.lower <= true[ends.index]) & (true[ends.index] <= ends.upper)  # a missing interval is a miss
        rows.append({"case": case, "intervals": intervals} | held.astype(float).to_dict())
    return rows


if __name__ == "__main__":
    studies = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for case, (_, _, share, _) in CASES.items():
            count = round(share * studies)
            table = pd.DataFrame([row for rows in pool.map(one_study, [case] * count, range(count)) for row in rows])
            print((100 * table.groupby(["case", "intervals"], sort=False).mean()).round(1).to_string())
            print(f"{count} studies: a true 95% shows as 95 ± {196 * (0.0475 / count) ** 0.5:.1f}\n", flush=True)

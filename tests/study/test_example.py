import json

import numpy as np
import pandas as pd
import pyogrio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tabasco import Study
from tests.studies import PUBLISHED, TRUTH, random_rivers

VARIANTS = {
    "constant": ({}, {}),
    "drain": ({"spread": "drain"}, {"drain_ratio": 3}),
    "advection": ({}, {"advection_km": 25}),
    "open_ended": ({"drains": "open"}, {}),
    "mirror": ({"engine": "mirror"}, {"sigma_km": 30, "width_exponent": 0.7}),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_matches_the_independent_calculation(example, variant):
    model, parameters = VARIANTS[variant]
    fit = Study.from_file(example / "study.toml", model=model, parameters=parameters).simulate()
    np.testing.assert_allclose(fit.reaches(2000).eels, pd.read_csv(example / "expected_eels.csv")[variant], rtol=1e-9)


def test_the_simulate_command_writes_the_expected_values(example, cli, tmp_path):
    assert cli("simulate", example / "study.toml", "--out", tmp_path, "--year", 2000).status == 0
    reaches, obstacles, surveys = (
        pyogrio.read_dataframe(tmp_path / "results.gpkg", layer=name) for name in ("reaches", "obstacles", "surveys")
    )
    eels, scored = pd.read_csv(example / "expected_eels.csv"), pd.read_csv(example / "expected_surveys.csv")
    np.testing.assert_allclose(reaches[["eels", "eels_no_obstacles"]], eels[["constant", "no_obstacles"]], rtol=1e-9)
    np.testing.assert_allclose(obstacles.blocked, pd.read_csv(example / "expected_blocked.csv").blocked, rtol=1e-9)
    np.testing.assert_allclose(surveys[scored.columns[1:]], scored.iloc[:, 1:], rtol=1e-9)
    assert reaches.sea_distance_km.tolist() == [0, 20, 20, 55, 55, 55, 35, 0]
    assert reaches.source_distance_km.tolist() == [105, 85, 40, 50, 10, 5, 25, 12]
    assert reaches.obstacles_downstream.tolist() == [0, 0, 2, 2, 2, 2, 2, 0]
    assert reaches.density_100m2[0] == pytest.approx(eels.constant[0] / 8000)
    assert reaches.settlement_probability[0] == pytest.approx(eels.constant[0] / (1000 * np.exp(5)))
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert summary["neg_log_likelihood"] == pytest.approx(-scored.log_likelihood.sum())
    assert pd.read_csv(tmp_path / "stock.csv").lower.isna().all()


@pytest.mark.parametrize("variant", VARIANTS)
@given(st.integers(0, 10**6))
def test_eels_are_conserved_whatever_the_order_of_rows_and_the_cuts(variant, seed):
    model, parameters = VARIANTS[variant]
    reaches, obstacles = random_rivers(seed, count=30, barriers=8)

    def run(reaches, obstacles):
        return Study(reaches, obstacles, model=PUBLISHED | model, parameters=TRUTH | parameters).simulate()

    fit = run(reaches, obstacles)
    eels = fit.reaches().set_index("reach_id").eels
    stock = fit.stock().query("year == 2001").set_index("unit").loc[["A", "B"]]
    gone = stock.lost + (0 if variant == "mirror" else stock.blocked)
    np.testing.assert_allclose(stock.eels + gone, reaches.catchment_km2[:2] * np.exp([6.5, 6.9]), rtol=1e-11)

    # Cut one reach in two, put an obstacle that stops nothing on another, and shuffle every row.
    cut = reaches.index.difference(obstacles.reach_id)[seed % 7]
    upper = reaches.loc[[cut]].assign(reach_id=99, downstream_id=cut, length_km=0.3 * reaches.length_km[cut])
    lower = reaches.assign(
        downstream_id=reaches.downstream_id.replace(cut, 99),
        length_km=reaches.length_km * np.where(reaches.index == cut, 0.7, 1),
    )
    open_gate = pd.DataFrame({"obstacle_id": ["gate"], "reach_id": 29, "position": 0.37, "passability": 1.0})
    shuffled = (
        pd.concat(parts).sample(frac=1, random_state=seed) for parts in ([lower, upper], [obstacles, open_gate])
    )
    again = run(*shuffled).reaches()
    np.testing.assert_allclose(again.groupby(again.reach_id.replace(99, cut)).eels.sum(), eels, rtol=1e-10, atol=1e-200)


def test_a_simulation_asks_only_for_what_it_uses():
    river = pd.DataFrame({"reach_id": [1], "downstream_id": None, "length_km": 9, "width_m": 3, "catchment_km2": 20})
    fit = Study(river, model=PUBLISHED, parameters={"sigma_km": 5, "log_recruitment[2010]": 2}).simulate()
    assert fit.stock().eels.tolist() == pytest.approx([20 * np.exp(2)] * 2)
    assert "observation_sd" not in fit.tidy().name.tolist()


def test_an_obstacle_counts_only_while_it_stands_and_can_be_fixed_by_name():
    reaches, obstacles = random_rivers(2)

    def eels(obstacles, year, **parameters):
        return Study(reaches, obstacles, model=PUBLISHED, parameters=TRUTH | parameters).simulate().reaches(year).eels

    dated = obstacles.assign(year_removed=[2001] + [None] * 29, year_built=[None, 2001] + [None] * 28)
    np.testing.assert_allclose(eels(dated, 2000), eels(obstacles.drop(1), 2000), rtol=1e-11)
    np.testing.assert_allclose(eels(dated, 2001), eels(obstacles, 2001, **{"passability[O0]": 1}), rtol=1e-11)
    assert not np.allclose(eels(dated, 2001), eels(obstacles, 2001))

"""Size classes, branch effects and the drift of the trend."""

import jax
import numpy as np
import pandas as pd
import pytest

import tabasco
from tabasco import InputError, Study
from tabasco.model.gradients import log_gradients
from tests.studies import PUBLISHED, TRUTH, estimates, random_rivers, surveyed

CLASSES = {"sigma_km[0-150]": 15.0, "sigma_km[150-450]": 35.0, "sigma_km[450+]": 80.0, "class_effect[150-450]": -0.4}
SIZED = {name: value for name, value in TRUTH.items() if name != "sigma_km"} | CLASSES | {"class_effect[450+]": -1.5}


@pytest.mark.parametrize("engine", [pytest.param("gaussian", marks=pytest.mark.long), "mirror"])
def test_size_classes_are_recovered_from_lengths_and_add_up(engine, tmp_path):
    model = PUBLISHED | {"engine": engine, "size_classes": [150, 450], "reference_unit": "A", "spread_by": []}
    reaches, obstacles, surveys = surveyed(model, SIZED)
    measured = surveys.filter(like="measured").set_axis([100, 300, 600], axis=1).set_axis(surveys.operation_id)
    each = measured[::2].stack().astype(int)  # half the surveys measured nothing
    lengths = each.index.repeat(each).to_frame(False, ["operation_id", "length_mm"])
    lengths["weight_g"] = 2e-6 * lengths.length_mm**3
    source = {"source": surveys.drop(columns=surveys.filter(like="measured").columns), "lengths": lengths}
    fit = Study(
        reaches, obstacles, source, model=model, parameters={"class_effect[0-150]": 0, "class_effect": {"start": 0}}
    ).fit()
    table = estimates(fit).loc[[*CLASSES, "class_effect[450+]", "passability"]]
    assert (abs(table.estimate - table.index.map(SIZED)) < 3 * table.se).all(), table
    assert (table.se < 0.2 * abs(table.estimate)).all()

    found = fit.size_classes().query("year == 2001 and unit == 'all'").set_index("size_class")
    truth = Study(reaches, obstacles, model=model, parameters=SIZED).simulate().size_classes().tail(4).eels.to_numpy()
    np.testing.assert_allclose(found.eels, truth, rtol=0.12)
    np.testing.assert_allclose(
        found.loc["all"][["eels", "lower"]].tolist(), fit.stock().iloc[-1][["eels", "lower"]].tolist()
    )
    np.testing.assert_allclose(found.kg[:3], found.eels[:3] * [0.002, 0.054, 0.432])
    assert fit.reaches().kg.sum() == pytest.approx(found.kg["all"])
    fit.save(tmp_path)
    pd.testing.assert_frame_equal(tabasco.load(tmp_path).size_classes(), fit.size_classes())

    x, objective, free = (
        fit._fitted.estimate.x + 0.02 * fit._fitted.uncertainty.in_hessian,
        fit._fitted.objective,
        fit._fitted.uncertainty.in_hessian,
    )
    value, gradient, hessian = objective.penalised(x, objective.expand(x))
    step = 1e-6 * free * np.random.default_rng(0).normal(size=len(x))
    ahead, behind = (objective.penalised(at, objective.expand(at)) for at in (x + step, x - step))
    assert gradient @ step == pytest.approx((ahead[0] - behind[0]) / 2, rel=1e-4)
    np.testing.assert_allclose((hessian @ step)[free], (ahead[1] - behind[1])[free] / 2, rtol=1e-3, atol=1e-9)
    with jax.enable_x64(True):
        assert float(jax.jit(objective.traced)(x)) == pytest.approx(value)


def test_lengths_that_cannot_be_right_are_named(example):
    def read(operation_id, length_mm):
        lengths = pd.DataFrame({"operation_id": operation_id, "length_mm": length_mm})
        return Study(example / "reaches.csv", surveys={"source": example / "surveys.csv", "lengths": lengths}).lengths

    known = pd.read_csv(example / "surveys.csv").operation_id[0]
    for arguments, message in [
        ((["nowhere"], 200), "row 1: operation_id = nowhere is not in"),
        (([known], 21.5), "in millimetres"),
        (([known] * 40, 200), "more lengths than its count"),
    ]:
        with pytest.raises(InputError, match=message):
            read(*arguments)


def test_branch_effects_find_a_dam_that_the_inputs_lack():
    reaches, _ = random_rivers(1)
    model = {"preset": "2026"}
    parameters = {"sigma_km": 60, "nb_size": 6, "log_recruitment[2000]": 7, "unit_effect[B]": 0}
    branch = reaches.reach_id[reaches.catchment_km2.between(120, 250)].iloc[0]
    dam = pd.DataFrame({"reach_id": [branch], "position": 0.0, "passability": 0.1})
    truth = Study(reaches, dam, model=model, parameters=parameters).simulate()
    surveys, true = truth.simulate_surveys(0, sites=400, visits=1), truth.reaches()
    blind, branched = (
        np.log(Study(reaches, None, surveys, model=model | {"branch_effects": count}).fit().reaches().eels / true.eels)
        for count in (0, 60)
    )
    above = true.obstacles_downstream > 0
    assert abs(branched[above].mean()) < 0.35 * blind[above].mean()


def test_a_trend_that_steepens_inland_is_recovered_and_its_gradient_is_exact():
    term = "trend[sqrt(sea_distance_km)]"
    truth = {name: value for name, value in TRUTH.items() if "recruitment" not in name} | {term: -0.01}
    truth |= {f"log_recruitment[{year}]": 7.0 for year in range(2000, 2020, 3)}
    fit = Study(*surveyed(truth=truth), model=PUBLISHED | {"trend_by": ["sqrt(sea_distance_km)"]}).fit()
    found = estimates(fit).loc[term]
    assert abs(found.estimate + 0.01) < 3 * found.se < 0.006
    population, everywhere = fit._fitted.population, np.ones((1, len(fit.network.pieces.end)))
    step = 1e-6 * np.random.default_rng(0).normal(size=len(population.x)) * fit._fitted.uncertainty.in_hessian
    more, fewer = (np.log(population.at(population.x + way * step).sums(everywhere, fit.years)) for way in (1, -1))
    np.testing.assert_allclose(log_gradients(population, everywhere, fit.years) @ step, (more - fewer) / 2, rtol=1e-5)

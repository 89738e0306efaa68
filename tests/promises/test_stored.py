"""What releases stored still opens. The folders beside this file were written by them, and must never be made again."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tabasco

FORMAT_2 = Path(__file__).with_name("format_2")

# Releases let habitat make and destroy eels in these columns, and summed a `blocked` that does not add up.
# tests/management holds their right values.
CORRECTED = ["eels_no_obstacles", "density_100m2_no_obstacles", "loss_to_obstacles", "blocked"]


def assert_same(found, saved, rtol=1e-8):
    saved = saved.drop(columns=CORRECTED, errors="ignore")
    assert len(found) == len(saved)
    for column in saved:
        if saved[column].dtype.kind in "fiub":
            values = found[column].to_numpy(float, na_value=np.nan)
            np.testing.assert_allclose(values, saved[column].to_numpy(float), rtol, rtol / 10, err_msg=column)
        else:
            assert found[column].fillna("").tolist() == saved[column].fillna("").tolist(), column


@pytest.fixture(scope="module")
def stored():
    return tabasco.load(FORMAT_2 / "fitted")


def test_the_folder_of_format_2_has_every_term(stored):
    families = {name.partition("[")[0] for name in stored.tidy().name}
    assert {"recruitment_sd", "smooth_sd", "branch_sd", "class_effect", "efficiency", "habitat", "trend"} <= families


def test_a_fit_of_format_2_gives_the_tables_that_it_was_saved_with(stored):
    tables = {
        "parameters": stored.tidy(),
        "stock": stored.stock(),
        "trend": stored.trend(),
        "size_classes": stored.size_classes(),
        "correlation": stored.correlation().reset_index(),
        "excluded": stored.excluded,
    }
    for name, table in tables.items():
        assert_same(table, pd.read_csv(FORMAT_2 / "fitted" / f"{name}.csv"))
    for layer in ("reaches", "obstacles", "surveys"):
        assert_same(getattr(stored, layer)(), pd.read_parquet(FORMAT_2 / "fitted" / f"{layer}.parquet"))


def test_the_preset_2026_gives_the_fit_that_was_first_recommended():
    fit = tabasco.Study.from_file(FORMAT_2 / "study" / "study.toml", model={"preset": "2026"}).fit()
    assert_same(fit.tidy(), pd.read_csv(FORMAT_2 / "fitted" / "parameters.csv"), rtol=1e-3)
    assert_same(fit.stock(), pd.read_csv(FORMAT_2 / "fitted" / "stock.csv"), rtol=1e-3)


def test_a_scenario_of_format_2_still_opens(stored):
    scenario = tabasco.load(FORMAT_2 / "scenario")
    before, after = (set(fit.obstacles().obstacle_id) for fit in (stored, scenario))
    assert (before - after, after - before) == ({"W3", "W4"}, {"new 1"})
    assert scenario.summary()["scenario"]


def test_a_fit_of_format_1_gives_the_figures_that_it_was_saved_with(tmp_path):
    folder = Path(__file__).with_name("format_1_fitted")
    tabasco.load(folder).save(tmp_path)
    for name, table in (("stock", tabasco.load(tmp_path).stock()), ("parameters", tabasco.load(folder).tidy())):
        saved = pd.read_csv(folder / f"{name}.csv").drop(columns=CORRECTED, errors="ignore")
        pd.testing.assert_frame_equal(table[list(saved)], saved, rtol=1e-9)


def test_a_folder_of_format_1_still_opens(example):
    stored = tabasco.load(Path(__file__).with_name("format_1"))
    assert stored.reaches(2000).eels.tolist() == pytest.approx(
        pd.read_csv(example / "expected_eels.csv").constant.tolist()
    )
    assert (len(stored.surveys()), len(stored.obstacles()), stored.years) == (6, 4, (2000, 2001))

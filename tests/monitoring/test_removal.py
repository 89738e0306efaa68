import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from tabasco import InputError, Study, load, removal
from tabasco.model.capture import decline_from_third_passes, pooled_efficiency
from tests.studies import PUBLISHED, TRUTH, estimates, random_rivers


def table_of(*catches):
    return pd.DataFrame([dict(enumerate(row)) for row in catches]).rename(columns=lambda k: f"pass_{k + 1}")


def test_the_reference_values():
    found = removal(table_of([38, 26, 12], [5, 7, 8], [72, 56, 46, 30, 24], [8, 23, 17, 8, 6])).table
    assert found.abundance.tolist() == [91, 44, 298, 95]
    assert (round(found.se[0], 1), round(found.capture_probability[0], 3)) == (9.7, 0.444)
    for method in ("seber", "zippin"):
        found = removal(table_of([79, 28]), method).table
        assert (found.abundance[0], round(found.se[0], 1)) == (pytest.approx(79**2 / 51), 8.8)
    assert removal(table_of([400, 200, 100]), "zippin").table.abundance[0] == pytest.approx(800)


@given(st.lists(st.lists(st.integers(0, 120), min_size=1, max_size=5), min_size=1, max_size=8))
def test_carle_strub_matches_a_plain_loop_and_every_method_is_ordered(rows):
    def plain(catches):
        k, total = len(catches), sum(catches)
        x, n = sum((k - i) * c for i, c in enumerate(catches, 1)), total
        while (n + 1) * math.prod(k * n - x - total + 1 + i for i in range(k)) > (n - total + 1) * math.prod(
            k * n - x + 2 + i for i in range(k)
        ):
            n += 1
        return n

    assert removal(table_of(*rows)).table.abundance.tolist() == [plain(row) for row in rows]
    for method in ("carle-strub", "zippin", "seber"):
        found = removal(table_of(*rows), method).table
        assert ((found.lower >= [sum(row) for row in rows]) & found.abundance.between(found.lower, found.upper)).all()


@pytest.mark.parametrize("method", ["carle-strub", "zippin", "seber"])
def test_awkward_catches_get_an_answer_and_a_flag(method):
    found = removal(table_of([0, 0], [9], [4, 6], [7, 0], []), method).table
    assert found.flag.tolist() == ["no_fish", "one_pass", "no_decline", "", "no_passes"]
    assert found.abundance[[0, 1, 3]].tolist() == pytest.approx([0, 9, 7])
    assert 10 < found.abundance[2] < found.upper[2] < np.inf


@pytest.mark.parametrize(
    ("catches", "message"), [([3, -1], "row 1: pass_2 = -1"), ([2.5, 1], "not a count"), ([3, None, 1], "Write 0")]
)
def test_a_wrong_catch_is_named(catches, message):
    with pytest.raises(InputError, match=message):
        removal(table_of(catches))


def test_a_row_of_totals_is_not_taken_for_an_operation():
    with pytest.raises(InputError, match="row 3: this is a total"):
        removal(table_of([5, 2], [4, 1], [9, 3]).assign(site=["a", "b", "Total"]))


def test_vilaine_agrees_with_its_publisher_and_aspe_is_read(shared, cli, tmp_path):
    samples = shared / "data" / "samples"
    assert cli("removal", samples / "vilaine_passes.csv", "--passes", 2, "--out", tmp_path / "a.csv").status == 0
    found = pd.read_csv(tmp_path / "a.csv")
    assert len(found) == 388
    assert (abs(found.abundance - found.published_carle_strub) <= 1).all()
    assert 0.7 < (found.pass_1 + found.pass_2).sum() / found.abundance.sum() < 0.8
    aspe = removal(samples / "aspe").table
    assert (len(aspe), aspe.abundance.count()) == (117, 62)


def fished(fish, rng, probability=0.5, sd=0.4, decline=0.15, passes=3):
    odds, left, catches = rng.normal(np.log(probability / (1 - probability)), sd, len(fish)), fish, []
    for k in range(passes):
        catches.append(rng.binomial(left, expit(odds - decline * k)))
        left = left - catches[-1]
    return table_of(*np.transpose(catches))


@pytest.mark.long
def test_the_hierarchical_model_covers_beats_carle_strub_and_calibrates_timed_samples():
    rng = np.random.default_rng(1)
    area = rng.uniform(100, 300, 300)
    density = rng.lognormal(np.log(0.06), 0.8, 300)
    fish = rng.poisson(density * area)
    table = fished(fish, rng).assign(
        area_m2=area, minutes=10, timed_count=rng.poisson(rng.gamma(8, 25 * density * 10 / 8))
    )
    table.loc[:99, "timed_count"], table.loc[240:, ["pass_1", "pass_2", "pass_3"]] = np.nan, np.nan
    together = removal(table, "hierarchical")
    found, alone, shared = together.table, removal(table).table, together.parameters.set_index("name")
    covered = (found.lower <= fish) & (fish <= found.upper)
    assert covered[:240].mean() > 0.92 < covered[240:].mean() + 0.05
    assert (found.flag[240:] == "calibrated").all()
    assert ((found.abundance - fish)[:240] ** 2).mean() < 0.8 * ((alone.abundance - fish)[:240] ** 2).mean()
    for name, truth in {"capture_probability": 0.5, "pass_decline": 0.15, "timed_scale": 25}.items():
        assert shared.lower[name] < truth < shared.upper[name]


@pytest.mark.parametrize("passes", [2, 3])
def test_operations_that_are_all_alike_are_not_read_as_a_steep_decline(passes):
    rng = np.random.default_rng(passes)
    catches = fished(rng.poisson(rng.lognormal(3, 1.2, 800)), rng, sd=0, decline=0, passes=passes)
    assert pooled_efficiency(catches.to_numpy(float))[1] == pytest.approx(1 - 0.5**passes, abs=0.03)


def test_two_passes_do_not_invent_a_decline_from_how_capture_scatters():
    """Capture is steady from pass to pass, but its scatter is far from normal: a tenth of the sites are much easier."""
    rng = np.random.default_rng(0)
    fish = rng.poisson(rng.lognormal(4, 1, 1000))
    catches = fished(fish, rng, np.where(rng.random(1000) < 0.1, 0.7, 0.45), sd=0, decline=0, passes=2)
    caught = catches.to_numpy().sum() / fish.sum()
    _, efficiency, log_sd = pooled_efficiency(catches.to_numpy(float))
    assert efficiency == pytest.approx(caught, abs=0.02)
    assert 0.08 < log_sd < 0.2, "a decline is still possible"
    assert pooled_efficiency(catches.to_numpy(float), decline_from_two_passes=True)[1] < 0.8 * caught
    together = removal(catches.assign(area_m2=100)[:300], "hierarchical")
    assert together.parameters.set_index("name").estimate["pass_decline"] == 0


def catch_term_of(catches, **model):
    reaches, _ = random_rivers(1)
    surveys = catches.assign(operation_id=catches.index, reach_id=catches.index % 150, year=2020, area_m2=100.0)
    return Study(reaches, None, surveys, model=model)._specified[0].catch


def test_only_a_dated_preset_reads_such_a_decline_and_it_warns():
    rng = np.random.default_rng(0)
    fish = rng.poisson(rng.lognormal(4, 1, 1000))
    catches = fished(fish, rng, np.where(rng.random(1000) < 0.1, 0.7, 0.45), sd=0, decline=0, passes=2)
    for term in (catch_term_of(catches), catch_term_of(catches, preset="2026", decline_from_two_passes=False)):
        assert term.efficiency.mean == pytest.approx(catches.to_numpy().sum() / fish.sum(), abs=0.02)
        assert not term.caveats
    assert "far too high" in catch_term_of(catches, preset="2026").caveats[0]


def test_three_passes_do_not_invent_one_either_and_a_dated_preset_still_warns():
    rng = np.random.default_rng(0)
    fish = rng.poisson(rng.lognormal(4, 1, 300))
    catches = fished(fish, rng, np.where(rng.random(300) < 0.1, 0.7, 0.45), sd=0, decline=0)
    term = catch_term_of(catches)
    assert term.efficiency.mean == pytest.approx(catches.to_numpy().sum() / fish.sum(), abs=0.05)
    assert not term.caveats
    assert "far too high" in catch_term_of(catches, preset="2026").caveats[0]


def test_zeros_for_a_pass_that_was_not_made_are_warned_of_and_rising_catches_are_refused():
    rng = np.random.default_rng(0)
    catches = fished(rng.poisson(rng.lognormal(4, 1, 300)), rng)
    assert catch_term_of(catches.assign(pass_3=0)).caveats[0].startswith("Pass 3 mostly caught 0")
    with pytest.raises(InputError, match="catches that rise"):
        catch_term_of(catches.cumsum(axis=1))


def test_a_vague_prior_allows_no_steeper_decline_than_the_catches_do():
    """Where the second catch is half of the first, the decline lies between 0 and ln 2."""
    vague = np.array([[0, 0, 0], [1.5, 1, 100]])
    assert decline_from_third_passes(np.array([[2000.0, 1000]]), vague) == pytest.approx((0, 0.4), abs=0.01)
    assert sum(decline_from_third_passes(np.array([[2000.0, 1000, 500]]), vague)) < 0.75


def test_a_few_third_passes_tell_the_decline_for_all_the_surveys():
    rng = np.random.default_rng(0)
    fish = rng.poisson(rng.lognormal(4, 1, 1000))
    catches = fished(fish, rng, decline=0.3)
    catches.loc[200:, "pass_3"] = np.nan
    _, efficiency, log_sd = pooled_efficiency(catches.to_numpy(float))
    assert abs(np.log(efficiency * fish.sum() / catches.sum().sum())) < 2 * log_sd < 0.25


def test_third_passes_that_are_made_where_the_second_caught_many_hide_no_decline():
    rng = np.random.default_rng(0)
    catches = fished(rng.poisson(rng.lognormal(3.5, 1, 1000)), rng, decline=0.4)
    catches.loc[catches.pass_2 <= catches.pass_1 / 2, "pass_3"] = np.nan
    decline, error = decline_from_third_passes(catches.to_numpy(float))
    assert abs(decline - 0.4) < 2 * error < 0.3


@pytest.mark.long
def test_passes_correct_the_stock_which_is_otherwise_low_by_the_share_missed(tmp_path):
    reaches, obstacles = random_rivers(1)
    model, rng = PUBLISHED | {"likelihood": "negative-binomial"}, np.random.default_rng(2)
    truth = Study(reaches, obstacles, model=model, parameters=TRUTH | {"nb_size": 8}).simulate()
    present = truth.simulate_surveys(0, sites=900, visits=2)
    passes = fished(present["count"].to_numpy(), rng, sd=0, decline=0)
    passes.loc[::2, "pass_3"] = np.nan
    surveys = present.drop(columns="count").join(passes)

    def total(**keys):
        fit = Study(reaches, obstacles, surveys, model=model | keys).fit()
        return fit, fit.stock().iloc[-1][["eels", "lower", "upper"]].to_numpy(float) / truth.stock().eels.iloc[-1]

    (fit, corrected), (raw_fit, raw) = total(), total(efficiency="none")
    assert corrected[1] < 1 < corrected[2] < 1.25
    assert raw[0] == pytest.approx((0.75 + 0.875) / 2, rel=0.05)
    assert [each.summary()["corrected_for_efficiency"] for each in (fit, raw_fit)] == [True, False]
    fit.save(tmp_path)
    pd.testing.assert_frame_equal(load(tmp_path).stock(), fit.stock())
    assert "It is corrected for" in (tmp_path / "report.html").read_text(encoding="utf-8")

    # A stated efficiency scales the stock, and its variance adds to that of ln stock.
    stated_fit, stated = total(efficiency=0.5, efficiency_sd=0.05)
    assert stated[0] == pytest.approx(2 * raw[0])
    assert np.log(stated[2] / stated[0]) == pytest.approx(np.hypot(np.log(raw[2] / raw[0]), 0.196), rel=1e-3)
    assert estimates(stated_fit).status["efficiency"] == "ok"
    drawn = stated_fit.bootstrap(60).stock().iloc[-1]
    assert np.log(drawn.upper / drawn.lower) == pytest.approx(np.log(stated[2] / stated[1]), rel=0.3)

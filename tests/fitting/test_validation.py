import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import tabasco
from tabasco import InputError, Study
from tests.studies import PUBLISHED, TRUTH, surveyed


@pytest.fixture(scope="module")
def tables():
    return surveyed(truth=TRUTH | {"log_recruitment[2001]": 4.5}, sites=200)


@pytest.fixture(scope="module")
def fit(tables):
    return Study(*tables, model=PUBLISHED).fit()


def test_a_fold_is_predicted_as_by_a_fresh_fit_without_it_and_scored_as_scipy_does(tables, fit):
    found = fit.cross_validate(folds=4)
    held, surveys = found.predictions, tables[2]
    assert (held.groupby("site_id").fold.nunique() == 1).all()
    fresh = Study(*tables[:2], surveys[held.fold != 2], model=PUBLISHED).fit()
    np.testing.assert_allclose(
        held.expected_count[held.fold == 2], fresh.predict(surveys[held.fold == 2]).expected_count, rtol=1e-4
    )
    assert found.stocks.query("fold == 2").eels.iloc[-1] == pytest.approx(fresh.stock().eels.iloc[-1], rel=1e-4)

    count, expected, total = held["count"], held.expected_count, found.scores.iloc[-1]
    best = optimize.minimize_scalar(
        lambda k: -stats.nbinom.logpmf(count, k, k / (k + expected)).mean(), bounds=(0.1, 50)
    )
    pairs = stats.mannwhitneyu(expected[count > 0], expected[count == 0]).statistic
    assert total.iloc[2:].tolist() == pytest.approx(
        [
            -best.fun,
            expected.sum() / count.sum(),
            stats.spearmanr(count, expected).statistic,
            pairs / (count > 0).sum() / (count == 0).sum(),
        ]
    )


def test_what_the_other_folds_cannot_know_is_not_scored(tables, fit):
    assert fit.cross_validate("basin", 2).predictions.expected_count.isna().all()  # each basin is its own unit
    surveys = tables[2].assign(year=lambda rows: rows.year.mask(rows.site_id == 1, 2002))
    found = Study(*tables[:2], surveys, model=PUBLISHED).fit().cross_validate()
    assert found.predictions.expected_count.isna().tolist() == (surveys.site_id == 1).tolist()
    assert "2 surveys are not scored" in found.warnings[0]


def test_blocks_keep_neighbours_together(tmp_path):
    fit = Study.from_file(tabasco.write_demo(tmp_path)).fit()
    places = fit.surveys().geometry.get_coordinates()
    cells = ((places - places.min()) // 30_000).assign(
        fold=fit.cross_validate("block", 3, block_km=30).predictions.fold
    )
    assert (cells.groupby(["x", "y"]).fold.nunique() == 1).all()
    assert cells.fold.nunique() == 3


def test_the_true_model_wins_a_comparison_and_aic_is_not_ranked_across_measures(tables, fit):
    blind = Study(*tables, model=PUBLISHED, parameters={"passability": 1}).fit()
    table = tabasco.compare({"true": fit, "no obstacles": blind}).set_index("name")
    assert table.delta_aic.tolist() == pytest.approx([0, blind.aic - fit.aic])
    assert table.score_gap["no obstacles"] < -2 * table.score_gap_se["no obstacles"] < 0 == table.score_gap["true"]
    counted = Study(*tables, model=PUBLISHED | {"likelihood": "negative-binomial"}).fit()
    assert tabasco.compare({"a": fit, "b": counted}, None).delta_aic.isna().all()
    with pytest.raises(InputError, match="not fitted to the same surveys"):
        tabasco.compare({"a": fit, "b": Study(*tables[:2], tables[2][1:], model=PUBLISHED).fit()})


def test_folds_do_not_depend_on_the_order_of_rows(tables, fit):
    shuffled = Study(*tables[:2], tables[2].sample(frac=1, random_state=0), model=PUBLISHED).fit()
    pd.testing.assert_frame_equal(shuffled.cross_validate().scores, fit.cross_validate().scores, rtol=1e-5)

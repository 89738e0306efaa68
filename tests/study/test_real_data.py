"""The reference values are those of the same model in TMB; see docs/validation.md."""

import numpy as np
import pandas as pd
import pytest

from tabasco import Study
from tests.studies import estimates

TMB = {
    "constant": ("sigma_km", [221.8, 0.982, 1.834], [0.657, -0.745, -2.585, 0.605], 5198.04),
    "drain": ("drain_ratio", [3.425, 1.195, 1.743], [0.350, -0.130, -2.499, 1.396], 5141.61),
}
TMB_ERRORS = {"constant": [0.0198, 0.0136, 0.0171], "drain": [0.0162, 0.0164, 0.0169]}


@pytest.mark.parametrize("spread", TMB)
def test_france_agrees_with_tmb(shared, spread):
    fit = Study.from_file(shared / "studies" / "france-2016.toml", model={"spread": spread}).fit()
    name, values, effects, neg_log_likelihood = TMB[spread]
    table, summary = estimates(fit), fit.summary()
    assert (summary["converged"], summary["n_reaches"], summary["n_basins"]) == (True, 99_298, 468)
    assert summary["n_surveys"] + len(fit.excluded) == 28_249
    main = table.loc[[name, "confluence_exponent", "observation_sd"]]
    np.testing.assert_allclose(main.estimate, values, rtol=0.01)
    units = [f"unit_effect[FR_{unit}]" for unit in ("Sein", "Garo", "Rhon", "Bret")]
    np.testing.assert_allclose(table.estimate[units], effects, atol=0.03)
    assert fit.neg_log_likelihood == pytest.approx(neg_log_likelihood, abs=1)
    np.testing.assert_allclose(main.se / main.estimate ** [1, 0, 1], TMB_ERRORS[spread], rtol=0.05)
    assert not fit.sanity().set_index("check").passed[["predicted against caught", "unsurveyed rivers"]].any()


@pytest.mark.long
def test_brittany_gives_passability_and_no_sigma(shared):
    fit = Study.from_file(shared / "studies" / "brittany.toml").fit()
    table = estimates(fit)
    assert len(fit.network.basins) == 127
    assert table.lower["passability"] < 0.96 < table.upper["passability"] < 0.98
    assert table.loc["sigma_km", ["se", "lower", "upper"]].isna().all()
    assert any(warning.startswith("sigma_km is not determined") for warning in fit.warnings)
    assert fit.stock().lower.notna().all()
    limits = fit.profile("sigma_km").iloc[0]
    assert (100 < limits.lower < 1000, np.isnan(limits.upper)) == (True, True)


@pytest.mark.long
def test_the_preset_2026_gives_its_first_stock_for_france(shared):
    fit = Study.from_file(shared / "studies" / "france.toml", model={"preset": "2026"}).fit()
    total = fit.stock().iloc[-1]
    np.testing.assert_allclose([total.eels, total.lower, total.upper], [34_985_763, 27_742_933, 44_119_475], rtol=1e-4)
    assert fit.neg_log_likelihood == pytest.approx(6165.10, abs=0.01)


@pytest.mark.parametrize(
    ("spread", "first", "last", "fall"), [("constant", 7.525e8, 4.198e8, 0.0406), ("drain", 1.0507e9, 4.847e8, 0.0487)]
)
def test_the_published_parameters_give_the_corrected_stocks_and_the_trends(shared, spread, first, last, fall):
    km2 = {"Loir": 126_331.8, "Sein": 93_810.4, "Garo": 96_264.2, "Adou": 20_007.3, "Rhon": 117_838.9}
    km2 |= {"Bret": 27_992.0, "Arto": 11_385.7, "Cors": 7_349.1}
    units = pd.DataFrame({"reach_id": range(8), "unit": [f"FR_{name}" for name in km2], "catchment_km2": km2.values()})
    published = pd.read_csv(shared / "data" / "published_2016.csv", index_col="name")[spread].dropna()
    model = {"preset": "2016", "spread": spread, "reference_unit": "FR_Loir"}
    rivers = units.assign(downstream_id=None, length_km=300, width_m=50)
    fit = Study(rivers, model=model, parameters=published.to_dict()).simulate()
    recruits = fit.stock().query("unit == 'all'").set_index("year").recruits
    assert recruits[[1990, 2009]].tolist() == pytest.approx([first, last], rel=2e-4)
    assert np.log1p(fit.trend().yearly_change.iloc[-1]) == pytest.approx(-fall, abs=1e-4)

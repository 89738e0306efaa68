"""The reference values are those of the same model in TMB; see docs/validation.md."""

import numpy as np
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


def test_brittany_gives_passability_and_no_sigma(shared):
    fit = Study.from_file(shared / "studies" / "brittany.toml").fit()
    table = estimates(fit)
    assert len(fit.network.basins) == 127
    assert table.lower["passability"] < 0.96 < table.upper["passability"] < 0.98
    assert table.loc["sigma_km", ["se", "lower", "upper"]].isna().all()
    assert any(warning.startswith("sigma_km is not determined") for warning in fit.warnings)
    assert fit.stock().lower.notna().all()

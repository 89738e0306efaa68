"""The check of bounds must not contradict the table of parameters beside it."""

from types import SimpleNamespace

import pandas as pd

from tabasco.report.language import language_named
from tabasco.results.checks.optimum import bounds


def test_a_parameter_at_a_harmless_bound_is_named_and_passes():
    table = pd.DataFrame({"name": ["crowding_bend"], "estimate": 0.75, "status": "at_bound"})
    bend = SimpleNamespace(lower=0, harmless_bound="either")
    model = SimpleNamespace(parameters=SimpleNamespace(items=[bend], index={"crowding_bend": 0}))
    verdict = bounds(SimpleNamespace(model=model, parameters=table))
    assert not verdict.advice
    assert language_named("fr").message(verdict.finding).endswith("dans leur cas\u00a0: crowding_bend.")

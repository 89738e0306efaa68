"""The examples, the notebook and the commands, on one made-up river.

They all fit the same data, and compiling a model takes seconds, so each is sampled once, briefly, and remembered.
`benchmarks/salmon.py` has the fits that converge.
"""

import contextlib
import inspect
import json
import re

import jax
import nbformat
import numpy as np
import pandas as pd
import pytest

import tabasco
from tabasco.salmon.posterior import Posterior
from tabasco.salmon.sampler import Sampler
from tests.conftest import ROOT
from tests.test_docstrings import ON_SALMON, PUBLIC, run_examples

DRAWS = 20


def remember_samples(patch):
    samplers, samples = {}, {}
    make, run = Sampler.__init__, Sampler.run

    def init(self, model, draws, acceptance, *variant):
        data = jax.tree.leaves(vars(getattr(model, "counts", None) or model.series))
        numbers = [np.nan_to_num(each).tobytes() for each in data if isinstance(each, np.ndarray)]
        self.key = (*numbers, repr(model.parameters), repr(getattr(model, "assumptions", None)), draws)
        if self.key not in samplers:
            make(samplers.setdefault(self.key, self), model, draws, acceptance, *variant)

    def run_once(self, *arguments):
        if (self.key, arguments) not in samples:
            samples[self.key, arguments] = run(samplers[self.key], *arguments)
        return samples[self.key, arguments]

    patch.setattr(Sampler, "__init__", init)
    patch.setattr(Sampler, "run", run_once)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The objects of `simulate_salmon`'s example, in a folder that holds the river's tables."""
    with pytest.MonkeyPatch.context() as patch, contextlib.chdir(tmp_path_factory.mktemp("salmon")):
        remember_samples(patch)
        # Drawing takes longer than all else here, so only one test below writes real pictures.
        patch.setattr("tabasco.report.figures._Figure.savefig", lambda self, path, dpi: path.touch())
        objects = run_examples("simulate_salmon", tabasco.simulate_salmon, {})
        for name, table in objects["river"].items():
            table.to_csv(f"{name}.csv", index=False)
        yield objects


@pytest.mark.parametrize("name", {PUBLIC[name]: name for name in ON_SALMON if name != "simulate_salmon"}.values())
def test_the_examples_give_what_they_show(name, made):
    run_examples(name, PUBLIC[name], made)


def test_the_notebook_runs(made, monkeypatch):
    monkeypatch.setattr(tabasco, "simulate_salmon", lambda: made["river"], raising=False)
    for kind in (tabasco.SalmonSpawners, tabasco.SalmonCycle, tabasco.SalmonMarine, tabasco.SalmonProjection):
        monkeypatch.setitem(kind.__init__.__kwdefaults__, "draws", DRAWS)
    names = {}
    for cell in nbformat.read(ROOT / "notebooks" / "salmon.ipynb", 4).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert len(names["projection"].actions()) == 4


def test_even_short_chains_come_near_the_truth(made):
    truth = made["river"]["truth"]
    found = pd.concat([truth[truth.model == name].merge(made[name].tidy()) for name in ("spawners", "marine")])
    returns = found[found.name.str.startswith("returns[")]
    assert np.median(np.abs(returns.estimate / returns.true - 1)) < 0.1
    slopes = found[found.name.str.endswith("_slope")]
    assert slopes.estimate.tolist() == pytest.approx(slopes.true.tolist(), abs=1)


def test_the_commands_take_each_others_results(made, cli, tmp_path):
    def salmon(command, *arguments, **files):
        options = [part for name, path in files.items() for part in (f"--{name}", path)]
        outcome = cli("salmon", command, *arguments, *options, "--draws", DRAWS, "--out", tmp_path / command)
        assert outcome.status == 3, outcome.err
        assert "have not mixed" in outcome.err
        return tmp_path / command

    counted = salmon("spawners", adults="adults.csv", redds="redds.csv")
    pd.testing.assert_frame_equal(pd.read_csv(counted / "returns.csv"), made["spawners"].returns())
    tables = {name: f"{name}.csv" for name in ("zones", "juveniles", "stocking")}
    cycle = salmon("cycle", **tables, eggs=counted / "eggs.csv", returns=counted / "returns.csv")
    assert pd.read_csv(cycle / "parameters.csv").estimate.tolist() == pytest.approx(
        made["cycle"].tidy().estimate.tolist()
    )

    actions = tmp_path / "actions.toml"
    guide = (ROOT / "docs" / "salmon.md").read_text(encoding="utf-8")
    text = next(block for block in re.findall(r"```toml\n(.*?)```", guide, re.S) if "[[action]]" in block)
    actions.write_text(text.replace("UN", "Gorge").replace("LUR", "Moor"), encoding="utf-8")
    projected = salmon("project", cycle, spawners=counted, file=actions)
    in_python = tabasco.SalmonProjection(made["cycle"], actions, made["spawners"], draws=DRAWS)
    pd.testing.assert_frame_equal(pd.read_csv(projected / "actions.csv"), in_python.actions(), atol=1e-6)

    assert cli("decide", projected, "--file", actions, "--out", tmp_path / "decide").status == 3
    summary = json.loads((projected / "summary.json").read_text(encoding="utf-8"))
    (projected / "summary.json").write_text(json.dumps(summary | {"converged": True}), encoding="utf-8")
    assert cli("decide", projected, "--file", actions, "--out", tmp_path / "decide").status == 0
    assert pd.read_csv(tmp_path / "decide" / "plans.csv").plan.tolist() == in_python.actions().action.tolist()

    at_sea = salmon("marine", abundance="abundance.csv", scales="scales.csv")
    assert len(pd.read_csv(at_sea / "models.csv")) == 5

    (cycle / "draws.npz").write_bytes(b"PK\x03\x04")
    for folder, message in ((cycle, "missing or damaged"), (counted, "holds no results of tabasco salmon cycle")):
        assert message in cli("salmon", "project", folder, "--file", actions, "--out", projected).err


def test_the_commands_have_the_default_draws_of_the_classes():
    from tabasco.cli import salmon

    for command, kind in {
        "spawners": "Spawners",
        "cycle": "Cycle",
        "project": "Projection",
        "marine": "Marine",
    }.items():
        both = getattr(salmon, command), getattr(tabasco, f"Salmon{kind}")
        assert len({inspect.signature(each).parameters["draws"].default for each in both}) == 1


def test_only_chains_that_mixed_give_intervals_and_their_errors_reach_the_cycle(made, monkeypatch):
    from tabasco.inputs.salmon.cycle import read_cycle

    spawners, river = made["spawners"], made["river"]
    assert spawners.returns().lower.isna().all()
    monkeypatch.setattr(Posterior, "_has_mixed", True)
    assert not made["cycle"].converged  # it was fitted to estimates with no intervals
    assert made["cycle"].warnings[0].startswith("The eggs table has empty intervals")
    returns = spawners.returns()
    assert (returns.lower >= river["adults"].merge(returns, how="right").caught).all()
    series = read_cycle(river["zones"], spawners.eggs(), river["juveniles"], returns, None, (0, 3000))
    assert (series.returns.log_sd > 0).all()
    assert not series.from_unmixed_chains
    assert spawners.plot_returns()._repr_png_().startswith(b"\x89PNG")


def test_no_fish_is_made_or_lost_between_the_returns_and_the_spawners(made):
    keys = ["year", "sea_age", "sex"]
    spawners = made["spawners"].spawners().groupby(keys).spawners.sum()
    returns = made["spawners"].returns().set_index(keys).returns
    lost = made["river"]["adults"].set_index(keys).lost_between
    assert (returns - spawners - lost).abs().max() < 1e-9

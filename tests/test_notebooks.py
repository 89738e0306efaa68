import re
from pathlib import Path

import pytest

from manual import notebooks

ROOT = Path(__file__).parents[1]


LONG = ("published_2016", "twenty_obstacles", "field_methods", "salmon")
CASES = [pytest.param(path, id=path.stem, marks=[pytest.mark.long] * (path.stem in LONG)) for path in notebooks.PATHS]


@pytest.fixture(scope="module")
def kernel():
    with notebooks.one_kernel() as kernel:
        yield kernel


@pytest.mark.parametrize("path", CASES)
def test_each_notebook_runs_and_the_site_shows_its_results(path, request, kernel):
    notebooks.run(path, kernel, request.getfixturevalue("shared") if notebooks.needs_real_data(path) else None)
    notebook = notebooks.with_outputs(path)
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert {"text/html", "text/plain" if path.stem == "own_layers" else "image/png"} <= shown


def test_the_python_example_in_the_docs_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "results.md").read_text(encoding="utf-8"), re.S)[1], {})
    assert "expected_count" in capsys.readouterr().out

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


LONG = [pytest.param(name, marks=pytest.mark.long) for name in ("published_2016", "twenty_obstacles", "field_methods")]


@pytest.mark.parametrize("name", ["first_fit", "own_layers", *LONG])
def test_each_notebook_runs_and_shows_its_results(name, request, tmp_path, monkeypatch):
    if name in ("published_2016", "twenty_obstacles"):
        monkeypatch.setenv("TABASCO_SHARED", str(request.getfixturevalue("shared")))
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell("from tabasco.common import cache; cache.keep_compilations()"))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert {"text/html", "text/plain" if name == "own_layers" else "image/png"} <= shown


def test_the_python_example_in_the_docs_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "results.md").read_text(encoding="utf-8"), re.S)[1], {})
    assert "expected_count" in capsys.readouterr().out

"""Run the notebooks, and keep their outputs for the site, so that the tests and the site need only one run."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nbformat
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

from manual import ROOT

PATHS = sorted((ROOT / "notebooks").glob("*.ipynb"))
_KEPT = ROOT / "build" / "notebooks"
_NOT_RUN = """```{{note}}
This copy of the site was built without running this notebook, so the tables and pictures that its text describes are
not shown. To see them, {where}run `make docs`, or open `notebooks/{name}` in Jupyter.
```"""
_AFRESH = """import os
from tabasco.common import cache
cache.keep_compilations()
os.chdir({folder!r})
os.environ["TABASCO_SHARED"] = {shared!r}
%reset -f"""


def _digest(notebook: nbformat.NotebookNode) -> str:
    """Outputs hold as long as the notebook's code and the package stay as they were."""
    digest = hashlib.sha256(repr([cell.source for cell in _code(notebook)]).encode())
    for file in sorted((ROOT / "tabasco").rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def _code(notebook: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def needs_real_data(path: Path) -> bool:
    return "TABASCO_SHARED" in path.read_text(encoding="utf-8")


@contextmanager
def one_kernel() -> Iterator[AsyncKernelManager]:
    """Notebooks that share it import the libraries, and compile the models, only once."""
    kernel = AsyncKernelManager()
    try:
        yield kernel
    finally:
        if kernel.has_kernel:
            run_sync(kernel.shutdown_kernel)(now=True)


def run(path: Path, kernel: AsyncKernelManager, shared: Path | None) -> None:
    """It starts in an empty folder, with none of the names that an earlier notebook left."""
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        afresh = _AFRESH.format(folder=folder, shared=str(shared))
        notebook.cells.insert(0, nbformat.v4.new_code_cell(afresh))
        client = NotebookClient(notebook, km=kernel, record_timing=False)
        try:
            client.execute()
        finally:
            if client.kc is not None:
                client.kc.stop_channels()
        del notebook.cells[0]
    notebook.metadata["digest"] = _digest(notebook)
    _KEPT.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, _KEPT / path.name)


def _kept(path: Path) -> nbformat.NotebookNode | None:
    if not (_KEPT / path.name).exists():
        return None
    kept = nbformat.read(_KEPT / path.name, 4)
    return kept if kept.metadata["digest"] == _digest(nbformat.read(path, 4)) else None


def run_outdated() -> None:
    shared = Path(os.environ.get("TABASCO_SHARED", ROOT.parent / "shared")).resolve()
    with one_kernel() as kernel:
        for path in PATHS:
            if _kept(path) is None and ((shared / "data").is_dir() or not needs_real_data(path)):
                print(f"Running {path.name}", flush=True)
                run(path, kernel, shared)


def with_outputs(path: Path) -> nbformat.NotebookNode:
    """Today's text, with the outputs that were kept, or else with a note that it has none."""
    notebook = nbformat.read(path, 4)
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "python"}
    if (kept := _kept(path)) is None:
        where = "get the real data, and then " if needs_real_data(path) else ""
        title, _, text = notebook.cells[0].source.partition("\n")
        notebook.cells[0].source = f"{title}\n\n{_NOT_RUN.format(where=where, name=path.name)}\n{text}"
    else:
        for cell, executed in zip(_code(notebook), _code(kept), strict=True):
            cell.outputs = executed.outputs
    return notebook

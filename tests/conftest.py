import atexit
import gc
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from tabasco.cli import main
from tabasco.common import cache
from tests import depth  # noqa: F401  it registers the profiles

settings.load_profile("seeded")

# On small rivers, compiling outlasts a fit. So the compiler is told to hurry, and all processes share what it makes.
os.environ["XLA_FLAGS"] = " ".join(
    [
        "--xla_cpu_use_fusion_emitters=false",
        "--xla_backend_optimization_level=1",  # 0 halves the time to compile, but doubles the time to run
        "--xla_cpu_parallel_codegen_split_count=1",
        "--xla_llvm_disable_expensive_passes=true",
    ]
)
if "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ["TABASCO_CACHE"] = tempfile.mkdtemp(prefix="tabasco-tests-")
    atexit.register(shutil.rmtree, os.environ["TABASCO_CACHE"], ignore_errors=True)
cache.keep_compilations()
gc.set_threshold(100_000)  # as the commands do

pytest_plugins = ["tests.drawn_once", "tests.postgis_server"]

ROOT = Path(__file__).resolve().parents[1]
SLOWEST_FILES = (
    *("test_notebooks.py", "test_real_data.py", "test_conservation.py", "test_traps.py", "test_example.py"),
    *("test_docstrings.py", "test_folder.py", "test_limits_of_the_model.py", "test_field_commands.py"),
    *("test_fitted.py", "test_ensemble.py"),
)


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.name not in SLOWEST_FILES)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real data are not in ../shared; they belong to others and are not part of the project")
    return folder


@pytest.fixture(scope="session")
def example():
    """Eight reaches, with expected values from an independent calculation."""
    return ROOT / "data" / "example"


@pytest.fixture(scope="session")
def need():
    """`need(found, advice)` skips a test whose program is missing, and fails it in CI, where nothing may skip."""

    def check(found, advice):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(advice)

    return check


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """`cli("run", study, "--out", folder)` runs a command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run

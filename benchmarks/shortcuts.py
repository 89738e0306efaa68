"""What our own cache of compiled programs saves over JAX's, and what drawing in a second process saves.

Usage: python benchmarks/shortcuts.py [ROUNDS]
"""

import os
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import SHARED, run, spread

STUDY = SHARED / "studies" / "france-2016.toml"
COMMAND = "from tabasco.cli import main; main()"
WITHOUT_PROCESS = "from tabasco.report import background; background.start = lambda: None; " + COMMAND


def main(rounds=3):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        ours = {"TABASCO_CACHE": str(folder / "ours")}
        of_jax = {"TABASCO_CACHE": "off", "JAX_COMPILATION_CACHE_DIR": str(folder / "jax")}
        of_jax["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        ways = {
            "as it is": (COMMAND, ours),
            "JAX's cache": (COMMAND, of_jax),
            "no cache": (COMMAND, {"TABASCO_CACHE": "off"}),
            "plain drawing": (WITHOUT_PROCESS, ours),
        }

        def seconds(code, settings):
            return run(sys.executable, "-c", code, "run", STUDY, "--out", folder / "out", env=os.environ | settings)[0]

        for settings in (ours, of_jax):  # fill both caches
            seconds(COMMAND, settings)
        times = pd.DataFrame([{name: seconds(*way) for name, way in ways.items()} for _ in range(int(rounds))])
    for name in ways:
        print(f"{name}: {spread(times[name])} s, or {spread(times[name] / times['as it is'])} times as long")


if __name__ == "__main__":
    main(*sys.argv[1:])

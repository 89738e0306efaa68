"""What the national run costs, by stage and by optimiser. Usage: python benchmarks/national_run.py [SHARED_FOLDER]"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tabasco

study = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared") / "studies" / "france-2016.toml"
with tempfile.TemporaryDirectory() as temporary:
    folder, started = Path(temporary), time.perf_counter()
    subprocess.run([sys.executable, "-m", "tabasco", "run", study, "--out", folder], check=True, capture_output=True)
    whole, memory = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    stages = json.loads((folder / "summary.json").read_text(encoding="utf-8"))["seconds"]
    print(f"run: {whole:.1f} s, {memory:.0f} MB;", {stage: f"{part / whole:.0%}" for stage, part in stages.items()})

    fit = tabasco.load(folder)
    reaches, _ = fit.reaches(), fit.stock()
    started = time.perf_counter()
    from tabasco.report.page import write_report  # importing matplotlib is part of the cost

    write_report(fit, reaches, fit.years[-1], folder / "report.html")
    print(f"report: {time.perf_counter() - started:.1f} s, {(folder / 'report.html').stat().st_size / 1e6:.1f} MB")

other = tabasco.Study.from_file(study, model={"optimiser": "lbfgsb"}).fit()
seconds = other.summary()["seconds"]
ratio = (seconds["compile"] + seconds["fit"]) / (stages["compile"] + stages["fit"])
gap = np.abs((other.tidy().estimate - fit.tidy().estimate) / fit.tidy().se).max()
print(f"L-BFGS-B takes {ratio:.1f} times Newton's time to compile and fit, and is within {gap:.1e} standard errors")

rng = np.random.default_rng(0)
on = reaches.geometry.sample(50_000, replace=True, random_state=rng).interpolate(rng.random(50_000), normalized=True)
started = time.perf_counter()
network = tabasco.Study(fit.network, pd.DataFrame({"x": on.x + 20, "y": on.y})).network
print(f"snapping and cutting: {time.perf_counter() - started:.1f} s for {network}")

"""Estimate how many eels live in every river reach of a country.

A `Study` holds the rivers, obstacles and surveys. Fitting it gives a `Fit`, and `Management` answers a manager's
questions from that. `design` and `power` plan the next surveys. `removal` and `Trap` analyse field counts on their
own, and `tabasco.report` has the plots. `init` writes a study file from your own files.

Examples
--------
Every example on eels starts from these objects, and those on salmon from `simulate_salmon`'s. The demo is a made-up
study with the `2016` preset.

>>> import pandas as pd
>>> import tabasco
>>> import tabasco.report
>>> study = tabasco.Study.from_file(tabasco.write_demo("demo"))
>>> fit = study.fit()
>>> posterior = fit.bayes({"passability": {"beta": [8, 2]}}, draws=100, warmup=100)
>>> ensemble = study.ensemble({"as given": {}, "by area": {"parameters": {"confluence_exponent": 0.9}}}, folds=2)
>>> management = tabasco.Management(fit, {"silver_weight_kg": 0.4}, draws=20)
>>> scenario = management.scenario(name="two weirs", remove=["W104", "W106"])
>>> counts = pd.DataFrame({"year": range(2016, 2024), "caught": [520, 470, 450, 410, 380, 290, 330, 240]})
>>> counts = counts.assign(marked=200, recaptured=[104, 66, 118, 82, 95, 60, 110, 76])
>>> trap = tabasco.Trap(counts, draws=1000)
>>> world = tabasco.World(tabasco.Study(study.network.select([1, 2])), {"years": [2019, 2023]})
>>> brook = tabasco.World(tabasco.Study(study.network.select(2)), {"years": [2021, 2023], "sites": 15})
>>> default_fit = brook.study({"efficiency": "none"}).fit()
>>> design = tabasco.design(default_fit, 5)

Whatever the user can put right raises a `TabascoError`, whose message names the cause and the remedy. It is an
`InputError` if a file or an argument is wrong, and an `OutputError` if results cannot be written.

>>> try:
...     fit.reaches(1990)
... except tabasco.InputError as error:
...     print(error)
The model has no year 1990. Choose one of 2019, 2020, 2021, 2022, 2023.
>>> try:
...     tabasco.write_demo("demo/study.toml")
... except tabasco.OutputError as error:
...     print(isinstance(error, tabasco.TabascoError))
True
"""

import importlib
from typing import TYPE_CHECKING, Any

from tabasco.common.errors import InputError, OutputError, TabascoError

if TYPE_CHECKING:
    from tabasco.api.compare import compare
    from tabasco.api.decide import decide
    from tabasco.api.demo import write_demo
    from tabasco.api.design import design
    from tabasco.api.ensemble import Ensemble
    from tabasco.api.fit import Fit
    from tabasco.api.init import init
    from tabasco.api.loading import load
    from tabasco.api.management import Management
    from tabasco.api.network import Network
    from tabasco.api.power import power
    from tabasco.api.removal import removal
    from tabasco.api.salmon.cycle import SalmonCycle
    from tabasco.api.salmon.made_up import simulate_salmon
    from tabasco.api.salmon.marine import SalmonMarine
    from tabasco.api.salmon.projection import SalmonProjection
    from tabasco.api.salmon.spawners import SalmonSpawners
    from tabasco.api.study import Study
    from tabasco.api.trap import Trap
    from tabasco.api.world import World
    from tabasco.fitting.jobs import Workers

__version__ = "0.1.0"

__all__ = [
    "Ensemble",
    "Fit",
    "InputError",
    "Management",
    "Network",
    "OutputError",
    "SalmonCycle",
    "SalmonMarine",
    "SalmonProjection",
    "SalmonSpawners",
    "Study",
    "TabascoError",
    "Trap",
    "Workers",
    "World",
    "compare",
    "decide",
    "design",
    "init",
    "load",
    "power",
    "removal",
    "simulate_salmon",
    "write_demo",
]

# Imported on first use, so that `tabasco --help` loads neither JAX nor geopandas.
_HOMES = {
    "Ensemble": "api.ensemble",
    "Fit": "api.fit",
    "Management": "api.management",
    "Network": "api.network",
    "SalmonCycle": "api.salmon.cycle",
    "SalmonMarine": "api.salmon.marine",
    "SalmonProjection": "api.salmon.projection",
    "SalmonSpawners": "api.salmon.spawners",
    "Study": "api.study",
    "Trap": "api.trap",
    "Workers": "fitting.jobs",
    "World": "api.world",
    "compare": "api.compare",
    "decide": "api.decide",
    "design": "api.design",
    "init": "api.init",
    "load": "api.loading",
    "power": "api.power",
    "removal": "api.removal",
    "simulate_salmon": "api.salmon.made_up",
    "write_demo": "api.demo",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tabasco' has no attribute '{name}'")
    return getattr(importlib.import_module(f"tabasco.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

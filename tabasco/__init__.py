"""Estimate how many eels live in every river reach of a country."""

import importlib
from typing import TYPE_CHECKING, Any

from tabasco.errors import InputError, OutputError, TabascoError

if TYPE_CHECKING:
    from tabasco.fitting.jobs import Workers
    from tabasco.management.management import Management
    from tabasco.monitoring.removals import removal
    from tabasco.monitoring.traps import Trap
    from tabasco.network import Network
    from tabasco.results.fit import Fit
    from tabasco.results.folder import load
    from tabasco.results.validation import compare
    from tabasco.study import Study
    from tabasco.study.demo import write_demo

__all__ = [
    "Fit",
    "InputError",
    "Management",
    "Network",
    "OutputError",
    "Study",
    "TabascoError",
    "Trap",
    "Workers",
    "compare",
    "load",
    "removal",
    "write_demo",
]

# Imported on first use, so that `tabasco --help` loads neither JAX nor geopandas.
_HOMES = {
    "Fit": "results.fit",
    "Management": "management.management",
    "Network": "network",
    "Study": "study",
    "Trap": "monitoring.traps",
    "Workers": "fitting.jobs",
    "compare": "results.validation",
    "load": "results.folder",
    "removal": "monitoring.removals",
    "write_demo": "study.demo",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tabasco' has no attribute '{name}'")
    return getattr(importlib.import_module(f"tabasco.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

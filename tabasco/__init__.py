"""Estimate how many eels live in every river reach of a country."""

import importlib
from typing import TYPE_CHECKING, Any

from tabasco.common.errors import InputError, OutputError, TabascoError

if TYPE_CHECKING:
    from tabasco.api.compare import compare
    from tabasco.api.demo import write_demo
    from tabasco.api.fit import Fit, load
    from tabasco.api.management import Management
    from tabasco.api.network import Network
    from tabasco.api.study import Study
    from tabasco.api.trap import Trap
    from tabasco.fitting.jobs import Workers
    from tabasco.monitoring.removals import removal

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
    "Fit": "api.fit",
    "Management": "api.management",
    "Network": "api.network",
    "Study": "api.study",
    "Trap": "api.trap",
    "Workers": "fitting.jobs",
    "compare": "api.compare",
    "load": "api.fit",
    "removal": "monitoring.removals",
    "write_demo": "api.demo",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tabasco' has no attribute '{name}'")
    return getattr(importlib.import_module(f"tabasco.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

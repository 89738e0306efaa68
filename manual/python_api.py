"""The reference of the Python API, from its docstrings."""

import importlib
import inspect
import pkgutil
from collections.abc import Iterator

import tabasco
from tabasco import api, report

_FIRST = ("tabasco.Study", "tabasco.Fit", "tabasco.Ensemble", "tabasco.Management")  # in the order of their use


def page() -> str:
    exported = {f"tabasco.{name}": getattr(tabasco, name) for name in tabasco.__all__}
    classes = {name: value for name, value in exported.items() if inspect.isclass(value)}
    errors = [name for name, value in classes.items() if issubclass(value, Exception)]
    sections = {
        "Functions": [f".. autofunction:: {name}" for name in exported if name not in classes],
        "Classes": [_class(name) for name in dict.fromkeys([*_FIRST, *classes]) if name not in errors],
        "What they return": [_class(name) for name in _returned()],
        "Plots": [f".. autofunction:: tabasco.report.{name}" for name in report.__all__],
        "Errors": [f".. autoexception:: {name}" for name in errors],
    }
    parts = [_rst([".. automodule:: tabasco"])]
    parts += [f"## {title}\n\n{_rst(directives)}" for title, directives in sections.items()]
    return "\n\n".join(parts)


def _returned() -> Iterator[str]:
    """The documented classes that users are given, and never make."""
    for found in pkgutil.walk_packages(api.__path__, "tabasco.api."):
        module = importlib.import_module(found.name)
        for name, kind in inspect.getmembers(module, inspect.isclass):
            if kind.__module__ == found.name and name not in tabasco.__all__ and "Examples" in (kind.__doc__ or ""):
                yield f"{found.name}.{name}"


def _class(name: str) -> str:
    """What an ensemble has as a fit is shown once, under `Fit`."""
    inherited = "" if name == "tabasco.Ensemble" else "\n   :inherited-members: tuple"
    return f".. autoclass:: {name}\n   :members:{inherited}"


def _rst(directives: list[str]) -> str:
    return "```{eval-rst}\n" + "\n\n".join(directives) + "\n```"

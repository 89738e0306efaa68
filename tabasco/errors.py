"""The errors that tabasco raises on purpose. The command line prints them without a traceback and exits 2."""

import importlib
from types import ModuleType


class TabascoError(Exception):
    """Something the user can put right. The message names the cause and the remedy."""


class InputError(TabascoError):
    """A study file, a layer or an argument is wrong."""


class OutputError(TabascoError):
    """Results could not be written. Earlier results are left whole."""


class MissingExtraError(TabascoError):
    """A feature needs an optional dependency that is not installed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'{purpose} needs {module}, which is not installed. In tabasco\'s source folder, run: pip install ".[{extra}]"'
        ) from error

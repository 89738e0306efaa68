"""Libraries that only some users need."""

import importlib
import warnings
from types import ModuleType

from tabasco.common.errors import TabascoError


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version on import
            return importlib.import_module(module)
    except ImportError:
        raise TabascoError(f'This needs {module}. Install it with: pip install "tabasco[{extra}]"') from None

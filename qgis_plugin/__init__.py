"""A QGIS Processing plugin that runs the tabasco command. It imports nothing but QGIS and the standard library."""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .provider import Plugin

    return Plugin()

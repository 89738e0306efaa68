"""River networks: topology, basins, snapping, and cutting at obstacles."""

from tabasco.network.network import Network

__all__ = ["Network"]

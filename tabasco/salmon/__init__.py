"""Salmon: spawners from marks and redds, the life cycle and its management, and the marine phase."""

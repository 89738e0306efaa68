"""Arithmetic that knows nothing of eels."""

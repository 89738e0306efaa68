"""Stocking, a fish pass and a harvest, simulated from a fitted life cycle (after Brun 2011)."""

"""Estimate how many eels live in every river reach of a country."""

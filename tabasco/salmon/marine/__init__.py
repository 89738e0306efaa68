"""Survival and maturation at sea, by size and sex (after Boulaire 2024)."""

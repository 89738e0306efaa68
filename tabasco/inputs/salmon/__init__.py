"""The readers of the tables on salmon."""

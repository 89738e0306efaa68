"""Fit a model with a field along the river, by the Laplace approximation on the river's own tree."""

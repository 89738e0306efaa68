"""A study: the one place that joins inputs, network, model and results."""

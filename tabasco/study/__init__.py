"""A study: the one place that joins inputs, network, model and results."""

from tabasco.study.study import Study

__all__ = ["Study"]

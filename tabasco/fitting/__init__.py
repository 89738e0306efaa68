"""From a model and its surveys to estimates, and to how sure they are."""

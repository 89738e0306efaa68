"""Where new surveys are worth most, and what change in the stock surveys can detect."""

"""From the sources that a study names to a network with its surveys."""

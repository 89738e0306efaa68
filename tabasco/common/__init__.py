"""What every part may use. Nothing here imports JAX."""

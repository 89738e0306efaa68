"""Results folders and exports."""

"""From a fit to decisions: mortality, escapement, scenarios, and which obstacles to fix."""

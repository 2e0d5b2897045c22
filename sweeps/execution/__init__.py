"""Who computes it."""

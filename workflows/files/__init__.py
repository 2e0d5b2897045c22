"""From text to a checked workflow."""

"""Post-processing: the best value of an axis, the one that meets a target, and how those change."""

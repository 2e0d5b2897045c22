"""From the transform to numbers, for a batch of parameter sets."""

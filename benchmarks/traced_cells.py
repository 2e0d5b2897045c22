"""A stand-in for a cell that was traced in an image."""

import numpy as np

from escape_core import Outline


def spiky_cell(rng):
    """About 500 pixels around, with some narrow spikes, smoothed over two pixels."""
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    radii = 40 + 8 * np.cos(2 * angles + rng.uniform(0, 6)) + 4 * np.cos(5 * angles)
    for place in rng.uniform(0, 2 * np.pi, 5):
        radii += rng.uniform(10, 35) * np.exp(250 * (np.cos(angles - place) - 1))
    pixels = np.round(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    return Outline(1.0, pixels, smoothing=2)

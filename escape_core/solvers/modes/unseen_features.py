"""At a reactive exit, a basis can seem converged while it is too coarse to see the edge.

K functions resolve arc/K² there. The domain makes a layer of width 1/n, where n is about a ninth
of `smooth_beyond`, and until that is resolved they show only K²/(n arc) of its effect. An
unresolved strip of wall between two edges slows the convergence to about 1/K: the last third is
then half of the remainder, which a factor 4 covers.
"""

from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.transform import Request


def moved_apart(trials: Array, noise: Array, request: Request, rows: Any, size: int) -> Array:
    """Truncations [3, cell, p, i], further apart by the share that they cannot see."""
    exits = request.exits.take(rows)
    if not any(exits.reactive) or request.rank or not size:
        return trials
    resolved = exits.arcs.max(axis=1) / (size / min(exits.count, 2)) ** 2
    layer = np.clip(resolved * request.domain.smooth_beyond(request.p_size)[rows] / 9, 1, 1e4)
    strip = np.abs(exits.gaps()[1]).min(axis=1) * np.pi / exits.phi
    unseen = np.maximum(layer, np.minimum(resolved / (strip + 1e-300), 4))[:, None, None]
    change = trials - trials[0]
    return np.asarray(trials[0] + change * np.where(np.abs(change) > noise, unseen, 1))

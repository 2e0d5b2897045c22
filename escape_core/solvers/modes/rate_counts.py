"""How many decay rates lie below a given one, by Sturm's count and Sylvester's law of inertia.

At a real p < 0, each zero of a radial function inside the domain stands for one rate below -p
of a plain wall. An exit changes that number by the inertia of the Galerkin matrix.
"""

from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.radial.domain import Axial, Modes
from escape_core.solvers.modes.transform import Request


def plain_wall_counts(modes: Modes, rows: Any) -> tuple[Array, Array]:
    """Of the modes n > 0, for a wall that absorbs and for one that reflects."""
    assert modes.zeros is not None
    absorbing = modes.zeros[rows].sum(axis=-1)
    return absorbing, absorbing + np.sum(modes.slope[rows].real < 0, axis=-1)


def whole_wall_count(request: Request, axial: Axial) -> Array:
    """The modes do not mix, and those past the rank have no rate among the first so many."""
    modes = request.modes(np.arange(1.0, request.rank + 1))
    assert modes.zeros is not None and axial.zeros is not None
    kappa = request.exits.scaled_kappa
    counts = modes.zeros + (modes.slope.real < -kappa[:, :, None])
    return np.asarray(counts.sum(axis=-1) + axial.zeros + (axial.slope.real < -kappa))


def galerkin_count(
    request: Request, axial: Axial, plain: tuple[Array, Array], form: Array, negatives: Array
) -> Array:
    """From the `plain_wall_counts`, s = b(0)·G⁻¹b(0), and the number of G's negative eigenvalues.

    Mode 0 is a rank-one change of G, whose effect on the inertia follows Haynsworth's formula.
    """
    assert axial.zeros is not None
    absorbing, reflecting = plain
    slope = axial.slope.real
    if request.exits.wide:
        rest = absorbing + negatives + (2 / slope + form > 0) - (slope > 0)
    else:  # without the mirror symmetry, each mode has a cosine and a sine
        rest = reflecting * min(request.exits.count, 2) - negatives + (slope + form / 2 < 0)
    return np.asarray(axial.zeros + rest)

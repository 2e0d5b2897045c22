"""A tricubic B-spline with its first two derivatives, in one pass over its coefficients."""

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.compiled import compiled

# The four pieces, by the power of the place within a cell.
_PIECES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@compiled
def _fill(coefficients: Array, indices: Array, pieces: Array, basis: Array, out: Array) -> None:
    """``out[point, a, b, c]`` is the derivative of those orders; ``basis`` is room to work."""
    for point in range(len(indices)):
        i, j, k = int(indices[point, 0]), int(indices[point, 1]), int(indices[point, 2])
        for axis in range(3):
            t = indices[point, axis] - int(indices[point, axis])
            for n in range(4):
                c0, c1, c2, c3 = pieces[0, n], pieces[1, n], pieces[2, n], pieces[3, n]
                basis[axis, 0, n] = c0 + t * (c1 + t * (c2 + t * c3))
                basis[axis, 1, n] = c1 + t * (2 * c2 + 3 * t * c3)
                basis[axis, 2, n] = 2 * c2 + 6 * t * c3
        for x in range(4):
            for y in range(4):
                for c in range(3):
                    along = 0.0
                    for z in range(4):
                        along += coefficients[i + x - 1, j + y - 1, k + z - 1] * basis[2, c, z]
                    for a in range(3 - c):
                        for b in range(3 - c - a):
                            out[point, a, b, c] += along * basis[0, a, x] * basis[1, b, y]


def evaluate(coefficients: Array, indices: Array) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian. Beyond the grid they are those at its edge."""
    inside = np.clip(np.nan_to_num(indices), 1, np.array(coefficients.shape) - 2 - 1e-9)
    out = np.zeros((len(indices), 3, 3, 3))
    _fill(coefficients, inside, _PIECES, np.empty((3, 3, 4)), out)
    once = np.eye(3, dtype=int)
    twice = np.moveaxis(once[:, None] + once, 2, 0)
    return out[:, 0, 0, 0], out[:, *once], out[:, *twice]

"""The part of the expansion past its last term, for starts next to a perfect exit's edge.

A drift, or the curvature of a sphere, adds a logarithm to the square-root behaviour at the edge.
The coefficients then fall only as 1/m³ in the Bessel order m. That law is continued from the last
one computed. At such orders the wall looks flat and endless, so each term's field is known.
"""

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.waves import ArcBasis

LAW_HOLDS = 48  # the basis size from which the coefficients follow the law
_STRETCH = 24  # terms added, as a multiple of those computed; they leave out 1/24³ of the rest
_OUT_OF_REACH = -25.0  # e-foldings


def later_terms(
    basis: ArcBasis, depth: Array, angle: Array, past_edge: Array, dimension: int
) -> Array:
    """The field of all terms past the ``basis``, per unit last term, at points as flat arrays."""
    last = basis.highest
    later = np.arange(1, _STRETCH * basis.size)
    orders = last + 2.0 * later
    weights = (-1.0) ** later * (last / orders) ** 3 / orders
    # ∫ J_m(νa) exp(-ν depth + iνθ) dν/ν = q^m/m.
    root = np.sqrt(depth - 1j * past_edge) * np.sqrt(depth - 1j * (angle + basis.arc))
    log_q = -np.log((root + depth - 1j * angle) / basis.arc)
    felt = log_q.real * last > _OUT_OF_REACH
    # On a sphere, √ν P_n is such a wave only away from the poles.
    amplitude = (
        np.sqrt(2 / (np.pi * np.sin(angle))) * np.exp(-0.25j * np.pi) if dimension == 3 else 1
    )
    felt &= (dimension == 2) | (angle > basis.arc / 2)
    distinct, back = np.unique(log_q[felt], return_inverse=True)
    sums = np.zeros(depth.shape, complex)
    sums[felt] = np.array([np.exp(each * orders) @ weights for each in distinct])[back]
    return np.where(felt, (sums * amplitude).real, 0)

"""The part of the expansion past its last term, for starts next to the exit's edge.

A drift adds a logarithm to the square-root behaviour at the edge, and the coefficients then
fall only as 1/m³ in the Bessel order m. That law is continued from the last one computed.
At such orders the wall looks flat and endless, so each term's field is known in closed form.
"""

import numpy as np

from escape_core.geometry.domain import Exit
from escape_core.numerics.error_control import Array

_STRETCH = 24  # terms added, as a multiple of those computed


def _log_ratio(arc: float, depth: Array, angle: Array, past_edge: Array) -> Array:
    """ln q, where ∫ J_m(na) exp(-n depth) cos(nx) dn/n = Re(q^m)/m."""
    root = np.sqrt(depth - 1j * past_edge) * np.sqrt(depth - 1j * (angle + arc))
    ratio: Array = -np.log((root + depth - 1j * angle) / arc)
    return ratio


def edge_tail(exit_: Exit, kept: int, depth: Array, theta: Array, from_wall: Array) -> Array:
    """The field at [cell, point] of all terms past the first ``kept``, per unit last term."""
    last = 2 * (kept - 1) + exit_.wide
    later = np.arange(1, _STRETCH * kept)
    orders = last + 2.0 * later
    weights = (-1.0) ** later * (last / orders) ** 3 / orders
    angle, past_edge = exit_.locate(theta)

    def field(depth: Array, wanted: Array) -> Array:
        ratio = _log_ratio(exit_.arc, depth, angle, past_edge)
        felt = wanted & (ratio.real * last > -25)
        distinct, back = np.unique(ratio[felt], return_inverse=True)
        sums = np.zeros(depth.shape)
        sums[felt] = np.array([np.exp(each * orders).real @ weights for each in distinct])[back]
        return sums

    return field(depth, np.isfinite(depth)) - field(np.zeros(depth.shape), from_wall)

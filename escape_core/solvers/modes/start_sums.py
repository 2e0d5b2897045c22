"""The sum over modes at start points, from the coefficients of the unknown."""

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import truncations
from escape_core.numerics.rows import runs
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.galerkin import Layout
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.radial.domain import FAINTEST
from escape_core.solvers.modes.transform import Request

_FADED = 8.0  # e-foldings
_FILTERED_FROM = 24  # basis size
_FILTER_REACH = 40.0  # the highest order times the distance from the edge, as a Chebyshev angle


def filtered_angles(exits: ExitArcs, theta: Array, size: int) -> Array:
    """Which [cell, angle] lie over an arc, well inside it.

    Where the unknown has a logarithm at the edge, its series rings over the whole arc. A smooth
    cut-off confines that to the edge, at the price of some resolution.
    """
    offsets, _ = exits.locate(theta)
    inward = np.arccos(np.minimum(np.abs(offsets) / exits.arcs[:, :, None], 1)).max(axis=1)
    return np.asarray(
        (size >= _FILTERED_FROM) & (inward * size * (2 if exits.count == 1 else 1) >= _FILTER_REACH)
    )


def hugs_exit(request: Request, size: int, points: Array) -> Array:
    """Which [cell, point] are so near a perfect exit that their small value is a difference."""
    starts = request.starts
    exits = request.exits
    assert starts is not None
    depth = request.domain.depth(starts.r)[:, starts.radius[points]]
    margin = np.maximum(exits.perfect_margin(starts.theta), 0)[:, starts.angle[points]]
    # The residual on the exit, which the difference drops, reaches one of its wavelengths
    # deep. In the wide form there is none.
    wavelength = margin if exits.wide else np.sqrt(exits.arcs.min(axis=1)[:, None] * margin) / size
    hugs = depth < 0.05 * np.minimum(wavelength, margin)
    if request.domain.faintest > FAINTEST:  # the difference would lose the digits of a faded f_0
        hugs &= depth * (np.sqrt(request.p_size) * exits.phi / np.pi)[:, None] < _FADED
    return np.asarray(hugs)


def _cut_offs(size: int, exits: int) -> Array:
    """As [truncation, 1, 1, unknown]: from 1, flat to the tenth order, down to 1e-10."""
    share = np.arange(size) / np.array(truncations(size))[:, None]
    return np.repeat(np.exp(-23 * np.minimum(share, 1) ** 10), exits, axis=1)[:, None, None]


def _times_real(values: Array, table: Array) -> Array:
    flat = values.reshape(-1, values.shape[-1])
    if not np.iscomplexobj(flat):
        return np.asarray(flat @ table.T)
    product = np.empty((len(flat), len(table)), complex)
    product.real, product.imag = np.split(np.concatenate([flat.real, flat.imag]) @ table.T, 2)
    return product


def angular_sums(
    exits: ExitArcs,
    dimension: int,
    nodes: Nodes,
    theta: Array,
    coefficients: Array,
    filtered: Array,
) -> tuple[Array, Array]:
    """The weight of each node's radial function, as [truncation, cell, p, angle, node].

    Also returns the size of what was added up for it, without the truncations.
    """
    size = coefficients.shape[-1] // exits.count
    shape = (*coefficients.shape[:3], theta.shape[1], nodes.n.size)
    sums = np.empty(shape, coefficients.dtype)
    sizes = np.empty(shape[1:])
    offsets, past_edge = exits.locate(theta)
    same_table = np.hstack([exits.arcs, exits.at, offsets[:, 0], past_edge[:, 0]])
    for run in runs(same_table):
        layout = Layout.of(exits, dimension, run.start)
        run_coefficients = coefficients[:, run]
        table = layout.angular_table(size, nodes, offsets[run.start], past_edge[run.start])
        flat = table.reshape(-1, table.shape[-1])
        target = sums[:, run]
        target[:] = _times_real(run_coefficients, flat).reshape(target.shape)
        if (angles := np.flatnonzero(filtered[run].any(axis=0))).size:
            smooth = _times_real(
                run_coefficients * _cut_offs(size, exits.count),
                table[angles].reshape(-1, flat.shape[1]),
            )
            chosen = filtered[run][:, None, angles, None]
            target[..., angles, :] = np.where(
                chosen,
                smooth.reshape(*run_coefficients.shape[:3], angles.size, -1),
                target[..., angles, :],
            )
        # Weights cancel within a panel, so their rounding follows the coefficients' own size.
        # Also, a panel adds about |J|/ν, with a phase ν(θ + a) that is off by one rounding. That
        # is (θ + a)|J| roundings over some three nodes, in units of `NOISE`, which is 32.
        x = np.outer(layout.arcs, nodes.n)
        pace = np.abs(offsets[run.start]) + np.array(layout.arcs)[:, None]
        phase_error = np.einsum("ja,jn->anj", pace, np.sqrt(x) / (1 + x)) / (3 * 32)
        bound = np.abs(table) + np.tile(phase_error, size)
        sizes[run] = _times_real(np.abs(run_coefficients[0]), bound.reshape(flat.shape)).reshape(
            sizes[run].shape
        )
    return sums, sizes

"""The Fourier or Legendre series at start points, with a spectral filter against ringing."""

from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import truncations
from escape_core.numerics.rows import runs
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.galerkin import Layout
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.radial.domain import UNDERFLOW_CUTOFF
from escape_core.solvers.modes.transform import Request, pair_sums
from escape_core.solvers.modes.unknowns import Unknowns

_FADED = 8.0  # e-foldings
_FILTERED_FROM = 24  # basis size
_FILTER_REACH = 38.0  # the highest order times the distance from the edge, as a Chebyshev angle
_WORTH_SAMPLING = 10.0  # less rounding than this is covered by the first coefficient's own
_FLUX_LOSS = 64  # the sum for the flux itself has terms that do not fall, and loses this much more


def hugs_exit(request: Request, size: int, points: Array) -> Array:
    """Which [set, point] are so near a good exit that their small value is a difference."""
    starts = request.starts
    exits = request.exits
    angle = starts.angle[points]
    depth = request.domain.depth(starts.r)[:, starts.radius[points]]
    # A reactive exit acts as a perfect one that lies 1/κ behind the wall.
    depth = depth + 1 / exits.reactivity_below(starts.theta)[:, angle]
    margin = np.maximum(exits.margins(starts.theta).max(axis=1), 0)[:, angle]
    # The residual on the exit, which the difference drops, reaches one of its wavelengths
    # deep. In the wide form there is none.
    wavelength = margin if exits.wide else np.sqrt(exits.arcs.min(axis=1)[:, None] * margin) / size
    hugs = depth < 0.05 * np.minimum(wavelength, margin)
    if (
        request.domain.underflow_cutoff > UNDERFLOW_CUTOFF
    ):  # the difference would lose the digits of a faded f_0
        hugs &= depth * (np.sqrt(request.p_size) * exits.phi / np.pi)[:, None] < _FADED
    return np.asarray(hugs)


def _filtered(exits: ExitArcs, unknowns: Unknowns, theta: Array) -> Array:
    """Which [set, angle] lie well inside an arc that has only polynomials.

    What they miss at the edge rings over the whole arc. A smooth cut-off confines that to the
    edge, at the price of some resolution.
    """
    offsets, _ = exits.locate(theta)
    inward = np.arccos(np.minimum(np.abs(offsets) / exits.arcs[:, :, None], 1)).max(axis=1)
    is_possible = unknowns.size >= _FILTERED_FROM and not any(unknowns.sharpness)
    return np.asarray(is_possible & (inward * unknowns.basis(0).highest >= _FILTER_REACH))


def _cut_offs(unknowns: Unknowns) -> Array:
    """As [level, 1, 1, unknown]: from 1, flat to the tenth order, down to 1e-10."""
    share = np.arange(unknowns.size) / np.array(truncations(unknowns.size))[:, None]
    cut_offs = np.exp(-23 * np.minimum(share, 1) ** 10)
    return np.repeat(cut_offs, len(unknowns.places), axis=1)[:, None, None]


def _contracted(values: Array, table: Array) -> Array:
    """Over the last axis of both, as one matrix product."""
    return np.asarray(values.reshape(-1, values.shape[-1]) @ table.T)


def angular_sums(
    exits: ExitArcs, unknowns: Unknowns, nodes: Nodes, theta: Array, coefficients: Array
) -> tuple[Array, Array]:
    """The weight of each row of `Layout.angular_table`, as [level, set, p, angle, row].

    Also returns the size of what was added up for it, at the finest level.
    """
    shape = (*coefficients.shape[:3], theta.shape[1], nodes.n.size + 1)
    sums = np.empty(shape, coefficients.dtype)
    sizes = np.empty(shape[1:])
    offsets, past_edge = exits.locate(theta)
    is_filtered = _filtered(exits, unknowns, theta)
    same_table = np.hstack([exits.arcs, exits.at, offsets[:, 0], past_edge[:, 0]])
    for run in runs(same_table):
        layout = Layout.of(exits, unknowns, run.start)
        table = layout.angular_table(nodes, offsets[run.start], past_edge[run.start])
        flat = table.reshape(-1, table.shape[-1])
        target = sums[:, run]
        target[:] = _contracted(coefficients[:, run], flat).reshape(target.shape)
        for angle in np.flatnonzero(is_filtered[run.start]):
            smooth = _contracted(coefficients[:, run] * _cut_offs(unknowns), table[angle])
            target[..., angle, :] = smooth.reshape(*target.shape[:3], -1)
        # Weights cancel within a panel, so their rounding follows the coefficients' own size.
        # Also, a panel adds about |J|/ν, with a phase ν(θ + a) that is off by one rounding. That
        # is (θ + a)|J| roundings over some three nodes, in units of `NOISE`, which is 32.
        x = np.outer(layout.arcs, nodes.n)
        pace = np.abs(offsets[run.start]) + np.array(layout.arcs)[:, None]
        phase_error = np.einsum("ja,jn->anj", pace, np.sqrt(x) / (1 + x)) / (3 * 32)
        bound = np.abs(table)
        bound[:, :-1] += phase_error[:, :, unknowns.exits]
        added = _contracted(np.abs(coefficients[0, run]), bound.reshape(flat.shape))
        sizes[run] = added.reshape(sizes[run].shape)
    return sums, sizes


@dataclass(frozen=True)
class Series:
    """Σ_n u_n f_n Y_n, for the exact method."""

    request: Request
    unknowns: Unknowns
    nodes: Nodes
    points: Array
    from_wall: Array  # [set, point]: where f_n - 1 stands for f_n, to keep a small value's digits
    drive: Array  # [set, p]: the size of the right-hand side that gave the coefficients

    def summed(
        self, coefficients: Array, profile: Array, deficit: Array, symbol: Array | None
    ) -> tuple[Array, Array]:
        """The sum [level, set, p, point], and the size of its terms.

        The coefficients are [level, set, p, unknown], and the radial functions
        [set, p, radius, node]. An unknown flux needs the ``symbol`` [set, p, node] too.
        """
        exits = self.request.exits
        starts = self.request.starts
        radius = starts.radius[self.points]
        used_angles, angle = np.unique(starts.angle[self.points], return_inverse=True)
        theta = starts.theta[:, used_angles]
        levels = len(coefficients)
        samples = self.drive[:, :, None] * self.unknowns.rounding_samples[:, None, None]
        if np.any(np.abs(samples) > _WORTH_SAMPLING * np.abs(coefficients[0, ..., :1])):
            coefficients = np.concatenate([coefficients, samples])
        angular, sizes = angular_sums(exits, self.unknowns, self.nodes, theta, coefficients)

        def with_rounding(total: Array, magnitude: Array) -> tuple[Array, Array]:
            return total[:levels], magnitude + np.abs(total[levels:]).sum(axis=0)

        def against(radial: Array) -> tuple[Array, Array]:
            if symbol is not None:
                radial = radial * symbol[:, :, None]
            total = pair_sums(radial, angular[..., :-1], radius, angle)
            return with_rounding(total, pair_sums(np.abs(radial), sizes[..., :-1], radius, angle))

        series, magnitude = against(profile)
        if not self.from_wall.any():
            return series, magnitude
        near, near_magnitude = against(-deficit)
        # Against closed forms, these sums, which run to n = 1/depth, lose up to twice as much.
        near_magnitude *= 4
        # On the exit itself the value is the flux over κ, to which mode 0 adds 1.
        resistance = 1 / exits.reactivity_below(theta)[:, None, angle]
        flux_size = _FLUX_LOSS * (1 + sizes[..., angle, -1])
        flux, flux_size = with_rounding(angular[..., angle, -1], flux_size)
        near += resistance * (1 - flux)
        near_magnitude += resistance * flux_size
        from_wall = self.from_wall[:, None]
        return np.where(from_wall, near, series), np.where(from_wall, near_magnitude, magnitude)

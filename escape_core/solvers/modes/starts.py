"""Starts in r and θ, held within the walls of a separable shape."""

import numpy as np

from escape_core.geometry.boundary import FAR_WALL
from escape_core.geometry.frames import Frame
from escape_core.geometry.starts import PointStarts
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING
from escape_core.problem import NO_WAY_OUT, Placement
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.radial.domain import Domain

_SLACK = 8 * ROUNDING  # a start that misses a wall by this much counts as on it


class SeparableStarts(PointStarts):
    """Point i of a parameter set is at ``r[set, radius[i]]``, ``theta[set, angle[i]]``."""

    @property
    def r(self) -> Array:
        return self.values["r"]

    @property
    def theta(self) -> Array:
        return self.values["theta"]

    @property
    def radius(self) -> Array:
        return self.indices["r"]

    @property
    def angle(self) -> Array:
        return self.indices["theta"]


def from_space(starts: PointStarts, domain: Domain, *, is_round: bool) -> PointStarts:
    """From x, y and perhaps z, to r and θ."""
    frame = Frame(domain.wall, domain.far, domain.phi, domain.kappa_far, is_round, domain.dimension)
    z = starts["z"] if "z" in starts.values else 0.0
    r, theta = np.broadcast_arrays(*frame.from_space(starts["x"], starts["y"], z))
    if len(r) == 1:
        return PointStarts.of(r=r[0], theta=theta[0])
    return PointStarts(
        {"r": r, "theta": theta}, dict.fromkeys(("r", "theta"), np.arange(len(starts)))
    )


def _radii(starts: PointStarts, domain: Domain) -> tuple[Array, Array]:
    """The distinct ones as [set, radius], and the index of each point's."""
    if "r" in starts.values:
        return starts.values["r"], starts.indices["r"]
    wall = domain.wall[:, None]
    far = domain.far[:, None]
    share = starts.values["r_frac"]
    r = np.where(wall == far, wall, wall * share + far * (1 - share))
    return np.where((share >= 0) & (share <= 1), r, -1), starts.indices["r_frac"]


def _way_out(starts: SeparableStarts, domain: Domain, exits: ExitArcs) -> Array:
    # The edge belongs to the exit, to within rounding.
    slack = np.minimum(2 * np.pi * ROUNDING, 1e-3 * np.pi * exits.eps / exits.phi[:, None])
    faces = (exits.margins(starts.theta) >= -slack[:, :, None]) & np.isinf(exits.kappa)[:, :, None]
    number = np.where(faces.any(axis=1), faces.argmax(axis=1) + 1, NO_WAY_OUT)[:, starts.angle]
    on_wall = (starts.r == domain.wall[:, None])[:, starts.radius]
    on_far_wall = domain.absorbs_at(starts.r)[:, starts.radius]
    return np.select([on_far_wall, on_wall], [FAR_WALL, number], NO_WAY_OUT)


def held_radii(starts: PointStarts, domain: Domain) -> tuple[Array, Array, Array]:
    """As `_radii`, but within the walls; and which of them were."""
    r, radius = _radii(starts, domain)
    low = np.minimum(domain.wall, domain.far)[:, None]
    high = np.maximum(domain.wall, domain.far)[:, None]
    fits = (r >= low * (1 - _SLACK)) & (r <= high * (1 + _SLACK)) & (r < np.inf)
    elsewhere = np.where(np.isinf(domain.far), 2.0, domain.far)[:, None]
    return np.where(fits, np.clip(r, low, high), elsewhere), radius, fits


def place(starts: PointStarts, domain: Domain, exits: ExitArcs, *, periodic: bool) -> Placement:
    r, radius, r_fits = held_radii(starts, domain)
    theta = starts.values["theta"]
    angle = starts.indices["theta"]
    width = 2 * exits.phi[:, None]
    wraps = periodic & (width >= 2 * np.pi * (1 - _SLACK)) & ((theta < 0) | (theta > width))
    theta = np.where(wraps, theta % width, theta)
    theta_fits = (theta >= -_SLACK * width) & (theta <= width * (1 + _SLACK))
    theta = np.where(theta_fits, np.clip(theta, 0, width), 0)

    held = SeparableStarts({"r": r, "theta": theta}, {"r": radius, "theta": angle})
    inside = r_fits[:, radius] & theta_fits[:, angle]
    return Placement(held, inside, _way_out(held, domain, exits))

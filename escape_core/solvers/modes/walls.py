"""What follows from the areas of the walls alone."""

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.radial.domain import Domain
from escape_core.solvers.modes.transform import Request


def exit_shares(domain: Domain, exits: ExitArcs) -> Array:
    """Of their wall's area, as [set, exit]."""
    if domain.dimension == 3:
        return np.sin(exits.eps / 2) ** 2
    return exits.eps / exits.phi[:, None]


def first_density(request: Request) -> Array:
    """At t = 0, as [set, point]: infinite on a reactive wall, and κ × area/volume on the whole."""
    domain = request.domain
    exits = request.exits
    if not request.start.is_uniform:
        starts = request.starts
        on_far_wall = (starts["r"] == domain.far[:, None]) & (domain.kappa_far > 0)[:, None]
        on_wall = starts["r"] == domain.wall[:, None]
        faces_exit = (exits.margins(starts["theta"]) >= 0) & (exits.kappa > 0)[:, :, None]
        touches = np.concatenate([on_far_wall[:, None], faces_exit & on_wall[:, None]], axis=1)
        return np.where(touches[:, _ways(request.through)].any(axis=1), np.inf, 0.0)
    return flux_at_first(domain, exits.kappa * exit_shares(domain, exits), request.through)


def _ways(through: int | None) -> slice:
    return slice(None) if through is None else slice(through, through + 1)


def flux_at_first(domain: Domain, leaks: Array, through: int | None) -> Array:
    """From a uniform start, where ``leaks[set, exit]`` is κ times the share of the wall."""
    radii = np.stack([domain.far, (domain.far + domain.wall) / 2, domain.wall])
    far_area, middle_area, wall_area = domain.volume_density(radii)
    # Simpson's rule is exact here.
    volume = np.abs(domain.wall - domain.far) * (far_area + 4 * middle_area + wall_area) / 6
    through_exits = leaks * wall_area[:, None]
    flux = np.column_stack([domain.kappa_far * far_area, through_exits])  # [set, way out]
    at_walls = domain.start_at_walls()[:, np.minimum(np.arange(flux.shape[1]), 1)]
    flux = np.where(at_walls > 0, flux * at_walls, 0)
    return (flux[:, _ways(through)].sum(axis=1) / volume)[:, None]

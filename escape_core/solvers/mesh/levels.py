"""The transforms on a mesh, at refinement levels whose differences estimate the error.

Level 0 is the best value. Each further level shows one source of error:

    1       the reduced model, without its last round of vectors
    2       the unresolved layers and the rounding, as a relative change of all times
    3 on    the order before, at the start and at two more points of its element
"""

import weakref
from dataclasses import dataclass

import numpy as np

from escape_core.interfaces.transform import KnownTransform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING
from escape_core.solvers.mesh.discretisation import Discretisation, Order
from escape_core.solvers.mesh.reduction import Round
from escape_core.solvers.mesh.system import System

# Each step of the order gains a factor of ten or more, so half the change bounds a mean's error.
# A point's converges less evenly, and takes all of it. These are halved, since `refine` doubles.
_MEAN_SHARE = 0.25
_POINT_SHARE = 0.5
_TOWARDS_CENTRE = (0.3, 0.7)  # shares of the way from a start to its element's centre


@dataclass(frozen=True)
class _Probes:
    """Where the solution is read, as each mesh's own places. None is the volume mean."""

    fine: Array | None
    coarse: Array | None
    weights: Array  # [probe of a start, start]; the first probe is the start itself


def transform_levels(
    mesh: Discretisation,
    order: int,
    points: Array | None,
    p: Array | None,
    through: int | None,
    *,
    reduction_only: bool = False,
) -> KnownTransform:
    """For points [i, (x, y)] and p[i]. With ``reduction_only``, it gives only levels 0 and 1."""
    fine, coarse = mesh.pair(order)
    rounds = mesh.rounds(through)
    probes = _Probes(None, None, np.ones((1, 1)))
    if points is not None:
        last = fine.cache.section("probes", 1)
        key = weakref.ref(coarse.system), points.tobytes()  # which may be dropped and rebuilt
        probes = last.get(key, lambda: _probes(fine.system, coarse.system, points))
    count = probes.weights.shape[1]

    best, terms = _read(fine, probes.fine, p, through, rounds)
    smaller = best if p is None else _read(fine, probes.fine, p, through, rounds, earlier=True)[0]
    levels = [best[..., :count], smaller[..., :count]]
    if not reduction_only:
        lower = _read(coarse, probes.coarse, p, through, rounds)[0]
        # If every time is longer by a factor c, the transform S(p) becomes c S(cp).
        stretch = 1 + fine.system.relative_error_bound
        slower = _read(fine, probes.fine, None if p is None else p * stretch, through, rounds)[0]
        levels.append(slower[..., :count] * stretch)
        changes = (lower - best).reshape(*best.shape[:2], -1, count) * probes.weights
        share = _MEAN_SHARE if points is None else _POINT_SHARE
        levels += [levels[0] + share * change for change in np.moveaxis(changes, 2, 0)]

    survival, leaving = np.stack(levels, axis=1)[:, :, None]  # each [level, set, p, point]
    noise = 4 * ROUNDING * terms[None, :, :count]
    leaving_noise = 4 * ROUNDING + noise * (0 if p is None else np.abs(p)[:, None])
    return KnownTransform((survival, noise), (leaving, leaving_noise))


def _probes(fine: System, coarse: System, points: Array) -> _Probes:
    """At one point two orders may agree by chance, but hardly at others of its element too."""
    starts = fine.locator.places(points)
    moved = [fine.locator.towards_centres(starts, share) for share in _TOWARDS_CENTRE]
    places = np.concatenate([starts, *moved])
    times = np.abs(fine.read(fine.mean_times, places)).reshape(-1, starts.size)
    weights = np.fmin(times[0] / times, 1)  # beside an exit, the error is small with the value
    return _Probes(places, coarse.locator.places(fine.locator.points(places)), weights)


def _read(
    at: Order,
    places: Array | None,
    p: Array | None,
    through: int | None,
    rounds: list[Round],
    *,
    earlier: bool = False,
) -> tuple[Array, Array]:
    """Transforms [survival or leaving, p, place], and the size of the survival's terms."""
    system = at.system
    splitting = 1.0 if through is None else system.read(at.splitting(through), places)
    if p is None:
        times = system.read(system.mean_times, places)[None]
        return np.stack([times, splitting + np.zeros(times.shape)]), np.abs(times)
    if through is not None and not at.splitting(through).any():
        nothing = np.zeros((2, p.size, np.size(splitting)), complex)
        return nothing, nothing[0]
    survival, terms = at.reduction(through, rounds).modes(places, earlier=earlier).transform(p)
    return np.stack([survival, splitting - p[:, None] * survival]), terms

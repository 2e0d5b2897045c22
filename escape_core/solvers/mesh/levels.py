"""The transforms on a mesh, at refinement levels whose differences estimate the error.

Level 0 is the best value. Each further level shows one source of error:

- the reduced model, without its last round of vectors;
- the unresolved layers and the rounding, as a relative change of all times;
- the order before, at the start and at two more points of its element, or at a later time.
"""

import numpy as np

from escape_core.geometry.spread_starts import Equilibrium
from escape_core.geometry.starts import UNIFORM, Start
from escape_core.interfaces.transform import KnownTransform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING
from escape_core.solvers.mesh.discretisation import Discretisation, Load, Order
from escape_core.solvers.mesh.readings import Where
from escape_core.solvers.mesh.reduction import Round

# Each step of the order gains a factor of ten or more, so half the change bounds a mean's error.
# A point's converges less evenly, and takes all of it. These are halved, since `refine` doubles.
_MEAN_SHARE = 0.25
_POINT_SHARE = 0.5
_REDUCTION_SHARE = 2.0  # at early times, a round may remove only a third of the error
# Where a spot's edge cuts through elements, the error may fall only as 1/order² or so.
_CUT_SHARE = 0.15  # for each order
_LATER = 2.0  # at one time two orders may agree by chance, but hardly at this multiple of it too
_TOWARDS_CENTRE = (0.3, 0.7)  # shares of the way from a start to its element's centre


def transform_levels(
    mesh: Discretisation,
    order: int,
    where: Array | Start,
    p: Array | None,
    load: Load,
    *,
    reduction_only: bool = False,
) -> KnownTransform:
    """For points [i, (x, y)] or a spread start, and p[i]. ``reduction_only`` varies no more."""
    fine = mesh.at(order)
    rounds = mesh.rounds(load)
    has_source = isinstance(load, Start)
    probes: Where
    if isinstance(where, Start):
        probes, weights = where, np.ones((1, 1))
    else:
        last = fine.cache.section("probes", 1)
        probes, weights = last.get(
            (where.tobytes(), has_source), lambda: _probes(fine, where, has_source)
        )
    count = weights.shape[1]

    def read(at: Order, p: Array | None, without: float = 0) -> tuple[Array, Array]:
        return _read(at, _on(at, fine, probes), p, load, rounds, without)

    best, terms = read(fine, p)
    levels = [best[..., :count]]
    # A spread start's model converges unevenly, so that two sizes may agree by chance.
    for without in (1, 0.5) if isinstance(where, Equilibrium) or has_source else (1,):
        smaller = best if p is None else read(fine, p, without)[0]
        levels.append((best + _REDUCTION_SHARE * (smaller - best))[..., :count])
    if not reduction_only:
        # If every time is longer by a factor c, the transform S(p) becomes c S(cp).
        stretch = 1 + _relative_error(fine, load, rounds)
        levels.append(read(fine, None if p is None else p * stretch)[0][..., :count] * stretch)
        is_mean = (
            where is UNIFORM and not has_source and (p is None or not mesh.layout.media.parents)
        )
        usual = _MEAN_SHARE if is_mean else _POINT_SHARE
        if isinstance(load, Equilibrium) and mesh.layout.is_cut_by(load.within):
            usual = order * _CUT_SHARE
        for coarse, factor in mesh.coarser(order):
            share = max(usual, factor * _MEAN_SHARE)
            changes = (read(coarse, p)[0] - best).reshape(*best.shape[:2], -1, count) * weights
            levels += [levels[0] + share * change for change in np.moveaxis(changes, 2, 0)]
            if isinstance(where, Start) and not is_mean and p is not None:
                later = read(coarse, p / _LATER)[0] - read(fine, p / _LATER)[0]
                levels.append(levels[0] + share * later / _LATER)

    survival, leaving = np.stack(levels, axis=1)[:, :, None]  # each [level, set, p, point]
    noise = 4 * ROUNDING * terms[None, :, :count]
    leaving_noise = 4 * ROUNDING + noise * (0 if p is None else np.abs(p)[:, None])
    return KnownTransform((survival, noise), (leaving, leaving_noise))


def _relative_error(at: Order, load: Load, rounds: list[Round]) -> float:
    if not isinstance(load, Start):
        return at.system.relative_error_bound
    return at.system.rounding_bound(at.reduction(load, rounds).modes(UNIFORM).longest_time)


def _probes(fine: Order, points: Array, has_source: bool) -> tuple[Array, Array]:
    """At one point two orders may agree by chance, but hardly at others of its element too.

    Returns those places, the starts first; and their weights, as [probe of a start, start].
    """
    locator = fine.system.locator
    starts = locator.places(points, fine.system.layout.media.at(points))
    moved = [locator.towards_centres(starts, share) for share in _TOWARDS_CENTRE]
    places = np.concatenate([starts, *moved])
    weights = np.ones((1 + len(moved), starts.size))
    if not has_source:  # beside an exit, the error is small with the value
        times = np.abs(fine.readings.read(fine.system.mean_times, places)).reshape(weights.shape)
        weights = np.fmin(times[0] / times, 1)
    return places, weights


def _on(other: Order, fine: Order, probes: Where) -> Where:
    """The same points on another order's mesh."""
    if isinstance(probes, Start) or other.system.mesh is fine.system.mesh:
        return probes
    locator = fine.system.locator
    points, media = locator.points(probes), locator.media(probes)
    last = other.cache.section("probes of the finer", 1)
    return last.get(points.tobytes(), lambda: other.system.locator.places(points, media))


def _read(
    at: Order,
    where: Where,
    p: Array | None,
    load: Load,
    rounds: list[Round],
    without: float = 0,
) -> tuple[Array, Array]:
    """Transforms [survival or leaving, p, place], and the size of the survival's terms."""
    read = at.readings.read
    splitting = (
        at.readings.read_splitting(at.splitting(load), load, where)
        if isinstance(load, int)
        else 1.0
    )
    if p is None:
        times = read(at.system.mean_times, where)[None]
        return np.stack([times, splitting + np.zeros(times.shape)]), np.abs(times)
    if isinstance(load, int) and not at.splitting(load).any():
        nothing = np.zeros((2, p.size, np.size(splitting)), complex)
        return nothing, nothing[0]
    survival, terms = at.reduction(load, rounds).modes(where, without=without).transform(p)
    return np.stack([survival, splitting - p[:, None] * survival]), terms

"""Mean times of all the parameter sets that share one smooth wall, from one Neumann function.

This is a boundary integral method, with Galerkin's method for the flux through the exits.
"""

import math
import threading
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import pairwise

import numpy as np

from escape_core.geometry.enclosure import MEASURE_ERROR
from escape_core.geometry.exits import Exits
from escape_core.geometry.smooth_curves import Parametric
from escape_core.interfaces.transform import NOISE
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE, Cache
from escape_core.numerics.error_control import ROUNDING, Estimate, Refinement, refine
from escape_core.numerics.rows import equal_rows, pieces
from escape_core.solvers.wall.exit_flux import STENCIL, ExitFlux
from escape_core.solvers.wall.neumann import Neumann
from escape_core.solvers.wall.spacing import Spacing

_MOST_NODES = 6400  # two such matrices take 650 MB
_NODES_OF_ONE_MESH = 2500  # a Neumann function of so many takes about as long as one set's mesh
_DENSITIES = (1.45, 2.15, 3.2, 4.8, 7.2)  # nodes for each step of the `Spacing`
# On traced cells, each of those densities gains a factor of over 200 on the one before.
_COARSE_SHARE = 1 / 20
_SIZES = (12, 18, 24, 36, 48, 72, 96, 144, 192, 288, 384, 576, 864)
_MOST_UNKNOWNS = 1728
MOST_EXITS = _MOST_UNKNOWNS // _SIZES[0]
_MOST_STARTS = 512
_CLEARANCE = 6.0  # from a start to the wall, in the nodes' distances
_LEAST_GAP = 0.01  # between two edges, as a share of the widest exit
_WORKING_SET = 2**19
_TURNS = threading.RLock()  # threads share the last wall


def _worst_error(density: float) -> float:
    """Relative. It stands in where two densities agree by chance."""
    return 1e-4 * math.exp(-5.3 * (density - 1))


@dataclass(frozen=True, eq=False)
class _Wall:
    curve: Parametric
    functions: Cache = field(default_factory=lambda: Cache(2))  # by their number of nodes

    @cached_property
    def spacing(self) -> Spacing | None:
        return Spacing.of(self.curve, _MOST_NODES // 2)

    def neumann(self, counts: tuple[int, int], solves: int) -> list[Neumann]:
        """With so many nodes. Only these are kept."""
        assert self.spacing is not None
        CACHE.counts["hits" if counts[0] in self.functions else "builds"] += 1
        CACHE.counts["hits"] += solves - 1
        build = partial(Neumann.of, self.curve, self.spacing)
        # The coarser one first: it may be the last call's finer one.
        coarse, fine = (self.functions.get(n, partial(build, n)) for n in reversed(counts))
        return [fine, coarse]

    def in_angles(self, exits: Exits) -> Exits:
        """From shares of the wall's length to τ."""
        assert self.spacing is not None
        laps, edges = np.divmod([exits.at - exits.eps, exits.at + exits.eps], 2 * np.pi)
        u = self.curve.parameter(edges.ravel() * (self.curve.length / (2 * np.pi)))
        first, last = self.spacing.angles(u).reshape(edges.shape) + 2 * np.pi * laps
        return Exits((last - first) / 2, (first + last) / 2 % (2 * np.pi), exits.kappa, exits.phi)


_wall_of = lru_cache(maxsize=1)(_Wall)


@dataclass(frozen=True)
class _Question:
    """Of parameter sets within one wall."""

    exits: Exits  # in τ
    points: Array | None  # the distinct starts, as x + iy
    starts: Array  # [set, point]: indices into those
    rtol: float

    def take(self, rows: Array) -> "_Question":
        return _Question(self.exits.take(rows), self.points, self.starts[rows], self.rtol)


def _converged(
    question: _Question,
    functions: list[Neumann],
    inside: list[Array | None],
    first: int,
    least: float,
) -> Estimate:
    """With a basis that grows from the ``first`` size. The ``least`` error is relative."""
    fine = functions[0]

    def solve_part(size: int, part: _Question) -> tuple[Array, Array]:
        flux = ExitFlux(part.exits, size)
        (means, by_level), (_, coarse) = (
            flux.times(neumann, None if loads is None else loads[part.starts])
            for neumann, loads in zip(functions, inside, strict=True)
        )
        # An edge is placed to some roundings of the whole wall, which a tiny exit feels.
        placing = 64 * ROUNDING / part.exits.eps.min(axis=1)
        floor = (least + MEASURE_ERROR + placing) * means[0] + 4 * NOISE * fine.size * fine.area
        return by_level, _COARSE_SHARE * np.abs(coarse[0] - by_level[0]) + floor[:, None]

    def compute(size: int, rows: Array, points: Array) -> Refinement:
        load = ((2 * size + STENCIL) * question.exits.count) ** 2
        load += 0 if question.points is None else question.starts.shape[1] * fine.z.size
        some = pieces(rows.size, _WORKING_SET // load)
        parts = [solve_part(size, question.take(rows[piece])) for piece in some]
        by_level = np.concatenate([part[0] for part in parts], axis=1)[:, :, None, points]
        noise = np.concatenate([part[1] for part in parts])[:, None, points]
        return by_level, noise, question.rtol * by_level[0]

    sizes = [size for size in _SIZES[first:] if size * question.exits.count <= _MOST_UNKNOWNS]
    result = refine(sizes, np.ones(question.starts.shape, bool)[:, None], compute)
    return Estimate(result.value, result.error, result.converged & bool(sizes))


def _on_nodes(question: _Question, functions: list[Neumann], steps: int) -> Estimate:
    """With one density of nodes, and the one before it."""
    fine = functions[0]
    exits = question.exits
    result = Estimate.absent((len(exits.eps), 1, question.starts.shape[1]))
    result.put(slice(None), Estimate.failed())
    inside: list[Array | None] = [None, None]
    is_clear = np.ones(len(exits.eps), bool)
    is_outside = np.zeros(question.starts.shape, bool)
    if question.points is not None:
        offsets = fine.offsets(question.points)
        is_apart = np.all(np.abs(offsets) > _CLEARANCE * fine.step * np.abs(fine.velocity), axis=1)
        is_clear = is_apart[question.starts].all(axis=1)
        is_outside = (fine.shares(offsets).sum(axis=1) < 0.5)[question.starts]
        inside = [neumann.from_inside(question.points) for neumann in functions]
    # The flux changes as fast as the wall does, which takes two functions a step.
    firsts = np.searchsorted(_SIZES, 8 + 2 * steps * exits.eps.max(axis=1) / np.pi)
    for group in equal_rows(np.column_stack([firsts, np.isfinite(exits.kappa), is_clear])):
        if is_clear[group[0]]:
            least = _worst_error(fine.z.size / steps)
            result.put(
                group, _converged(question.take(group), functions, inside, firsts[group[0]], least)
            )
    result.put((is_outside & is_clear[:, None])[:, None], Estimate.absent(()))
    return result


def _within(wall: _Wall, exits: Exits, points: Array | None, rtol: float, result: Estimate) -> None:
    """Fill in what can be had for one wall's parameter sets, whose starts are points[set, i]."""
    is_apart = exits.gaps()[1].min(axis=1) > _LEAST_GAP * exits.eps.max(axis=1)
    rows = np.flatnonzero(is_apart)
    starts = np.zeros((len(is_apart), result.value.shape[2]), int)
    if points is not None:
        points, index = np.unique(points, return_inverse=True)
        starts += index.reshape(-1, starts.shape[1])
        if points.size > _MOST_STARTS:
            return
    if not rows.size or wall.spacing is None:
        return
    steps = wall.spacing.steps
    question = _Question(wall.in_angles(exits), points, starts, rtol)
    for coarse, density in pairwise(_DENSITIES):
        count = min(int(density * steps), _MOST_NODES)
        repays = rows.size * _NODES_OF_ONE_MESH**2 >= count**2 or count in wall.functions
        if not (rows.size and repays) or count < 0.9 * density * steps:
            return
        if _worst_error(density) < rtol / 10:
            functions = wall.neumann((count, int(count * coarse / density)), rows.size)
            result.put(rows, _on_nodes(question.take(rows), functions, steps))
            # More nodes help only where the error is theirs, and within their gain.
            missed = ~result.converged[rows] & (
                result.error[rows] < 100 * rtol * result.value[rows]
            )
            rows = rows[missed.any(axis=(1, 2))]


def wall_means(curve: Parametric, exits: Exits, points: Array | None, rtol: float) -> Estimate:
    """From the starts points[set, i], as x + iy, or from a uniform one.

    The result is [set, 1, point], and failed where this method gives nothing.
    """
    result = Estimate.absent((len(exits.eps), 1, 1 if points is None else points.shape[1]))
    result.put(slice(None), Estimate.failed())
    with _TURNS:
        _within(_wall_of(curve), exits, points, rtol, result)
    return result

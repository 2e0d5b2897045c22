"""Mean times of all the parameter sets that share one smooth wall, from one Neumann function.

This is a boundary integral method, with Galerkin's method for the flux through the exits,
and multipoles for the traps.
"""

import math
import threading
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from escape_core.geometry.enclosure import MEASURE_ERROR
from escape_core.geometry.exits import Exits
from escape_core.geometry.smooth_curves import Parametric
from escape_core.interfaces.transform import NOISE
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE
from escape_core.numerics.error_control import ROUNDING, Estimate, Refinement, refine
from escape_core.numerics.rows import equal_rows, pieces
from escape_core.solvers.wall.exit_flux import STENCIL, ExitFlux
from escape_core.solvers.wall.multipoles import Traps
from escape_core.solvers.wall.neumann import Neumann
from escape_core.solvers.wall.spacing import Spacing
from escape_core.solvers.wall.times import Basis, Question

_MOST_NODES = 6400  # two such matrices take 650 MB
_NODES_OF_ONE_MESH = 2500  # a Neumann function of so many takes about as long as one set's mesh
_KEPT_NODES = 1500
_DENSITIES = 1.45 * 1.49 ** np.arange(11)  # nodes for each step of the `Spacing`
_PLAIN_DENSITIES = 5  # only a trap near the wall may need more
# On traced cells, each of those densities gains a factor of over 200 on the one before.
_COARSE_SHARE = 1 / 20
_SIZES = (12, 18, 24, 36, 48, 72, 96, 144, 192, 288, 384, 576, 864)
_MOST_UNKNOWNS = 1728
MOST_EXITS = _MOST_UNKNOWNS // _SIZES[0]
_ORDERS = np.array([6, 9, *_SIZES])
_MOST_MULTIPOLES = 700  # more would take longer than a mesh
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
    functions: dict[int, Neumann] = field(default_factory=dict)  # by their number of nodes

    @cached_property
    def spacing(self) -> Spacing | None:
        return Spacing.of(self.curve, _MOST_NODES // 2)

    @cached_property
    def counts(self) -> list[int]:
        """Of the nodes to try."""
        assert self.spacing is not None
        wanted = self.spacing.steps * _DENSITIES
        counts = np.minimum(wanted, _MOST_NODES).astype(int)
        return counts[counts > 0.9 * wanted].tolist()

    def neumann(self, counts: list[int], solves: int) -> list[Neumann]:
        """With so many nodes, the most first. Of large ones, only these are kept."""
        assert self.spacing is not None
        CACHE.counts["hits" if counts[0] in self.functions else "builds"] += 1
        CACHE.counts["hits"] += solves - 1
        for count in [each for each in self.functions if _KEPT_NODES < each not in counts]:
            del self.functions[count]
        for count in set(counts) - self.functions.keys():
            self.functions[count] = Neumann.of(self.curve, self.spacing, count)
        return [self.functions[count] for count in counts]

    def in_angles(self, exits: Exits) -> Exits:
        """From shares of the wall's length to τ."""
        assert self.spacing is not None
        laps, edges = np.divmod([exits.at - exits.eps, exits.at + exits.eps], 2 * np.pi)
        u = self.curve.parameter(edges.ravel() * (self.curve.length / (2 * np.pi)))
        first, last = self.spacing.angles(u).reshape(edges.shape) + 2 * np.pi * laps
        return Exits((last - first) / 2, (first + last) / 2 % (2 * np.pi), exits.kappa, exits.phi)


_wall_of = lru_cache(maxsize=1)(_Wall)


def _converged(
    question: Question,
    functions: list[Neumann],
    inside: list[Array | None],
    sizes: dict[int, int],
    least: float,
    wanted: Array,
) -> Estimate:
    """With the exits' ``sizes``, each with the traps' order. The ``least`` error is relative."""
    fine = functions[0]
    traps = question.traps

    def solve_part(size: int, part: Question) -> tuple[Array, Array]:
        basis = Basis(part, ExitFlux(part.exits, size), size, sizes[size])
        (means, by_level), (_, coarse) = (
            basis.times(neumann, None if loads is None else loads[part.starts], levels)
            for neumann, loads, levels in zip(functions, inside, (3, 1), strict=True)
        )
        # An edge is placed to some roundings of the whole wall, which a tiny exit feels.
        placing = 64 * ROUNDING / part.exits.eps.min(axis=1, initial=1)
        free = 1 - np.pi * np.sum(part.traps.radii**2, axis=1) / fine.area
        floor = (least + MEASURE_ERROR + placing) * means[0] + 4 * NOISE * fine.size * fine.area
        share = 1 if traps.count else _COARSE_SHARE
        return by_level, share * np.abs(coarse[0] - by_level[0]) + (floor / free)[:, None]

    def compute(size: int, rows: Array, points: Array) -> Refinement:
        of_traps = (2 * sizes[size] + 1) * traps.count
        load = ((2 * size + STENCIL) * question.exits.count + of_traps) ** 2
        load += (of_traps + question.starts.shape[1] * (question.points is not None)) * fine.z.size
        some = pieces(rows.size, _WORKING_SET * (8 if traps.count else 1) // load)
        parts = [solve_part(size, question.take(rows[piece])) for piece in some]
        by_level = np.concatenate([part[0] for part in parts], axis=1)[:, :, None, points]
        noise = np.concatenate([part[1] for part in parts])[:, None, points]
        return by_level, noise, question.rtol * by_level[0]

    result = refine(sizes, wanted, compute)
    return Estimate(result.value, result.error, result.converged & bool(sizes))


def _sizes(question: Question, first: int, order: int) -> dict[int, int]:
    """From the ``first`` one on. The traps' order grows with the exits' basis."""
    exits, traps = question.exits.count, question.traps.count
    orders = {size: order * size // _SIZES[first] for size in _SIZES[first:]}
    return {
        size: each
        for size, each in orders.items()
        if size * exits <= _MOST_UNKNOWNS and (2 * each + 1) * traps <= _MOST_MULTIPOLES
    }


def _on_nodes(question: Question, functions: list[Neumann], steps: int, orders: Array) -> Estimate:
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
        is_in_trap, is_on_rim = question.traps.hold(question.points[question.starts])
        is_clear = np.all(is_apart[question.starts] & ~is_on_rim, axis=1)
        is_outside = (fine.shares(offsets).sum(axis=1) < 0.5)[question.starts] | is_in_trap
        inside = [neumann.from_inside(question.points) for neumann in functions]
    # The flux changes as fast as the wall does, which takes two functions a step.
    fewest = 8 + 2 * steps * exits.eps.max(axis=1, initial=0) / np.pi
    if question.points is not None:  # too small for an edge layer, bases may agree at a point
        layers = np.where(np.isfinite(exits.kappa), exits.kappa * exits.eps, 0)
        fewest += np.minimum(6 * np.sqrt(layers).max(axis=1, initial=0), 48)
    firsts = np.searchsorted(_SIZES, fewest)
    least = _worst_error(fine.z.size / steps)
    is_clear &= firsts < len(_SIZES)
    for group in equal_rows(np.column_stack([firsts, orders, np.isfinite(exits.kappa), is_clear])):
        if is_clear[group[0]]:
            sizes = _sizes(question, firsts[group[0]], orders[group[0]])
            is_wanted = ~is_outside[group, None]
            result.put(
                group, _converged(question.take(group), functions, inside, sizes, least, is_wanted)
            )
    result.put((is_outside & is_clear[:, None])[:, None], Estimate.absent(()))
    return result


def _for_traps(wall: _Wall, question: Question) -> tuple[Array, Array]:
    """For each set the multipoles' first order, and the fewest nodes that may do."""
    exits = question.exits
    if not question.traps.count:
        return np.zeros((2, len(exits.eps)), int)  # type: ignore[return-value]
    (neumann,) = wall.neumann([wall.counts[0]], 1)
    edges = np.hstack([exits.at - exits.eps, exits.at + exits.eps]) / neumann.step
    # A uniform start's error is the square of a point's.
    folds = -math.log(question.rtol) * (1 if question.points is None else 1.7)
    orders, nodes = question.traps.needs(neumann, edges.round().astype(int) % neumann.z.size, folds)
    if question.points is not None:
        steps = np.abs(neumann.velocity / neumann.offsets(question.points)).max(axis=1)
        clear = 2 * np.pi * _CLEARANCE * steps[question.starts].max(axis=1)
        nodes = np.maximum(nodes, np.minimum(clear, _KEPT_NODES / 2))
    return _ORDERS[np.searchsorted(_ORDERS[:-1], orders)], nodes


def _within(wall: _Wall, question: Question, rows: Array, result: Estimate) -> None:
    """Fill in what can be had for some rows."""
    assert wall.spacing is not None
    steps, rtol, has_traps = wall.spacing.steps, question.rtol, bool(question.traps.count)
    orders, fewest = _for_traps(wall, question)
    for coarse, count in pairwise(wall.counts[: None if has_traps else _PLAIN_DENSITIES]):
        repays = rows.size * _NODES_OF_ONE_MESH**2 >= count**2 or count in wall.functions
        if not (rows.size and repays):
            return
        now = rows[fewest[rows] <= coarse]
        if now.size and _worst_error(count / steps) < rtol / 10:
            functions = wall.neumann([count, coarse], now.size)
            result.put(now, _on_nodes(question.take(now), functions, steps, orders[now]))
            # More nodes help only within their gain, unless a trap has been misjudged.
            reach = np.where(coarse < 2.5 * fewest[now], 1, 100 * rtol)[:, None, None]
            missed = ~result.converged[now] & (result.error[now] < reach * result.value[now])
            rows = np.setdiff1d(rows, now[~missed.any(axis=(1, 2))])


def wall_means(
    curve: Parametric, exits: Exits, traps: Traps, points: Array | None, rtol: float
) -> Estimate:
    """From the starts points[set, i], as x + iy, or from a uniform one.

    The result is [set, 1, point], and failed where this method gives nothing.
    """
    count = len(exits.eps)
    result = Estimate.absent((count, 1, 1 if points is None else points.shape[1]))
    result.put(slice(None), Estimate.failed())
    rows = np.arange(count)
    if exits.count:
        rows = rows[exits.gaps()[1].min(axis=1) > _LEAST_GAP * exits.eps.max(axis=1)]
    starts = np.zeros((count, result.value.shape[2]), int)
    if points is not None:
        points, index = np.unique(points, return_inverse=True)
        starts += index.reshape(-1, starts.shape[1])
    with _TURNS:
        wall = _wall_of(curve)
        if rows.size and starts.max() < _MOST_STARTS and wall.spacing is not None:
            question = Question(wall.in_angles(exits), traps, points, starts, rtol)
            _within(wall, question, rows, result)
    return result

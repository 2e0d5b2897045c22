"""Adaptive refinement for the modes: a batch is solved in pieces, with a basis that grows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.interfaces.transform import Derive, Query
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate, Refinement, refine
from escape_core.numerics.rows import equal_rows, pieces
from escape_core.solvers.modes.mode_nodes import FEWEST_DIRECT, MOST_RESONANT
from escape_core.solvers.modes.radial.layered import Layered
from escape_core.solvers.modes.separable import Separable
from escape_core.solvers.modes.shielded_starts import Shielded, are_shielded
from escape_core.solvers.modes.transform import Field, Request, Scheme

_WORKING_SET = 2**21  # array entries handled at once
_TYPICAL_NODES = 120
_REMEMBERED = 3  # transforms; the survival and the density, for one, use the same


@dataclass(frozen=True)
class _Remembering:
    """A scheme that serves a field from an earlier one of the same size, if that holds it."""

    scheme: Scheme
    fields: dict[int, tuple[Array, Array, Field]] = field(default_factory=dict)

    def __call__(self, size: int, rows: Array, points: Array) -> Field:
        if size in self.fields:
            *held, solved = self.fields[size]
            if all(
                np.isin(needed, kept).all()
                for needed, kept in zip((rows, points), held, strict=True)
            ):
                return solved.part(np.searchsorted(held[0], rows), np.searchsorted(held[1], points))
        everyone = rows.size == len(self.scheme.request.domain)
        solved = self.scheme.field(size, slice(None) if everyone else rows, points)
        self.fields[size] = rows, points, solved
        return solved


def _remembered(problem: Separable, request: Request, sets: Array) -> _Remembering:
    arrays = [sets, request.p]
    if not request.start.is_uniform:
        starts = request.starts
        arrays += [starts.r, starts.theta, starts.radius, starts.angle]
    if isinstance(request.domain, Layered):
        arrays += vars(request.domain.posed).values()
    contents = (x if x is None else (x.shape, x.tobytes()) for x in arrays)
    key = (request.near_poles, request.domain.underflow_cutoff, *contents)
    kept = problem.cache.section("transforms", _REMEMBERED)
    solver = kept.get(key, lambda: _Remembering(problem.scheme(request)))
    if solver.scheme.request.through != request.through:
        kept[key] = solver = _Remembering(replace(solver.scheme, request=request))
    return solver


def set_groups(request: Request, extra: int = 0) -> Iterator[Array]:
    """Sets that share their nodes and fit in memory; none in which too many modes oscillate."""
    start = request.start
    each = 1 if request.p is None else request.p.shape[1]
    spread = 0
    if not start.is_uniform:
        spread = 2 * request.starts.r.shape[1] + 4 * request.starts.theta.shape[1]
    resonant = np.nan_to_num(request.resonant, nan=np.inf)
    for rows in equal_rows(np.ceil(np.log2(np.maximum(resonant, FEWEST_DIRECT)))[:, None]):
        if (most := resonant[rows].max()) <= MOST_RESONANT:
            load = each * ((_TYPICAL_NODES + 2 * most) * (2 + spread) + 8 * len(start))
            if not start.is_uniform and request.through:  # a solution for each exit
                load += each * _TYPICAL_NODES * request.exits.count**2
            yield from (
                rows[piece] for piece in pieces(rows.size, int(_WORKING_SET // (load + extra)))
            )


def converge(
    problem: Separable,
    request: Request,
    derive: Derive,
    wanted: Array,
    *,
    extra: int = 0,
    scheme: Callable[[Request], Scheme] | None = None,
) -> Estimate:
    """As `Problem.converge`, in pieces that fit in memory."""
    if request.near_poles and (request.resonant > MOST_RESONANT).any():
        raise UnsupportedError(
            f"|p| = {request.p_size.max():g} is too large this close to the negative real axis: "
            f"more than {MOST_RESONANT} angular modes oscillate"
        )
    start = request.start
    result = Estimate.absent(wanted.shape)
    result.put(wanted, Estimate.failed())
    for points, piece in start.pieces():
        at_piece = replace(request, start=piece) if piece is not start else request
        groups = list(set_groups(at_piece, extra + 12 * wanted.shape[1] * points.size))
        for sets in groups:
            window: Any = (
                sets if piece is start else np.ix_(sets, np.arange(wanted.shape[1]), points)
            )
            if not wanted[window].any():
                continue
            of_sets = at_piece if sets.size == len(problem) else at_piece.take(sets)
            if scheme is None and len(groups) == 1:
                solver = _remembered(problem, of_sets, problem.numbers[sets])
            else:
                solver = _Remembering((scheme or problem.scheme)(of_sets))
            refined = refine(
                solver.scheme.sizes, wanted[window], partial(_derived, derive, solver, sets, points)
            )
            if np.iscomplexobj(refined.value):
                result = replace(result, value=result.value.astype(complex, copy=False))
            result.put(window, refined)
    return result


def _derived(
    derive: Derive,
    solver: _Remembering,
    sets: Array,
    points: Array,
    size: int,
    rows: Array,
    columns: Array,
) -> Refinement:
    return derive(solver(size, rows, columns), sets[rows], points[columns])


def retry_shielded(problem: Separable, request: Request, derive: Derive, result: Estimate) -> None:
    """Solve again, more accurately, what has missed its tolerance in front of the exit."""
    missed = ~result.converged.all(axis=1)
    is_for_all_exits = request.through is None
    if request.start.is_uniform or not (is_for_all_exits and problem.is_exact and missed.any()):
        return
    missed &= are_shielded(request, request.p_size)
    for row in np.flatnonzero(missed.any(axis=1)):
        rows = np.array([row])
        missed_points = np.flatnonzero(missed[row])
        for points in (missed_points[piece] for piece in pieces(missed_points.size, 256)):
            shielded = replace(request, start=request.start.take(points)).take(rows)
            again = partial(_renumbered, derive, rows, points)
            wanted = Query(shielded.start).wanted_mask(result.value.shape[1], 1)
            alternative = converge(problem.take(rows), shielded, again, wanted, scheme=Shielded)
            result.improve(np.ix_(rows, np.arange(result.value.shape[1]), points), alternative)


def _renumbered(
    derive: Derive, sets: Array, points: Array, solved: Field, rows: Array, columns: Array
) -> Refinement:
    return derive(solved, sets[rows], points[columns])

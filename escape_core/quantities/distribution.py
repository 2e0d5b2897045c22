"""Functions of time, by inverting the transform. Times are [cell, t]; one row may stand for all."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.starts import Starts, count_points
from escape_core.numerics.arrays import Array
from escape_core.numerics.contour import Contour, windows
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import equal_rows, in_rows, pieces
from escape_core.quantities.convergence import converge
from escape_core.quantities.time_scales import first_rate
from escape_core.schemes.method_choice import Problem
from escape_core.schemes.transform import Field

EARLIEST = 1e-30
_UNDERFLOW = 900.0  # rate × t past which nothing is left, whatever the prefactor
OUT_OF_REACH = 52.0  # distance²/4t at which fewer than 1e-20 of the particles have come so far
_TAIL_SLACK = 30.0  # the tail aims at this many times rtol, relative to its own size
_TIMES_AT_ONCE = 4096

# From a field, its p[cell, i] and the numbers of its points, to a transform and its noise.
Transform = Callable[[Field, Array, Array], tuple[Array, Array]]


def _survival_transform(field: Field, *_: Array) -> tuple[Array, Array]:
    return field.value()


def _density_transform(field: Field, *_: Array) -> tuple[Array, Array]:
    return field.density()


def by_transport(problem: Problem) -> Iterator[tuple[Array, tuple[float, float]]]:
    """Cells whose drift, rounded up, lets them share the shape of a contour."""
    drift, distance, _ = problem.domain.transport()
    # Beyond a distance of 4 the contour's own angle is the limit.
    rounded = 2 ** np.ceil(np.log2([np.maximum(drift, 0.5) ** 2, np.clip(distance, 1 / 64, 4)]))
    table = np.where(drift > 0, [np.sqrt(rounded[0]), np.where(drift > 2, rounded[1], 4)], 0).T
    for rows in equal_rows(table):
        yield rows, (float(table[rows[0], 0]), float(table[rows[0], 1]))


def carried_until(problem: Problem) -> Array:
    """Until a strong drift has done its carrying, the shifted transform is too large."""
    delay = problem.domain.transport()[2]
    return np.where(first_rate(problem) * delay < 3, 0, 1.7 * delay)


def gap_to_exit(problem: Problem, starts: Starts, t: Array) -> Array:
    """A lower bound on how far diffusion must go, which broadcasts to [cell, t, point]."""
    exits = problem.exits
    aside = np.maximum(-exits.margins(starts.theta).max(axis=1), 0) * exits.phi[:, None] / np.pi
    return problem.domain.gap(starts.r[:, starts.radius], aside[:, starts.angle], t)


@dataclass(frozen=True)
class Inversion:
    """How to turn one transform into a function of time."""

    problem: Problem
    starts: Starts | None
    transform: Transform
    through: int | None = None

    def at(self, t: Array, goal: Array, wanted: Array, *, shifted: bool) -> Estimate:
        """At the ``wanted`` [cell, t, point], aiming at an error of ``goal[cell, t]``; else 0."""
        result, problem = Estimate.certain(np.zeros(wanted.shape)), self.problem
        result.put(wanted & (t < EARLIEST)[:, :, None], Estimate.failed())
        wanted = wanted & (t >= EARLIEST)[:, :, None]
        late = shifted & (t > carried_until(problem)[:, None])
        for shift in (True, False):
            chosen = wanted.any(axis=2) & (late == shift)
            rate = first_rate(problem) * shift
            for group, transport in by_transport(problem) if chosen.any() else ():
                own = in_rows(t, group)
                covered = chosen[group] if len(own) > 1 else chosen[group].any(axis=0)[None]
                for last, decades, within in windows(own, covered):
                    within = within & chosen[group]
                    rows = np.flatnonzero(within.any(axis=1))
                    contour = Contour(last, decades, rate[group], transport).take(rows)
                    times = np.flatnonzero(within.any(axis=0))
                    for part in (times[piece] for piece in pieces(times.size, _TIMES_AT_ONCE)):
                        index = np.ix_(group[rows], part)
                        mask = wanted[index] & within[np.ix_(rows, part)][:, :, None]
                        found = self._on_contour(
                            group[rows], contour, in_rows(own, rows)[:, part], goal[index], mask
                        )
                        kept = result[index]
                        kept.put(mask, found[mask])
                        result.put(index, kept)
        return result

    def _on_contour(
        self, rows: Array, contour: Contour, t: Array, goal: Array, wanted: Array
    ) -> Estimate:
        problem, p = self.problem.take(rows), contour.p
        share = np.clip(t / contour.last[:, None], 10.0**-contour.decades / 1.01, 1)
        kernel = contour.kernel(share) if len(share) == 1 else None

        def derive(field: Field, cells: Array, points: Array) -> tuple[Array, Array, Array]:
            own = contour.take(cells)
            weights = own.kernel(share[cells]) if kernel is None else kernel
            trials, noise = own.invert(weights, *self.transform(field, p[cells], points))
            decay = np.exp(-own.shift[:, None] * in_rows(t, cells))[:, :, None]
            # The goal, unless a large value, or a tail with a large prefactor, asks for less.
            size = np.abs(trials[0]) * decay
            slack = problem.rtol * np.maximum(size, np.minimum(_TAIL_SLACK * size, 1))
            return trials * decay, noise * decay, np.maximum(goal[cells, :, None], slack)

        request = problem.request(
            self.starts and self.starts.in_cells(rows), p, through=self.through
        )
        return converge(
            problem,
            request,
            derive,
            wanted,
            extra=0 if kernel is not None else 6 * p[0].size * t.shape[1],
        )

    def decaying(self, t: Array, goal: Array, at_first: float) -> Estimate:
        """For a function that is ``at_first`` until a particle can have left, and then dies out."""
        problem, starts = self.problem, self.starts
        shape = (len(problem), t.shape[1], count_points(starts))
        early = np.broadcast_to((t == 0)[:, :, None], shape)
        if starts is not None and problem.is_exact:
            reach = gap_to_exit(problem, starts, t) ** 2 / (4 * t[:, :, None])
            early = early | ((reach >= OUT_OF_REACH) & np.isfinite(t)[:, :, None])
        wanted = ~early & (first_rate(problem)[:, None] * t < _UNDERFLOW)[:, :, None]
        if starts is not None and starts.live is not None:
            wanted = wanted & starts.live[:, None]
        found = self.at(t, goal, wanted, shifted=True)
        value = np.where(early, at_first, found.value)
        if problem.is_exact:
            value = np.clip(value, 0, at_first or np.inf)
        return Estimate.judged(value, found.error, problem.rtol * np.maximum(np.abs(value), 1))


def _goal(problem: Problem, t: Array) -> Array:
    """rtol, and less where an absolute goal would lose the tail."""
    return np.asarray(
        problem.rtol * np.minimum(_TAIL_SLACK * np.exp(-first_rate(problem)[:, None] * t), 1)
    )


def survival(problem: Problem, starts: Starts | None, t: Array) -> Estimate:
    return Inversion(problem, starts, _survival_transform).decaying(t, _goal(problem, t), 1.0)


def density(
    problem: Problem, starts: Starts | None, t: Array, through: int | None = None
) -> Estimate:
    """Of leaving at all, or ``through`` one exit."""
    goal = np.fmin(
        _goal(problem, t) * np.maximum(first_rate(problem)[:, None], 1 / t), problem.rtol
    )
    inversion = Inversion(problem, starts, _density_transform, through)
    found = inversion.decaying(t, goal, 0.0)
    if np.any(t == 0):
        at_first = _first_density(problem, starts, through)[:, None]
        found = replace(found, value=np.where((t == 0)[:, :, None], at_first, found.value))
    if through is not None:
        found.put(~problem.is_open(through), Estimate.certain(0.0))
    return found


def _first_density(problem: Problem, starts: Starts | None, through: int | None) -> Array:
    """At t = 0, as [cell, point]: infinite on a reactive wall, and κ × area/volume on the whole."""
    domain, exits, d = problem.domain, problem.exits, problem.domain.dimension
    ways = slice(None) if through is None else slice(through, through + 1)
    if starts is not None:
        on_far = (starts.r == domain.far[:, None]) & (domain.kappa_far > 0)[:, None]
        on_exit = (exits.margins(starts.theta) >= 0)[..., starts.angle] & (
            starts.r == domain.wall[:, None]
        )[:, None, starts.radius]
        on_exit &= (exits.kappa > 0)[:, :, None]
        touching = np.concatenate([on_far[:, None, starts.radius], on_exit], axis=1)
        return np.where(touching[:, ways].any(axis=1), np.inf, 0.0)
    share = exits.eps / exits.phi[:, None] if d == 2 else np.sin(exits.eps / 2) ** 2
    r = np.stack([domain.far, (domain.far + domain.wall) / 2, domain.wall])
    area = domain.volume_density(r)
    volume = (
        np.abs(domain.wall - domain.far) * (area[0] + 4 * area[1] + area[2]) / 6
    )  # Simpson is exact
    flux = np.column_stack([domain.kappa_far * area[0], exits.kappa * share * area[2, :, None]])
    return np.asarray((flux[:, ways].sum(axis=1) / volume)[:, None])

"""The error-controlled scheme: a spectral Galerkin method for the flux through the exits.

transform.py gives the solution as a sum over modes, in terms of a constant C and amplitudes u_n.
Λ_n is the slope of mode n at the wall, ν = n + (d - 2)/2, and docs/method.md has the derivation.
This scheme finds C and u_n in three steps.

1. Expand the flux in the basis b of `ArcBasis`, which has the right singularity at each edge.
2. Solve G y = b(0), where G has the symbol (Fourier multiplier) 1/Λ_n, plus 1/κ on a reactive exit.
3. With s = b(0)·y, and w_n = 1 in 2D or ν in 3D:  C = 2/s,  u_n = -2 w_n y·b(n) / (s Λ_n).

One perfect exit that takes more than half the wall is *wide*. The unknown is then the value on
the short reflecting arc, the symbol is Λ_n, and  C = s/2,  u_n = w_n y·b(n).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from escape_core.interfaces.transform import NOISE, Levels
from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.exit_system import ExitSystem
from escape_core.solvers.modes.rate_counts import (
    galerkin_count,
    plain_wall_counts,
    whole_wall_count,
)
from escape_core.solvers.modes.start_sums import Series, hugs_exit
from escape_core.solvers.modes.transform import Coupling, Field, Scheme

_NEGLIGIBLE = 30.0  # e-foldings
_ROUGH_SIZE = 12


def _conditioning(size: int) -> float:
    """Measured against closed forms, the solve loses a quarter of a `NOISE` for each polynomial."""
    return 2 + size / 4


@dataclass(frozen=True)
class Exact(Scheme):
    """``size`` is that of the basis, ``rows`` picks parameter sets, and ``points`` start points."""

    @cached_property
    def _system(self) -> ExitSystem:
        return ExitSystem(self.request, self.shared)

    @property
    def sizes(self) -> tuple[int, ...]:
        return self._system.bases.sizes

    def field(self, size: int, rows: Any = slice(None), points: Any = slice(None)) -> Field:
        """The entry point. The usual case goes on to `coupling`."""
        if self._system.is_by_exit:
            return self._through_one_exit(size, rows, points)
        field = super().field(size, rows, points)
        if self.request.start.is_uniform or self.request.exits.whole:
            return field
        return self._without_negligible_response(field, rows, points)

    def coupling(self, size: int, rows: Any, points: Array) -> Coupling:
        request = self.request
        if request.exits.whole:
            return self._whole_wall(rows)
        solved = self._system.solve(size, rows)
        form = solved.forms[..., 0]  # s
        coupling = Coupling(self._constant(form), conditioning=_conditioning(size))
        if request.rank:  # a search for a decay rate needs only the count of those below -p
            plain = plain_wall_counts(self._system.modes, rows)
            count = galerkin_count(request, self.axial.take(rows), plain, form[0], solved.negatives)
            return replace(coupling, rates_below=count)
        if request.start.is_uniform:  # the modes n > 0 have no volume mean
            return coupling
        y = solved.solutions[..., 0, :]
        drive = np.abs(coupling.constant[0])  # the size of the load, which sets the rounding of y
        if request.exits.wide:  # b(0) shrinks with the reflecting arc
            drive = np.broadcast_to(request.exits.take(rows).arcs, drive.shape)
        else:
            y = y * (-2 / form[..., None])
        # Just in front of an exit the value is tiny, and is summed as a difference from the wall's.
        from_wall = hugs_exit(request.take(rows), size, points)
        series, magnitude = self._sum_over_modes(size, rows, points, y, from_wall, drive)
        return replace(coupling, series=series, magnitude=magnitude, from_wall=from_wall[:, None])

    def _constant(self, form: Array) -> Array:
        """C, from s."""
        return form / 2 if self.request.exits.wide else 2 / form

    def _sum_over_modes(
        self, size: int, rows: Any, points: Array, y: Array, from_wall: Array, drive: Array
    ) -> Levels:
        """Σ u_n f_n Y_n at the points, and the size of its terms. See `Series`."""
        system = self._system
        request = self.request.take(rows)
        unknowns = system.bases.unknowns(size)
        series = Series(request, unknowns, self.request.nodes, points, from_wall, drive)
        symbol = None if request.exits.wide else system.symbol[rows]
        return series.summed(y, system.modes.profile[rows], system.modes.deficit[rows], symbol)

    # Three special cases follow.

    def _whole_wall(self, rows: Any) -> Coupling:
        """A wall that is all exit does not mix the modes: C = 1/κ, and every u_n is 0."""
        request = self.request.take(rows)
        axial = self.axial.take(rows)
        constant = np.broadcast_to(1 / request.exits.scaled_kappa, (1, *axial.slope.shape))
        count = whole_wall_count(request, axial) if request.rank else None
        return Coupling(constant, rates_below=count)

    def _through_one_exit(self, size: int, rows: Any, points: Any) -> Field:
        """The density of leaving by one exit is the solution with the value 1 on that exit alone.

        Its mean over the wall is s_j / (s + 2Λ_0), where s_j is that exit's part of s.
        """
        axial = self.axial.take(rows)
        solved = self._system.solve_for_exit(size, rows)
        whole = solved.forms[..., :1]
        part = solved.forms[..., 1:]
        total = whole + 2 * axial.slope[..., None]
        wall_mean = part / total
        profile = axial.profile[..., self.radius(points)]
        density = wall_mean * profile
        terms = (np.abs(whole[0]) + np.abs(part[0])) / np.abs(total[0]) * np.abs(profile)
        if not self.request.start.is_uniform:
            y = solved.solutions[..., 1, :] - wall_mean * solved.solutions[..., 0, :]
            from_wall = np.zeros(density.shape[1::2], bool)
            drive = np.ones(density.shape[1:3])
            series, magnitude = self._sum_over_modes(size, rows, points, y, from_wall, drive)
            density = density + series
            terms = terms + magnitude
        noise = NOISE * _conditioning(size) * terms
        nothing = np.full(density.shape, np.nan)  # there is no survival for one way out
        return Field(nothing[0], nothing[0], nothing, nothing[0], leaving=lambda: (density, noise))

    def _without_negligible_response(self, field: Field, rows: Any, points: Any) -> Field:
        """In a thin domain R decays exponentially from the edge of a perfect exit inwards.

        Where a bound on R is below the noise of its sum, R is set to 0, with that bound as error.
        """
        rate, folds = self._decay_from_edge(rows, points)
        if not np.any(folds > _NEGLIGIBLE):
            return field
        # R on the wall has this mean, and holds it on an arc no shorter than 1/rate. That bounds
        # its peak; the factors 10 and 1,000 are margins, which the exponential makes harmless.
        axial = self.axial.take(rows)
        constant = self._rough_constant[rows]
        mean = np.abs(constant / (1 + constant * axial.slope))[:, :, None]
        bound = (1e3 + 10 * rate[:, None, None]) * mean * np.exp(-np.maximum(folds, _NEGLIGIBLE))
        is_known = (folds > _NEGLIGIBLE) & (bound < field.noise)

        def density() -> Levels:
            radius = self.radius(points)
            direct = axial.profile[..., radius]
            error_bound = np.abs(axial.slope[..., None]) * bound + NOISE * np.abs(direct)
            plain = self.leaving(axial, radius, (0 * bound, bound), (direct, error_bound))
            values, noise = field.density()
            return np.where(is_known, plain[0], values), np.where(is_known, plain[1], noise)

        response = np.where(is_known, 0, field.response)
        noise = np.where(is_known, bound, field.noise)
        return replace(field, response=response, noise=noise, leaving=density)

    def _decay_from_edge(self, rows: Any, points: Any) -> tuple[Array, Array]:
        """Lower bounds on its rate [set], and on its e-foldings up to the start [set, 1, point]."""
        request = self.request
        starts = request.starts
        negative_p = 0.0 if request.p is None else np.maximum(-request.p.real.min(axis=1), 0)
        rate = request.domain.shielding(negative_p)
        along_wall = (rate[:, None] * request.exits.perfect_margin(starts.theta))[rows]
        lift = request.domain.lift(starts.r)[rows]  # a drift to the exit weakens the bound
        folds = along_wall[:, starts.angle[points]] - lift[:, starts.radius[points]]
        return rate[rows], folds[:, None]

    @cached_property
    def _rough_constant(self) -> Array:
        return self._constant(self._system.solve(_ROUGH_SIZE, slice(None)).forms[0, ..., 0])

"""The error-controlled method: a Galerkin solve for what happens on the exits.

The unknown is the flux through them, and G has the symbol 1/Λ_n, plus 1/κ on a reactive exit.
For one perfect exit that takes more than half the wall, the unknown is the value on the
reflecting arc instead, and the symbol is Λ_n. With b the `ArcBasis`, y = G⁻¹b(0) and s = b(0)·y,

    flux:  C = 2/s,    u_n = -2 w_n y·b(n) / (s Λ_n)
    value: C = s/2,    u_n = w_n y·b(n)

where w_n is 1 in 2D and ν in 3D.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import truncations
from escape_core.numerics.nested_solve import Nested
from escape_core.numerics.rows import runs
from escape_core.problem import NOISE, Noisy
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.drift_edge_terms import LAW_HOLDS, later_terms
from escape_core.solvers.modes.galerkin import Layout
from escape_core.solvers.modes.galerkin_solve import solve_galerkin
from escape_core.solvers.modes.radial.domain import Modes
from escape_core.solvers.modes.start_sums import angular_sums, filtered_angles, hugs_exit
from escape_core.solvers.modes.transform import (
    Coupling,
    Field,
    Scheme,
    pair_sums,
    plain_wall_counts,
)
from escape_core.solvers.modes.unseen_features import moved_apart

_LADDER = (6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 768)
_MOST_UNKNOWNS = {True: 4096, False: 1536}  # at p = 0, and at the many p of anything else
_MANY_CELLS = 200
_SHIELDED = 30.0  # e-foldings


@dataclass(frozen=True)
class Exact(Scheme):
    @property
    def sizes(self) -> tuple[int, ...]:
        asked = self.request
        if asked.exits.whole:
            return (0,)
        least = 6 if asked.starts is None and asked.is_gentle else 12
        if asked.starts is not None and asked.p is None and self._rough.any():
            least = 24  # the coefficients fall slowly, and for few cells it is the tables that cost
        most = _MOST_UNKNOWNS[asked.p is None or asked.rank > 0] // asked.exits.count
        # Each size needs its own table for the starts, so with those it doubles.
        ladder = (
            size
            for size in _LADDER[: None if asked.p is None else -1]
            if asked.starts is None or size % 3 == 0
        )
        return tuple(size for size in ladder if least <= size <= most)

    @cached_property
    def _rough(self) -> Array:
        """The cells whose unknown has a logarithm at the edge, and converges as a power of K."""
        domain = self.request.domain
        return np.asarray(
            domain.has_drift() | (domain.dimension == 3) | any(self.request.exits.reactive)
        )

    @cached_property
    def _modes(self) -> Modes:
        asked = self.request
        return asked.domain.modes(asked.nodes.n, asked.radii, asked.p)

    @cached_property
    def _symbol(self) -> Array:
        """g(n), which tends to 1."""
        asked = self.request
        slope = self._modes.slope
        nu = asked.nodes.n + (asked.domain.dimension - 2) / 2
        slope = slope.real if asked.rank else slope
        return np.asarray(slope / nu if asked.exits.wide else nu / slope)

    @cached_property
    def _symbol_rows(self) -> Array:
        """As `solve_galerkin` takes them."""
        symbol = self._symbol
        exits = self.request.exits
        parts = (symbol.real, symbol.imag) if np.iscomplexobj(symbol) else (symbol,)
        rows = np.zeros((*symbol.shape[:2], len(parts), symbol.shape[2] + sum(exits.reactive)))
        for index, part in enumerate(parts):
            rows[:, :, index, : symbol.shape[2]] = part
        rows[:, :, 0, symbol.shape[2] :] = 1 / exits.scaled_kappa[:, None, list(exits.reactive)]
        return rows

    @property
    def _by_exit(self) -> bool:
        """Whether the request is for one of several exits, which needs a second right-hand side."""
        return bool(self.request.through) and self.request.exits.count > 1

    @property
    def _worth_compiling(self) -> bool:
        """Numba takes half a second to load, so one cell's answer does without it if it can."""
        asked = self.request
        many = len(asked.domain) >= (_MANY_CELLS if asked.p is None else 2)
        return (many or (asked.p is not None and asked.domain.is_compiled)) and not asked.near_poles

    def _solved(self, size: int, rows: Any, exits: ExitArcs) -> Nested:
        asked = self.request
        dimension = self.request.domain.dimension
        sides = Layout.of(exits, dimension, 0).mean_coefficients(exits.arcs, size)[:, None]
        if self._by_exit:
            own = np.arange(sides.shape[2]) % exits.count + 1 == asked.through
            sides = np.concatenate([sides, sides * own], axis=1)
        symbols = self._symbol_rows[rows]
        found = solve_galerkin(
            exits,
            dimension,
            asked.nodes,
            size,
            symbols,
            sides,
            vectors=asked.starts is not None,
            smooth_in_arc=asked.is_gentle,
            compiled=self._worth_compiling,
            counting=asked.rank > 0,
        )
        shape = symbols.shape[:2]
        solutions = (
            found.solutions.reshape(3, *shape, *found.solutions.shape[2:])
            if asked.starts
            else found.solutions
        )
        forms = found.forms.reshape(3, *shape, -1)
        if asked.starts is None:
            forms = moved_apart(forms, NOISE * (2 + size / 4) * np.abs(forms[0]), asked, rows, size)
        return Nested(forms, solutions, found.negatives.reshape(shape))

    def coupling(self, size: int, rows: Any, points: Array) -> Coupling:
        asked = self.request
        exits = self.request.exits.take(rows)
        if exits.whole:
            return self._whole_wall(rows, exits)
        found = self._solved(size, rows, exits)
        form = found.forms[..., 0]
        # Measured against closed forms, the solve loses a quarter of a `NOISE` for each function.
        coupling = Coupling(form / 2 if exits.wide else 2 / form, conditioning=2 + size / 4)
        if asked.rank:
            return replace(coupling, rates_below=self._rates_below(rows, form[0], found.negatives))
        if asked.starts is None:
            return coupling
        column = found.solutions[..., 0, :]
        coefficients = column if exits.wide else column * (-2 / form[..., None])
        from_wall = hugs_exit(asked.take(rows), size, points)
        series, magnitude = self._series(rows, points, exits, coefficients, from_wall)
        return replace(coupling, series=series, magnitude=magnitude, from_wall=from_wall[:, None])

    def _whole_wall(self, rows: Any, exits: ExitArcs) -> Coupling:
        asked = self.request
        kappa = exits.scaled_kappa
        slope = self.axial.slope[rows]
        coupling = Coupling(np.broadcast_to(1 / kappa, (1, *slope.shape)))
        if not asked.rank:
            return coupling
        # The modes do not mix, and those past the rank have no rate among the first so many.
        assert asked.p is not None
        modes = asked.domain.take(rows).modes(
            np.arange(1.0, asked.rank + 1), asked.radii[rows], asked.p[rows]
        )
        counts = modes.zeros + (modes.slope.real < -kappa[:, :, None])  # type: ignore[operator]
        below = counts.sum(axis=-1) + self.axial.zeros[rows] + (slope.real < -kappa)  # type: ignore[index]
        return replace(coupling, rates_below=below)

    def _rates_below(self, rows: Any, form: Array, negatives: Array) -> Array:
        """By Sylvester's law of inertia, with mode 0 as a rank-one change of G (Haynsworth)."""
        exits = self.request.exits
        slope = self.axial.slope[rows].real
        absorbing, reflecting = plain_wall_counts(self._modes, rows)
        if exits.wide:
            rest = absorbing + negatives + (2 / slope + form > 0) - (slope > 0)
        else:  # without the mirror symmetry, each mode has a cosine and a sine
            rest = reflecting * min(exits.count, 2) - negatives + (slope + form / 2 < 0)
        return np.asarray(self.axial.zeros[rows] + rest)  # type: ignore[index]

    def _series(
        self, rows: Any, points: Array, exits: ExitArcs, coefficients: Array, from_wall: Array
    ) -> tuple[Array, Array]:
        """Σ_n u_n f_n Y_n for the unknown with these coefficients, and the size of its terms."""
        asked = self.request
        starts = self.request.starts
        dimension = self.request.domain.dimension
        assert starts is not None
        size = coefficients.shape[-1] // exits.count
        radius = starts.radius[points]
        angles, angle = np.unique(starts.angle[points], return_inverse=True)
        theta = starts.theta[rows][:, angles]
        depth = asked.domain.depth(starts.r)[rows]
        rough = self._rough[rows]
        filtered = filtered_angles(exits, theta, size) & rough[:, None]
        angular, sizes = angular_sums(exits, dimension, asked.nodes, theta, coefficients, filtered)

        def summed(radial: Array) -> tuple[Array, Array]:
            radial = radial if exits.wide else radial * self._symbol[rows][:, :, None]
            return pair_sums(radial, angular, radius, angle), pair_sums(
                np.abs(radial), sizes, radius, angle
            )

        series, magnitude = summed(self._modes.profile[rows])
        if from_wall.any():
            near, near_magnitude = summed(-self._modes.deficit[rows])
            series = np.where(from_wall[:, None], near, series)
            # Against closed forms, these sums, which run to n = 1/depth, lose up to twice as much.
            magnitude = np.where(from_wall[:, None], 4 * near_magnitude, magnitude)
        if size >= LAW_HOLDS and exits.plain:
            offsets, past_edge = (each[:, 0, angle] for each in exits.locate(theta))
            wanted = rough[:, None] & ~filtered[:, angle]
            for cells in runs(exits.arcs):
                cell, point = np.nonzero(wanted[cells])
                cell += cells.start
                where = np.abs(offsets[cell, point]), past_edge[cell, point], dimension
                below = from_wall[cell, point]
                layout = Layout.of(exits, dimension, cells.start)
                for sums, row, kept in zip(series, coefficients, truncations(size), strict=True):
                    basis = layout.basis(0, kept)
                    later = later_terms(basis, depth[cell, radius[point]], *where)
                    later -= later_terms(basis, np.where(below, 0, np.inf), *where)
                    sums[cell, :, point] += row[cell, :, kept - 1] * later[:, None]
        return series, magnitude

    def field(self, size: int, rows: Any = slice(None), points: Any = slice(None)) -> Field:
        asked = self.request
        found = (self._field_of_exit if self._by_exit else super().field)(size, rows, points)
        if asked.starts is None:
            return found

        def density() -> Noisy:
            values, noise = found.density()
            return moved_apart(values, noise, asked, rows, size), noise

        response = moved_apart(found.response, found.noise, asked, rows, size)
        field = replace(found, response=response, leaving=density)
        return field if self._by_exit else self._shielded(field, rows, points)

    def _field_of_exit(self, size: int, rows: Any, points: Any) -> Field:
        """With the value 1 on one exit. s_j is that exit's share of s, and w the wall's mean."""
        exits = self.request.exits.take(rows)
        axial = self.axial.take(rows)
        found = self._solved(size, rows, exits)
        whole = found.forms[..., :1]
        own = found.forms[..., 1:]
        total = whole + 2 * axial.slope[..., None]
        mean = own / total
        profile = axial.profile[..., self.radius(points)]
        response = mean * profile
        terms = (
            (np.abs(whole[0]) + np.abs(own[0]))
            / np.abs(total[0])
            * np.abs(profile)
            * (2 + size / 4)
        )
        if self.request.starts is not None:
            coefficients = found.solutions[..., 1, :] - mean * found.solutions[..., 0, :]
            series, magnitude = self._series(
                rows, points, exits, coefficients, np.zeros(response.shape[1::2], bool)
            )
            response = response + series
            terms = terms + magnitude * (2 + size / 4)
        nothing = np.full(response.shape, np.nan)  # there is no survival for one way out
        return Field(nothing[0], nothing[0], nothing, nothing[0], lambda: (response, NOISE * terms))

    def _shielded(self, field: Field, rows: Any, points: Any) -> Field:
        """In a thin domain, far in front of a perfect exit, R is known to be below its noise."""
        asked = self.request
        starts = self.request.starts
        assert starts is not None
        rate = asked.domain.shielding(
            0.0 if asked.p is None else np.maximum(-asked.p.real.min(axis=1), 0)
        )
        decay = (rate[:, None] * asked.exits.perfect_margin(starts.theta))[rows][
            :, starts.angle[points]
        ]
        # A drift towards the exit weakens the bound with depth.
        decay = (decay - asked.domain.lift(starts.r)[rows][:, starts.radius[points]])[:, None]
        if asked.exits.whole or not np.any(decay > _SHIELDED):
            return field
        # R on the wall has this mean, and holds it on an arc no shorter than 1/rate.
        constant = 2 / self._mean_form[rows] if not asked.exits.wide else self._mean_form[rows] / 2
        mean = np.abs(constant / (1 + constant * self.axial.slope[rows]))[:, :, None]
        bound = (1e3 + 10 * rate[rows, None, None]) * mean * np.exp(-np.maximum(decay, _SHIELDED))
        known = (decay > _SHIELDED) & (bound < field.noise)

        def density() -> Noisy:
            axial = self.axial.take(rows)
            radius = self.radius(points)
            direct = axial.profile[..., radius]
            doubt = np.abs(axial.slope[..., None]) * bound + NOISE * np.abs(direct)
            plain = self.leaving(axial, radius, (0 * bound, bound), (direct, doubt))
            values, noise = field.density()
            return np.where(known, plain[0], values), np.where(known, plain[1], noise)

        response = np.where(known, 0, field.response)
        noise = np.where(known, bound, field.noise)
        return replace(field, response=response, noise=noise, leaving=density)

    @cached_property
    def _mean_form(self) -> Array:
        return self._solved(12, slice(None), self.request.exits).forms[0, ..., 0]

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
from escape_core.numerics.nested_solve import Nested
from escape_core.problem import NOISE, Noisy
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.basis_choice import BasisChoice
from escape_core.solvers.modes.galerkin_solve import solve_galerkin
from escape_core.solvers.modes.radial.domain import Modes
from escape_core.solvers.modes.start_sums import Series, hugs_exit
from escape_core.solvers.modes.transform import (
    Coupling,
    Field,
    Scheme,
    plain_wall_counts,
)

_MANY_CELLS = 200
_SHIELDED = 30.0  # e-foldings


def _conditioning(size: int) -> float:
    """Measured against closed forms, the solve loses a quarter of a `NOISE` for each polynomial."""
    return 2 + size / 4


@dataclass(frozen=True)
class Exact(Scheme):
    @cached_property
    def _bases(self) -> BasisChoice:
        return BasisChoice(self.request)

    @property
    def sizes(self) -> tuple[int, ...]:
        return self._bases.sizes

    @property
    def _modes(self) -> Modes:
        request = self.request
        if "modes" not in self.shared:
            self.shared["modes"] = request.modes(request.nodes.n)
        return self.shared["modes"]

    @cached_property
    def _symbol(self) -> Array:
        """g(n), which tends to 1."""
        request = self.request
        slope = self._modes.slope
        nu = request.nodes.n + (request.domain.dimension - 2) / 2
        slope = slope.real if request.rank else slope
        return np.asarray(slope / nu if request.exits.wide else nu / slope)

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
        """Whether the request is for one of several exits, which each have a right-hand side."""
        return bool(self.request.through) and self.request.exits.count > 1

    @property
    def _worth_compiling(self) -> bool:
        """Numba takes half a second to load, so one cell's answer does without it if it can."""
        request = self.request
        many = len(request.domain) >= (_MANY_CELLS if request.p is None else 2)
        return (
            many or (request.p is not None and request.domain.is_compiled)
        ) and not request.near_poles

    def _solved(self, size: int, rows: Any, exits: ExitArcs) -> Nested:
        request = self.request
        unknowns = self._bases.unknowns(size)
        sides = unknowns.means(exits.arcs)[:, None]
        if self._by_exit:
            is_of_exit = unknowns.exits == np.arange(exits.count)[:, None]
            sides = np.concatenate([sides, sides * is_of_exit], axis=1)
        symbols = self._symbol_rows[rows]
        nested = solve_galerkin(
            exits,
            unknowns,
            request.nodes,
            symbols,
            sides,
            vectors=request.starts is not None,
            smooth_in_arc=request.is_gentle,
            compiled=self._worth_compiling,
            counting=request.rank > 0,
        )
        shape = symbols.shape[:2]
        solutions = (
            nested.solutions.reshape(3, *shape, *nested.solutions.shape[2:])
            if request.starts
            else nested.solutions
        )
        forms = nested.forms.reshape(3, *shape, -1)
        return Nested(forms, solutions, nested.negatives.reshape(shape))

    def coupling(self, size: int, rows: Any, points: Array) -> Coupling:
        request = self.request
        exits = self.request.exits.take(rows)
        if exits.whole:
            return self._whole_wall(rows, exits)
        nested = self._solved(size, rows, exits)
        form = nested.forms[..., 0]
        constant = form / 2 if exits.wide else 2 / form
        coupling = Coupling(constant, conditioning=_conditioning(size))
        if request.rank:
            return replace(coupling, rates_below=self._rates_below(rows, form[0], nested.negatives))
        if request.starts is None:
            return coupling
        column = nested.solutions[..., 0, :]
        coefficients = column if exits.wide else column * (-2 / form[..., None])
        from_wall = hugs_exit(request.take(rows), size, points)
        drive = np.abs(constant[0])
        if exits.wide:  # b(0) shrinks with the reflecting arc
            drive = np.broadcast_to(exits.arcs, drive.shape)
        series, magnitude = self._summed(size, rows, points, coefficients, from_wall, drive)
        return replace(coupling, series=series, magnitude=magnitude, from_wall=from_wall[:, None])

    def _whole_wall(self, rows: Any, exits: ExitArcs) -> Coupling:
        request = self.request
        kappa = exits.scaled_kappa
        slope = self.axial.slope[rows]
        coupling = Coupling(np.broadcast_to(1 / kappa, (1, *slope.shape)))
        if not request.rank:
            return coupling
        # The modes do not mix, and those past the rank have no rate among the first so many.
        assert request.p is not None
        modes = request.domain.take(rows).modes(
            np.arange(1.0, request.rank + 1), request.radii[rows], request.p[rows]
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

    def _summed(
        self,
        size: int,
        rows: Any,
        points: Array,
        coefficients: Array,
        from_wall: Array,
        drive: Array,
    ) -> Noisy:
        request = self.request.take(rows)
        series = Series(
            request, self._bases.unknowns(size), self.request.nodes, points, from_wall, drive
        )
        symbol = None if request.exits.wide else self._symbol[rows]
        modes = self._modes
        return series.summed(coefficients, modes.profile[rows], modes.deficit[rows], symbol)

    def field(self, size: int, rows: Any = slice(None), points: Any = slice(None)) -> Field:
        if self._by_exit:
            return self._field_of_exit(size, rows, points)
        field = super().field(size, rows, points)
        return field if self.request.starts is None else self._shielded(field, rows, points)

    def _solved_by_exit(self, size: int, rows: Any) -> Nested:
        """One factorisation serves every exit."""
        cells = np.arange(len(self.request.domain))[rows]
        held, nested = self.shared.get(size, (np.empty(0), None))
        if not np.isin(cells, held).all():
            held = cells
            nested = self._solved(size, rows, self.request.exits.take(rows))
            self.shared[size] = held, nested
        ways = [0, self.request.through]
        kept = np.searchsorted(held, cells)
        solutions = nested.solutions
        if self.request.starts is not None:
            solutions = solutions[:, :, :, ways][:, kept]
        return Nested(nested.forms[..., ways][:, kept], solutions, nested.negatives[kept])

    def _field_of_exit(self, size: int, rows: Any, points: Any) -> Field:
        """With the value 1 on one exit. s_j is that exit's share of s, and w the wall's mean."""
        axial = self.axial.take(rows)
        nested = self._solved_by_exit(size, rows)
        whole = nested.forms[..., :1]
        share = nested.forms[..., 1:]
        total = whole + 2 * axial.slope[..., None]
        mean = share / total
        profile = axial.profile[..., self.radius(points)]
        response = mean * profile
        terms = (np.abs(whole[0]) + np.abs(share[0])) / np.abs(total[0]) * np.abs(profile)
        if self.request.starts is not None:
            coefficients = nested.solutions[..., 1, :] - mean * nested.solutions[..., 0, :]
            from_wall = np.zeros(response.shape[1::2], bool)
            drive = np.ones(response.shape[1:3])
            series, magnitude = self._summed(size, rows, points, coefficients, from_wall, drive)
            response = response + series
            terms = terms + magnitude
        noise = NOISE * _conditioning(size) * terms
        nothing = np.full(response.shape, np.nan)  # there is no survival for one way out
        return Field(nothing[0], nothing[0], nothing, nothing[0], lambda: (response, noise))

    def _shielded(self, field: Field, rows: Any, points: Any) -> Field:
        """In a thin domain, far in front of a perfect exit, R is known to be below its noise."""
        request = self.request
        starts = self.request.starts
        assert starts is not None
        rate = request.domain.shielding(
            0.0 if request.p is None else np.maximum(-request.p.real.min(axis=1), 0)
        )
        decay = (rate[:, None] * request.exits.perfect_margin(starts.theta))[rows][
            :, starts.angle[points]
        ]
        # A drift towards the exit weakens the bound with depth.
        decay = (decay - request.domain.lift(starts.r)[rows][:, starts.radius[points]])[:, None]
        if request.exits.whole or not np.any(decay > _SHIELDED):
            return field
        # R on the wall has this mean, and holds it on an arc no shorter than 1/rate.
        constant = (
            2 / self._mean_form[rows] if not request.exits.wide else self._mean_form[rows] / 2
        )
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

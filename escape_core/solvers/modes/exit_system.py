"""The Galerkin system G y = b(0) on the exits, for all the parameter sets and p of a request."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.numerics.nested_solve import Nested
from escape_core.solvers.modes.basis_choice import BasisChoice
from escape_core.solvers.modes.galerkin_solve import solve_galerkin
from escape_core.solvers.modes.radial.domain import Modes
from escape_core.solvers.modes.transform import Request

_MANY_SETS = 200


@dataclass(frozen=True)
class ExitSystem:
    request: Request
    shared: Cache  # with the systems for the other ways out

    @cached_property
    def bases(self) -> BasisChoice:
        return BasisChoice(self.request)

    @property
    def modes(self) -> Modes:
        return self.shared.get("modes", lambda: self.request.modes(self.request.nodes.n))

    @cached_property
    def symbol(self) -> Array:
        """The Fourier multiplier of G at the nodes, scaled so that it tends to 1."""
        request = self.request
        nu = request.nodes.n + (request.domain.dimension - 2) / 2
        slope = self.modes.slope.real if request.rank else self.modes.slope
        return np.asarray(slope / nu if request.exits.wide else nu / slope)

    @cached_property
    def _symbol_rows(self) -> Array:
        """Its real and imaginary parts, followed by 1/κ of each reactive exit."""
        symbol = self.symbol
        exits = self.request.exits
        parts = (symbol.real, symbol.imag) if np.iscomplexobj(symbol) else (symbol,)
        rows = np.zeros((*symbol.shape[:2], len(parts), symbol.shape[2] + sum(exits.reactive)))
        for index, part in enumerate(parts):
            rows[:, :, index, : symbol.shape[2]] = part
        rows[:, :, 0, symbol.shape[2] :] = 1 / exits.scaled_kappa[:, None, list(exits.reactive)]
        return rows

    @property
    def is_by_exit(self) -> bool:
        """Whether the request is for one of several exits, which each have a right-hand side."""
        return bool(self.request.through) and self.request.exits.count > 1

    @property
    def _is_worth_compiling(self) -> bool:
        """Numba takes half a second to load, so a single problem does without it if it can."""
        request = self.request
        is_many = len(request.domain) >= (_MANY_SETS if request.p is None else 2)
        is_loaded = request.p is not None and request.domain.is_compiled
        return (is_many or is_loaded) and not request.near_poles

    def solve(self, size: int, rows: Any) -> Nested:
        """For some sets, as [level, set, p, right-hand side]. Only start points need y itself."""
        request = self.request
        exits = request.exits.take(rows)
        unknowns = self.bases.unknowns(size)
        sides = unknowns.means(exits.arcs)[:, None]
        if self.is_by_exit:
            is_of_exit = unknowns.exits == np.arange(exits.count)[:, None]
            sides = np.concatenate([sides, sides * is_of_exit], axis=1)
        symbols = self._symbol_rows[rows]
        needs_vectors = not request.start.is_uniform
        solved = solve_galerkin(
            exits,
            unknowns,
            request.nodes,
            symbols,
            sides,
            vectors=needs_vectors,
            smooth_in_arc=request.is_gentle,
            compiled=self._is_worth_compiling,
            counting=request.rank > 0,
        )
        shape = symbols.shape[:2]
        solutions = solved.solutions
        if needs_vectors:
            solutions = solutions.reshape(3, *shape, *solutions.shape[2:])
        return Nested(
            solved.forms.reshape(3, *shape, -1), solutions, solved.negatives.reshape(shape)
        )

    def solve_for_exit(self, size: int, rows: Any) -> Nested:
        """With two right-hand sides: all exits, and the request's. One solve serves every exit."""
        wanted = np.arange(len(self.request.domain))[rows]
        held, solved = self.shared.get(size, lambda: (wanted, self.solve(size, rows)))
        if not np.isin(wanted, held).all():
            self.shared[size] = held, solved = wanted, self.solve(size, rows)
        sides = [0, self.request.through or 0]
        kept = np.searchsorted(held, wanted)
        solutions = solved.solutions
        if not self.request.start.is_uniform:
            solutions = solutions[:, :, :, sides][:, kept]
        return Nested(solved.forms[..., sides][:, kept], solutions, solved.negatives[kept])

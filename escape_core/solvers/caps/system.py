"""The Galerkin system for the flux through all caps, by block-Jacobi preconditioned GMRES."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from escape_core.geometry.caps import Caps, chord
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.numerics.rows import equal_rows
from escape_core.solvers.caps.basis import Cap, count_functions, needs_reactive_basis
from escape_core.solvers.caps.far_field import HIGHEST_MODE, FarField, Window
from escape_core.solvers.caps.kernel import Kernel, Symbol
from escape_core.solvers.caps.neighbours import Neighbours
from escape_core.solvers.caps.own_block import OwnBlock, own_block
from escape_core.solvers.caps.pair_blocks import LowModes, PairBlocks, count_entries
from escape_core.solvers.caps.resolution import Resolution

_HIGHEST_ORDER = 48
_MOST_ENTRIES = 3 * 10**8  # of the pairs' blocks: 2.4 GB
_KRYLOV_NUMBERS = 5 * 10**7
_MOST_STEPS = 600


@dataclass(frozen=True)
class Kind:
    """Caps with the same own block."""

    cap: Cap
    kappa: float
    order: int
    members: Array
    unknowns: Array  # [member, function]


@dataclass(frozen=True)
class Unknowns:
    """The amplitudes of all caps' functions, cap after cap."""

    caps: Caps
    neighbours: Neighbours
    resolution: Resolution
    _far_fields: Cache = field(default_factory=lambda: Cache(1))

    @cached_property
    def orders(self) -> Array:
        stretches, back = np.unique(self.neighbours.stretches, return_inverse=True)
        return np.array([self.resolution.order(each) for each in stretches])[back]

    @cached_property
    def firsts(self) -> Array:
        """Of each cap, and then the end."""
        return np.append(0, np.cumsum(count_functions(self.orders)))

    @cached_property
    def kinds(self) -> list[Kind]:
        caps = self.caps
        kinds = []
        for members in equal_rows(np.column_stack([caps.eps, 1 / caps.kappa, self.orders])):
            kappa = float(caps.kappa[members[0]])
            order = int(self.orders[members[0]])
            eps = float(caps.eps[members[0]])
            cap = Cap(eps, bool(needs_reactive_basis(eps, kappa)))
            unknowns = self.firsts[members, None] + np.arange(int(count_functions(order)))
            kinds.append(Kind(cap, kappa, order, members, unknowns))
        return kinds

    @cached_property
    def integrals(self) -> Array:
        """Of each function. They are also the load of the value 1 on every cap."""
        integrals = np.empty(self.firsts[-1])
        for kind in self.kinds:
            integrals[kind.unknowns] = kind.cap.integrals(kind.order)
        return integrals

    def flows(self, amplitudes: Array) -> Array:
        """Through each cap."""
        return np.add.reduceat(amplitudes * self.integrals, self.firsts[:-1])

    def padded(self, amplitudes: Array, coarser: "Unknowns") -> Array:
        """A lower level's amplitudes. Each cap's functions begin with those."""
        shifts = np.repeat(self.firsts[:-1] - coarser.firsts[:-1], np.diff(coarser.firsts))
        padded = np.zeros(self.firsts[-1], amplitudes.dtype)
        padded[np.arange(amplitudes.size) + shifts] = amplitudes
        return padded

    def load_on(self, cap: int) -> Array:
        load = np.zeros(self.firsts[-1])
        part = slice(self.firsts[cap], self.firsts[cap + 1])
        load[part] = self.integrals[part]
        return load

    @property
    def is_affordable(self) -> bool:
        if self.orders.max() > _HIGHEST_ORDER:
            return False
        if 2 * self.resolution.digits / self.neighbours.reach > HIGHEST_MODE:
            return False
        return count_entries(self.neighbours, self.resolution) <= _MOST_ENTRIES

    def far_field(self, p: complex) -> FarField | None:
        if self.neighbours.reach == np.inf:
            return None
        window = Window.reaching(self.neighbours.reach, self.resolution.digits, p)
        layout = self.neighbours.frames, self.kinds[0].cap, self.resolution
        return self._far_fields.get(window, lambda: FarField(*layout, window))


class System:
    """``symbol`` is 1/Λ_n. The mode n = 0 is left out, and put back by the transform."""

    def __init__(
        self,
        unknowns: Unknowns,
        symbol: Symbol,
        p: complex,
        on_step: Callable[[], object],
        like: "System | None" = None,
    ) -> None:
        self.unknowns = unknowns
        self.dtype = symbol.values.dtype
        self._on_step = on_step
        resolution = unknowns.resolution
        neighbours = unknowns.neighbours
        self.own: list[OwnBlock] = []
        for index, kind in enumerate(unknowns.kinds):
            model = None if like is None else like.own[index]
            highest = resolution.highest(kind.cap, kind.kappa, kind.order, abs(p))
            self.own.append(own_block(kind.cap, kind.kappa, kind.order, highest, symbol, model))

        eps = unknowns.caps.eps
        # No rule has a point closer than this to its cap's edge.
        shortest = neighbours.gaps.min(initial=np.pi) / 2 + eps.min() * 1e-4
        kernel = Kernel.of(symbol, shortest, float(chord(neighbours.reach + 4 * eps.max())))
        self.roughness = kernel.roughness if neighbours.gaps.size else 0.0
        self._far = unknowns.far_field(p)
        counted = None
        if self._far is not None:
            window = self._far.window
            self._low_modes = window.values * np.append(
                0, symbol.at(np.arange(window.highest) + 1.0)
            )
            self._counted_twice = self._far.own_part(self._low_modes)
            self._reaching = unknowns.firsts[:-1, None] + np.arange(len(self._counted_twice))
            counted = LowModes(kernel.of_first_modes(self._low_modes), self._far.points)
        self._pairs = PairBlocks.of(neighbours, unknowns.firsts, kernel, counted, resolution)

    def _by_cap(self, vector: Array, matrices: list[Array]) -> Array:
        result = np.empty(vector.size, self.dtype)
        for kind, matrix in zip(self.unknowns.kinds, matrices, strict=True):
            result[kind.unknowns] = vector[kind.unknowns] @ matrix
        return result

    def alone(self, load: Array) -> Array:
        """The amplitudes, if each cap were the only one."""
        return self._by_cap(load, [own.inverse for own in self.own])

    def coupling(self, amplitudes: Array) -> Array:
        """The load that each cap gets from all others."""
        total = np.zeros(amplitudes.size, self.dtype)
        self._pairs.add(amplitudes, total)
        if self._far is not None:
            reaching = amplitudes[self._reaching]
            total[self._reaching] += self._far.applied(reaching, self._low_modes)
            total[self._reaching] -= reaching @ self._counted_twice
        self._on_step()
        return total

    def applied(self, amplitudes: Array) -> Array:
        own = self._by_cap(amplitudes, [each.matrix for each in self.own])
        return own + self.coupling(amplitudes)

    def solve(
        self, load: Array, tolerance: float, guess: Array | None = None
    ) -> tuple[Array, Array]:
        """The amplitudes, and what they leave of the load."""
        last: list[Array] = []

        def preconditioned(local: Array) -> Array:
            last[:] = local.copy(), local + self.coupling(self.alone(local))
            return last[1].copy()

        from scipy.sparse.linalg import LinearOperator, gmres

        size = load.size
        start = None
        if guess is not None:
            start = self._by_cap(guess, [own.matrix for own in self.own])
        restart = min(max(_KRYLOV_NUMBERS // size, 20), 150)
        operator = LinearOperator((size, size), preconditioned, dtype=self.dtype)
        options = {"rtol": tolerance, "restart": restart, "maxiter": _MOST_STEPS // restart}
        local = gmres(operator, load.astype(self.dtype), start, **options)[0]
        # GMRES ends by testing its answer, which need not be done again.
        is_tested = bool(last) and np.array_equal(last[0], local)
        return self.alone(local), load - (last[1] if is_tested else preconditioned(local))

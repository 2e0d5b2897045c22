"""Model order reduction by the Lanczos method: (K + pM)⁻¹ load for every p at once.

With A = K⁻¹M, that is (1 + pA)⁻¹ K⁻¹ load. Projected on an M-orthonormal basis of its Krylov space,
A has the Ritz values τ_k, the times of the modes, and the solution is Σ a_k / (1 + p τ_k). Slow
modes keep their digits. In a closed cell K is singular, so K + sM stands for it, and p - s for p.

The basis is fully reorthogonalised. If K is not symmetric, this is Arnoldi's method.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from escape_core.geometry.starts import Start
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.solvers.mesh.readings import Readings, Where
from escape_core.solvers.mesh.system import System

_EXHAUSTED = 1e-13  # what is left of a vector that the basis held already
_FIRST_ROOM = 20  # vectors; memory that is not written to costs nothing
_STEADY = 1e-7  # of the shift: in a closed cell, a least rate below this is 0 but for rounding

Round = Sequence[tuple[float, int]]  # shifts, and how many vectors each adds


@dataclass(frozen=True)
class Modes:
    times: Array  # [mode]
    amplitudes: Array  # [mode, point]
    shift: float = 0.0
    is_closed: bool = False

    @property
    def slowest(self) -> float:
        return float(self.times.real.max())

    @property
    def longest_time(self) -> float:
        """Of a mode that decays."""
        rates = np.sort(1 / self.times[self.times > 0]) - self.shift
        return float(1 / max(np.append(rates, self.shift)[int(self.is_closed)], 1e-300))

    def transform(self, p: Array) -> tuple[Array, Array]:
        """As [p, point]; and the size of its terms."""
        at_rest = 1 - self.shift * self.times  # the mode's rate, times its τ
        is_steady = (np.abs(at_rest) < _STEADY) & (self.times == self.times.max()) & self.is_closed
        factors = 1 / (np.where(is_steady, 0, at_rest) + np.outer(p, self.times))
        sizes = np.abs(factors)
        if self.shift:  # a rate far below the shift has lost digits
            sizes = sizes * (1 + sizes * ~is_steady)
        return factors @ self.amplitudes, sizes @ np.abs(self.amplitudes)


def _with_room(vectors: Array, count: int) -> Array:
    larger = np.empty((count, vectors.shape[1]))
    larger[: len(vectors)] = vectors
    return larger


def _key(where: Where) -> Hashable:
    return where if isinstance(where, Start) else where.tobytes()


class Reduction:
    def __init__(
        self, system: System, readings: Readings, solution: Array, shift: float = 0.0
    ) -> None:
        """``solution`` is (K + shift × M)⁻¹ load."""
        self._system = system
        self._reader = readings
        self._shift = shift
        self._modes = Cache(6)
        self._basis = np.empty((0, system.size))
        self._weighted = np.empty((0, system.size))  # M × each of the basis
        self._columns: list[Array] = []  # of the projected A, down to its diagonal
        self._images: list[Array] = []  # A × each of the basis, if A is not symmetric
        self._next = solution
        self._readings = Cache(1)
        self._solution = solution
        self.sizes: list[int] = []  # after each round

    def _append(self, vector: Array) -> None:
        count = len(self._columns)
        removed = 0.0
        for _ in range(2):
            overlaps = self._weighted[:count] @ vector
            vector = vector - overlaps @ self._basis[:count]
            removed += float(overlaps @ overlaps)
        weighted = self._system.weighted(vector)
        square = vector @ weighted
        if square <= _EXHAUSTED**2 * removed:
            return
        self._basis[count] = vector / np.sqrt(square)
        self._weighted[count] = weighted / np.sqrt(square)
        self._next = self._system.solve(self._weighted[count], self._shift)
        self._columns.append(self._weighted[: count + 1] @ self._next)
        if not self._system.is_symmetric:
            self._images.append(self._next)

    def catch_up(self, rounds: Sequence[Round]) -> None:
        for steps in rounds[len(self.sizes) :]:
            if (room := len(self._columns) + 1 + sum(n for _, n in steps)) > len(self._basis):
                room = max(room, _FIRST_ROOM)
                self._basis = _with_room(self._basis, room)
                self._weighted = _with_room(self._weighted, room)
            if self._system.is_closed and not self.sizes:  # its steady state must be exact
                self._append(self._system.space.one)
                self._next = self._solution
            for shift, count in steps:
                for _ in range(count):
                    last = len(self._columns) - 1
                    self._append(
                        self._system.solve(self._weighted[last], shift) if shift else self._next
                    )
            self.sizes.append(len(self._columns))

    def _read(self, where: Where) -> Array:
        """As [vector, point]."""
        readings: list[Array] = self._readings.get(_key(where), list)
        for vector in self._basis[len(readings) : len(self._columns)]:
            readings.append(self._reader.read(vector, where))
        return np.array(readings)

    def modes(self, where: Where, *, without: float = 0) -> Modes:
        """Of the basis, ``without`` that share of its last round."""
        size = self.sizes[-1] - (round(without * np.diff(self.sizes)[-1]) if without else 0)
        return self._modes.get((_key(where), size), lambda: self._first_modes(where, size))

    def _first_modes(self, where: Where, size: int) -> Modes:
        first = self._weighted[:size] @ self._solution
        if not self._system.is_symmetric:
            times, vectors = np.linalg.eig(self._weighted[:size] @ np.array(self._images[:size]).T)
            loads = np.linalg.solve(vectors, first)
            return Modes(times, loads[:, None] * (vectors.T @ self._read(where)[:size]))
        projected = np.zeros((size, size))
        for j, column in enumerate(self._columns[:size]):
            projected[j, : j + 1] = column
        times, vectors = np.linalg.eigh(projected)
        amplitudes = (first @ vectors)[:, None] * (vectors.T @ self._read(where)[:size])
        return Modes(np.maximum(times, 0), amplitudes, self._shift, self._system.is_closed)

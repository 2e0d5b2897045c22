"""Model order reduction by the Lanczos method: (K + pM)⁻¹ load for every p at once.

With A = K⁻¹M, that is (1 + pA)⁻¹ K⁻¹ load. Projected on an M-orthonormal basis of its Krylov space,
A has the Ritz values τ_k, the times of the modes, and the solution is Σ a_k / (1 + p τ_k). Slow
modes keep their digits.

The basis is fully reorthogonalised. If K is not symmetric, this is Arnoldi's method.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.solvers.mesh.system import System

_EXHAUSTED = 1e-13  # what is left of a vector that the basis held already

Round = Sequence[tuple[float, int]]  # shifts, and how many vectors each adds


@dataclass(frozen=True)
class Modes:
    times: Array  # [mode]
    amplitudes: Array  # [mode, point]

    @property
    def slowest(self) -> float:
        return float(self.times.real.max())

    def transform(self, p: Array) -> tuple[Array, Array]:
        """As [p, point]; and the size of its terms."""
        factors = 1 / (1 + np.outer(p, self.times))
        return factors @ self.amplitudes, np.abs(factors) @ np.abs(self.amplitudes)


class Reduction:
    def __init__(self, system: System, solution: Array) -> None:
        """``solution`` is K⁻¹ load."""
        self._system = system
        self._basis = np.empty((0, system.size))
        self._weighted = np.empty((0, system.size))  # M × each of the basis
        self._columns: list[Array] = []  # of the projected A, down to its diagonal
        self._images: list[Array] = []  # A × each of the basis, if A is not symmetric
        self._next = solution
        self._readings = Cache(1)
        self._norm = float(np.sqrt(solution @ system.weighted(solution)))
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
        self._next = self._system.solve(self._weighted[count])
        self._columns.append(self._weighted[: count + 1] @ self._next)
        if not self._system.is_symmetric:
            self._images.append(self._next)

    def catch_up(self, rounds: Sequence[Round]) -> None:
        for steps in rounds[len(self.sizes) :]:
            room = (len(self._columns) + sum(count for _, count in steps), self._system.size)
            self._basis.resize(room, refcheck=False)
            self._weighted.resize(room, refcheck=False)
            for shift, count in steps:
                for _ in range(count):
                    last = len(self._columns) - 1
                    self._append(
                        self._system.solve(self._weighted[last], shift) if shift else self._next
                    )
            self.sizes.append(len(self._columns))

    def _read(self, places: Array | None) -> Array:
        """As [vector, point]."""
        key = b"" if places is None else places.tobytes()
        readings: list[Array] = self._readings.get(key, list)
        for vector in self._basis[len(readings) : len(self._columns)]:
            readings.append(self._system.read(vector, places))
        return np.array(readings)

    def modes(self, places: Array | None, *, earlier: bool = False) -> Modes:
        """Of the whole basis or, if ``earlier``, of the one before its last round."""
        size = self.sizes[-2 if earlier else -1]
        if not self._system.is_symmetric:
            times, vectors = np.linalg.eig(self._weighted[:size] @ np.array(self._images[:size]).T)
            loads = np.linalg.solve(vectors, self._norm * np.eye(size)[0])
            return Modes(times, loads[:, None] * (vectors.T @ self._read(places)[:size]))
        projected = np.zeros((size, size))
        for j, column in enumerate(self._columns[:size]):
            projected[j, : j + 1] = column
        times, vectors = np.linalg.eigh(projected)
        amplitudes = self._norm * vectors[0, :, None] * (vectors.T @ self._read(places)[:size])
        return Modes(np.maximum(times, 0), amplitudes)

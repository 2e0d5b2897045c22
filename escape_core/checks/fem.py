"""Exit times by hp finite elements, on a mesh graded to the exit's edge."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigs

from escape_core.checks.assembly import Assembly
from escape_core.checks.walls import Walls
from escape_core.geometry.base import Geometry
from escape_core.numerics.arrays import Array

Coordinate = ArrayLike | None

MOST_EXITS = 6  # each adds some 70,000 unknowns
_VECTORS_PER_SHIFT = 18


class _Evolution:
    """mass u' = -stiffness u, projected on a rational Krylov space and solved by its modes."""

    def __init__(self, system: Assembly, load: Array, t: Array, *, forward: bool) -> None:
        earliest = np.log10(t.min())
        latest = np.log10(t.max())
        shifts = 8 * np.logspace(-latest, -earliest, int(np.ceil((latest - earliest) / 1.1)) + 1)
        basis = np.empty((shifts.size * _VECTORS_PER_SHIFT, load.size))
        weighted = np.empty_like(basis)
        count = 0
        for shift in shifts:
            solve = system.solver(shift, transposed=forward)
            for _ in range(_VECTORS_PER_SHIFT):
                u = solve(weighted[count - 1] if count else load)
                before = np.sqrt(u @ system.apply(system.mass, u))
                for _ in range(2):
                    u -= (weighted[:count] @ u) @ basis[:count]
                mass_u = system.apply(system.mass, u)
                if (norm := np.sqrt(abs(u @ mass_u))) < 1e-11 * before:
                    break
                basis[count] = u / norm
                weighted[count] = mass_u / norm
                count += 1
        basis = basis[:count]
        applied = [system.apply(system.stiffness, u, transposed=forward) for u in basis]
        # The inverse has the slow modes as its largest, so they keep their digits.
        times, vectors = linalg.eig(linalg.inv(basis @ np.array(applied).T))
        self.rates = 1 / times
        self._basis = basis
        self._modes = vectors * linalg.solve(vectors, basis @ load)

    def at(self, probes: Any, factor: Array) -> Array:
        """Σ over modes of factor[t, mode] × mode, as [t, point]."""
        values: Array = (factor @ ((probes @ self._basis.T) @ self._modes).T).real
        return values


class FiniteElements:
    """Results are indexed [point] or [t, point]; no r and theta means the area mean."""

    def __init__(self, geometry: Geometry, order: int = 8, finest: float = 1e-7) -> None:
        if len(geometry.more_exits) >= MOST_EXITS:
            raise ValueError(f"finite elements take up to {MOST_EXITS} exits: use walkers instead")
        self._shape = Walls.of(geometry)
        self._order = order
        self._finest = finest
        self._evolutions: dict[tuple[float, float, int | None], _Evolution] = {}
        self._moments: list[Array] = []
        self._transforms: dict[complex, Array] = {}

    @cached_property
    def _system(self) -> Assembly:
        return Assembly(self._shape, self._order, self._finest, whole=False)

    @cached_property
    def _steady(self) -> Callable[[Array], Array]:
        return self._system.solver(0.0)

    def _full_probes(self, r: Coordinate, theta: Coordinate, system: Assembly | None = None) -> Any:
        if r is None or theta is None:
            return self._system.probes(None, None)
        r, theta = np.broadcast_arrays(np.asarray(r, float), np.asarray(theta, float))
        return (system or self._system).probes(r.ravel(), theta.ravel())

    def _probes(self, r: Coordinate, theta: Coordinate, system: Assembly | None = None) -> Any:
        return self._full_probes(r, theta, system) @ (system or self._system).expand

    def _load(self, exit_: int | None) -> Array:
        """Of the particles that leave by this exit, or of all."""
        system = self._system
        if exit_ is None:
            return system.load
        return system.tested(system.mass, system.leaving_by(exit_, self._steady))

    def splitting(self, exit_: int, r: Coordinate = None, theta: Coordinate = None) -> Array:
        field = self._system.leaving_by(exit_, self._steady)
        return np.asarray(self._full_probes(r, theta) @ field)

    def conditional_mfpt(self, exit_: int, r: Coordinate = None, theta: Coordinate = None) -> Array:
        weighted = self._probes(r, theta) @ self._steady(self._load(exit_))
        return np.asarray(weighted / self.splitting(exit_, r, theta))

    def exit_density(
        self, exit_: int, t: ArrayLike, r: Coordinate = None, theta: Coordinate = None
    ) -> Array:
        return self._in_time(t, r, theta, lambda t, rate: rate * np.exp(-rate * t), exit_)

    def moment(self, n: int, r: Coordinate = None, theta: Coordinate = None) -> Array:
        """From -Δ m_n = n m_(n-1)."""
        system = self._system
        known = self._moments
        while len(known) < n:
            source = system.apply(system.mass, known[-1]) if known else system.load
            known.append((len(known) + 1) * self._steady(source))
        return np.asarray(self._probes(r, theta) @ known[n - 1])

    def laplace_survival(self, p: complex, r: Coordinate = None, theta: Coordinate = None) -> Array:
        if p not in self._transforms:
            self._transforms[p] = self._system.solver(p)(self._system.load)
        return np.asarray(self._probes(r, theta) @ self._transforms[p])

    def decay_rates(self, count: int) -> Array:
        system = self._system
        size = system.load.size
        inverse = LinearOperator((size, size), lambda u: self._steady(system.apply(system.mass, u)))
        start = np.random.default_rng(0).random(size)
        times = eigs(inverse, count + 2, v0=start, tol=1e-10, return_eigenvectors=False)
        return np.sort(1 / times.real)[:count]

    def _in_time(
        self,
        t: ArrayLike,
        r: Coordinate,
        theta: Coordinate,
        factor: Callable[[Array, Array], Array],
        exit_: int | None = None,
    ) -> Array:
        times = np.ravel(np.asarray(t, float))
        span = (float(times.min()), float(times.max()), exit_)
        if span not in self._evolutions:
            self._evolutions[span] = _Evolution(
                self._system, self._load(exit_), times, forward=False
            )
        evolution = self._evolutions[span]
        return evolution.at(self._probes(r, theta), factor(times[:, None], evolution.rates))

    def survival(self, t: ArrayLike, r: Coordinate = None, theta: Coordinate = None) -> Array:
        return self._in_time(t, r, theta, lambda t, rate: np.exp(-rate * t))

    def density(self, t: ArrayLike, r: Coordinate = None, theta: Coordinate = None) -> Array:
        return self._in_time(t, r, theta, lambda t, rate: rate * np.exp(-rate * t))

    def startup_velocity(
        self, t: ArrayLike, r: Coordinate = None, theta: Coordinate = None
    ) -> Array:
        return self._in_time(t, r, theta, lambda t, rate: -np.expm1(-rate * t) / rate)

    def propagator(
        self, t: ArrayLike, start: tuple[float, float], r: ArrayLike, theta: ArrayLike
    ) -> Array:
        """The density, per unit area at (r, theta), of particles from ``start`` still inside."""
        if self._shape.is_ring or self._shape.dimension == 3:
            raise ValueError("only a 2D domain with an area has a propagator per unit area")
        system = Assembly(self._shape, self._order, max(self._finest, 1e-6), whole=True)
        times = np.ravel(np.asarray(t, float))
        source = self._probes(*start, system).toarray()[0]
        evolution = _Evolution(system, source, times, forward=True)
        values = evolution.at(
            self._probes(r, theta, system), np.exp(-np.outer(times, evolution.rates))
        )
        radii = np.broadcast_arrays(np.asarray(r, float), np.asarray(theta, float))[0].ravel()
        density: Array = values * system.weight(radii)
        return density

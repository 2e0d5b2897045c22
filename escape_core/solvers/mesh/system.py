"""The finite elements of one order: the stiffness K, the mass M, and their solves."""

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any

import ngsolve as ng
import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.numerics.error_control import ROUNDING
from escape_core.solvers.mesh.drift import Drift
from escape_core.solvers.mesh.grading import boundary_name, graded_mesh
from escape_core.solvers.mesh.probes import Locator
from escape_core.solvers.mesh.triangulation import Triangulation

ng.ngsglobals.msg_level = 0

_PERFECT = 1e15  # κ × the extent, from which an exit is perfect to rounding
_KEPT_FACTORISATIONS = 4
_R_SQUARED = ng.x**2 + ng.y**2


class System:
    """Vectors are NumPy arrays over the unknowns, of which the first are the vertices' values."""

    def __init__(self, triangulation: Triangulation, drift: Drift, order: int) -> None:
        region = triangulation.chords.region
        graded = graded_mesh(triangulation, order)
        self.mesh = graded.mesh
        self.order = order
        self._unresolved = graded.unresolved + drift.relative_error
        self._area = region.polygon.area
        pieces = region.boundary.pieces
        self._kappas = {piece.way_out: piece.kappa for piece in pieces if piece.kappa}
        self._perfect = [way for way, k in self._kappas.items() if k * region.extent > _PERFECT]
        self._space = ng.H1(
            self.mesh, order=order, dirichlet="|".join(map(boundary_name, self._perfect))
        )
        if region.boundary.period:
            self._space = ng.Periodic(self._space)
        self._field = ng.GridFunction(self._space)
        self._volume = ng.x if region.boundary.is_revolved else ng.CF(1.0)
        self._drift = drift
        self.is_symmetric = not drift.is_convective
        self._equilibrium = self._volume * drift.weight(_R_SQUARED) if drift else self._volume
        self._weight = self._equilibrium if self.is_symmetric else self._volume
        bonus = 4 if drift else int(region.boundary.is_revolved)
        self._dx = ng.dx(bonus_intorder=bonus)
        self._ds = lambda way: ng.ds(boundary_name(way), bonus_intorder=bonus + 2)
        self._factors = Cache(_KEPT_FACTORISATIONS)
        # A mesh and its deformation hold each other, out of the garbage collector's sight.
        weakref.finalize(self, self.mesh.UnsetDeformation)

    @property
    def size(self) -> int:
        return int(self._space.ndof)

    def _vector(self, values: Array) -> Any:
        vector = self._field.vec.CreateVector()
        vector.FV().NumPy()[:] = values
        return vector

    def _tested(self, integrand: Callable[[Any], Any]) -> Array:
        form = ng.LinearForm(integrand(self._space.TestFunction())).Assemble()
        return form.vec.FV().NumPy().copy()

    def _factorise(self, shift: float) -> tuple[Any, Any]:
        u, v = self._space.TnT()
        inner = ng.grad(u) * ng.grad(v) + shift * u * v if shift else ng.grad(u) * ng.grad(v)
        if not self.is_symmetric:
            inner -= (
                self._drift.velocity_over_r(_R_SQUARED) * (ng.CF((ng.x, ng.y)) * ng.grad(u)) * v
            )
        terms = self._weight * inner * self._dx
        for way in self._kappas.keys() - self._perfect:
            terms += self._kappas[way] * self._weight * u * v * self._ds(way)
        form = ng.BilinearForm(terms, condense=True, symmetric=self.is_symmetric).Assemble()
        method = "sparsecholesky" if self.is_symmetric else "umfpack"
        return form, form.mat.Inverse(self._space.FreeDofs(True), method)

    def _factorised(self, shift: float) -> tuple[Any, Any]:
        return self._factors.get(shift, lambda: self._factorise(shift))

    def solve(self, load: Array, shift: float = 0.0) -> Array:
        """(K + shift × M)⁻¹ load, which is 0 on perfect exits."""
        form, inverse = self._factorised(shift)
        right = self._vector(load)
        result = right.CreateVector()
        result.data = inverse * (right + form.harmonic_extension_trans * right).Evaluate()
        result.data += form.harmonic_extension * result
        result.data += form.inner_solve * right
        return result.FV().NumPy().copy()

    @cached_property
    def _mass(self) -> Any:
        u, v = self._space.TnT()
        terms = self._weight * u * v * self._dx
        return ng.BilinearForm(terms, symmetric=True, symmetric_storage=True).Assemble().mat

    def weighted(self, values: Array) -> Array:
        """M × values."""
        return (self._mass * self._vector(values)).Evaluate().FV().NumPy().copy()

    @cached_property
    def unit_load(self) -> Array:
        return self._tested(lambda v: self._weight * v * self._dx)

    @cached_property
    def averaging(self) -> Array:
        """Its product with a vector is the volume mean."""
        total = (
            self._tested(lambda v: self._volume * v * self._dx) if self._drift else self.unit_load
        )
        return total / total[: self.mesh.nv].sum()

    @cached_property
    def mean_times(self) -> Array:
        return self.solve(self.unit_load)

    @cached_property
    def relative_error_bound(self) -> float:
        """What no higher order would remove. K cancels on a nearly constant solution."""
        longest = np.abs(self.mean_times[: self.mesh.nv]).max()
        rounding = 8 * ROUNDING * np.sqrt(self.mesh.nv) * (1 + longest / self._area)
        return float(self._unresolved + rounding)

    def splitting(self, way_out: int) -> Array:
        """The probability of leaving that way."""
        if way_out not in self._kappas:
            return np.zeros(self.size)
        if way_out not in self._perfect:
            kappa = self._kappas[way_out]
            return self.solve(self._tested(lambda v: kappa * self._weight * v * self._ds(way_out)))
        is_on = {
            way: np.array(self._space.GetDofs(self.mesh.Boundaries(boundary_name(way))), bool)
            for way in self._perfect
        }
        # Two exits that touch share that vertex.
        held = is_on[way_out] / np.maximum(np.sum(list(is_on.values()), axis=0), 1)
        held[self.mesh.nv :] = 0
        form, inverse = self._factorised(0.0)
        result = self._vector(held)
        result.data -= inverse * (form.mat * result).Evaluate()
        result.data += form.harmonic_extension * result
        return result.FV().NumPy().copy()

    def flow_from(self, way_out: int) -> float:
        """To the other ways out, from a perfect one that is held at 1. It is the field's energy."""
        self._field.vec.FV().NumPy()[:] = self.splitting(way_out)
        rule = {"bonus_intorder": 2 * self.order}  # a form's own rule would follow its order
        energy = self._equilibrium * ng.grad(self._field) ** 2 * ng.dx(**rule)
        for way in self._kappas.keys() - self._perfect:
            along = ng.ds(boundary_name(way), **rule)
            energy += self._kappas[way] * self._equilibrium * self._field**2 * along
        return float(ng.Integrate(energy, self.mesh))

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.mesh)

    def read(self, values: Array, places: Array | None) -> Array:
        """At some places, or as the one volume mean."""
        if places is None:
            return np.array([self.averaging @ values])
        self._field.vec.FV().NumPy()[:] = values
        return self._field(places)[:, 0]

    def mean_square(self, values: Array) -> float:
        self._field.vec.FV().NumPy()[:] = values
        integrals = ng.CF((self._volume * self._field**2, self._volume))
        square, volume = ng.Integrate(integrals, self.mesh, order=2 * self.order + 2)
        return float(square / volume)

    def decay_rates(self, count: int) -> Array:
        from scipy.sparse.linalg import LinearOperator, eigs, eigsh

        shape = (self.size, self.size)
        mass = LinearOperator(shape, self.weighted, dtype=float)
        inverse = LinearOperator(shape, self.solve, dtype=float)
        start = self.solve(self.weighted(np.random.default_rng(0).normal(size=self.size)))
        if not self.is_symmetric:
            times = eigs(inverse @ mass, count + 4, v0=start, tol=1e-12, return_eigenvectors=False)
            return np.sort(1 / times.real)[:count]
        # A few more, so that both of a pair of equal rates have time to appear.
        rates = eigsh(
            inverse,
            count + 4,
            mass,
            0,
            v0=start,
            tol=1e-12,
            OPinv=inverse,
            return_eigenvectors=False,
        )
        return np.sort(rates)[:count]

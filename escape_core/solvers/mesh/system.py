"""The finite elements of one order: the stiffness K, the mass M, and their solves."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import ngsolve as ng
import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.numerics.error_control import ROUNDING
from escape_core.solvers.mesh.domain import Domain
from escape_core.solvers.mesh.grading import Edge, GradedMesh
from escape_core.solvers.mesh.probes import Locator
from escape_core.solvers.mesh.space import Space

ng.ngsglobals.msg_level = 0
ng.SetNumThreads(1)  # or each factorisation starts its own, which takes longer than most do

_PERFECT = 1e15  # κ × the extent, from which an exit is perfect to rounding
_NO_MEMBRANE = 1e9  # its conductance over the medium's, from which rounding would hide the rest
_KEPT_FACTORISATIONS = 4
_KEPT_ENTRIES = 2e7  # of their elements' matrices
_R_SQUARED = ng.x**2 + ng.y**2


class System:
    """Vectors are NumPy arrays over the unknowns. They hold concentration / partition."""

    def __init__(self, graded: GradedMesh, layout: Domain, order: int) -> None:
        self.graded = graded
        self.mesh = graded.mesh
        self.order = order
        self.layout = layout
        self._drift = drift = layout.drift
        self._unresolved = graded.unresolved + drift.relative_error
        self._kappas = layout.kappas
        self._perfect = [way for way, k in self._kappas.items() if k * layout.extent > _PERFECT]
        self.is_closed = not self._kappas
        self._edges = graded.edges
        self._membranes = self._find_membranes()
        self.space = Space(graded, order, layout.media, self._membranes, self._perfect)
        self.volume = ng.x if layout.is_revolved else ng.CF(1.0)
        self.is_symmetric = not drift.is_convective
        self._equilibrium = self.volume * drift.weight(_R_SQUARED) if drift else self.volume
        self._measure = self._equilibrium if self.is_symmetric else self.volume
        self.weight = self._times_media(self._measure, layout.media.partitions)
        self._bonus = 4 if drift else int(layout.is_revolved)
        entries = self.mesh.ne * math.comb(order + self.mesh.dim, order) ** 2
        self._factors = Cache(int(np.clip(_KEPT_ENTRIES / entries, 1, _KEPT_FACTORISATIONS)))

    def _find_membranes(self) -> dict[int, float]:
        """Their permeabilities. What those add that are too open to count joins the error."""
        media = self.layout.media
        conductances = media.partitions * media.diffusivities
        membranes = {}
        for number, parent in media.parents.items():
            size = media.insides[number].extent / 2
            ratio = media.permeability(number) * size / conductances[[number, parent]].min()
            if ratio < _NO_MEMBRANE:
                membranes[number] = media.permeability(number)
            else:
                self._unresolved += 4 / ratio
        return membranes

    def _times_media(self, coefficient: Any, factors: Array) -> Any:
        return coefficient if np.all(factors == 1) else coefficient * self.space.by_medium(factors)

    @property
    def size(self) -> int:
        return self.space.size

    def _in_volume(
        self, integrand: Callable[..., Any], *functions: Any, bonus: int = 0, **options: Any
    ) -> Any:
        terms = [
            integrand(*(self.space.part(each, medium) for each in functions))
            * ng.dx(definedon=part, bonus_intorder=self._bonus + bonus, **options)
            for medium, part in self.space.compartments()
        ]
        return sum(terms[1:], terms[0])

    def _ds(self, edge: Edge) -> Any:
        return ng.ds(edge.name, bonus_intorder=self._bonus + 2)

    def _leaks(self) -> Iterator[tuple[Edge, float]]:
        """Each partly reactive wall, with its flux for the value 1."""
        for edge in self._edges:
            if edge.way_out in self._kappas.keys() - self._perfect:
                yield edge, self._kappas[edge.way_out] * self.layout.media.partitions[edge.medium]

    def _assembled(self, terms: list[Any]) -> Array:
        form = ng.LinearForm(self.space.whole)
        for term in terms:
            form += term
        return form.Assemble().vec.FV().NumPy().copy()

    def tested(self, coefficient: Any, bonus: int = 0, elements: Array | None = None) -> Array:
        """Its integral against each function of the space, perhaps over a mask of elements."""
        test = self.space.whole.TestFunction()
        options = {} if elements is None else {"definedonelements": ng.BitArray(elements.tolist())}
        terms = self._in_volume(lambda v: coefficient * v, test, bonus=bonus, **options)
        return self._assembled([terms])

    def _stiffness(self, shift: float, measure: Any, *, is_symmetric: bool) -> Any:
        """The terms of K + shift × M."""
        space = self.space
        media = self.layout.media
        weight = self._times_media(measure, media.partitions)
        conductance = self._times_media(measure, media.partitions * media.diffusivities)

        def inner(u: Any, v: Any) -> Any:
            terms = conductance * (ng.grad(u) * ng.grad(v))
            if not is_symmetric:
                along = self._drift.velocity_over_r(_R_SQUARED) * ng.CF((ng.x, ng.y))
                terms -= weight * (along * ng.grad(u)) * v
            return terms + shift * weight * u * v if shift else terms

        trial, test = space.whole.TnT()
        terms = self._in_volume(inner, trial, test)
        for edge, leak in self._leaks():
            u, v = (space.part(each, edge.medium) for each in (trial, test))
            terms += leak * measure * u * v * self._ds(edge)
        for number, permeability in self._membranes.items():
            u, v = (
                space.part(x, number) - space.part(x, media.parents[number]) for x in (trial, test)
            )
            terms += permeability * measure * u * v * self._ds(Edge(None, number, True))
        return terms

    def _factorise(self, shift: float) -> tuple[Any, Any]:
        terms = self._stiffness(shift, self._measure, is_symmetric=self.is_symmetric)
        form = ng.BilinearForm(terms, condense=True, symmetric=self.is_symmetric).Assemble()
        method = "sparsecholesky" if self.is_symmetric else "umfpack"
        return form, form.mat.Inverse(self.space.whole.FreeDofs(True), method)

    def _factorised(self, shift: float) -> tuple[Any, Any]:
        return self._factors.get(shift, lambda: self._factorise(shift))

    def solve(self, load: Array, shift: float = 0.0) -> Array:
        """(K + shift × M)⁻¹ load, which is 0 on perfect exits."""
        form, inverse = self._factorised(shift)
        right = self.space.vector(load)
        result = right.CreateVector()
        result.data = inverse * (right + form.harmonic_extension_trans * right).Evaluate()
        result.data += form.harmonic_extension * result
        result.data += form.inner_solve * right
        return result.FV().NumPy().copy()

    @cached_property
    def _mass(self) -> Any:
        terms = self._in_volume(lambda u, v: self.weight * u * v, *self.space.whole.TnT())
        return ng.BilinearForm(terms, symmetric=True, symmetric_storage=True).Assemble().mat

    def weighted(self, values: Array) -> Array:
        """M × values."""
        return (self._mass * self.space.vector(values)).Evaluate().FV().NumPy().copy()

    @cached_property
    def unit_load(self) -> Array:
        return self.tested(self.weight)

    @cached_property
    def mean_times(self) -> Array:
        return self.solve(self.unit_load)

    @cached_property
    def relative_error_bound(self) -> float:
        """What no higher order would remove. K cancels on a nearly constant solution."""
        return self.rounding_bound(np.abs(self.mean_times * self.space.one).max())

    def rounding_bound(self, longest: float) -> float:
        """The same, for times up to ``longest``."""
        media = self.layout.media
        ratio = 1.0
        if media.parents:
            skins = (x * self.layout.extent for x in self._membranes.values())
            stiffest = max((media.partitions * media.diffusivities).max(), *skins, 1)
            ratio = stiffest / np.mean(media.partitions[self.space.element_media])
        growth = 1 + ratio * longest / self.layout.measure + self._contrast
        return float(self._unresolved + 8 * ROUNDING * np.sqrt(self.mesh.nv) * growth)

    @cached_property
    def _contrast(self) -> float:
        """The most that a region's conductance exceeds that of the barriers around it."""
        media = self.layout.media
        conductances = media.partitions * media.diffusivities
        contrasts = np.zeros(len(media))
        for region in media.parents:
            number = region
            while number:
                skin = self._membranes.get(number, np.inf) * media.insides[number].extent
                number = media.parents[number]
                contrasts[region] += conductances[region] * (1 / skin + 1 / conductances[number])
        return float(contrasts.max())

    def splitting(self, way_out: int) -> Array:
        """The probability of leaving that way."""
        space = self.space
        if way_out not in self._kappas:
            return np.zeros(self.size)
        if way_out not in self._perfect:
            test = space.whole.TestFunction()
            terms = [
                leak * self._measure * space.part(test, edge.medium) * self._ds(edge)
                for edge, leak in self._leaks()
                if edge.way_out == way_out
            ]
            return self.solve(self._assembled(terms))
        names = {way: [e.name for e in self._edges if e.way_out == way] for way in self._perfect}
        is_on = {
            way: np.array(space.whole.GetDofs(self.mesh.Boundaries("|".join(own))), bool)
            for way, own in names.items()
        }
        # Two exits that touch share that vertex.
        held = is_on[way_out] / np.maximum(np.sum(list(is_on.values()), axis=0), 1)
        held *= space.one
        form, inverse = self._factorised(0.0)
        result = self.space.vector(held)
        result.data -= inverse * (form.mat * result).Evaluate()
        result.data += form.harmonic_extension * result
        return result.FV().NumPy().copy()

    def flow_from(self, way_out: int) -> float:
        """To the other ways out, from a perfect one that is held at 1. It is the field's energy."""
        terms = self._stiffness(0.0, self._equilibrium, is_symmetric=True)
        field = self.space.vector(self.splitting(way_out))
        image = field.CreateVector()
        ng.BilinearForm(terms, nonassemble=True).Apply(field, image)
        return float(ng.InnerProduct(field, image))

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.mesh, self.space.element_media)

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

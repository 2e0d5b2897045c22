"""NGSolve: high order, static condensation, and a mesh graded to each exit's edge.

With one exit it solves half the domain, which for a shell is turned about its axis.
"""

from itertools import pairwise

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry

from escape_core import Annulus, Exit

ng.ngsglobals.msg_level = 0
ng.SetNumThreads(1)


def _exits(shape: Annulus) -> dict[str, Exit]:
    """By the names of their parts of the boundary."""
    others = {f"exit{j}": each for j, each in enumerate(shape.more_exits, 2)}
    return {"exit": Exit(np.pi, shape.eps, kappa=shape.kappa)} | others


def _mesh(shape: Annulus, order: int, size: float) -> ng.Mesh:
    outline, r_c = SplineGeometry(), shape.r_c

    def point(r: float, theta: float, **options: float) -> int:
        return outline.AppendPoint(r * np.cos(theta), r * np.sin(theta), **options)

    def arc(r: float, start: float, stop: float, first: int, last: int, name: str) -> None:
        angles = np.linspace(start, stop, int(abs(stop - start) / 1.5) + 2)
        corners = [first, *(point(r, theta) for theta in angles[1:-1]), last]
        for i in range(len(angles) - 1):
            half = (angles[i + 1] - angles[i]) / 2
            control = point(r / np.cos(half), angles[i] + half)
            outline.Append(["spline3", corners[i], control, corners[i + 1]], bc=name)

    exits = sorted((each.at, each.eps, name) for name, each in _exits(shape).items())
    edges = [at + side * eps for at, eps, _ in exits for side in (-1, 1)]
    near = min(*(min(eps, np.pi - eps) for _, eps, _ in exits), 1 - r_c, size)
    if shape.more_exits:
        ends = [(theta, point(1, theta, hpref=1, maxh=near / 2)) for theta in edges]
        for i, (a, b) in enumerate(pairwise([*ends, (edges[0] + 2 * np.pi, ends[0][1])])):
            arc(1, a[0], b[0], a[1], b[1], "wall" if i % 2 else exits[i // 2][2])
        if r_c:
            arc(r_c, 2 * np.pi, 0, *[point(r_c, 0)] * 2, "wall")
    else:
        east, west, edge = point(1, 0), point(1, np.pi), point(1, edges[0], hpref=1, maxh=near / 2)
        arc(1, 0, edges[0], east, edge, "wall")
        arc(1, edges[0], np.pi, edge, west, "exit")
        inner_west = point(r_c, np.pi, hpref=0 if r_c else 1)  # a drift is singular at the centre
        inner_east = point(r_c, 0) if r_c else inner_west
        outline.Append(["line", west, inner_west], bc="wall")
        if r_c:
            arc(r_c, np.pi, 0, inner_west, inner_east, "wall")
        outline.Append(["line", inner_east, east], bc="wall")
    mesh = ng.Mesh(outline.GenerateMesh(maxh=min(size, 4 * (1 - r_c)), grading=0.5))
    sharpest = max(each.kappa for each in _exits(shape).values())
    mesh.RefineHP(13 if np.isinf(sharpest) else 6 + 2 * (sharpest > 100), 0.25)
    mesh.Curve(order)
    return mesh


def _contour(t: np.ndarray, digits: float = 26.0) -> tuple[np.ndarray, np.ndarray]:
    """One hyperbola for all the times, after Weideman and Trefethen."""
    vertex = 8.0
    angle = np.pi / 2 * (digits + vertex) / (2 * digits + vertex)
    step = 2 * np.pi * (np.pi / 2 - angle) / digits
    end = np.arccosh((1 + digits * t.max() / t.min() / vertex) / np.sin(angle))
    turn = 1j * step * (np.arange(np.ceil(end / step)) + 0.5) - angle
    scale = vertex / t.max()
    return scale * (1 + np.sin(turn)), scale * step / np.pi * np.cos(turn)


class Model:
    """An annulus or a shell with r_c below 1."""

    def __init__(self, shape: Annulus, order: int = 10, size: float = 0.5) -> None:
        self.shape, self.order, self.mesh = shape, order, _mesh(shape, order, size)
        self.volume = ng.y if shape.dimension == 3 else ng.CoefficientFunction(1.0)
        self.weight = self.volume * ((ng.x**2 + ng.y**2) ** (shape.mu / 2) if shape.mu else 1)
        self.dx = ng.dx(bonus_intorder=2 if shape.mu else 0)

    def _forms(self, **options: bool) -> tuple:
        exits = _exits(self.shape)
        perfect = "|".join(name for name, each in exits.items() if np.isinf(each.kappa))
        space = ng.H1(self.mesh, order=self.order, dirichlet=perfect, **options)
        u, v = space.TnT()
        stiffness = self.weight * ng.grad(u) * ng.grad(v) * self.dx
        for name, each in exits.items():
            if np.isfinite(each.kappa):
                stiffness += each.kappa * self.weight * u * v * ng.ds(name)
        load = ng.LinearForm(self.weight * v * self.dx).Assemble().vec
        return ng.GridFunction(space), stiffness, self.weight * u * v * self.dx, load

    def _mean(self, field: ng.GridFunction) -> complex:
        total = ng.Integrate(self.volume * field, self.mesh, order=self.order + 4)
        return total / ng.Integrate(self.volume, self.mesh, order=self.order)

    def _powers(self):
        """The solutions of -Δu = 1, then of -Δu = the one before, with one factorisation."""
        field, stiffness, mass, load = self._forms()
        form = ng.BilinearForm(stiffness, condense=True, symmetric=True).Assemble()
        inverse, matrix = form.mat.Inverse(field.space.FreeDofs(True), "sparsecholesky"), None
        while True:
            field.vec.data = inverse * (load + form.harmonic_extension_trans * load).Evaluate()
            field.vec.data += form.harmonic_extension * field.vec
            field.vec.data += form.inner_solve * load
            yield field, load
            if matrix is None:
                matrix = ng.BilinearForm(mass, symmetric=True).Assemble().mat
            load.data = matrix * field.vec

    def gmfpt(self) -> float:
        return self._mean(next(self._powers())[0]).real

    def mfpt(self, r: np.ndarray, theta: np.ndarray) -> np.ndarray:
        inside = np.clip(r, self.shape.r_c + 1e-10, 1 - 1e-10).ravel()
        points = self.mesh(inside * np.cos(theta.ravel()), inside * np.sin(theta.ravel()) + 1e-14)
        return next(self._powers())[0](points).reshape(r.shape)

    def std(self) -> float:
        first, half_second = (
            self._mean(f) for (f, _), _ in zip(self._powers(), "12", strict=False)
        )
        return np.sqrt(2 * half_second - first**2)

    def mean_variance(self) -> float:
        powers = self._powers()
        times = next(powers)[0]
        square = self._mean(times * times)
        return 2 * self._mean(next(powers)[0]) - square

    def splitting(self) -> np.ndarray:
        """Of perfect exits, without drift: each one's share of the mean time's outflow."""
        times, load = next(self._powers())
        space = times.space
        u, v = space.TnT()
        outflow = load.CreateVector()
        ng.BilinearForm(ng.grad(u) * ng.grad(v) * self.dx).Apply(times.vec, outflow)
        outflow.data -= load
        at_vertices = outflow.FV().NumPy()[: self.mesh.nv]  # their functions add up to 1
        flows = np.zeros(len(names := list(_exits(self.shape))))
        for segment in self.mesh.Elements(ng.BND):
            if segment.mat in names:
                for vertex in segment.vertices:
                    flows[names.index(segment.mat)] += at_vertices[vertex.nr]
                    at_vertices[vertex.nr] = 0
        return np.divide(flows, sum(flows))

    def fastest_mean(self, searchers: np.ndarray) -> np.ndarray:
        log_times = np.log(self.gmfpt()) + np.linspace(np.log(1e-10), np.log(4), 200)
        t = np.exp(log_times)
        survival = np.minimum(self.survival(t), 1)
        return np.trapezoid(survival ** searchers[:, None] * t, log_times) + t[0]

    def decay_rate(self) -> float:
        """By inverse iteration."""
        products, rate = [], np.inf
        for field, load in self._powers():
            products.append(ng.InnerProduct(field.vec, load))
            if len(products) > 1:
                rate, before = np.sqrt(products[-2] / products[-1]), rate
                if abs(rate - before) < 1e-8 * rate:
                    break
        return rate

    def _transforms(self, nodes: np.ndarray, read) -> np.ndarray:
        field, *forms, load = self._forms(complex=True)
        # Assembled once: at these orders that beats condensing afresh for each p.
        stiffness, mass = (ng.BilinearForm(each, symmetric=True).Assemble().mat for each in forms)
        matrix, inverse, transforms = stiffness.CreateMatrix(), None, []
        for p in nodes:
            matrix.AsVector().data = stiffness.AsVector() + complex(p) * mass.AsVector()
            if inverse is None:
                inverse = matrix.Inverse(field.space.FreeDofs(), inverse="sparsecholesky")
            else:
                inverse.Update()  # keeps the ordering
            field.vec.data = inverse * load
            transforms.append(read(field))
        return np.array(transforms)

    def survival(self, t: np.ndarray) -> np.ndarray:
        nodes, weights = _contour(t)
        return ((np.exp(np.outer(t, nodes)) * weights) @ self._transforms(nodes, self._mean)).real

    def median(self) -> float:
        t = self.gmfpt() * np.geomspace(0.02, 1, 20_000)
        return np.interp(-0.5, -self.survival(t), t)

    def distribution(self, t: np.ndarray, r: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Survival and density as [t, start]."""
        points, (nodes, weights) = self.mesh(r * np.cos(theta), r * np.sin(theta)), _contour(t)
        values = self._transforms(nodes, lambda field: field(points)[:, 0])
        kernel = np.exp(np.outer(t, nodes)) * weights
        return (kernel @ np.array([values, 1 - nodes[:, None] * values])).real

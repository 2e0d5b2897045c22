"""NGSolve on half the domain: high order, static condensation, a mesh graded to the edge."""

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry

ng.ngsglobals.msg_level = 0
ng.SetNumThreads(1)


def _mesh(eps: float, r_c: float, order: int, size: float) -> ng.Mesh:
    outline = SplineGeometry()

    def point(r: float, theta: float, **options: float) -> int:
        return outline.AppendPoint(r * np.cos(theta), r * np.sin(theta), **options)

    def arc(r: float, start: float, stop: float, first: int, last: int, name: str) -> None:
        angles = np.linspace(start, stop, int(abs(stop - start) / 1.5) + 2)
        corners = [first, *(point(r, theta) for theta in angles[1:-1]), last]
        for i in range(len(angles) - 1):
            half = (angles[i + 1] - angles[i]) / 2
            control = point(r / np.cos(half), angles[i] + half)
            outline.Append(["spline3", corners[i], control, corners[i + 1]], bc=name)

    near = min(eps, np.pi - eps, 1 - r_c, size)
    east, west = point(1, 0), point(1, np.pi)
    edge = point(1, np.pi - eps, hpref=1, maxh=near / 2)
    arc(1, 0, np.pi - eps, east, edge, "wall")
    arc(1, np.pi - eps, np.pi, edge, west, "exit")
    inner_west = point(r_c, np.pi, hpref=0 if r_c else 1)  # a drift is singular at the centre
    inner_east = point(r_c, 0) if r_c else inner_west
    outline.Append(["line", west, inner_west], bc="wall")
    if r_c:
        arc(r_c, np.pi, 0, inner_west, inner_east, "wall")
    outline.Append(["line", inner_east, east], bc="wall")
    mesh = ng.Mesh(outline.GenerateMesh(maxh=min(size, 4 * (1 - r_c)), grading=0.5))
    mesh.RefineHP(13, 0.25)
    mesh.Curve(order)
    return mesh


def _weight(mu: float) -> ng.CoefficientFunction:
    return (ng.x**2 + ng.y**2) ** (mu / 2) if mu else ng.CoefficientFunction(1.0)


def _solve(form: ng.BilinearForm, load: ng.BaseVector, field: ng.GridFunction) -> None:
    form.Assemble()
    condensed = (load + form.harmonic_extension_trans * load).Evaluate()
    inverse = form.mat.Inverse(field.space.FreeDofs(True), inverse="sparsecholesky")
    field.vec.data = inverse * condensed
    field.vec.data += form.harmonic_extension * field.vec
    field.vec.data += form.inner_solve * load


def gmfpt(eps: float, r_c: float, mu: float = 0.0, order: int = 8) -> float:
    mesh = _mesh(eps, r_c, order, 0.5)
    space = ng.H1(mesh, order=order, dirichlet="exit")
    u, v = space.TnT()
    weight, dx = _weight(mu), ng.dx(bonus_intorder=2 if mu else 0)
    form = ng.BilinearForm(weight * ng.grad(u) * ng.grad(v) * dx, condense=True, symmetric=True)
    field = ng.GridFunction(space)
    _solve(form, ng.LinearForm(weight * v * dx).Assemble().vec, field)
    return float(ng.Integrate(field, mesh, order=order + 4) / (np.pi * (1 - r_c**2) / 2))


def _contour(t: np.ndarray, digits: float = 26.0) -> tuple[np.ndarray, np.ndarray]:
    """One hyperbola for all the times, after Weideman and Trefethen."""
    vertex = 8.0
    angle = np.pi / 2 * (digits + vertex) / (2 * digits + vertex)
    step = 2 * np.pi * (np.pi / 2 - angle) / digits
    end = np.arccosh((1 + digits * t.max() / t.min() / vertex) / np.sin(angle))
    turn = 1j * step * (np.arange(np.ceil(end / step)) + 0.5) - angle
    scale = vertex / t.max()
    return scale * (1 + np.sin(turn)), scale * step / np.pi * np.cos(turn)


def distribution(
    eps: float,
    r_c: float,
    mu: float,
    t: np.ndarray,
    r: np.ndarray,
    theta: np.ndarray,
    order: int,
    size: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Survival and density as [t, start]."""
    mesh = _mesh(eps, r_c, order, size)
    space = ng.H1(mesh, order=order, dirichlet="exit", complex=True)
    u, v = space.TnT()
    weight, dx = _weight(mu), ng.dx(bonus_intorder=2 if mu else 0)
    # Assembled once: at these orders that beats condensing afresh for each p.
    stiffness = (
        ng.BilinearForm(weight * ng.grad(u) * ng.grad(v) * dx, symmetric=True).Assemble().mat
    )
    mass = ng.BilinearForm(weight * u * v * dx, symmetric=True).Assemble().mat
    load, field = ng.LinearForm(weight * v * dx).Assemble().vec, ng.GridFunction(space)
    points = mesh(r * np.cos(theta), r * np.sin(theta))
    nodes, weights = _contour(t)
    matrix, inverse, transforms = stiffness.CreateMatrix(), None, []
    for p in nodes:
        matrix.AsVector().data = stiffness.AsVector() + complex(p) * mass.AsVector()
        if inverse is None:
            inverse = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        else:
            inverse.Update()  # keeps the ordering
        field.vec.data = inverse * load
        transforms.append(field(points)[:, 0])
    kernel, survival = np.exp(np.outer(t, nodes)) * weights, np.array(transforms)
    return (kernel @ survival).real, (kernel @ (1 - nodes[:, None] * survival)).real

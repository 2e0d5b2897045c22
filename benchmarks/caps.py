"""Many caps on one core: against NGSolve in 3D, and as the pores grow in number."""

import sys

import numpy as np
from measure import timed, watch

from escape_core import Ball, Exit, solve
from escape_core.numerics.cache import CACHE
from escape_core.solvers.caps import basis

THREE = Ball(0.3, more_exits=[Exit(2.2, 0.4, azimuth=0.5), Exit(1.0, 0.2, azimuth=2.5)])
COVERED = 0.05


def even(pores):
    return Ball(2 * np.arcsin(np.sqrt(COVERED / pores)), pores=pores)


def by_elements(shape, order):
    """On a curved mesh with layers of elements at each cap's edge."""
    import ngsolve as ng
    from netgen import occ

    # The mesher fails at a cap that holds a pole of the sphere's own coordinates.
    ball = occ.Sphere(occ.Pnt(0, 0, 0), 1).Rotate(occ.Axis((0, 0, 0), occ.X), 90)
    parts = []
    rest = ball
    caps = shape.caps()
    for centre, eps in zip(caps.centres, caps.eps, strict=True):
        beyond = occ.Cylinder(occ.Pnt(*0.7 * centre), occ.Vec(*centre), np.sin(eps), 1)
        rest = rest - beyond
        parts.append(ball * beyond)
    whole = occ.Glue([rest, *parts])
    for centre, eps in zip(caps.centres, caps.eps, strict=True):
        for face in whole.faces:
            if np.linalg.norm(tuple(face.center) - centre) < eps**2 / 2 + 0.01:
                face.name = "exit"
        for edge in whole.edges:
            if abs(np.dot(tuple(edge.center), centre) - np.cos(eps)) < 1e-5:  # in the rim's plane
                edge.hpref = 1
                edge.maxh = eps / 2
    mesh = ng.Mesh(occ.OCCGeometry(whole).GenerateMesh(maxh=0.4))
    mesh.RefineHP(order + 1, 0.2)
    mesh.Curve(order)
    space = ng.H1(mesh, order=order, dirichlet="exit")
    u, v = space.TnT()
    matrix = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True).Assemble().mat
    load = ng.LinearForm(v * ng.dx).Assemble().vec
    times = (matrix.Inverse(space.FreeDofs(), "sparsecholesky") * load).Evaluate()
    return ng.InnerProduct(times, load) / ng.Integrate(1, mesh)


def afresh(shape, *question, rtol=1e-8):
    """With every table of this layout built anew."""
    CACHE.clear()
    basis.points_on.cache_clear()
    basis._zernike_series.cache_clear()
    result, seconds = timed(lambda: solve(shape, rtol=rtol)._estimate(*question))
    assert result.converged.all()
    return result.value, seconds


def against_elements():
    value, seconds = min((afresh(THREE, "gmfpt") for _ in range(5)), key=lambda run: run[1])
    for order in range(2, 7):
        peer, spent = timed(lambda order=order: by_elements(THREE, order))
        if abs(peer / value - 1) < 1e-4:
            break
    ratio = f"**{spent / seconds:,.0f}×** ({seconds * 1e3:.0f} ms, {spent:.1f} s, order {order})"
    return f"GMFPT, 3 large caps, against NGSolve at {abs(peer / value - 1):.0e}", ratio


def alone(pores, rtol):
    """In a process of its own, for its memory."""
    usage = watch([sys.executable, __file__, pores, rtol])
    return f"{usage.seconds:.1f} s, {usage.largest_process / 1e9:.2f} GB"


def rows():
    solve(even(400)).laplace_survival(1.0)  # loads the compiled kernels
    solve(even(400)).gmfpt()
    yield against_elements()
    small, large = (afresh(even(pores), "gmfpt")[1] for pores in (2000, 20_000))
    yield "GMFPT, 100 pores", f"{min(afresh(even(100), 'gmfpt')[1] for _ in range(3)):.2f} s"
    yield "GMFPT, 2,000 pores; 20,000", f"{small:.1f} s; {large:.1f} s, or **{large / small:.0f}×**"
    yield "The same as whole processes", f"{alone(2000, 1e-8)}; {alone(20_000, 1e-8)}"
    yield "GMFPT, 100,000 pores, at `rtol` 1e-6", alone(100_000, 1e-6)


if __name__ == "__main__":
    assert solve(even(int(sys.argv[1])), rtol=float(sys.argv[2]))._estimate("gmfpt").converged

"""The mesh solver, against a plain NGSolve script that is as accurate."""

from collections.abc import Iterator
from dataclasses import replace

import ngsolve as ng
import numpy as np
from measure import timed
from netgen.geom2d import SplineGeometry
from ngsolve_peer import Model
from quantities import Row
from traced_cells import spiky_cell

from escape_core import Disk, Ellipse, Outline, Trap, solve
from escape_core.geometry.enclosure import Enclosure
from escape_core.solvers.mesh import planar
from escape_core.solvers.mesh.drift import Drift
from escape_core.solvers.mesh.grading import graded_mesh
from escape_core.solvers.mesh.layout import layout_of
from escape_core.solvers.mesh.system import System
from escape_core.solvers.mesh.triangulation import triangulation_of
from sweeps import Sweep, run_sweep

RTOL = 1e-6  # which leaves true errors near 1e-9
SHAPES = {
    "an L": Outline(0.2, [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)], at=0.7),
    "a disk with an obstacle": Disk(0.13, traps=[Trap(x=0.3, y=0.2, radius=0.4, kappa=0)]),
}


def _add_piece(outline, piece, first, last):
    name = "exit" if piece.kappa else "wall"
    if piece.curve.is_straight:
        outline.Append(["line", first, last], bc=name)
        return
    count = int(piece.length / piece.curve.radius / 1.5) + 1
    points = piece.curve.at(np.linspace(piece.start, piece.stop, 2 * count + 1))
    half_turn = piece.length / piece.curve.radius / count / 2
    controls = piece.curve.centre + (points[1::2] - piece.curve.centre) / np.cos(half_turn)
    corners = [first, *(outline.AppendPoint(*each) for each in points[2:-1:2]), last]
    sides = {"leftdomain": 1, "rightdomain": 0}
    if piece.curve.radius < 1:  # an obstacle
        sides = {"leftdomain": 0, "rightdomain": 1}
    for i, control in enumerate(controls):
        spline = ["spline3", corners[i], outline.AppendPoint(*control), corners[i + 1]]
        outline.Append(spline, bc=name, **sides)


class PlainModel(Model):
    """Lines and arcs, with a mesh that is graded to the exit's edges and to an inner corner."""

    def __init__(self, shape, order):
        outline = SplineGeometry()
        for loop in shape.boundary().loops:
            corners = []
            for before, piece in zip((loop[-1], *loop), loop, strict=False):
                point = piece.ends()[0]
                is_singular = before.kappa != piece.kappa or np.allclose(point, 1)
                size = shape.eps / 2 if is_singular else 1e9
                corners.append(outline.AppendPoint(*point, hpref=int(is_singular), maxh=size))
            for i, piece in enumerate(loop):
                _add_piece(outline, piece, corners[i], corners[(i + 1) % len(loop)])
        self.mesh = ng.Mesh(outline.GenerateMesh(maxh=0.4, grading=0.5))
        self.mesh.RefineHP(order + 3, 0.25)
        self.mesh.Curve(order)
        self.shape = shape
        self.order = order
        self.volume = ng.CoefficientFunction(1.0)
        self.weight = self.volume
        self.dx = ng.dx


def _ours(shape, question, rtol=RTOL):
    planar.discretisation_of.cache_clear()
    planar._triangulation.cache_clear()
    return solve(shape, rtol=rtol)._estimate(*question).value


def _fastest(work):
    return min((timed(work) for _ in range(3)), key=lambda run: run[1])


def _compare(shape, question):
    """The peer has the lowest order whose true error is no larger. It gives no estimate."""
    name, *arguments = question
    truth = _ours(shape, question, 1e-11)
    values, seconds = _fastest(lambda: _ours(shape, question))
    for order in range(6, 15):

        def plain(order=order):
            return getattr(PlainModel(shape, order), name)(*arguments)

        peer, spent = timed(plain)
        if np.abs(peer - truth).max() <= np.abs(values - truth).max():
            break
    if spent < 1:
        spent = _fastest(plain)[1]
    errors = (np.abs(each - truth).max() / np.abs(truth).max() for each in (values, peer))
    return (
        f"**{spent / seconds:.3g}×** "
        f"({1e3 * seconds:,.0f} ms, {1e3 * spent:,.0f} ms, order {order})",
        ", ".join(f"{error:.0e}" for error in errors),
    )


def on_a_mesh() -> Iterator[Row]:
    for name, shape in SHAPES.items():
        times = solve(shape).gmfpt() * np.geomspace(0.01, 5, 50)
        yield f"GMFPT, {name}, against plain NGSolve", *_compare(shape, ("gmfpt",))
        yield f"Survival at 50 times, {name}, the same", *_compare(shape, ("survival", times))


def _plain_mean(shape):
    """One mesh and one solve, at the lowest order that is good to 1e-8. Our mesher draws it."""
    truth = _ours(shape, ("gmfpt",))
    for order in range(4, 15):

        def plain(order=order):
            boundary = shape.boundary()
            triangles = triangulation_of(
                Enclosure(boundary), Drift.within(boundary, 0.0), 0, np.empty((0, 3))
            )
            system = System(graded_mesh(triangles, order), layout_of(boundary, (), 0.0, ()), order)
            return system.unit_load @ system.mean_times / (system.unit_load @ system.space.one)

        value, seconds = timed(plain)
        if abs(value / truth - 1) < 1e-8:
            break
    return min(seconds, timed(plain)[1])


def within_a_wall(shapes=None) -> Iterator[Row]:
    """20 widths × 50 places of one exit, with the wall's Neumann function built afresh."""
    rng = np.random.default_rng(0)
    shapes = shapes or {"an ellipse": Ellipse(0.1, 0.5), "a spiky cell": spiky_cell(rng)}
    for name, shape in shapes.items():
        widths = np.geomspace(0.002, 0.05, 20) * shape.wall_length
        grid = {"eps": widths, "at": np.linspace(0, 2 * np.pi, 50, endpoint=False)}
        if isinstance(shape, Ellipse):
            grid |= {"geometry": "ellipse", "aspect": shape.aspect}
        else:
            points = np.array(shape.points)
            grid |= {"geometry": "outline", "outline": points, "smoothing": shape.smoothing}
        run_sweep(Sweep({"geometry": "ellipse", "aspect": 2, "eps": 0.1}))  # another wall
        seconds = timed(lambda grid=grid: run_sweep(Sweep(grid)))[1] / 1000
        sample = [replace(shape, eps=eps, at=rng.uniform(0, 6)) for eps in widths[3::6]]
        spent = np.mean([_plain_mean(each) for each in sample])
        measured = f"**{spent / seconds:.0f}×** ({1e6 * seconds:,.0f} µs, {1e3 * spent:,.0f} ms)"
        yield f"GMFPT, 20 ε × 50 places on {name}, against NGSolve", measured, ""

"""The mesh solver, against other solvers' values, closed forms and the modes."""

import json
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import L_SHAPE, REFERENCE, expected, log_uniform, reasons_of, rectangle_outline

from escape_core import (
    Annulus,
    Ball,
    Channel,
    Cylinder,
    Disk,
    Ellipse,
    Exit,
    Outline,
    Rectangle,
    Revolved,
    Shell,
    Spheroid,
    Trap,
    solve,
    solve_flow,
)
from escape_core.checks.billiard import times_and_exits
from escape_core.geometry.base import GEOMETRIES
from escape_core.solvers.mesh import mesher, planar
from escape_core.solvers.mesh.layout import layout_of
from sweeps import Sweep, run_sweep

CASES = json.loads((REFERENCE / "shapes.json").read_text())
SLOW_CASES = (2, 6, 7, 8)


def shape_of(case):
    def reactivity(given):
        return np.inf if given.get("kappa") is None else given["kappa"]

    plain = {name: value for name, value in case.items() if name not in ("geometry", "values")}
    return GEOMETRIES[case["geometry"]](
        **plain
        | {
            "kappa": reactivity(case),
            "more_exits": [
                Exit(e["at"], e["eps"], kappa=reactivity(e)) for e in case["more_exits"]
            ],
            "traps": [Trap(**trap | {"kappa": reactivity(trap)}) for trap in case["traps"]],
        }
    )


def estimate_of(solution, row):
    name = row["quantity"].replace("eigenvalue1", "decay_rates")
    arguments = [row[key] for key in ("exit", "t", "p") if key in row]
    if name.startswith("moment"):
        arguments = [int(name.removeprefix("moment"))]
        name = "moment"
    start = {axis: row[axis] for axis in "xyz" if row.get(axis) is not None}
    return solution._estimate(name, *arguments, **start)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            c, marks=pytest.mark.slow if i in SLOW_CASES else (), id=f"{i}-{c['geometry']}"
        )
        for i, c in enumerate(CASES)
    ],
)
def test_reference_values(case):
    solution = solve(shape_of(case))
    for row in case["values"]:
        value, scale = expected(row)
        estimate = estimate_of(solution, row)
        assert estimate.converged.all(), row
        assert abs(np.ravel(estimate.value)[0] - value) <= row["error"] + 1e-8 * scale, row


@pytest.mark.parametrize("seed", range(6))
def test_separable_shapes_through_the_mesh(seed):
    rng = np.random.default_rng(seed)
    eps = log_uniform(rng, 1e-4, 3)
    depth = log_uniform(rng, 1, 6)
    general, separable, start = [
        (Ellipse(eps, 1), Disk(eps), {"x": -0.3, "y": 0.4}),
        (rectangle_outline(eps, depth), Rectangle(eps, depth), {"x": 1, "y": 0.7 * depth}),
        (Spheroid(eps, 1), Ball(eps), {"x": 0.3, "y": 0.2, "z": -0.5}),
    ][seed % 3]
    for name, *arguments in (("mfpt",), ("survival", [0.3, 5]), ("std",)):
        meshed = solve(general, rtol=1e-6)._estimate(name, *arguments, **start)
        exact = solve(separable, rtol=1e-10)._estimate(name, *arguments, **start)
        assert meshed.converged.all()
        assert np.all(np.abs(meshed.value - exact.value) <= meshed.error + exact.error)


@pytest.mark.parametrize(
    ("meshed", "separable"),
    [
        (Ellipse(0.3, 1, traps=[Trap(radius=0.4, kappa=2)]), Annulus(0.3, 0.4, kappa_far=2)),
        (Spheroid(0.3, 1, traps=[Trap(radius=0.5, kappa=0)]), Shell(0.3, 0.5)),
        (Ball(0.3, mu=1, traps=[Trap(z=1e-11, radius=0.5, kappa=0)]), Shell(0.3, 0.5, 1)),
        (Disk(0.3, mu=2, traps=[Trap(x=1e-11, radius=0.4, kappa=0)]), Annulus(0.3, 0.4, 2)),
    ],
)
def test_a_centred_trap(meshed, separable):
    assert solve(meshed).gmfpt() == pytest.approx(solve(separable).gmfpt(), rel=1e-8)


def test_a_centred_trap_in_a_disk_needs_no_mesh(monkeypatch):
    monkeypatch.setattr(planar, "discretisation_of", None)
    solution = solve(Disk(0.3, traps=[Trap(radius=0.4)]))
    annulus = solve(Annulus(0.3, 0.4, kappa_far=np.inf))
    assert solution.splitting(2) == annulus.splitting(0)


def test_closed_forms():
    whole_wall = Ellipse(0.1, 0.5).wall_length / 2
    assert solve(Ellipse(whole_wall, 0.5)).gmfpt() == pytest.approx(0.25 / 5, rel=1e-8)
    assert solve(Outline(4, L_SHAPE)).decay_rates(1) == pytest.approx(9.6397238440219, rel=1e-8)
    assert solve(Cylinder(1, 2.5)).gmfpt() == pytest.approx(2.5**2 / 3, rel=1e-8)
    assert solve(Revolved(1, [(0, 3), (1, 3), (1, 0), (0, 0)])).gmfpt() == pytest.approx(
        3, rel=1e-8
    )


def test_the_short_sides_of_a_long_rectangle():
    points = [(0, 0), (10, 0), (10, 1), (0, 1)]
    at = 2 * np.pi * np.array([10.5, 21.5, 5, 16]) / 22
    exits = [Exit(at[1], 0.5), Exit(at[2], 5), Exit(at[3], 5)]
    solution = solve(Outline(0.5, points, at[0], more_exits=exits))
    assert solution.splitting([1, 2], x=5, y=0.5).sum() == pytest.approx(3.8375879792512e-7, 1e-6)


def test_how_a_polygon_is_listed_does_not_matter():
    backwards = [L_SHAPE[0], *L_SHAPE[:0:-1]]
    repeated = [(0, 0), (0, 0), (1, 0), *L_SHAPE[1:], (0, 0)]
    for smoothing in (0, 0.2):
        shapes = [
            Outline(0.3, each, smoothing=smoothing) for each in (L_SHAPE, backwards, repeated)
        ]
        means = [solve(shape, rtol=1e-6).gmfpt() for shape in shapes]
        assert_allclose(means, means[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Outline(0.1, [(0, 0), (1, 1), (1, 0), (0, 1)]), "crosses"),
        (lambda: Outline(0.1, [(0, 0), (1, 1), (2, 2)]), "encloses nothing"),
        (lambda: Outline(0.1, L_SHAPE, holes=[[(3, 3), (4, 3), (4, 4)]]), "lies outside"),
        (lambda: Outline(4.1, L_SHAPE), "half the wall"),
        (lambda: Outline(0.1, np.zeros((20_001, 2))), "20,000 points"),
        (lambda: Revolved(0.1, [(0.1, 1), (1, 1), (0, 0)]), "on the axis"),
        (lambda: Disk(0.1, traps=[Trap(x=0.5, radius=0.5)]), "touches a wall"),
        (lambda: Disk(0.1, traps=[Trap(x=3, radius=0.5)]), "outside"),
        (lambda: Disk(0.1, traps=[Trap(radius=0.2), Trap(x=0.3, radius=0.2)]), "1 and 2 overlap"),
        (lambda: solve(Disk(0, traps=[Trap(radius=0.2, kappa=0)])).gmfpt(), "no way out"),
        (lambda: Cylinder(0.1, 1, traps=[Trap(x=0.3, z=0.5, radius=0.2)]), "on the axis"),
    ],
)
def test_what_is_no_shape_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("program", "reason"),
    [("import time; time.sleep(600)", "stopped after 2 s"), ("raise SystemExit(1)", "crashed")],
)
def test_a_broken_mesher_fails_only_its_cell(monkeypatch, tmp_path, program, reason):
    traps = {"trap_x": [0, 0.2 + len(reason) / 100], "trap_radius": 0.1}
    sweep = Sweep({"geometry": "disk", "eps": 0.3} | traps, ["gmfpt", "global_std"], rtol=1e-4)
    with monkeypatch.context() as patch:
        patch.setattr(mesher, "COMMAND", [sys.executable, "-c", program])
        patch.setattr(mesher, "LONGEST_MESHING", 2.0)
        mesher._process.cache_clear()
        data = run_sweep(sweep, tmp_path / "out.zarr")
        assert data.status.values.tolist() == [1, 4]
        assert reason in "".join(reasons_of(tmp_path / "out.zarr"))
    assert run_sweep(sweep, tmp_path / "out.zarr").status.values.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("shape", "start"),
    [
        pytest.param(
            Ellipse(0.6, 0.5, kappa=8, traps=[Trap(x=0.4, radius=0.2)]),
            None,
            marks=pytest.mark.slow,
        ),
        (Outline(0.4, L_SHAPE), (0.5, 0.2)),
        (Cylinder(0.6, 1, traps=[Trap(z=0.6, radius=0.2, kappa=0)]), None),
    ],
)
def test_walkers_agree(shape, start):
    times, exits = times_and_exits(shape.boundary(), start, 10_000, np.random.SeedSequence(0))
    solution = solve(shape, rtol=1e-5)
    point = dict(zip("xy", start or (), strict=False))
    mean = solution.mfpt(**point) if start else solution.gmfpt()
    assert abs(times.mean() - mean) < 3.5 * times.std() / 100
    assert abs(np.mean(exits == 1) - solution.splitting(1, **point)) < 3.5 * 0.5 / 100


def test_a_rod_in_a_channel_carries_no_flow():
    flow = solve_flow(Channel(1, 2, traps=[Trap(x=1, y=1, radius=0.5)]), rtol=1e-4)
    assert flow.flow_rate() == pytest.approx(flow.velocity() * (4 * np.pi - np.pi / 4))


@pytest.mark.slow
def test_the_off_centre_core_by_walkers():
    shape = Disk(0.13, traps=[Trap(x=0.28, radius=0.7, kappa=0)])
    times = times_and_exits(shape.boundary(), None, 100_000, np.random.SeedSequence(0))[0]
    assert abs(times.mean() - solve(shape).gmfpt()) < 3 * times.std() / np.sqrt(times.size)
    assert times.mean() / solve(Disk(0.13)).gmfpt() == pytest.approx(0.5, abs=0.01)


def test_a_mesh_is_freed_when_the_next_is_solved():
    solve(Ellipse(0.3, 0.7), rtol=1e-3).survival(1, x=0.1)
    solved = planar.discretisation_of(layout_of(Ellipse(0.3, 0.7).boundary(), (), 0.0, ()))
    mesh = solved.at(solved.reached).system.mesh
    assert mesh.deformation is not None
    del solved
    solve(Ellipse(0.3, 0.8), rtol=1e-3).survival(1)
    assert mesh.deformation is None

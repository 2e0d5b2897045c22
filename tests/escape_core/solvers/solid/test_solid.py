"""The 3D mesh, against reference values, closed forms, the caps and the 2D mesh."""

import json
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.transform import Rotation
from support import REFERENCE, ball_surface

from escape_core import (
    Ball,
    Body,
    ConvergenceWarning,
    Ellipsoid,
    Outline,
    Region,
    Spheroid,
    Spot,
    Trap,
    solve,
)
from escape_core.solvers.mesh import mesher
from escape_core.solvers.solid import curving
from escape_core.solvers.solid.pore_kernel import Pore

slow = pytest.mark.slow
CASES = json.loads((REFERENCE / "bodies.json").read_text())


def agree(body, twin, quantity, *arguments, **options):
    """Within the 3D mesh's own estimate, which must meet its usual tolerance."""
    assert solve(body).solver() == "3D mesh"
    found = solve(body)._estimate(quantity, *arguments, **options)
    truth = solve(twin, rtol=1e-5)._estimate(quantity, *arguments, **options)
    assert found.converged.all()
    assert np.all(np.abs(found.value - truth.value) <= found.error + truth.error), (found, truth)


@pytest.mark.parametrize(
    "case", [CASES[3], *(pytest.param(x, marks=slow) for x in CASES[:3])], ids=range(4)
)
def test_reference_values(case):
    centres = case.get("centres") or Ball(1e-3, pores=case["spiral"]).caps().centres * case["axes"]
    solution = solve(Ellipsoid(case["eps"], *case["axes"][1:], centres=centres))
    for row in case["values"]:
        if row["quantity"] == "splitting":
            found = solution.splitting(row["exit"])
        else:
            found = solution.moment(
                int(row["quantity"][-1]), **{x: row[x] for x in "xyz" if x in row}
            )
        assert abs(found - row["value"]) <= row["error"] + 1e-3 * row["value"], row


def test_an_absorbing_ellipsoid():
    solution = solve(Ellipsoid("all", 0.7, 0.45))
    weights = np.array([1, 0.7, 0.45]) ** -2.0
    assert solution.gmfpt() == pytest.approx(1 / (5 * weights.sum()), rel=1e-5)
    x, y, z = points = np.array([[0.3, -0.15, 0.05], [0, 0, 0.45], [0, 0, 0.5]]).T
    truth = (1 - weights @ points**2) / (2 * weights.sum())
    assert_allclose(solution.mfpt(x=x, y=y, z=z), [*truth[:2], np.nan], rtol=1e-5, atol=1e-15)
    assert "rtol=0.001" in repr(solution)


@pytest.mark.parametrize("options", [{}, {"seed": 3, "kappa": 40, "k_on": 2, "k_off": 3}], ids=str)
def test_pores_on_a_round_spheroid_are_the_balls(options):
    pair = Spheroid(0.015, 1, pores=150, **options), Ball(0.015, pores=150, **options)
    agree(*pair, "gmfpt")
    agree(*pair, "mfpt", x=[0, 0.5], y=[0, 0.2], z=[0, -0.7])
    agree(*pair, "splitting", np.array([[1], [70]]), x=[0.3], z=0.6)
    agree(*pair, "splitting", np.arange(1, 151))


@slow
def test_times_among_pores():
    pair = Spheroid(0.015, 1, pores=150), Ball(0.015, pores=150)
    agree(*pair, "survival", [0.02, 0.3, 2])
    agree(*pair, "quantile", 0.5)
    agree(*pair, "decay_rates", 1)
    agree(*pair, "permeability")
    few = Spheroid(0.01, 1, pores=3), Ball(0.01, pores=3)
    agree(*few, "conditional_mfpt", 2, x=0.5)


def test_a_leaky_wall():
    pair = Ellipsoid("all", 1, 1, kappa=2), Ball("all", kappa=2)
    agree(*pair, "survival", [0, 0.05, 1])
    agree(*pair, "density", 0.3)
    assert solve(pair[0]).density(0) == pytest.approx(6, rel=1e-6)


@pytest.mark.parametrize(("eps", "kappa"), [(0.8, np.inf), pytest.param(0.02, 30, marks=slow)])
def test_one_exit_against_the_2d_mesh(eps, kappa):
    """Here the axis lies along x, and all lengths are halved."""
    twin = Spheroid(eps, 2, kappa=kappa)
    body = Ellipsoid(twin.solid().radii[0] / 2, 0.5, 0.5, kappa=2 * kappa, exit_x=3)
    assert 4 * solve(body, rtol=5e-3).gmfpt() == pytest.approx(
        solve(twin, rtol=1e-5).gmfpt(), rel=3e-3
    )


def test_a_region_and_a_trap_off_the_axis():
    def shape(axis):
        nucleolus = Region(radius=0.3, diffusivity=0.2, partition=3, permeability=2, **{axis: 0.4})
        return Ball("all", kappa=3, regions=[nucleolus], traps=[Trap(radius=0.2, **{axis: -0.5})])

    agree(shape("x"), shape("z"), "gmfpt", start="region")
    agree(shape("x"), shape("z"), "splitting", 2)


@slow
def test_an_off_centre_nucleolus_among_pores():
    """Deep among many pores, the wall acts as a leaky one."""
    kappa = solve(Ball(0.004, pores=1000), rtol=1e-5).permeability()
    core = {"regions": [Region(radius=0.25, z=0.35, diffusivity=0.05)]}
    found = solve(Ball(0.004, pores=1000, **core)).gmfpt()
    assert found == pytest.approx(
        solve(Ball("all", kappa=kappa, **core), rtol=1e-5).gmfpt(), rel=2e-3
    )


@pytest.mark.parametrize(
    "options", [{}, pytest.param({"profile": "gaussian"}, marks=slow)], ids=str
)
def test_recovery_from_a_spot_that_the_wall_cuts(options):
    t = [0, 0.03, 1e3]
    found = solve(Ball(0)).recovery(t, start=Spot(radius=0.5, x=0.7, **options))
    truth = solve(Ball(0), rtol=1e-5).recovery(t, start=Spot(radius=0.5, z=0.7, **options))
    assert_allclose(found, truth, atol=1e-3)


def test_a_surface_gives_the_same_however_it_is_turned():
    vertices, faces = ball_surface(axes=(1, 0.8, 0.6))
    ellipsoid = Ellipsoid(0.01, 0.8, 0.6, pores=300)
    centres = ellipsoid.solid().centres
    turn = Rotation.from_rotvec([0.3, -1.1, 0.5])
    body = Body(0.01, turn.apply(vertices) + 7, faces, centres=turn.apply(centres) + 7)
    assert solve(body).gmfpt() == pytest.approx(solve(ellipsoid).gmfpt(), rel=1e-3)


@slow
@pytest.mark.parametrize("options", [{"pores": 40}, {"pores": 40, "seed": 1}], ids=str)
def test_pores_turn_with_a_lumpy_body(options):
    vertices, faces = ball_surface(axes=(1, 0.8, 0.6))
    vertices = vertices * (1 + 0.15 * np.sin(vertices @ [2, 1, 3] + 1))[:, None]
    turned = Rotation.from_rotvec([0.3, -1.1, 0.5]).apply(vertices)
    means = [solve(Body(0.01, x, faces, **options), rtol=5e-3).gmfpt() for x in (vertices, turned)]
    assert means[0] == pytest.approx(means[1], rel=3e-4)


@slow
def test_the_rounded_edges_of_a_cube_count_towards_the_error():
    hull = ConvexHull(np.array(list(np.ndindex(2, 2, 2)), float))
    odd = np.arange(1, 100, 2.0) ** 2
    a, b, c = np.meshgrid(odd, odd, odd)
    truth = 512 / np.pi**8 * np.sum(1 / (a * b * c * (a + b + c)))
    found = solve(Body("all", hull.points, hull.simplices), rtol=0.03)._estimate("gmfpt")
    assert found.converged and abs(found.value - truth) < found.error


def test_wide_pores_are_flagged():
    with pytest.warns(ConvergenceWarning):
        solve(Spheroid(0.15, 1, pores=25)).gmfpt()


def test_even_pores_have_equal_areas():
    for shape in (
        Ellipsoid(0.01, 0.7, 0.4, pores=200),
        Body(0.01, *ball_surface(300, (1, 0.7, 0.4)), pores=200),
    ):
        solid = shape.solid()
        samples = solid.wall.samples(60_000)
        areas = np.bincount(KDTree(solid.centres).query(samples.points)[1], samples.weights)
        assert areas.std() < 0.08 * areas.mean()


def test_a_damaged_surface_encloses_the_same():
    vertices, faces = ball_surface(400)
    soup = vertices[faces[3:]].reshape(-1, 3), np.arange(3 * len(faces) - 9).reshape(-1, 3)
    flat = np.vstack([faces, faces[:50, [0, 0, 1]], faces[:5]])
    for given in (soup, (vertices, flat)):
        assert Body("all", *given, smoothing=0.1).solid().wall.volume == pytest.approx(
            4 * np.pi / 3, rel=1e-3
        )


def test_a_reactive_pores_limits():
    assert Pore.of(1, 1e6).resistance == pytest.approx(1 / 4, rel=1e-4)
    weak = Pore.of(1, 1e-4)
    assert weak.resistance - 1e4 / np.pi == pytest.approx(8 / (3 * np.pi**2), rel=1e-3)
    assert (Pore.of(1, 1e6).moment, weak.moment) == pytest.approx((2 / 3, 1 / 2), rel=1e-3)


def two_balls():
    vertices, faces = ball_surface(100)
    return np.vstack([vertices, vertices + 3]), np.vstack([faces, faces + 100])


@pytest.mark.parametrize(
    ("shape", "reason"),
    [
        (lambda: Ellipsoid(0.1, 1, 0.05), "more than 10 times"),
        (lambda: Ellipsoid(0.2, 1, 1, pores=90), "overlap"),
        (lambda: Ellipsoid(1e-4, 1, 1, pores=20_001), "20,000 pores"),
        (lambda: Ellipsoid(0.01, 1, 1, pores=5, exit_x=1), "place one exit"),
        (lambda: Ellipsoid(0.1, 1, 0.5, traps=[Trap(radius=0.3, z=0.3)]), "crosses or touches"),
        (lambda: Ellipsoid(0.1, 1, 0.5, regions=[Region(radius=0.1, y=2)]), "outside"),
        (lambda: solve(Ellipsoid(0, 1, 0.5)).recovery(1, start=Spot(radius=0.1, z=2)), "outside"),
        (lambda: solve(Ellipsoid(0.1, 1, 0.5)).decay_rates(2), "after the first"),
        (lambda: Ball(0.1, 1, traps=[Trap(radius=0.1, x=0.5)]), "mu = 0"),
        (lambda: Body(0.1, *two_balls(), smoothing=0.1), "2 separate parts"),
        (lambda: Body(0.1, np.eye(3), [[0, 1, 2]]), "wide open|no volume"),
        (lambda: Body(0.1, np.eye(3), [[1, 2, 3]]), "from 0 to 2"),
    ],
)
def test_impossible_input_is_refused_by_name(shape, reason):
    with pytest.raises(ValueError, match=reason):
        shape()


def test_a_mesher_that_hangs_is_stopped(monkeypatch):
    mesher._stop(mesher._process(mesher.os.getpid()))
    curving.curved_mesh.cache_clear()
    monkeypatch.setattr(mesher, "COMMAND", [sys.executable, "-c", "import time; time.sleep(99)"])
    monkeypatch.setattr(mesher, "LONGEST_MESHING", 0.3)
    with pytest.raises(mesher.MeshTimeoutError, match=r"stopped after 0\.3 s"):
        solve(Ellipsoid("all", 0.9, 0.91)).gmfpt()


@slow
def test_the_isospectral_drums():
    drums = (
        [(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)],
        [(1, 1), (-1, 1), (-1, 3), (-3, 3), (-3, 1), (1, -3), (1, -1), (3, -1)],
    )
    for points in drums:
        assert solve(Outline("all", points)).decay_rates(1) == pytest.approx(2.5379439998, rel=1e-8)

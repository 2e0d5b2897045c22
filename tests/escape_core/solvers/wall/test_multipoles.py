"""Traps within a smooth wall, against the mesh, the modes and their limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from escape_core import Annulus, Disk, Ellipse, Outline, Trap, select, solve
from escape_core.batch import Batch
from escape_core.geometry.starts import UNIFORM, PointStarts
from escape_core.settings import Settings
from sweeps import Sweep, run_sweep

TURN = np.linspace(0, -2 * np.pi, 30, endpoint=False)  # clockwise
STAR = np.column_stack([np.cos(TURN) * (1 + 0.2 * np.cos(3 * TURN)) + 0.1, np.sin(TURN)])
THREE = [
    Trap(x=0.4, y=0.1, radius=0.15),
    Trap(x=-0.3, y=0.2, radius=0.2, kappa=0),
    Trap(x=0.05, y=-0.25, radius=0.05, kappa=20),  # κ × radius is a whole number
]


def means(shape, start, steps, rtol=1e-7):
    return Batch(type(shape), shape.parameter_sets(), Settings(rtol=rtol), steps).mfpt(start)


@pytest.mark.parametrize(
    "shape",
    [
        Disk(0, traps=THREE),
        Disk(0.1, pores=3, kappa=5, traps=THREE[1:]),
        Disk(0.05, traps=[Trap(x=-0.68, radius=0.3, kappa=0)]),  # right before the exit
        Ellipse(0.2, 0.6, at=1, traps=THREE),
        Outline(0.1, STAR, smoothing=0.15, traps=THREE),
    ],
)
def test_against_the_mesh(shape):
    assert select(shape).solver["gmfpt"] == "boundary integral"
    points = PointStarts.of(x=np.array([0.0, 0.4, 0.56]), y=np.array([0.0, 0.1, 0.1]))
    for start in (UNIFORM, points):
        found, mesh = (means(shape, start, steps) for steps in ("solver", "fallback"))
        assert found.converged.all() and mesh.converged.all()
        assert np.array_equal(np.isnan(found.value), np.isnan(mesh.value))
        assert not np.any(np.abs(found.value - mesh.value) > found.error + mesh.error)


@pytest.mark.parametrize("kappa", [0, 1e-9, 3, np.inf])
def test_a_trap_beside_the_centre_is_a_core(kappa):
    eps = 0 if kappa else 0.2
    found = solve(Disk(eps, traps=[Trap(y=1e-12, radius=0.6, kappa=kappa)]))
    core = solve(Annulus(eps, 0.6, kappa_far=kappa))
    assert found.gmfpt() == pytest.approx(core.gmfpt(), rel=1e-8)
    assert_allclose(found.mfpt(0.7, [1, -2, 8]), core.mfpt(0.7, [1, -2, 8]), rtol=1e-8)


def test_a_tiny_trap_has_the_disks_neumann_function():
    radius, x = 1e-9, 0.5
    expected = (-np.log(radius) - np.log(1 - x**2) + x**2 - 3 / 4) / 2
    assert solve(Disk(0, traps=[Trap(x=x, radius=radius)])).gmfpt() == pytest.approx(expected, 1e-8)


def test_starts_on_a_rim_inside_and_outside():
    times = solve(Disk(0, traps=[Trap(x=0.5, radius=0.1)]), rtol=1e-5).mfpt([0.6, 0.55, 1.5, -1], 0)
    assert times[0] == 0 and np.isnan(times[1:]).all()


def test_a_mesh_that_is_needed_anyway_gives_the_mean_too():
    grid = {"geometry": "ellipse", "aspect": 0.5, "eps": 0.1}
    alone = run_sweep(Sweep(grid, ["gmfpt"], rtol=1e-5))
    beside = run_sweep(Sweep(grid, ["gmfpt", "decay_rate"], rtol=1e-5))
    assert 0 < abs(alone.gmfpt - beside.gmfpt) < alone.gmfpt_error + beside.gmfpt_error

"""Where the mesh meets a period, a slit, a drift, a smoothed wall or something tiny."""

import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose
from support import L_SHAPE, escape, wait_for

from escape_core import (
    Ball,
    Channel,
    ConvergenceWarning,
    Disk,
    Ellipse,
    Outline,
    Sector,
    Spheroid,
    Trap,
    solve,
    solve_flow,
)
from escape_core.geometry.enclosure import enclosure_of
from sweeps import Sweep, run_sweep


def test_a_channel_is_periodic():
    for x in (0.6, 4.0):
        flow = solve_flow(Channel(np.pi, 2, traps=[Trap(x=x, y=1, radius=0.4)]))
        assert flow.flow_rate() == pytest.approx(3.021473, abs=1e-6)
    assert flow.velocity(x=[0, 2 * np.pi, -2 * np.pi], y=0.7) == pytest.approx(
        flow.velocity(0.7, 0)
    )


def test_a_sector_keeps_its_slit():
    def times(phi):
        solution = solve(Sector(0.2, phi, traps=[Trap(x=0.6, y=0.2, radius=0.1)]), rtol=1e-5)
        return [solution.gmfpt(), *solution.mfpt(0.5, [0, 2 * phi])]

    full = times(np.pi)
    assert full[0] == pytest.approx(1.0478, abs=1e-3) and full[2] > 10 * full[1]
    assert_allclose(times(np.pi - 1e-6), full, rtol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "--geometry channel --eps 1 --depth 2 --trap-x 0.5 --trap-y 1 --trap-radius 0.4",
        "--geometry sector --eps 0.6 --phi pi --trap-x 0.6 --trap-y 0.25 --trap-radius 0.2",
    ],
)
def test_walkers_agree_on_a_period_and_a_slit(options):
    check = "--rtol 1e-4 --check monte-carlo --walkers 3000 --workers 1"
    assert "agrees" in escape("solve", *options.split(), *check.split())


def test_a_trap_across_the_slit():
    on_its_line = [Trap(x=0.5, radius=0.1)]
    means = [
        solve(each, rtol=1e-4).gmfpt()
        for each in (Sector(0.2, np.pi, traps=on_its_line), Disk(0.2, traps=on_its_line))
    ]
    assert means[0] == pytest.approx(means[1], rel=1e-4)
    with pytest.raises(ValueError, match="touches a wall"):
        Sector(0.2, np.pi, traps=[Trap(x=0.5, y=0.05, radius=0.1)])


def test_a_trap_that_leaves_the_centre_changes_no_meaning():
    grid = {"geometry": "disk", "eps": 0.3, "trap_x": [0, 1e-9]}
    start = {"trap_radius": 0.3, "r_frac": 0.5, "theta": 1}
    assert_allclose(run_sweep(Sweep(grid | start, ["mfpt"], rtol=1e-6)).mfpt, 0.201934, atol=1e-6)
    rates = run_sweep(Sweep(grid | {"trap_radius": 0.2, "mode": 2}, ["decay_rates"], rtol=1e-4))
    assert_allclose(rates.decay_rates, 4.101, atol=1e-3)


@pytest.mark.parametrize(("mu", "rtol"), [(-0.1, 1e-6), (-1, 1e-6), (30, 1e-4)])
def test_a_drift_beside_a_speck_is_the_plain_disks(mu, rtol):
    speck = solve(Disk(0.2, mu, traps=[Trap(x=0.4, y=0.3, radius=2e-5, kappa=0)]), rtol=rtol)
    plain = solve(Disk(0.2, mu))
    assert speck.gmfpt() == pytest.approx(plain.gmfpt(), rel=rtol)
    assert_allclose(speck.mfpt(x=[0, 0.1]), plain.mfpt(x=[0, 0.1]), rtol=rtol)


def test_a_drift_among_traps_meets_the_default_tolerance():
    trap = Trap(x=0.4, y=0.3, radius=0.1)
    assert solve(Disk(0.2, 1, traps=[trap])).gmfpt() == pytest.approx(0.60961747, abs=1e-8)
    # A trap this far in is all but never met, unless the start is beside it.
    ball = solve(Ball(0.2, 30, traps=[Trap(z=0.5, radius=0.1)]))
    assert ball.gmfpt() == pytest.approx(3.5942928, abs=1e-7)
    assert ball.mfpt(z=-0.9) == pytest.approx(solve(Ball(0.2, 30)).mfpt(z=-0.9), rel=1e-4)


def test_a_strong_drift_in_time():
    shapes = Ball(0.3, 8, traps=[Trap(z=1e-11, radius=0.3)]), Ball(0.3, 8, traps=[Trap(radius=0.3)])
    meshed, modes = (solve(each, rtol=1e-6) for each in shapes)
    assert_allclose(meshed.survival([0.05, 1], z=0.4), modes.survival([0.05, 1], z=0.4), atol=2e-6)
    assert_allclose(meshed.decay_rates(2), modes.decay_rates(2), rtol=2e-6)


def test_a_start_within_a_drifts_core_is_flagged():
    solution = solve(Ball(0.3, 30, traps=[Trap(z=0.5, radius=0.1)]), rtol=1e-3)
    with pytest.warns(ConvergenceWarning):
        solution.mfpt(z=1e-12)


@pytest.mark.parametrize("at", [0.7853982, np.pi / 4 + 1e-9, np.pi / 4 - 1e-12])
def test_an_edge_beside_a_corner(at):
    assert solve(Outline(1, L_SHAPE, at)).gmfpt() == pytest.approx(0.9106995265, rel=1e-8)


def test_an_edge_beside_an_inner_corner_follows_the_power_law():
    exact, near, nearer = (
        solve(Outline(1, L_SHAPE, 0.75 * np.pi + x)).gmfpt() for x in (0, 1e-6, 1e-9)
    )
    assert (near - exact) / (nearer - exact) == pytest.approx(1000 ** (2 / 3), rel=0.01)


def test_an_edge_beside_the_walls_end():
    circle = solve(Ellipse(0.3, 1, at=0.3 + 1e-9), rtol=1e-6)
    assert circle.std() == pytest.approx(solve(Disk(0.3)).std(), rel=1e-6)
    assert solve(Spheroid(np.pi - 1e-9, 1), rtol=1e-6).gmfpt() == pytest.approx(1 / 15, rel=1e-6)


@pytest.mark.parametrize(
    ("meshed", "separable", "trap"),
    [
        (Ellipse, Disk, Trap(radius=1e-13)),
        (Ellipse, Disk, Trap(radius=1e-9, kappa=1e8)),
        (Spheroid, Ball, Trap(radius=1e-7)),
    ],
)
def test_a_tiny_trap(meshed, separable, trap):
    one, other = solve(meshed(0.2, 1, traps=[trap])), solve(separable(0.2, traps=[trap]))
    assert one.gmfpt() == pytest.approx(other.gmfpt(), rel=1e-8)
    assert one.splitting(2, x=0.1) == pytest.approx(other.splitting(2, x=0.1), abs=1e-8)
    with pytest.warns(ConvergenceWarning):
        one.splitting(2, x=3e-7)


def test_nothing_leaves_by_a_wall_or_an_obstacle():
    solution = solve(Ellipse(0.3, 0.5, traps=[Trap(radius=0.1, kappa=0)]), rtol=1e-3)
    assert solution.exit_density([0, 2], 1.0).tolist() == [0, 0]


def test_the_nearest_point_of_a_smoothed_wall():
    walls = Outline(0.1, [(0, 0), (4, 0), (4, 1), (0, 1)], smoothing=0.05).walls()
    points = np.random.default_rng(0).uniform([-0.5, -0.5], [4.5, 1.5], (300, 2))
    curve = walls.pieces[0].curve
    dense = curve.at(np.linspace(0, curve.length, 20_000)) @ [1, 1j]
    least = np.abs(points @ [1, 1j] - dense[:, None]).min(axis=0)
    found = enclosure_of(walls).nearest(points).distance
    assert np.all(found <= least + 1e-12) and np.allclose(found, least, atol=3e-4)


def test_a_smoothed_wall_places_exits_traps_and_starts():
    grid = {"geometry": "outline", "smoothing": 0.1, "eps": 0.1, "exit_x": 1.5, "exit_y": -0.2}
    data = run_sweep(Sweep(grid | {"outline": {"forwards": L_SHAPE, "backwards": L_SHAPE[::-1]}}))
    assert_allclose(data.gmfpt, 3.27202, atol=1e-5)
    with pytest.raises(ValueError, match="touches a wall"):
        Outline(0.1, L_SHAPE, smoothing=0.1, traps=[Trap(x=1.5, y=0.05, radius=0.2)])
    x = np.linspace(0.7, 1.3, 13)
    region = enclosure_of(Outline(0.1, L_SHAPE, smoothing=0.1).walls())
    for y in (1e-6, -1e-6):
        assert np.all(region.contains(np.column_stack([x, y + 0 * x])) == (y > 0))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_a_stuck_mesher_ends_with_its_worker():
    code = (
        "from escape_core import *; solve(Cylinder(0.5, 1), rtol=0.1).gmfpt(); "
        "print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as worker:
        worker.stdout.readline()
        (mesher,) = psutil.Process(worker.pid).children()
        os.kill(mesher.pid, signal.SIGSTOP)  # so that it cannot notice its closed input
        worker.kill()
    try:
        wait_for(lambda: not mesher.is_running() or mesher.status() == "zombie", seconds=10)
    finally:
        if mesher.is_running():
            mesher.kill()

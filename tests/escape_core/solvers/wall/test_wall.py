"""Mean times from a smooth wall's Neumann function, against the modes and the mesh."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import log_uniform

from escape_core import Disk, Ellipse, Exit, Outline, solve
from escape_core.geometry.starts import UNIFORM, PointStarts
from escape_core.quantities import means
from escape_core.settings import Settings
from escape_core.solvers.mesh import planar
from escape_core.solvers.wall.problem import WallProblem
from sweeps import Sweep, run_sweep
from sweeps.grid.plan import Plan

TURNS = np.linspace(0, 2 * np.pi, 90, endpoint=False)
STAR = (3 + 1.6 * np.cos(5 * TURNS) ** 3)[:, None] * np.column_stack([np.cos(TURNS), np.sin(TURNS)])


def on_wall(shape, starts=UNIFORM, rtol=1e-8):
    ((_, problem),) = WallProblem.set_up(type(shape), shape.parameter_sets(), Settings(rtol=rtol))
    with np.errstate(all="ignore"):
        return problem.mean_time(starts)


@pytest.mark.parametrize("seed", range(12))
def test_a_circle_is_the_disk(seed):
    rng = np.random.default_rng(seed)
    eps = log_uniform(rng, 1e-4, 1.5)
    options = {
        "kappa": rng.choice([np.inf, log_uniform(rng, 0.01, 10) / eps]),
        "more_exits": [Exit(0.3, 0.2, kappa=rng.choice([np.inf, 3]))][: seed % 2],
    }
    x, y = rng.uniform(-0.4, 0.4, (2, 3))
    disk = solve(Disk(eps, **options), rtol=1e-11)
    for starts, truth in ((UNIFORM, disk.gmfpt()), (PointStarts.of(x=x, y=y), disk.mfpt(x=x, y=y))):
        result = on_wall(Ellipse(eps, 1, **options), starts)
        assert result.converged.all()
        assert np.all(np.abs(result.value[0, 0] - truth) <= result.error[0, 0])


@pytest.mark.parametrize(
    "shape",
    [
        Outline(1.5, STAR, 0.1, smoothing=0.3),
        Outline(0.2, STAR[::-1] + 100, 2.0, smoothing=0.3, kappa=4, more_exits=[Exit(6.2, 0.6)]),
    ],
)
def test_a_spiky_wall_against_the_mesh(shape):
    centre = np.mean(shape.points, axis=0)
    starts = PointStarts.of(x=centre[0] + np.array([0.2, 50]), y=centre[1] + np.array([0.1, 0]))
    batch = solve(shape)._batch
    for asked in (UNIFORM, starts):
        result = on_wall(shape, asked)
        meshed = batch.solve(means.mean_time, asked)
        assert result.converged.all()
        assert_allclose(result.value, meshed.value, rtol=1e-8)
    assert np.isnan(result.value[0, 0, 1])


def test_what_it_cannot_take_is_meshed():
    shape = Ellipse(0.3, 1)
    beside_the_wall = PointStarts.of(x=np.array([0.999]), y=np.zeros(1))
    assert not on_wall(shape, beside_the_wall).converged.any()
    assert solve(shape).mfpt(x=0.999) == pytest.approx(solve(Disk(0.3)).mfpt(0.999, 0), rel=1e-8)
    assert not on_wall(replace(shape, eps=np.pi)).converged.any()
    assert solve(replace(shape, eps=np.pi)).gmfpt() == pytest.approx(1 / 8, rel=1e-8)


def test_a_sweep_of_exits_needs_no_mesh_and_keeps_each_wall_in_one_block():
    grid = {
        "geometry": "outline",
        "outline": STAR,
        "smoothing": [0.3, 0.5],
        "eps": [*np.geomspace(0.01, 2, 9), 100],
        "at": np.linspace(0, 6, 30),
    }
    sweep = Sweep(grid)
    assert Plan.of(sweep).chunks == {"eps": 10, "at": 30, "smoothing": 1}
    planar.discretisation_of.cache_clear()
    data = run_sweep(sweep)
    assert planar.discretisation_of.cache_info().misses == 0
    assert (data.status.isel(eps=slice(9)) == 1).all()
    assert data.gmfpt.sel(eps=100).isnull().all()
    alone = solve(Outline(2, STAR, 6, smoothing=0.5)).gmfpt()
    assert data.gmfpt.isel(eps=8, at=-1, smoothing=1) == pytest.approx(alone, rel=1e-8)

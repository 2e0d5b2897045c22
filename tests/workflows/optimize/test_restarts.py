"""Searches over many axes, and ranges whose corners are invalid."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import escape, loaded

import workflows
from sweeps import InputError
from workflows.files.workflow import parse
from workflows.optimize.newton import climb

TWO_TRAPS = """\
[grid]
geometry = "disk"
eps = 0
trap_radius = 0.001
trap_radius_2 = 0.001
trap_x = [-1, 1]
trap_y = [-1, 1]
trap_x_2 = [-1, 1]
trap_y_2 = [-1, 1]
[optimize]
over = ["trap_x", "trap_y", "trap_x_2", "trap_y_2"]
restarts = 2
seed = 0
"""


def run(folder, text, name="a.zarr", *options):
    (folder / "w.toml").write_text(text, "utf-8")
    printed = escape("run", folder / "w.toml", "-o", folder / name, "--workers", 1, *options)
    return loaded(folder / name, "optimum"), printed


def radii(best, count):
    suffixes = ["", *(f"_{j}" for j in range(2, count + 1))]
    return [np.hypot(best[f"trap_x{j}_opt"], best[f"trap_y{j}_opt"]) for j in suffixes]


def test_two_small_traps_lie_opposite(tmp_path):
    """From the disk's Neumann function, r solves r⁴/(1 - r⁴) = 1/4 - r²."""
    best, printed = run(tmp_path, TWO_TRAPS)
    assert best.status == 1 and best.reached == 2 and "best found from 2 random starts" in printed
    assert_allclose(radii(best, 2), 0.4536, atol=2e-4)
    assert abs(best.trap_x_opt + best.trap_x_2_opt) < 1e-3 and "found" in best.gmfpt_opt.long_name
    assert loaded(tmp_path / "a.zarr").format_version == 4
    again, _ = run(tmp_path, TWO_TRAPS, "b.zarr", "--reuse", tmp_path / "a.zarr")
    xr.testing.assert_equal(best, again)
    assert list(workflows.plot(tmp_path / "a.zarr")) == ["mfpt_map"]


def test_an_optimum_on_its_bounds_is_that_of_a_scan(tmp_path):
    grid = '[grid]\ngeometry = "annulus"\neps = [0.05, 0.2]\nr_c = [0, 0.95]\nmu = [0, 1]\n'
    grid += "[optimize]\n"
    many, _ = run(tmp_path, grid + 'over = ["eps", "r_c", "mu"]\nrestarts = 3\nseed = 4')
    scanned, _ = run(tmp_path, grid + 'over = "r_c"', "b.zarr")
    best = scanned.sel(eps=0.2, mu=1)
    assert many.status == 1 and (many.regime_eps, many.regime_mu) == (2, 2)
    assert many.gmfpt_opt == pytest.approx(float(best.gmfpt_opt), rel=1e-8)
    assert many.r_c_opt == pytest.approx(float(best.r_c_opt), abs=1e-3)


@pytest.mark.slow
def test_an_optimum_where_exits_meet_is_flagged(tmp_path):
    text = (
        '[grid]\ngeometry = "disk"\neps = [0.1, 2]\neps_2 = [0.1, 2]\nat_2 = [0, 1]\n'
        '[solver]\nrtol = 1e-3\n[optimize]\nover = ["eps", "eps_2", "at_2"]\nrestarts = 1'
    )
    assert run(tmp_path, text)[0].status == 3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("restarts = 2", "restarts = 0", "restarts must be a whole number from 1"),
        (', "trap_x_2", "trap_y_2"]', "]", "restarts is for three axes or more"),
        ("trap_radius = 0.001", "trap_radius = 2", "no valid point"),
    ],
)
def test_refusals(old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse(TWO_TRAPS.replace(old, new))


def test_a_range_with_only_invalid_ends_has_an_optimum_and_no_gain(tmp_path):
    grid = '[grid]\ngeometry = "disk"\neps = 0\ntrap_radius = [0.1, 0.2]\ntrap_x = [-1, 1]\n'
    with pytest.raises(InputError, match=r"no valid point.*add \[optimize\]"):
        parse(grid)
    best, printed = run(tmp_path, grid + '[optimize]\nover = "trap_x"\n[solver]\nrtol = 1e-5')
    a = best.trap_radius
    assert_allclose(best.gmfpt_opt, -np.log(a) / (2 * (1 - a**2)) - 3 / 8 + a**2 / 8, rtol=1e-5)
    assert (best.status == 1).all() and best.gain.isnull().all()
    assert "no gain" in printed and "nan" not in printed
    assert {*workflows.plot(tmp_path / "a.zarr")} == {"gmfpt_minima", "optimal_shapes", "mfpt_map"}
    assert "--group optimum" in escape("export", tmp_path / "a.zarr", tmp_path / "a.csv")


def test_a_search_that_meets_the_wall_ends_there_and_is_flagged(tmp_path):
    text = TWO_TRAPS.replace("restarts = 2", 'restarts = 1\ngoal = "max"')
    best, printed = run(tmp_path, text + "[solver]\nrtol = 1e-3")
    assert best.status == 3 and "meets a wall" in printed


@pytest.mark.parametrize(("top", "expected"), [((0.3, 0.6), (0.3, 0.6)), ((1.2, 0.5), (1, 0.6))])
def test_newtons_method_keeps_to_its_bounds(top, expected):
    def function(points):
        x, y = (points - top).T
        return -(x**2 + x * y + y**2)

    x, is_converged = climb(function, np.array([0.0, 0.9]), 1e-4, 1e-12)
    assert is_converged
    assert_allclose(x, expected, atol=1e-6)


@pytest.mark.slow
def test_five_traps_lie_on_a_ring(tmp_path):
    workflows.run("five-traps", tmp_path / "a.zarr")
    best = loaded(tmp_path / "a.zarr", "optimum")
    assert best.status == 1
    assert_allclose(radii(best, 5), 0.625, atol=5e-4)

"""Bodies in three dimensions, through sweeps, units, stores and figures."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose
from support import ball_stack, ball_surface, escape, loaded, reasons_of

import workflows
from escape_core import Ball, Trap, select, solve
from sweeps import InputError, Sweep, Units, evaluate, run_sweep
from sweeps.storage.store import Store
from workflows.single.point import geometry_of

VOXEL = (0.1, 0.1, 0.2)
FILE = """\
[units]
diffusivity = "4 µm²/s"
[grid]
geometry = "body"
body = "nuclei.tif"
pores = 300
width = "40 nm"
"""


@pytest.fixture(scope="module")
def folder(once):
    def run(folder):
        whole, cut = (ball_stack((24, 46, 70), VOXEL, 2, (x, 2.3, 2.4)) for x in (2.3, 6.6))
        tifffile.imwrite(folder / "nuclei.tif", np.uint8(whole + 2 * cut))
        (folder / "w.toml").write_text(
            FILE + 'voxel = { x = "0.1 µm", y = "0.1 µm", z = "200 nm" }', "utf-8"
        )
        printed = escape("run", folder / "w.toml", "-o", folder / "a.zarr", "--workers", 1)
        (folder / "printed.txt").write_text(printed, "utf-8")

    return once("bodies", run)


def test_a_ball_as_a_stack(folder):
    data = loaded(folder / "a.zarr")
    ball = data.sel(body="1")
    assert data.status.values.tolist() == [1, 2] and "cut by" in reasons_of(folder / "a.zarr")[1]
    assert ball.gmfpt == pytest.approx(solve(Ball(0.01, pores=300), rtol=1e-5).gmfpt(), rel=0.01)
    assert_allclose([ball.volume, ball.surface_area], [32 * np.pi / 3, 16 * np.pi], rtol=0.01)
    assert ball.volume.units == "µm^3" and data.format_version == 4
    assert "the 3D mesh aims at 0.001" in (folder / "printed.txt").read_text("utf-8")


def test_the_store_keeps_the_bodies(folder, tmp_path):
    reused = escape(
        "run", folder / "a.zarr", "-o", tmp_path / "b.zarr", "--reuse", folder / "a.zarr"
    )
    assert "1 reused" in reused
    first, second = (Store.open(each).sweep for each in (folder / "a.zarr", tmp_path / "b.zarr"))
    assert first.fingerprint == second.fingerprint and second.loosest_rtol == 1e-3
    assert (
        sum(x.stat().st_size for x in (folder / "a.zarr" / "bodies").rglob("*") if x.is_file())
        < 30_000
    )


def test_figures_and_the_page_show_the_body(folder, tmp_path):
    figures = workflows.plot(folder / "a.zarr")
    outside, inside = figures["mfpt_map"].axes[:2]
    pixels = np.asarray(outside.images[0].get_array())
    assert 0 < np.mean(pixels[..., 0] > 2 * pixels[..., 1]) < 0.2  # the pores are red
    at_centre = solve(Ball(0.01, pores=300), rtol=1e-5).mfpt(0, 0)
    assert inside.collections[0].get_array().max() == pytest.approx(at_centre, rel=0.02)
    escape("export", folder / "a.zarr", tmp_path / "a.html")
    assert '"edges"' in (tmp_path / "a.html").read_text("utf-8")


def test_a_stack_needs_its_voxels_size_under_units(folder, tmp_path):
    (tmp_path / "w.toml").write_text(
        FILE.replace('"nuclei.tif"', repr(str(folder / "nuclei.tif"))), "utf-8"
    )
    assert "voxel = {" in escape("run", tmp_path / "w.toml", "--dry-run", code=2)


def test_a_surface_needs_its_unit():
    grid = {"geometry": "body", "body": ball_surface(50), "eps": "all"}
    with pytest.raises(InputError, match="needs it as length"):
        Sweep(grid, units=Units(diffusivity="1 µm²/s"))


def test_centres_keep_their_unit_and_each_solver_its_tolerance():
    """Those of a ball of radius 2 µm, in nm."""
    centres = Ball(0.01, pores=60, seed=2).caps().centres
    table = pd.DataFrame(2000 * centres, columns=["x (nm)", "y (nm)", "z (nm)"])
    grid = {"geometry": ["ball", "ellipsoid"], "aspect": 1, "aspect_z": 1, "width": "40 nm"}
    data = run_sweep(Sweep(grid | {"centres": table}, units=Units("2 µm", "4 µm²/s")))
    assert (data.status == 1).all() and data.gmfpt_error[0] < 1e-7 < data.gmfpt_error[1]
    assert data.gmfpt[1] == pytest.approx(float(data.gmfpt[0]), rel=3e-4)
    flat = Sweep(
        grid | {"centres": table, "geometry": "ellipsoid", "aspect_z": 0.9},
        units=Units("2 µm", "4 µm²/s"),
    )
    scaled = flat.scaling.solver_values(flat.parameter_values({}))["centres"][0]
    assert_allclose(scaled.points, centres, atol=1e-12)


def test_sizes_of_bodies_of_revolution():
    grid = {"geometry": ["shell", "cylinder", "ellipsoid"], "eps": 0.1, "r_c": 0.5, "depth": 2}
    data = run_sweep(Sweep(grid | {"aspect": 1, "aspect_z": 1}, ["volume", "surface_area"]))
    assert_allclose(data.volume / np.pi, [7 / 6, 2, 4 / 3])
    assert_allclose(data.surface_area / np.pi, [4, 6, 4])


def test_an_older_table_keeps_its_labels():
    cases = pd.DataFrame({"eps": [0.1], "body": ["soma"], "volume": [3.0], "centres": ["two"]})
    data = run_sweep(Sweep({"geometry": "spheroid", "aspect": 1}, cases=cases, rtol=1e-3))
    assert (data.body.item(), data.volume.item(), data.centres.item()) == ("soma", 3.0, "two")


CENTRE = np.array([2.3, 2.3, 2.4])
STACK = {"geometry": "body", "body": ball_stack((24, 46, 46), VOXEL, 2, CENTRE)}
STACK |= {"voxel": "0.1 x 0.1 x 0.2 µm", "width": "40 nm"}


def shape_of(grid, length="1 µm"):
    sweep = Sweep(STACK | grid, units=Units(length, "1 µm²/s"))
    return geometry_of({name: np.ravel(x)[0] for name, x in sweep.grid.items()}, sweep.scaling)


@pytest.mark.parametrize("length", [1, 2])
def test_bare_centres_count_in_the_stacks_unit(length):
    centres = CENTRE + 2 * Ball(0.01, pores=12).caps().centres
    placed = shape_of({"centres": centres}, f"{length} µm").solid().centres
    assert_allclose(length * placed, centres, atol=0.05)


def test_pores_far_from_the_wall_are_refused_until_the_origin_is_theirs():
    centres = 2 * Ball(0.01, pores=12).caps().centres
    with pytest.raises(ValueError, match=r"far from the wall.*centre is at \(2.3, 2.3, 2.4\)"):
        shape_of({"centres": centres})
    shape = shape_of({"centres": centres, "origin": "centre", "region_radius": "1 µm"})
    assert_allclose(shape.solid().centres, centres, atol=0.05)


@pytest.mark.parametrize("axis", range(3))
def test_an_exits_other_coordinates_are_the_centres(axis):
    step = 2 * np.eye(3)[axis]
    shape = shape_of({f"exit_{'xyz'[axis]}": f"{(CENTRE + 2 * step)[axis]} µm"})
    assert_allclose(shape.solid().centres[0], CENTRE + step, atol=0.05)


def test_a_voxel_is_given_once_and_evaluate_takes_it():
    with pytest.raises(InputError, match="voxel is given twice"):
        Sweep(STACK | {"body": {"file": STACK["body"], "voxel": "1 µm"}})
    data = evaluate(STACK, ["volume"], units=Units(diffusivity="1 µm²/s"))
    assert data.volume.item() == pytest.approx(32 * np.pi / 3, rel=0.01)


def test_theta_wraps_around_a_ball_with_a_trap_off_its_axis():
    ball = Ball(np.inf, traps=[Trap(x=1e-9, z=0.3, radius=0.3)])
    assert select(ball).solver["gmfpt"] == "3D mesh"
    times = solve(ball, rtol=1e-2).mfpt(0.8, np.array([1, -1, 2 * np.pi - 1, 2 * np.pi + 1]))
    on_axis = solve(Ball(np.inf, traps=[Trap(z=0.3, radius=0.3)]), rtol=1e-4).mfpt(0.8, 1)
    assert_allclose(times, on_axis, rtol=1e-2)

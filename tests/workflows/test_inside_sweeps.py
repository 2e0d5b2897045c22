"""Regions, binding and spots through sweeps, units, cases, searches, stores and figures."""

import json

import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray as xr
from numpy.testing import assert_allclose
from support import escape, loaded, reasons_of

import workflows
from escape_core import Disk, Outline, Region, Spot, solve
from sweeps import Sweep, Units, evaluate, run_sweep

UNITS = '[units]\nradius = "10 µm"\ndiffusivity = "4 µm²/s"\n'  # the unit of time is 25 s
BOX = np.array([(0, 0), (4, 0), (4, 3), (0, 3)])
NUCLEUS = np.array([(1, 1), (2, 1), (2, 2), (1, 2)])
TRACED = """\
quantities = ["occupancy"]
[units]
length = "1 µm"
diffusivity = "1 µm²/s"
[solver]
rtol = 1e-4
[grid]
geometry = "outline"
eps = 0
region_partition = 3
start = "region"
t = ["0.2 s", "1000 s"]
"""


def run(folder, text, *options, name="a"):
    (folder / f"{name}.toml").write_text(text, "utf-8")
    printed = escape("run", folder / f"{name}.toml", "-o", folder / f"{name}.zarr", *options)
    return loaded(folder / f"{name}.zarr"), printed


def test_units_reach_every_new_axis(tmp_path):
    data, _ = run(
        tmp_path,
        f"""quantities = ["recovery", "gmfpt", "concentration"]\n{UNITS}[grid]
        geometry = "disk"
        eps = 0.3
        region_radius = "5000 nm"
        region_permeability = "48 µm/min"
        region_diffusivity = 0.5
        k_on = "0.08 /s"
        k_off = "7.2 /min"
        spot_radius = "2 µm"
        x = "1 µm"
        y = 0
        t = "2.5 s"
        """,
    )
    nucleus = Region(radius=0.5, diffusivity=0.5, permeability=2)
    solution, spot = solve(Disk(0.3, regions=[nucleus], k_on=2, k_off=3)), Spot(radius=0.2)
    assert_allclose(data.recovery, solution.recovery(0.1, start=spot), rtol=1e-7)
    assert_allclose(data.gmfpt, 25 * solution.gmfpt(start=spot), rtol=1e-7)
    density = solution.concentration(0.1, x=0.1, y=0, start=spot)
    assert_allclose(data.concentration, density / 100, rtol=1e-7)
    assert data.concentration.units == "µm^-2" and data.format_version == 4


def test_impossible_points_are_invalid_and_stop_no_others(tmp_path):
    grid = {"geometry": "disk", "eps": [0.5, 0], "region_radius": [0.3, 1], "t": 0.1}
    grid |= {"spot_radius": 0.2, "spot_x": [0, 3]}
    data = run_sweep(Sweep(grid, ["gmfpt", "recovery"]), tmp_path / "s")
    assert int(np.isfinite(data.gmfpt).sum()) == 1 and int(np.isfinite(data.recovery).sum()) == 2
    reasons = " ".join(np.ravel(reasons_of(tmp_path / "s")))
    for reason in ("exit time is infinite", "crosses or touches a wall", "spot lies outside"):
        assert reason in reasons


def test_cases_and_arrays_equal_single_solves():
    table = {"region_radius": [0, 0.4, 0.6], "k_on": [1, 0, 2], "k_off": [2, 1, 5]}
    table["start"] = ["equilibrium", "uniform", "Region"]
    grid = {"geometry": "disk", "eps": 0.4, "region_partition": 3}
    truth = [
        solve(Disk(0.4, regions=[Region(radius=a, partition=3)], k_on=on, k_off=off)).gmfpt(
            start=start.lower()
        )
        for a, on, off, start in zip(*table.values(), strict=True)
    ]
    assert_allclose(run_sweep(Sweep(grid, cases=pd.DataFrame(table))).gmfpt, truth, rtol=1e-8)
    arrays = {name: xr.DataArray(values, dims="cell") for name, values in table.items()}
    assert_allclose(evaluate(grid | arrays, ["gmfpt"]).gmfpt, truth, rtol=1e-8)


def test_plain_words_in_an_older_table_stay_labels():
    cases = pd.DataFrame({"eps": [0.1, 0.2], "region": ["soma", "axon"], "start": ["May", "June"]})
    data = run_sweep(Sweep({"geometry": "disk"}, cases=cases))
    assert data.region.values.tolist() == ["soma", "axon"]
    assert_allclose(data.gmfpt, [solve(Disk(eps)).gmfpt() for eps in (0.1, 0.2)])


def test_a_search_and_an_uncertain_input(tmp_path):
    """With the whole wall open, the mean is 25 s / 8 times 1 + k_on/k_off."""
    head = f'{UNITS}[grid]\ngeometry = "disk"\neps = "all"\nk_off = "2 /s"\n'
    run(tmp_path, head + 'k_on = ["0.1 /s", "100 /s"]\n[find]\nover = "k_on"\nequals = "25 s"\n')
    assert_allclose(loaded(tmp_path / "a.zarr", "found").k_on_found, 14, rtol=1e-6)
    run(tmp_path, head + 'k_on = "6 ± 0.5 /s"\n', name="b")
    spread = loaded(tmp_path / "b.zarr", "uncertainty")
    assert_allclose([spread.gmfpt_mean, spread.gmfpt_sd], [12.5, 25 / 32], rtol=0.01)


def ring(points):
    return {"type": "Polygon", "coordinates": [[*points.tolist(), points[0].tolist()]]}


def test_qupaths_nuclei_are_kept_in_the_store(tmp_path):
    cells = [
        {"type": "Feature", "geometry": ring(BOX + shift), "properties": {"name": name}}
        | ({"nucleusGeometry": ring(NUCLEUS + shift)} if name == "whole" else {})
        for name, shift in (("bare", 10), ("whole", 0))
    ]
    (tmp_path / "q.geojson").write_text(json.dumps(cells))
    text = TRACED + 'outline = "q.geojson"\nregion = "q.geojson"\n'
    data, _ = run(tmp_path, text)
    alone = solve(Outline(0, BOX, regions=[Region(points=NUCLEUS, partition=3)]), rtol=1e-5)
    truth = [alone.occupancy(0.2, start="region"), 3 / 14]
    assert_allclose(data.occupancy.isel(outline=1), truth, atol=1e-4)
    assert "no traced region lies inside" in reasons_of(tmp_path / "a.zarr")[0]

    (tmp_path / "q.geojson").unlink()
    store = tmp_path / "a.zarr"
    assert "1 reused" in escape("run", store, "-o", tmp_path / "b.zarr", "--reuse", store)
    escape("merge", store, tmp_path / "b.zarr", "-o", tmp_path / "c.zarr")
    assert_allclose(loaded(tmp_path / "c.zarr").occupancy, data.occupancy)


def test_each_mask_gets_the_nucleus_inside_it(tmp_path):
    y, x = np.mgrid[:50, :100]
    distances = np.hypot(x[..., None] - [25, 75], y[..., None] - 25)
    for name, radii, labels in (("cells", [20, 20], [1, 2]), ("nuclei", [6, 12], [9, 4])):
        tifffile.imwrite(tmp_path / f"{name}.tif", np.uint8((distances < radii) @ labels))
    text = TRACED.replace('"0.2 s", "1000 s"', '"1e6 s"')
    text += 'outline = "cells.tif"\nregion = "nuclei.tif"\nsmoothing = "1.5 µm"\n'
    inner = np.array([6, 12]) ** 2 - 1.5**2  # smoothing takes that off the radius squared
    truth = 3 * inner / (20**2 - 1.5**2 + 2 * inner)
    assert_allclose(run(tmp_path, text)[0].occupancy.squeeze(), truth, rtol=0.04)


def test_the_concentration_is_drawn_on_one_scale(tmp_path):
    grid = {"geometry": "disk", "eps": 0, "region_radius": 0.5, "spot_radius": 0.2}
    sweep = Sweep(grid | {"t": [0.01, 0.1]}, ["recovery"], units=Units(10, 4, "µm", "µm²/s"))
    run_sweep(sweep, tmp_path / "s.zarr")
    figure = workflows.plot(tmp_path / "s.zarr")["concentration_map"]
    maps = [each for axes in figure.axes[:2] for each in axes.collections if each.norm.vmax]
    assert len(maps) == 2 and maps[0].get_clim() == maps[1].get_clim()
    assert maps[0].get_array().max() == pytest.approx(1 / (4 * np.pi), rel=0.01)


def disk_image(path, pixel, radius, centre=15):
    y, x = (np.mgrid[: round(30 / pixel), : round(30 / pixel)] + 0.5) * pixel - centre
    calibration = {"imagej": True, "resolution": (1 / pixel,) * 2, "metadata": {"unit": "um"}}
    tifffile.imwrite(path, np.uint8(np.hypot(x, y) < radius), **calibration)
    return str(path)


def test_a_region_follows_its_own_calibration(tmp_path):
    nucleus = disk_image(tmp_path / "n.tif", 0.25, 4)
    grid = {"eps": "all", "start": "region", "region_permeability": "0.5 µm/s", "region": nucleus}
    cell = {"geometry": "outline", "outline": disk_image(tmp_path / "c.tif", 0.2, 10)}
    traced = Sweep(
        grid | cell | {"smoothing": "0.6 µm"}, units=Units(diffusivity="5 µm²/s"), rtol=1e-3
    )
    assert run_sweep(traced).gmfpt == pytest.approx(4 / (2 * 0.5) + (100 - 8) / 20, rel=0.01)
    wide = grid | {"geometry": "disk", "region_permeability": "inf", "region_partition": 2}
    sweep = Sweep(
        wide | {"eps": 0, "t": 1e9}, ["occupancy"], units=Units("30 µm", "5 µm²/s"), rtol=0.01
    )
    assert run_sweep(sweep).occupancy == pytest.approx(32 / 916, rel=0.02)


def test_a_blank_start_spoils_only_its_own_case():
    cases = pd.DataFrame({"k_on": [1, 1], "k_off": [1, 1], "start": ["equilibrium", ""]})
    data = run_sweep(Sweep({"geometry": "disk", "eps": "all"}, cases=cases))
    assert_allclose(data.gmfpt, [2 / 8 + 1 / 2, np.nan])

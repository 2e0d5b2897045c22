"""Shapes that are not separable, through sweeps, stores, searches and figures."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import REFERENCE, escape, loaded, reasons_of

from escape_core import Ball, Disk, Ellipse, Outline, Trap, solve
from escape_core.geometry import enclosure
from sweeps import InputError, Sweep, Units, run_sweep

BOX = [(0, 0), (2, 0), (2, 1), (0, 1)]
BOW = [(0, 0), (1, 1), (1, 0), (0, 1)]
# The whole right side is the exit, so that the mean time is 2²/3.
TRACED = """\
[units]
length = "0.5 µm"
diffusivity = "2 µm²/s"
[grid]
geometry = "outline"
outline = "cells.csv"
width = "1 µm"
exit_x = "3 µm"
exit_y = "0.5 µm"
"""


def write_cells(folder, **outlines):
    rows = [(name, *point) for name, points in outlines.items() for point in points]
    pd.DataFrame(rows, columns=["outline", "x (µm)", "y (µm)"]).to_csv(
        folder / "cells.csv", index=False
    )


def test_traced_cells_rerun_without_their_file(tmp_path):
    write_cells(tmp_path, box=BOX, bow=BOW)
    (tmp_path / "w.toml").write_text(TRACED, "utf-8")
    assert "2 outlines" in escape("run", tmp_path / "w.toml", "-o", tmp_path / "a.zarr")
    data = loaded(tmp_path / "a.zarr")
    box = data.sel(outline="box")
    assert_allclose([box.gmfpt, box.area, box.perimeter], [4 / 3 / 2, 2, 6], rtol=1e-8)
    assert data.format_version == 3 and data.area.units == "µm^2"
    assert "crosses" in reasons_of(tmp_path / "a.zarr")[1]

    write_cells(tmp_path, renamed=BOX, box=np.multiply(BOX, [1.25, 1]))
    (tmp_path / "w.toml").write_text(TRACED.replace('0.5 µm"\ndiff', '500 nm"\ndiff'), "utf-8")
    assert "different sweep" in escape(
        "run", tmp_path / "w.toml", "-o", tmp_path / "a.zarr", code=2
    )
    reuse = ("--reuse", tmp_path / "a.zarr")
    assert "1 reused" in escape("run", tmp_path / "w.toml", "-o", tmp_path / "b.zarr", *reuse)
    assert_allclose(loaded(tmp_path / "b.zarr").gmfpt, [4 / 6, 2.5**2 / 6], rtol=1e-8)
    assert_allclose(loaded(tmp_path / "b.zarr").area, [2e6, 2.5e6])

    (tmp_path / "cells.csv").unlink()
    escape("run", tmp_path / "a.zarr", "-o", tmp_path / "c.zarr")
    xr.testing.assert_allclose(loaded(tmp_path / "c.zarr").gmfpt, data.gmfpt)


def test_a_version_3_store_opens_whole_and_resumes(tmp_path):
    zipfile.ZipFile(REFERENCE / "format-3.zarr.zip").extractall(old := tmp_path / "old")
    escape("verify", old)
    data = loaded(old)
    assert data.format_version == 3 and data.outline.values.tolist() == ["box", "bow", "frame"]
    assert data.gmfpt.sel(outline="box", trap_radius=0).item() == pytest.approx(4 / 6)
    assert loaded(old, "outlines").x.values[:4].tolist() == [0, 2, 2, 0]
    min(path for path in (old / "status" / "c").rglob("*") if path.is_file()).unlink()
    assert "0 computed" not in escape("run", old, "-o", old)
    xr.testing.assert_allclose(loaded(old).gmfpt, data.gmfpt, rtol=2e-6)


def test_each_case_names_its_outline(tmp_path):
    cases = pd.DataFrame({"outline": ["box", "none", "box"], "eps": [3, 3, 0.2], "area": [1, 2, 3]})
    sweep = Sweep({"geometry": "outline", "outline": {"box": BOX, "bow": BOW}}, cases=cases)
    data = run_sweep(sweep, tmp_path / "a.zarr")
    assert data.gmfpt[2].values == pytest.approx(solve(Outline(0.2, BOX)).gmfpt(), rel=1e-8)
    assert reasons_of(tmp_path / "a.zarr") == ["", "there is no outline 'none'", ""]
    assert data.area_label.values.tolist() == [1, 2, 3]
    escape("verify", tmp_path / "a.zarr")

    np.savetxt(tmp_path / "box.txt", BOX)
    (tmp_path / "cases.csv").write_text("outline,eps\nbox.txt,0.2\nlost.txt,0.2\n")
    by_file = run_sweep(Sweep({"geometry": "outline"}, cases=tmp_path / "cases.csv"))
    assert by_file.status.values.tolist() == [1, 2]
    assert by_file.gmfpt[0].values == pytest.approx(data.gmfpt[2].values, rel=1e-8)


def test_plain_words_stay_labels_where_nothing_takes_them(tmp_path):
    cases = pd.DataFrame(
        {"eps": [0.1], "x": [512.0], "at": ["noon"], "outline": ["a"], "area": [7]}
    )
    data = run_sweep(Sweep({"geometry": "disk"}, cases=cases), tmp_path / "a.zarr")
    assert data.format_version == 2 and data.status == 1
    assert [data[name].values.item() for name in ("x", "at", "area")] == [512, "noon", 7]
    assert "0 computed" in escape("run", tmp_path / "a.zarr", "-o", tmp_path / "a.zarr")


def test_starts_in_x_y_and_z():
    units = Units("2 µm", "1 µm²/s")
    data = run_sweep(
        Sweep({"geometry": "ball", "eps": 0.3, "z": ["-1 µm", "3 µm"]}, ["mfpt"], units=units)
    )
    assert_allclose(data.mfpt, [4 * solve(Ball(0.3)).mfpt(0.5, np.pi), np.nan])


def test_traps_are_numbered_after_the_exits():
    grid = {"geometry": "disk", "eps": 0, "trap_x": 0.5, "trap_radius": 0.1}
    data = run_sweep(Sweep(grid | {"trap_x_2": -0.5, "trap_radius_2": 0.1}, ["global_splitting"]))
    assert_allclose(data.global_splitting.sel(exit=[1, 2, 3]), [0, 0.5, 0.5], atol=1e-8)
    with pytest.raises(InputError, match="trap 2 needs trap_radius_2"):
        Sweep(grid | {"trap_x_2": -0.5})


def test_without_the_extra(monkeypatch):
    enclosure.require_shapes.cache_clear()
    monkeypatch.setattr(enclosure, "find_spec", lambda name: None)
    assert "pip install '.[shapes]'" in escape("solve", "--aspect", 0.5, "--eps", 0.1, code=2)
    with pytest.raises(ValueError, match="shapes"):
        solve(Disk(0.1, traps=[Trap(x=0.3, radius=0.1)])).gmfpt()


@pytest.mark.slow
def test_searches(tmp_path):
    mean = solve(Ellipse(0, 0.5, traps=[Trap(x=0.35, radius=0.1)])).gmfpt()
    (tmp_path / "w.toml").write_text(
        '[grid]\ngeometry = "ellipse"\naspect = 0.5\neps = 0\ntrap_radius = 0.1\n'
        "trap_x = [-0.2, 0.6]\n[solver]\nrtol = 1e-5\n"
        f'[optimize]\nover = "trap_x"\n[find]\nover = "trap_x"\nequals = {mean}\n'
    )
    escape("run", tmp_path / "w.toml", "-o", tmp_path / "a.zarr", "--workers", 1)
    best = loaded(tmp_path / "a.zarr", "optimum")
    root = loaded(tmp_path / "a.zarr", "found")
    assert best.status == 1 and abs(best.trap_x_opt) < 1e-3
    assert root.status == 1 and abs(root.trap_x_found - 0.35) <= root.trap_x_found_error + 1e-8


@pytest.mark.slow
def test_a_fit_finds_a_trap(tmp_path):
    """Even quantiles have no sampling noise, so any bias from lumping the first exits shows."""
    shape = Ellipse(0, 0.6, traps=[Trap(x=0.3, radius=0.15)])
    times = solve(shape, rtol=1e-3).quantile((np.arange(100) + 0.5) / 100)
    np.savetxt(tmp_path / "t.csv", times, header="time")
    (tmp_path / "w.toml").write_text(
        '[grid]\ngeometry = "ellipse"\naspect = 0.6\neps = 0\ntrap_x = 0.3\n'
        'trap_radius = [0.1, 0.25]\n[fit]\ntimes = "t.csv"\nfree = "trap_radius"\n'
    )
    printed = escape("fit", tmp_path / "w.toml", "--json", "-o", tmp_path / "fit.png")
    report = json.JSONDecoder().raw_decode(printed[printed.index("{") :])[0]
    radius = report["estimates"]["trap_radius"]
    assert radius["value"] == pytest.approx(0.15, abs=0.002)
    assert radius["low"] < 0.15 < radius["high"] and radius["determined"]


def test_the_traced_cells_recipe_and_its_figures(tmp_path):
    escape("init", "traced-cells", "-o", tmp_path / "w.toml")
    text = (tmp_path / "w.toml").read_text("utf-8")
    (tmp_path / "w.toml").write_text(text.replace("1e-6", "1e-3"), "utf-8")
    assert "9 ok" in escape("run", tmp_path / "w.toml", "-o", tmp_path / "a.zarr", "--workers", 1)
    escape("plot", tmp_path / "a.zarr", "-o", tmp_path / "figures")
    drawn = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert drawn == {"gmfpt", "global_median_time", "mfpt_map"}


@pytest.mark.slow
def test_the_command_checks_by_walkers_but_not_by_its_own_elements():
    flags = ("--eps", 0.8, "--trap-x", 0.3, "--trap-radius", 0.3, "--r", 0.7, "--theta", 2)
    printed = escape("solve", *flags, "--check", "monte-carlo", "--walkers", 4000, "--workers", 1)
    assert printed.count("agrees") == 4
    assert "without traps" in escape("solve", *flags, "--check", "fem", code=2)

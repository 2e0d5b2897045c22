"""Many pores in sweeps, stores, searches, fits, figures and commands."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT, escape, loaded, reasons_of

import workflows
from escape_core import Ball, Disk, Shell, solve
from sweeps import Sweep, Units, run_sweep
from sweeps.reading.errors import InputError
from sweeps.storage.results import Status

CENTRES = Ball(0.15, pores=12, seed=4).caps().centres * 3
BALL = {"geometry": "ball", "eps": 0.1}


def run(folder, text, *options):
    (folder / "w.toml").write_text(text, encoding="utf-8")
    return escape("run", folder / "w.toml", "-o", folder / "s", "--workers", 1, *options)


@pytest.mark.parametrize(
    "text",
    [
        pd.DataFrame(CENTRES, columns=["x (µm)", "y (µm)", "z (µm)"]).to_csv(index=False),
        pd.DataFrame(CENTRES[:, ::-1] * [1e3, 1, 1], columns=["Z [nm]", "Y [um]", "X [um]"]).to_csv(
            sep=";", decimal=",", index=False
        ),
        pd.DataFrame(CENTRES).to_csv(sep=" ", index=False, header=False),
    ],
    ids=["plain", "mixed units", "no header"],
)
def test_tables_of_centres(tmp_path, text):
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    data = run_sweep(Sweep(BALL | {"centres": tmp_path / "p.csv"}, ["gmfpt", "global_splitting"]))
    solution = solve(Ball(0.1, centres=CENTRES))
    assert float(data.gmfpt) == pytest.approx(solution.gmfpt(), rel=1e-9)
    assert_allclose(data.global_splitting, solution.splitting(np.arange(12) + 1), atol=1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n1,2\n", "x, y and z"),
        ("x,y,z\n1,2,3\n1,,2\n", "row 3"),
        ("x (µm),y (µm),z (px)\n1,2,3\n", "do not match"),
        ("x,y,z\n0,0,0\n", "origin"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, cause):
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        Sweep(BALL | {"centres": tmp_path / "p.csv"})


def test_a_store_keeps_its_centres_and_names_an_overlap(tmp_path):
    np.savetxt(tmp_path / "p.csv", CENTRES + 4, header="x y z")
    output = run(tmp_path, '[grid]\ngeometry = "ball"\ncentres = "p.csv"\neps = [1e-3, 0.4]\n')
    assert "do not surround the origin" in output
    assert "the widest that fit" in str(reasons_of(tmp_path / "s"))
    (tmp_path / "p.csv").unlink()
    escape("plot", tmp_path / "s", "-o", tmp_path / "figures")
    assert (tmp_path / "figures" / "pore_map.png").exists()
    assert loaded(tmp_path / "s").attrs["format_version"] == 3


def test_cases_name_their_files_and_cells_are_reused(tmp_path):
    for name, rows in (("a", CENTRES), ("b", CENTRES[:5])):
        np.savetxt(tmp_path / f"{name}.csv", rows, header="x y z")
    (tmp_path / "c.csv").write_text(
        "centres,eps\na.csv,0.1\nb.csv,0.1\nc.txt,0.1\n", encoding="utf-8"
    )
    run(tmp_path, 'cases = "c.csv"\n[grid]\ngeometry = "ball"\n')
    data = loaded(tmp_path / "s")
    assert float(data.gmfpt[1]) == pytest.approx(solve(Ball(0.1, centres=CENTRES[:5])).gmfpt())
    assert np.isnan(data.gmfpt[2])
    (tmp_path / "v.toml").write_text(
        '[grid]\ngeometry = "ball"\neps = 0.1\ncentres = ["b.csv", "a.csv"]\n', encoding="utf-8"
    )
    options = ("-o", tmp_path / "t", "--reuse", tmp_path / "s", "--workers", 1)
    assert "2 reused" in escape("run", tmp_path / "v.toml", *options)
    assert_allclose(loaded(tmp_path / "t").gmfpt, data.gmfpt[[1, 0]])


@pytest.mark.parametrize("geometry", ["ball", "disk"])
def test_shares_along_an_axis_of_pores(tmp_path, geometry):
    grid = {"geometry": geometry, "eps": 0.1, "pores": [1, 3, 8]}
    data = run_sweep(
        Sweep(grid, ["global_splitting", "global_conditional_mfpt"], rtol=1e-5), tmp_path / "s"
    )
    assert (data.status == Status.OK).all()
    assert_allclose(data.global_splitting.sum("exit"), 1, atol=1e-4)
    assert (data.global_splitting > 0).sum("exit").values.tolist() == [1, 3, 8]
    assert data.global_conditional_mfpt.count("exit").values.tolist() == [1, 3, 8]
    escape("plot", tmp_path / "s", "-o", tmp_path / "figures")
    assert (tmp_path / "figures" / "global_splitting.png").exists()


def test_a_column_seed_without_pores_stays_a_label():
    cases = pd.DataFrame({"eps": [0.1, 0.2], "seed": [5, 6], "azimuth": [1, 2]})
    data = run_sweep(Sweep({"geometry": "ball"}, cases=cases))
    assert data.seed.values.tolist() == [5, 6]
    assert data.attrs["format_version"] == 2


def test_capture_rate_in_units():
    options = ("--length", "2 µm", "--diffusivity", "100 µm²/s", "--r-c", "inf", "--eps", "pi")
    output = escape("solve", "--geometry", "shell", *options)
    assert "2513.27412" in output  # 4πDR
    assert "1.51353e+12 M⁻¹s⁻¹" in output
    flat = Sweep(
        {"geometry": "annulus", "eps": "pi", "r_c": "4 µm"},
        "capture_rate",
        units=Units("2 µm", "3 µm²/s"),
    )
    rate = run_sweep(flat).capture_rate
    assert (float(rate), rate.units) == (pytest.approx(6 * np.pi / np.log(2)), "µm^2/s")


def test_a_mean_in_open_space_is_an_invalid_cell(tmp_path):
    run_sweep(Sweep({"geometry": "shell", "eps": 0.1, "r_c": [2, "inf"]}), tmp_path / "s")
    assert "mean time is infinite" in str(reasons_of(tmp_path / "s"))
    assert loaded(tmp_path / "s").attrs["format_version"] == 3


def test_the_seed_flag_scatters_pores():
    options = ("--geometry", "ball", "--eps", 0.1, "--pores", 6, "--seed", 2, "--json")
    printed = json.loads(escape("solve", *options))
    assert printed["gmfpt"] == pytest.approx(solve(Ball(0.1, pores=6, seed=2)).gmfpt())


def test_find_gives_the_nearest_whole_number(tmp_path):
    rates = [solve(Shell(0.05, np.inf, pores=count)).capture_rate() for count in (37, 38)]
    run(
        tmp_path,
        'quantities = ["capture_rate"]\n[grid]\ngeometry = "shell"\nr_c = inf\neps = [0.05, 1e-3]\n'
        f'pores = [1, 90]\n[find]\nover = "pores"\nequals = {0.7 * rates[0] + 0.3 * rates[1]}\n',
    )
    found = loaded(tmp_path / "s", "found")
    assert float(found.pores_found[0]) == 37
    assert float(found.pores_found_error[0]) == pytest.approx(0.3, abs=1e-4)
    assert np.isnan(found.pores_found[1])


@pytest.mark.parametrize(
    ("shape", "most"),
    [(Disk(0.004, pores=29), 200), pytest.param(Ball(0.1, pores=5), 8, marks=pytest.mark.slow)],
)
def test_a_fit_counts_the_pores(tmp_path, shape, most):
    times = solve(shape, rtol=1e-4).sample(600, rng=1)
    np.savetxt(tmp_path / "t.csv", times, header="time")
    (tmp_path / "w.toml").write_text(
        f'[grid]\ngeometry = "{type(shape).__name__}"\neps = {shape.eps}\npores = [2, {most}]\n'
        '[fit]\ntimes = "t.csv"\nfree = "pores"\n',
        encoding="utf-8",
    )
    pores = workflows.fit(tmp_path / "w.toml")["estimates"]["pores"]
    assert all(isinstance(pores[key], int) for key in ("value", "low", "high"))
    assert pores["low"] <= shape.pores <= pores["high"] < 1.35 * shape.pores


def test_a_released_store_of_centres_opens_and_resumes(tmp_path):
    old = tmp_path / "old"
    shutil.unpack_archive(ROOT / "tests/reference/format-3-pores.zarr.zip", old)
    escape("verify", old)
    data = loaded(old)
    single = data.capture_rate.sel(centres="one", r_c=np.inf).item()
    assert single == pytest.approx(solve(Shell(0.2, np.inf)).capture_rate(), rel=1e-8)
    assert loaded(old, "pore_centres").z.values.tolist() == [-2, 2, -1]
    min(path for path in (old / "status" / "c").rglob("*") if path.is_file()).unlink()
    assert "0 computed" not in escape("run", old, "-o", old)
    assert_allclose(loaded(old).capture_rate, data.capture_rate, rtol=2e-8)

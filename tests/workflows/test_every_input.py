"""Through sweeps, stores, searches and commands, every input is used or refused by name."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, escape, files, loaded, reasons_of

import workflows
from escape_core import Ball, Disk, Ellipse, solve
from escape_core.batch import Batch
from escape_core.numerics.error_control import Estimate
from sweeps import InputError, Sweep, Units, run_sweep
from sweeps.grid.draws import UncertainSets
from workflows.plots import maps


def stored(tmp_path, grid, *quantities, **options):
    data = run_sweep(Sweep(grid, quantities or ["gmfpt"], **options), tmp_path / "s").load()
    return data, reasons_of(tmp_path / "s")


def as_json(*options):
    return json.loads(escape("solve", "--json", *options))


def test_a_shape_that_lacks_pores_or_a_drift_is_invalid(tmp_path):
    grid = {"geometry": ["ball", "cylinder"], "depth": 1, "eps": 0.1, "pores": 5}
    data, reasons = stored(tmp_path, grid, rtol=1e-4)
    assert data.status.values.tolist() == [1, 2] and "pores" in reasons[1]
    assert data.gmfpt[0] == pytest.approx(1.963, abs=1e-3) and data.gmfpt[1].isnull()
    data = run_sweep(Sweep({"geometry": "rectangle", "eps": 0.1, "depth": 1, "mu": [0, 5]}))
    assert data.status.values.tolist() == [1, 2]
    assert "drift" in escape(
        "solve", "--geometry", "ellipse", "--aspect", 2, "--eps", 1, "--mu", 1, code=2
    )


def test_a_quantity_without_a_solver_leaves_the_others(tmp_path):
    grid = {"geometry": "ball", "eps": 0.3, "pores": [1, 3], "mode": [1, 2]}
    data, reasons = stored(tmp_path, grid, "gmfpt", "decay_rates", rtol=1e-4)
    assert data.status.values.tolist() == [1, 2] and "only the first" in reasons[1]
    assert data.decay_rates.isnull().values.tolist() == [[False, False], [False, True]]
    first = solve(Ball(0.3, pores=3), rtol=1e-4).decay_rates(1)
    assert_allclose(data.decay_rates.sel(pores=3, mode=1), first, rtol=1e-4)
    rod = {"trap_x": 1, "trap_y": 1, "trap_radius": [0, 0.3]}
    grid = {"geometry": "channel", "eps": 1, "depth": 2} | rod
    data = run_sweep(Sweep(grid, ["slip_length", "flow_rate"], rtol=1e-4))
    assert data.status.values.tolist() == [1, 2] and data.flow_rate.notnull().all()


def test_only_the_case_that_asks_too_much_is_invalid():
    cases = pd.DataFrame({"mode": [1, 2, 1], "exit": [1, 1, 4]})
    grid = {"geometry": "ball", "eps": 0.3, "pores": 3}
    data = run_sweep(Sweep(grid, ["decay_rates", "global_splitting"], cases=cases, rtol=1e-3))
    assert data.status.values.tolist() == [1, 2, 2]


def test_modes_that_count_differently_get_a_warning():
    grid = {"geometry": "disk", "eps": 0.3, "trap_radius": [0, 0.2], "mode": 2}
    with pytest.warns(UserWarning, match="odd ones count too"):
        run_sweep(Sweep(grid, ["decay_rates"], rtol=1e-3))


def test_one_pore_and_no_trap_change_nothing(tmp_path):
    plain = {"geometry": "ball", "eps": "0.1 ± 0.01"}
    neutral, moving = {"pores": 1, "trap_radius": 0}, {"trap_radius": 0.1, "trap_z": "0 ± 0.1"}
    for more, is_costly in (({}, False), (neutral, False), (moving, True)):
        assert UncertainSets.of(Sweep(plain | more), np.arange(1)).costs()[1] == is_costly
    (tmp_path / "w.toml").write_text(
        '[grid]\ngeometry = "annulus"\neps = [0.3, 0.7]\nr_c = [0, 1]\ntrap_radius = 0\n'
        '[optimize]\nover = "r_c"\n'
    )
    workflows.run(tmp_path / "w.toml", tmp_path / "s")
    assert loaded(tmp_path / "s", "optimum").eps_c == pytest.approx(0.5087756, abs=1e-6)


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ({"geometry": "ellipse", "aspect": 2, "eps": "15 deg"}, "cannot be an angle"),
        (
            {"geometry": ["disk", "cylinder"], "depth": 2, "width": [0.1, "15°"]},
            "cannot be an angle",
        ),
        ({"geometry": "spheroid", "aspect": 2, "eps": "15 ± 1 deg"}, "cannot be an angle"),
        ({"geometry": "annulus", "eps": 0.1, "r_c": "15 deg"}, "r_c is not an angle"),
    ],
)
def test_a_length_is_no_angle(grid, cause):
    with pytest.raises(InputError, match=cause):
        Sweep(grid)


def test_an_angle_in_a_table_serves_only_round_shapes():
    cases = pd.DataFrame({"geometry": ["disk", "ellipse"], "eps (deg)": 15})
    assert run_sweep(Sweep({"aspect": 2}, cases=cases)).status.values.tolist() == [1, 2]


def test_the_whole_wall_is_typed_as_all(tmp_path):
    units = Units("2 µm", "1 µm²/s")
    data, _ = stored(tmp_path, {"geometry": "disk", "width": ["100 nm", "all"]}, units=units)
    assert data.gmfpt[1] == pytest.approx(0.5) and data.attrs["format_version"] == 4
    cases = pd.DataFrame({"eps": ["0.1", "All"]})
    assert run_sweep(Sweep({"geometry": "disk"}, cases=cases)).gmfpt[1] == pytest.approx(1 / 8)
    assert "whole wall" in escape("solve", "--eps", "all")


def test_a_column_of_pores_beside_an_ellipse_stays_a_label():
    table = pd.DataFrame({"aspect": [1.0], "pores": [4]})
    grid = {"geometry": "ellipse", "eps": 0.1}
    with pytest.warns(UserWarning, match="name the columns"):
        as_label = run_sweep(Sweep(grid, cases=table))
    named = {"file": table, "columns": {"aspect": "aspect", "pores": "pores"}}
    means = [each.gmfpt.item() for each in (as_label, run_sweep(Sweep(grid, cases=named)))]
    assert_allclose(means, [solve(Disk(0.1, pores=n)).gmfpt() for n in (1, 4)], rtol=1e-8)


def test_a_search_counts_the_pores_of_an_ellipse(tmp_path):
    target = solve(Ellipse(0.02, 0.6, pores=20)).gmfpt()
    (tmp_path / "w.toml").write_text(
        '[grid]\ngeometry = "ellipse"\naspect = 0.6\npores = 20\neps = [0.002, 0.05]\n'
        f'[find]\nover = "eps"\nequals = {target}\n'
    )
    workflows.run(tmp_path / "w.toml", tmp_path / "s")
    assert loaded(tmp_path / "s", "found").eps_found == pytest.approx(0.02, rel=1e-6)


@pytest.mark.slow
def test_a_fit_of_the_width_of_an_ellipses_pores(tmp_path):
    times = solve(Ellipse(0.01, 0.6, pores=20), rtol=1e-4).sample(3000, rng=0) * 16 / 5
    np.savetxt(tmp_path / "t.csv", 0.05 * np.ceil(times / 0.05), header="time (s)")
    (tmp_path / "w.toml").write_text(
        '[units]\nlength = "4 µm"\ndiffusivity = "5 µm²/s"\n[grid]\ngeometry = "ellipse"\n'
        'aspect = 0.6\npores = 20\nwidth = ["10 nm", "20000 nm"]\n'
        '[fit]\ntimes = "t.csv"\nfree = "width"\nframe = "0.05 s"\n',
        encoding="utf-8",
    )
    width = workflows.fit(tmp_path / "w.toml")["estimates"]["width"]
    assert 60 < width["low"] < 80 < width["high"] < 110


def test_a_fit_and_a_sample_refuse_what_their_start_makes_matter(tmp_path):
    np.savetxt(tmp_path / "t.csv", np.arange(1.0, 30), header="time")
    (tmp_path / "w.toml").write_text(
        '[grid]\ngeometry = "disk"\neps = [0.1, 1]\nat = 1\nx = 0.5\n'
        '[fit]\ntimes = "t.csv"\nfree = "eps"\n'
    )
    assert "at asks for" in escape("fit", tmp_path / "w.toml", code=2)
    assert "at asks for" in escape("sample", tmp_path / "w.toml", "-o", tmp_path / "o.csv", code=2)


def test_the_commands_name_the_solver(tmp_path):
    assert as_json("--eps", 0.1)["solver"] == "modes"
    near_wall = as_json("--aspect", 0.5, "--eps", 0.1, "--x", 0.999, "--rtol", 1e-4)
    assert near_wall["solvers"] == {"gmfpt": "boundary integral", "mfpt": "mesh"}
    (tmp_path / "w.toml").write_text(
        '[grid]\ngeometry = ["ball", "sector"]\neps = 0.3\nphi = 1\npores = [1, 2]\n'
    )
    said = escape("run", tmp_path / "w.toml", "--dry-run")
    assert "solver modes: gmfpt, at 2 of 4 points" in said
    assert "solver caps: gmfpt, at 1 of 4 points" in said and "invalid at 1 of 4 points" in said


def test_the_walkers_have_a_seed_of_their_own():
    def run(*seeds):
        check = ("--check", "monte-carlo", "--walkers", 300, "--workers", 1, "--rtol", 1e-3)
        result = as_json("--geometry", "ball", "--eps", 0.5, *check, *seeds)
        return result["gmfpt"], result["checks"][0]["value"]

    assert run("--seed", 3) == run("--walker-seed", 3) != run()
    even = run("--pores", 2, "--walker-seed", 3)
    assert even[0] == pytest.approx(solve(Ball(0.5, pores=2), rtol=1e-3).gmfpt())
    assert "needs --check" in escape("solve", "--eps", 1, "--walker-seed", 1, code=2)


def test_a_released_store_with_ignored_inputs(tmp_path):
    old = tmp_path / "old"
    shutil.unpack_archive(REFERENCE / "format-3-ignored.zarr.zip", old)
    before = files(old)
    assert sum(json.loads(escape("status", old, "--json"))["outdated"].values()) == 6
    for command in (("status", old), ("run", old, "-o", old), ("export", old, tmp_path / "a.csv")):
        assert "pores was ignored" in escape(*command)
    assert files(old) == before and (loaded(old).status == 1).all()
    with pytest.warns(UserWarning) as warned:
        workflows.run(old, old)
    assert "earlier release" in str(warned[0].message)
    said = escape("run", old, "-o", tmp_path / "new", "--reuse", old)
    assert "6 computed, 6 reused" in said and "7 ok, 5 invalid" in said and "earlier" not in said
    four = loaded(tmp_path / "new").gmfpt.sel(geometry="ellipse", mu=0, pores=4)
    assert four == pytest.approx(solve(Ellipse(0.1, 0.7, pores=4)).gmfpt())


def test_reuse_neither_fills_an_invalid_point_nor_mends_a_slit(tmp_path):
    grid = {"geometry": "rectangle", "eps": 0.1, "depth": 1}
    run_sweep(Sweep(grid), tmp_path / "a")
    data = run_sweep(Sweep(grid | {"mu": [0, 5]}), reuse=tmp_path / "a")
    assert data.status.values.tolist() == [1, 2]
    grid = {"eps": 0.2, "trap_x": 0.6, "trap_y": 0.2, "trap_radius": 0.1}
    run_sweep(Sweep(grid | {"geometry": "disk"}, rtol=1e-3), tmp_path / "b")
    slit = Sweep(grid | {"geometry": "sector", "phi": np.pi}, rtol=1e-3)
    assert run_sweep(slit, reuse=tmp_path / "b").gmfpt == pytest.approx(1.0486, rel=1e-3)


def test_a_version_4_store_opens_and_resumes(tmp_path):
    old = tmp_path / "old"
    shutil.unpack_archive(REFERENCE / "format-4.zarr.zip", old)
    escape("verify", old)
    data = loaded(old)
    assert data.gmfpt.sel(eps=np.inf, aspect=0.5, pores=1) == pytest.approx(0.05)
    min(path for path in (old / "status" / "c").rglob("*") if path.is_file()).unlink()
    said = escape("run", old, "-o", old)
    assert "0 computed" not in said and "earlier release" not in said
    assert_allclose(loaded(old).gmfpt, data.gmfpt, rtol=2e-8)


def test_a_mirrored_map_swaps_the_exits(tmp_path, monkeypatch):
    starts = {"r": np.linspace(0.1, 0.9, 5), "theta": np.linspace(0, np.pi, 7), "exit": [2, 3]}
    stored(tmp_path, {"geometry": "disk", "eps": 0.2, "pores": 3} | starts, "splitting", rtol=1e-4)
    painted = []
    paint = maps.Shape.paint

    def recording(shape, axes, r, theta, values, mirrored=None, **look):
        painted.append(mirrored)
        return paint(shape, axes, r, theta, values, mirrored, **look)

    monkeypatch.setattr(maps.Shape, "paint", recording)
    workflows.plot(tmp_path / "s")
    truth = solve(Disk(0.2, pores=3)).splitting(2, starts["r"][:, None], -starts["theta"])
    assert_allclose(painted[0], truth, atol=1e-4)


THREADS = """
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits
from sweeps import Sweep, run_sweep
from sweeps.execution import tasks

def counts():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

def watched(*arguments, solve=tasks.solve_block):
    solve(*arguments)
    during.extend(counts())

during = []
tasks.solve_block = watched
threadpool_limits(2)
options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
options["worker_dashboard_address"] = "127.0.0.1:0"
options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
with LocalCluster(n_workers=1, processes=False, **options) as cluster, Client(cluster) as client:
    run_sweep(Sweep({"geometry": "cylinder", "eps": 0.5, "depth": 1}, rtol=0.1), client=client)
print(len(during) > 1, set(during), set(counts()))
"""


def test_tasks_use_one_blas_thread_and_give_the_others_back(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert subprocess.check_output([sys.executable, "-c", THREADS], text=True) == "True {1} {2}\n"


def test_exports_keep_the_warning_of_a_released_store(tmp_path):
    shutil.unpack_archive(REFERENCE / "format-3-ignored.zarr.zip", tmp_path / "old")
    for ending in ("csv", "xlsx"):
        escape("export", tmp_path / "old", tmp_path / f"a.{ending}")
    table = pd.read_csv(tmp_path / "a.csv")
    is_ignored = (table.geometry != "disk") & ((table.mu > 0) | (table.pores > 1))
    assert table.reason.fillna("").str.contains("earlier release").equals(is_ignored)
    sheets = pd.read_excel(tmp_path / "a.xlsx", sheet_name=None, header=None).values()
    assert any("points are from an earlier" in str(each.to_numpy().tolist()) for each in sheets)


def test_a_spread_from_an_earlier_release_is_doubted(tmp_path):
    grid = {"geometry": "rectangle", "eps": 0.1, "depth": 1, "mu": "0 ± 1"}
    with pytest.warns(UserWarning, match=r"\(100 %\)"):
        run_sweep(Sweep(grid), tmp_path / "s")
    assert "earlier release" not in escape("status", tmp_path / "s")
    root = json.loads((tmp_path / "s" / "zarr.json").read_text())
    root["attributes"]["format_version"] = 3
    (tmp_path / "s" / "zarr.json").write_text(json.dumps(root))
    assert "uncertain inputs are from an earlier release" in escape("status", tmp_path / "s")


def test_a_slit_is_no_part_of_the_perimeter():
    grid = {"geometry": "sector", "phi": np.pi, "eps": 0.3, "trap_x": 0.4, "trap_radius": [0, 0.1]}
    assert_allclose(run_sweep(Sweep(grid, ["perimeter"])).perimeter, 2 * np.pi)


def test_a_trap_changes_its_number_with_the_pores():
    grid = {"geometry": "disk", "eps": 0.1, "trap_radius": 0.1}
    with pytest.raises(InputError, match="numbered after the pores"):
        Sweep(grid | {"pores": "3 ± 0.7"}, ["global_splitting"])
    with pytest.warns(UserWarning, match="numbered after the pores"):
        run_sweep(Sweep(grid | {"pores": [1, 2]}, ["global_splitting"], rtol=1e-3))


@pytest.mark.parametrize("names", [["gmfpt", "decay_rates"], ["decay_rates", "gmfpt"]])
def test_an_invalid_point_says_which_other_values_are_unconverged(tmp_path, monkeypatch, names):
    monkeypatch.setattr(Batch, "mfpt", lambda *_: Estimate.failed()[None, None, None])
    grid = {"geometry": "ball", "eps": 0.3, "pores": 2, "mode": 2}
    data, reasons = stored(tmp_path, grid, *names, rtol=1e-2)
    assert (
        data.status == 2 and "gmfpt misses rtol" in str(reasons) and "decay_rates" in str(reasons)
    )


def test_the_values_that_an_invalid_point_keeps_are_checked():
    options = "--geometry ball --eps 0.5 --pores 2 --rtol 1e-3 --quantity gmfpt --mode 2"
    check = "--quantity decay_rates --check monte-carlo --walkers 300 --workers 1"
    said = escape("solve", *options.split(), *check.split())
    assert "only the first" in said and "agrees" in said


def test_a_start_in_x_alone_gives_the_mean_from_there():
    data = run_sweep(Sweep({"geometry": "disk", "eps": 0.1, "x": 0.5}, ["mean"]))
    assert data.mfpt == pytest.approx(solve(Disk(0.1)).mfpt(0.5, 0))


def test_python_names_an_axis_that_nothing_uses():
    with pytest.warns(UserWarning, match="depends on phi"):
        run_sweep(Sweep({"geometry": "disk", "eps": 0.1, "phi": [1, 2]}))

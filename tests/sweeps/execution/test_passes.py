"""Every pass of a run is cut by cost, shared, saved and resumed."""

import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from itertools import count

import kills
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import L_SHAPE, REFERENCE, assert_close, escape, files, filled, loaded

import workflows
from escape_core.batch import Batch
from escape_core.solvers.mesh.problem import MeshProblem
from sweeps import InputError, StoreError, Sweep, run_sweep
from sweeps.execution import dispatch, journal, tasks
from sweeps.execution.clusters import local_workers
from sweeps.execution.dispatch import Dispatcher
from sweeps.execution.passes import complete
from sweeps.execution.points import Points
from sweeps.execution.runner import InProcess, OnClient
from sweeps.execution.shared_sets import SharedSets, solve_on
from sweeps.execution.solving import solve_sets
from sweeps.grid.plan import Plan
from sweeps.grid.pools import pools
from sweeps.grid.quantities import QUANTITIES
from sweeps.storage.location import Location
from sweeps.storage.store import Store

EVERY_PASS = """\
[grid]
geometry = "annulus"
mu = "1 ± 0.1"
kappa_far = [0, 0.1, 0.2]
eps = 0.3
r_c = [0.1, 0.5, 0.9]
depth = [1, 2]
method = "exact"
[optimize]
over = "r_c"
[find]
over = "kappa_far"
equals = 1.2
"""
GROUPS = None, "uncertainty", "optimum", "found"


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr("sweeps.execution.uncertainty.TASK_SECONDS", 0.3)
    monkeypatch.setattr("workflows.optimize.roots.Roots._batch_size", 1)
    monkeypatch.setattr("workflows.optimize.optimum.Optimum._batch_size", 1)


@pytest.fixture
def clean(once, small_tasks):
    def run(folder):
        (folder / "w.toml").write_text(EVERY_PASS, encoding="utf-8")
        (folder / "said").write_text(escape("run", folder / "w.toml", "-o", folder / "s"))

    return once("every-pass", run)


def tasks_run(output):
    """For each pass after the points: how many tasks were run, and how many were kept."""
    lines = [line.split(": ") for line in output.splitlines() if line.startswith("Tasks for")]
    return {name[14:]: [int(x.split()[0]) for x in said.split(", ")] for name, said in lines}


@pytest.fixture
def stop_after(monkeypatch):
    """Ctrl-C, once so many tasks of a pass have ended."""

    def arrange(name, ended):
        usual, seen = tasks.Job.checkpointed, count()

        def stopping(job, key, compute):
            if key.startswith(name) and next(seen) == ended:
                raise KeyboardInterrupt
            return usual(job, key, compute)

        monkeypatch.setattr(tasks.Job, "checkpointed", stopping)

    return arrange


@pytest.fixture
def solved(monkeypatch):
    """Counts each problem that gets a mean time. A quick formula stands in for the solver."""
    seen = Counter()

    def counted(batch, question):
        sets = [tuple(x[row] for x in batch.sets.values()) for row in range(len(batch))]
        seen.update((batch.geometry.__name__, *each) for each in sets)
        return Batch.moment(batch, question.start, 0).scaled(batch.sets["eps"][:, None, None])

    monkeypatch.setitem(QUANTITIES, "gmfpt", replace(QUANTITIES["gmfpt"], compute=counted))
    return seen


@pytest.mark.parametrize(
    ("group", "label"),
    [("uncertainty", "uncertain inputs"), ("optimum", "optimum"), ("found", "found values")],
)
def test_a_stopped_pass_is_incomplete_and_only_its_rest_is_redone(
    clean, stop_after, tmp_path, group, label
):
    stop_after(group, 2)
    store = tmp_path / "s"
    assert "Stopped" in escape("run", clean / "w.toml", "-o", store, code=1)
    facts = json.loads(escape("status", store, "--json", code=1))
    assert not facts["complete"] and not facts["pending"] and facts["pending_groups"][0] == group
    assert f"the {label}; 2 checkpoints" in escape("status", store, code=1)
    assert label in escape("verify", store, code=1)
    assert label in escape("export", store, tmp_path / "a.csv", code=1)
    whole = tasks_run((clean / "said").read_text())[label][0]
    assert tasks_run(escape("run", store, "-o", store))[label] == [whole - 2, 2]
    assert files(store) == files(clean / "s")


def test_a_damaged_checkpoint_is_found_and_computed_again(clean, stop_after, tmp_path):
    stop_after("uncertainty", 2)
    escape("run", clean / "w.toml", "-o", store := tmp_path / "s", code=1)
    damaged = min(store.glob("checkpoints/*"))
    damaged.write_bytes(damaged.read_bytes().replace(b"\0\0\0\xf0?", b"\0\0\0\xf1?", 1))
    assert f"{damaged.name} fails its checksum" in escape("verify", store, code=1)
    assert tasks_run(escape("run", store, "-o", store))["uncertain inputs"][1] == 1
    assert files(store) == files(clean / "s")


def test_a_stopped_optimize_command_leaves_its_question_in_the_store(store, stop_after):
    stop_after("optimum", 1)
    escape("optimize", store, "--over", "r_c", "--workers", 1, code=1)
    assert "Pending: the optimum" in escape("status", store, code=1)
    assert tasks_run(escape("run", store, "-o", store, "--workers", 1))["optimum"][1] == 1
    assert "Minimum of gmfpt" in escape("status", store)


def test_a_stopped_optimize_command_keeps_the_earlier_optimum(store_with_optimum, stop_after):
    before = loaded(store_with_optimum, "optimum")
    stop_after("optimum", 0)
    escape("optimize", store_with_optimum, "--over", "eps", "--workers", 1, code=1)
    assert "Pending: the optimum" in escape("status", store_with_optimum, code=1)
    xr.testing.assert_identical(loaded(store_with_optimum, "optimum"), before)


def test_a_question_that_is_taken_out_of_the_file_is_no_longer_pending(clean, stop_after, tmp_path):
    stop_after("found", 1)
    escape("run", clean / "w.toml", "-o", store := tmp_path / "s", code=1)
    (tmp_path / "w.toml").write_text(EVERY_PASS.partition("[find]")[0], encoding="utf-8")
    escape("run", tmp_path / "w.toml", "-o", store)
    escape("status", store)
    assert not (store / "checkpoints").exists()


def test_parts_share_every_pass_and_the_last_finishes(clean, tmp_path):
    run = "run", clean / "w.toml", "-o", tmp_path / "s", "--part"
    first = tasks_run(escape(*run, "1/2"))
    escape("status", tmp_path / "s", code=1)
    last = tasks_run(escape(*run, "0/2"))
    for name, (whole, _) in tasks_run((clean / "said").read_text()).items():
        assert (first[name][0], last[name][0]) == (whole // 2, whole - whole // 2)
    assert files(tmp_path / "s") == files(clean / "s")


def test_every_store_to_reuse_gives_its_points_draws_and_searches(clean, tmp_path):
    for name, depths in (("a", "[1]"), ("b", "2")):
        text = EVERY_PASS.replace("depth = [1, 2]", f"depth = {depths}")
        (tmp_path / "w.toml").write_text(text, encoding="utf-8")
        escape("run", tmp_path / "w.toml", "-o", tmp_path / name)
    grown = EVERY_PASS.replace("[0, 0.1, 0.2]", "[0.2, 0.1, 0]")
    (tmp_path / "w.toml").write_text(grown, encoding="utf-8")
    reuse = "--reuse", tmp_path / "a", "--reuse", tmp_path / "b"
    said = escape("run", tmp_path / "w.toml", "-o", tmp_path / "s", *reuse)
    assert "0 computed, 18 reused" in said and not tasks_run(said)
    for group in GROUPS:
        data, expected = (loaded(each / "s", group) for each in (tmp_path, clean))
        assert_close(data.reindex_like(expected), expected, rtol=1e-7, atol=1e-8)


def test_reuse_takes_a_list_and_no_draws_of_another_deviation(tmp_path, solved):
    def sweep(eps, mu="1 ± 0.1"):
        return Sweep({"geometry": "disk", "eps": eps, "mu": mu})

    old = [tmp_path / "a", tmp_path / "b"]
    for path, eps in zip(old, (0.1, 0.2), strict=True):
        run_sweep(sweep(eps), path)
    solved.clear()
    assert run_sweep(sweep([0.1, 0.2]), reuse=old).gmfpt_mean.notnull().all() and not solved
    run_sweep(sweep([0.1, 0.2], "1 ± 0.2"), reuse=old)
    assert len(solved) > 8000


def test_a_mixed_sweep_has_few_files_and_solves_each_problem_once(tmp_path, solved):
    grid = {"geometry": ["annulus", "shell", "ellipse", "spheroid"], "aspect": 0.5}
    grid |= {"eps": np.geomspace(0.02, 1, 25), "r_c": np.linspace(0, 0.9, 100), "mu": np.arange(10)}
    data = run_sweep(Sweep(grid), tmp_path / "s")
    assert len(files(tmp_path / "s")) < 300
    assert len(solved) == 50_050 and set(solved.values()) == {1}
    assert (data.gmfpt.sel(mu=0) == data.eps).all()


def test_a_map_of_starts_makes_short_blocks():
    grid = {"geometry": "ellipse", "aspect": 0.5, "eps": 0.1, "at": np.linspace(0, 3, 200)}
    grid |= {"x": np.linspace(-1, 1, 31), "y": np.linspace(-0.5, 0.5, 21)}
    assert Plan.of(Sweep(grid, ["mfpt"])).chunks["at"] <= 2


def repeating_cases():
    eps = np.random.default_rng(0).choice(np.linspace(0.1, 0.9, 20), 90)
    cases = pd.DataFrame({"eps": eps, "geometry": ["spheroid", "disk", "cylinder"] * 30})
    return Sweep({"aspect": 0.5, "depth": 1, "r_c": [0.1, 0.2]}, cases=cases)


def idle_axes():
    grid = {"geometry": ["annulus", "spheroid"], "eps": [0.1, 0.2]}
    return Sweep(grid | {"r_c": np.linspace(0, 0.9, 7), "aspect": np.linspace(0.5, 2, 30)})


@pytest.mark.parametrize("sweep", [repeating_cases, idle_axes])
@pytest.mark.parametrize("parts", [1, 3])
def test_pools_solve_each_costly_problem_once(tmp_path, solved, sweep, parts):
    store = Store.create(tmp_path / "s", sweep := sweep())
    assert 1 < max(each.seconds for each in pools(sweep, store.plan)) < 3
    ends = [
        complete(Dispatcher(sweep, InProcess(), store, part=(i, parts)), []) for i in range(parts)
    ]
    assert ends == [False] * (parts - 1) + [True]
    assert {n for (kind, *_), n in solved.items() if kind in ("Spheroid", "Cylinder")} == {1}
    data = loaded(tmp_path / "s")
    assert (data.status == 1).all() and (data.gmfpt == data.eps).all()
    assert not (tmp_path / "s" / "checkpoints").exists()


def test_a_cell_in_scattered_rows_has_its_wall_set_up_once():
    outlines = {name: np.array(L_SHAPE) * (2 + i) for i, name in enumerate("abcdefgh")}
    cases = pd.DataFrame({"outline": [*outlines] * 3, "eps": np.repeat([0.1, 0.2, 0.3], 8)})
    sweep = Sweep({"geometry": "outline", "outline": outlines, "smoothing": 0.2}, cases=cases)
    cells = [set(each.along["case"] % 8) for each in pools(sweep, Plan.of(sweep))]
    assert sorted(cell for each in cells for cell in each) == list(range(8))


@pytest.mark.filterwarnings("ignore:nothing in this sweep depends")
def test_a_stop_keeps_the_pools(tmp_path, solved, stop_after):
    stop_after("points", 2)
    with pytest.raises(KeyboardInterrupt):
        run_sweep(repeating_cases(), tmp_path / "s")
    data = run_sweep(repeating_cases(), tmp_path / "s")
    assert {n for (kind, *_), n in solved.items() if kind != "Disk"} == {1}
    assert (data.gmfpt == data.eps).all()


def test_an_old_store_with_one_long_block_gets_short_tasks(tmp_path, solved, monkeypatch):
    sweep = Sweep({"geometry": "spheroid", "aspect": 0.5, "eps": np.linspace(0.1, 1, 40)})
    with monkeypatch.context() as patch:
        patch.setattr(Plan, "of", lambda sweep: Plan({"eps": 40}, {"eps": 40}))
        store = Store.create(tmp_path / "s", sweep)
    assert filled(store).tasks["points", "computed"] >= 6 and set(solved.values()) == {1}


@pytest.mark.parametrize(
    "grid",
    [
        {"geometry": "spheroid", "aspect": 0.5, "eps": [0.3, 0.4, 0.5, 0.6], "x": 0.1},
        # The boundary integral leaves a start so near the wall to the mesh.
        {"geometry": "ellipse", "aspect": 0.5, "eps": [0.3, 0.4, 0.5, 0.6], "y": 0.499},
    ],
    ids=["mesh", "fallback"],
)
def test_a_task_that_takes_longer_than_planned_saves_as_it_goes(tmp_path, monkeypatch, grid):
    sweep = Sweep(grid, ["mfpt"], rtol=1e-3)
    meshed, usual = [], MeshProblem.set_up.__func__

    def set_up(cls, geometry, sets, settings):
        meshed.extend(sets["eps"])
        if len(meshed) == 4:
            raise KeyboardInterrupt
        return usual(cls, geometry, sets, settings)

    expected = run_sweep(sweep).mfpt
    monkeypatch.setattr(MeshProblem, "set_up", classmethod(set_up))
    monkeypatch.setattr(Plan, "of", lambda sweep: Plan({"eps": 4}, {"eps": 4}))
    monkeypatch.setattr(journal, "_SAVE_EVERY", 0)
    monkeypatch.setattr(journal, "_WORTH_KEEPING", 0)
    with pytest.raises(KeyboardInterrupt):
        run_sweep(sweep, tmp_path / "s")
    assert_allclose(run_sweep(sweep, tmp_path / "s").mfpt, expected, rtol=1e-13)
    assert meshed == [0.3, 0.4, 0.5, 0.6, 0.6]


def test_random_kills_resume_to_the_clean_values(tmp_path):
    rng = np.random.default_rng(0)
    hit = kills.stop_and_resume(tmp_path, EVERY_PASS, rng, 4, most_workers=1)
    assert hit.total() == 4


def test_a_half_finished_store_with_checkpoints_resumes(clean, tmp_path):
    shutil.unpack_archive(REFERENCE / "format-4-half.zarr.zip", store := tmp_path / "s")
    assert "2 checkpoints keep" in escape("status", store, code=1)
    assert tasks_run(escape("run", store, "-o", store))["uncertain inputs"][1] == 2
    for group in GROUPS:
        expected = loaded(clean / "s", group)
        assert_close(loaded(store, group), expected, rtol=1e-6, atol=1e-7)


def test_the_points_that_keep_killing_workers_are_named(tmp_path):
    class Fragile(InProcess):
        def run(self, calls, done, lost):
            for call in calls:
                lost(call) if call.args[0].endswith("-1") else done(call())

    sweep = Sweep({"geometry": "annulus", "eps": [0.1, 0.2, 0.3, 0.4], "r_c": [0.3, 0.5, 0.6]})
    dispatcher = Dispatcher(sweep, Fragile(), Store.create(tmp_path / "s", sweep))
    Points(dispatcher).fill()
    with pytest.raises(StoreError, match=r"lack of memory:\n  eps = 0.2, r_c = 0.3 to 0.6\n"):
        dispatcher.check_losses()
    assert loaded(tmp_path / "s").status.min("r_c").values.tolist() == [1, 0, 1, 1]


@pytest.mark.slow
def test_a_real_worker_that_is_killed_again_and_again(tmp_path):
    sweep = Sweep({"geometry": "disk", "eps": np.arange(1, 9) / 10})
    some = [
        dispatch.Task(
            f"test-{i}", (lambda: os._exit(9)) if i == 2 else dict, 1, lambda i=i: {"eps": [i]}
        )
        for i in range(8)
    ]
    with local_workers(2) as runner, pytest.raises(StoreError, match=r"memory:\n  eps = 0.3\nGive"):
        Dispatcher(sweep, runner).map(some)


def test_the_advice_works_after_a_stop_during_overwrite(store, tmp_path, monkeypatch):
    (tmp_path / "w.toml").write_text('[grid]\ngeometry = "disk"\neps = 1')
    run = "run", tmp_path / "w.toml", "-o", store, "--overwrite"
    usual, removed = Location.remove, count()

    def remove(location, key):
        if next(removed) == 9:
            raise KeyboardInterrupt
        usual(location, key)

    monkeypatch.setattr(Location, "remove", remove)
    assert "Run the same command again." in escape(*run, code=1)
    escape(*run)
    assert loaded(store).status == 1


def test_sets_are_cut_by_cost_and_come_back_in_order(solved):
    sweep = Sweep({"geometry": ["disk", "spheroid"], "aspect": 0.5, "eps": 0.1})
    rng = np.random.default_rng(0)
    values = sweep.parameter_values({"geometry": rng.integers(2, size=200)})
    values["eps"] = rng.choice(np.linspace(0.1, 3.5, 30), 200)
    sets = SharedSets(sweep, values, 200)
    assert 4 <= len(list(sets.pieces())) <= 8
    results = solve_on(InProcess(), sweep, values, 200)
    assert set(solved.values()) == {1}
    expected = solve_sets(sweep, values, 200)
    for name, column in results.columns.items():
        np.testing.assert_array_equal(column, expected.columns[name])


def test_the_workers_share_the_cells_of_a_fit(client, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": rng.exponential(2, 60), "r_c": np.repeat([0.2, 0.4, 0.6], 20)})
    table.to_csv(tmp_path / "times.csv", index=False)
    (tmp_path / "w.toml").write_text(
        '[grid]\ngeometry = "annulus"\neps = [0.05, 1]\n[fit]\ntimes = "times.csv"\nfree = "eps"\n'
    )
    alone = workflows.fit(tmp_path / "w.toml")["estimates"]["eps"]
    del alone["units"], alone["determined"]
    monkeypatch.setattr("workflows.runs.fit._WORTH_SHARING", 0)
    sizes, usual = [], OnClient.map
    monkeypatch.setattr(OnClient, "map", lambda own, x: sizes.append(len(x)) or usual(own, x))
    shared = workflows.fit(tmp_path / "w.toml", client=client)["estimates"]["eps"]
    assert {name: shared[name] for name in alone} == pytest.approx(alone, rel=1e-4)
    assert len(sizes) > 5 and max(sizes) >= 3


def test_workers_from_a_plain_script(tmp_path):
    (tmp_path / "script.py").write_text(
        "from sweeps import Sweep, run_sweep\nprint('once')\n"
        "sweep = Sweep({'geometry': 'disk', 'eps': [1, 'pi']})\n"
        "print(run_sweep(sweep, workers=2).gmfpt[1].item(), __file__[-9:])\n"
    )
    output = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
    assert output.split() == ["once", "0.125", "script.py"]


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 1.5}, {"workers": 2, "client": 1}])
def test_bad_workers_leave_no_store(tmp_path, options):
    with pytest.raises(InputError, match="workers"):
        run_sweep(Sweep({"geometry": "disk", "eps": 1}), tmp_path / "s", **options)
    assert not (tmp_path / "s").exists()


def test_the_forecast_covers_every_pass(clean):
    lines = dict(
        x.split(None, 1) for x in escape("run", clean / "w.toml", "--dry-run").splitlines()
    )
    parts = [each.rsplit(" ", 2) for each in lines["split"].split("; ")]
    assert [name for name, *_ in parts] == [
        "points",
        "uncertain inputs",
        "optimum",
        "found values",
        "start-up",
    ]
    assert all(float(number) > 0 for _, number, _ in parts)
    assert len(files(clean / "s")) <= int(lines["files"].split()[-1])


def test_a_dry_run_refuses_the_stores_that_a_run_would(clean, store, tmp_path):
    for command in (["run"], ["submit", "--parts", 2]):
        dry = *command, clean / "w.toml", "--dry-run", "-o"
        assert "different sweep" in escape(*dry, store, code=2)
        assert "does not exist" in escape(*dry, tmp_path / "s", "--reuse", tmp_path / "t", code=2)
    escape(*dry, tmp_path / "s")
    assert not (tmp_path / "s").exists()


def test_a_damaged_group_is_not_complete(clean, tmp_path):
    shutil.copytree(clean / "s", tmp_path / "s")
    next((tmp_path / "s").glob("uncertainty/gmfpt_sd/c/*/*/*")).write_bytes(b"damaged")
    assert "Pending: the uncertain inputs" in escape("status", tmp_path / "s", code=1)


def test_an_interrupt_that_a_library_has_replaced_fails_no_point(monkeypatch):
    def interrupted(*_):
        raise ImportError("initialization failed") from KeyboardInterrupt()

    monkeypatch.setattr("sweeps.grid.batches.SharedBatch.answer", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run_sweep(Sweep({"geometry": "disk", "eps": [0.1, 0.2]}))

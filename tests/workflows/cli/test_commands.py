import json
import os
import shlex
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from support import SMALL, escape, files, files_of_at_most, loaded, start

from escape_core import Annulus, Disk, solve
from escape_core.solvers.modes.exact import Exact
from sweeps.execution.runner import InProcess, OnClient
from workflows.cli import escape as commands
from workflows.single.crosscheck import walk

AWKWARD = 'it\'s "a" $(touch pwned) `id` #1'


@pytest.mark.parametrize("name", commands.commands)
def test_help(name):
    assert "Usage:" in escape(name, "--help") and name in escape("--help")


def test_solve():
    arguments = shlex.split(
        "solve --geometry Annulus --eps pi/24 --r-c 0.7 --r 0.9 --theta 0 --t 1"
    )
    answer, solution = json.loads(escape(*arguments, "--json")), solve(Annulus(np.pi / 24, 0.7))
    assert answer["mfpt"] == solution.mfpt(0.9, 0) and answer["status"] == "ok"
    assert answer["survival"] == solution.survival(1, 0.9, 0)
    assert f"gmfpt = {solution.gmfpt():.12g}" in escape(*arguments)
    assert "unconverged" in escape("solve", "--eps", 1, "--r-c", 0.5, "--mu=-3000")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve --geometry disk --eps 4", "cannot exceed pi"),
        ("solve --geometry disk --eps 1 --r-c 0.5", "--r-c has no effect"),
        ("solve --geometry disk --eps 1 --r 2 --theta 0", "outside"),
        ("solve --geometry disk --eps 1 --r 0.5", "needs theta"),
        ("solve --geometry annulus --eps 1", "needs r_c"),
        (
            "solve --geometry disk --eps 1 --quantity tail_prefactor --r 0 --theta 0 --check fem",
            "none of",
        ),
        ("run optimal-anulus -o x", "did you mean 'optimal-annulus'"),
        ("run absent.toml -o x", "does not exist"),
        ("run starter", "-o OUT.zarr"),
        ("run starter -o x --part 2/2", "I/N"),
        ("run starter -o x --reuse absent", "does not exist"),
        ("run starter -o x --scheduler absent.json", "scheduler file"),
        ("run starter -o nonesuch://x", "nonesuch"),
        ("run starter -o memory://x", "would vanish"),
        ("status absent", "does not exist"),
        ("verify . --repair", "not an escape-sweeps store"),
        ("plot .", "not an escape-sweeps store"),
        ("init nonesuch", "unknown recipe"),
    ],
)
def test_bad_input_is_one_line_and_changes_nothing(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert message in escape(*shlex.split(arguments), code=2).splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_init_then_dry_run_then_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "optimal-annulus" in escape("init", "--list")
    escape("init")
    assert "exists" in escape("init", code=2)
    forecast = dict(
        line.split(None, 1) for line in escape("run", "starter.toml", "--dry-run").splitlines()
    )
    assert [path.name for path in tmp_path.iterdir()] == ["starter.toml"]
    assert "builds" in escape("run", "starter.toml", "-o", "s.zarr", "--workers", 1, "--verbose")
    facts = json.loads(escape("status", "s.zarr", "--json"))
    assert (forecast["points"], forecast["tasks"]) == (f"{facts['ok']:,}", str(facts["blocks"]))
    assert len(files("s.zarr")) <= int(forecast["files"].split()[-1])


def test_a_scheduler_by_address_or_file(client, workflow, finished, tmp_path):
    client.write_scheduler_file(tmp_path / "scheduler.json")
    for name, where in (("a", client.scheduler.address), ("b", tmp_path / "scheduler.json")):
        escape("run", workflow, "-o", tmp_path / name, "--scheduler", where)
        assert files(tmp_path / name) == files(finished)


def test_checks_agree_with_the_solver_and_expose_an_error(monkeypatch):
    arguments = shlex.split("solve --geometry rectangle --eps 1 --depth 1 --t 0.5 --walkers 5000")
    checks = json.loads(escape(*arguments, "--check", "fem", "--check", "monte-carlo", "--json"))[
        "checks"
    ]
    assert len(checks) == 6 and all(check["agrees"] for check in checks)
    right = Exact.coupling
    monkeypatch.setattr(
        Exact, "coupling", lambda *a: replace(own := right(*a), constant=1.25 * own.constant)
    )
    for check in ("fem", "monte-carlo"):
        assert "DISAGREES" in escape(*arguments[:7], "--walkers", 5000, "--check", check, code=1)


@pytest.mark.parametrize("lid", ["free", "no_slip"])
def test_slip_length_by_finite_elements(lid):
    output = escape(
        "solve", "--geometry", "channel", "--eps", 1, "--depth", 1, "--lid", lid, "--check", "fem"
    )
    assert output.count(": agrees") == 3


def test_walkers_do_not_depend_on_the_workers(client):
    alone, shared = (
        walk(Disk(2), None, 6000, 7, runner) for runner in (InProcess(), OnClient(client))
    )
    assert alone.size == 6000 and np.array_equal(alone, shared)


def test_submitted_scripts_keep_text_as_text(tmp_path, monkeypatch, finished):
    """A stand-in for sbatch records its calls; the scripts then run as SLURM would run them."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sbatch").write_text(
        f'#!/bin/sh\necho "$@" >> {tmp_path}/calls\necho "41;cluster"\n'
    )
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    source, out = tmp_path / f"{AWKWARD}.toml", tmp_path / f"{AWKWARD}.zarr"
    source.write_text(SMALL.replace('"Small"', json.dumps(f"{AWKWARD}\ntouch pwned")))
    arguments = ("submit", source, "-o", out, "--parts", 3, "--time", "1:00:00")
    shown = escape(*arguments, "--dry-run")
    assert "#SBATCH --array=0-2" in shown and "#SBATCH --time=1:00:00" in shown and not out.exists()
    assert "line break" in escape(*arguments, "--account", "a\ntouch pwned", code=2)
    escape(*arguments)
    assert "--dependency=afterany:41 final.sh" in (tmp_path / "calls").read_text()
    source.unlink()
    for script in ("parts.sh", "final.sh"):
        command = ["sh", f"{out}.slurm/{script}"]
        subprocess.run(command, env=os.environ | {"SLURM_ARRAY_TASK_ID": "1"}, check=True)
    xr.testing.assert_equal(loaded(out), loaded(finished))
    assert not list(tmp_path.rglob("pwned"))


def test_repeated_options_give_a_labelled_row_each():
    arguments = shlex.split("solve --geometry disk --eps 0.01 --eps 0.02 --t 1 --t 2")
    printed, rows = escape(*arguments), json.loads(escape(*arguments, "--json"))["rows"]
    assert [(row["eps"], row["t"]) for row in rows] == [(0.01, 1), (0.01, 2), (0.02, 1), (0.02, 2)]
    for row in rows:
        solution = solve(Disk(row["eps"]))
        assert row["global_survival"] == pytest.approx(solution.survival(row["t"]), abs=1e-8)
        label = f"eps = {row['eps']}, t = {row['t']:g}"
        assert f"{label}: global_survival = {row['global_survival']:.12g}" in printed
        assert f"eps = {row['eps']}: gmfpt = {solution.gmfpt():.9g}"[:-1] in printed


def test_any_other_repeated_option_gets_a_warning():
    printed = escape(*shlex.split("solve --geometry disk --eps 1 --rtol 1e-3 --rtol 1e-4"))
    assert "--rtol takes one value" in printed


def test_init_on_a_full_disk_leaves_no_file(tmp_path):
    process = start("init", cwd=tmp_path, **files_of_at_most(0))
    assert "cannot write" in process.communicate()[0] and not list(tmp_path.iterdir())

"""Real processes, killed, interrupted, starved of disk and run on top of each other."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from support import ESCAPE, escape, files, start, wait_for

from sweeps.execution.clusters import local_workers

LONG = """\
[grid]
geometry = "annulus"
eps = { start = 0.2, stop = 2.8, num = 24 }
r_c = { start = 0, stop = 0.95, num = 400 }
mu = [0, 1, 2, 3, 4, 5]
"""
OPTIMISED = (
    LONG.replace("{ start = 0.2, stop = 2.8, num = 24 }", "0.2") + '[optimize]\nover = "r_c"\n'
)


def undisturbed(once, name, text):
    def run(folder):
        (folder / "sweep.toml").write_text(text)
        escape("run", folder / "sweep.toml", "-o", folder / "clean.zarr", "--workers", 1)

    folder = once(name, run)
    return folder / "sweep.toml", files(folder / "clean.zarr")


@pytest.fixture(scope="module")
def long(once):
    return undisturbed(once, "long", LONG)


@pytest.fixture(scope="module")
def optimised(once):
    return undisturbed(once, "optimised", OPTIMISED)


def done_blocks(store):
    found = (p for p in store.glob("status/c/**/*") if p.is_file() and p.suffix != ".partial")
    return {path: path.stat().st_mtime_ns for path in found}


def begun(store):
    return lambda: (store / "status/c/1").exists() or (store / "status/c/2").exists()


def finish(workflow, store, clean):
    """Resume: finished blocks stay untouched, and the result is that of an undisturbed run."""
    before = done_blocks(store)
    escape("run", workflow, "-o", store, "--workers", 1)
    assert before.items() <= done_blocks(store).items()
    assert files(store) == clean


def assert_gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    wait_for(lambda: not any(map(alive, processes)), seconds=20)


@pytest.mark.parametrize(
    "moment", ["", "zarr.json", "gmfpt/c", "status/c", "optimum", "optimum/gain"]
)
def test_sigkill(optimised, tmp_path, moment):
    store = tmp_path / "s.zarr"
    process = start("run", optimised[0], "-o", store, "--workers", 1)
    wait_for((store / moment).exists, process)
    process.kill()
    process.communicate()
    finish(*optimised[:1], store, optimised[1])


@pytest.mark.parametrize(
    ("number", "workers", "whole_group"),
    [
        pytest.param(signal.SIGKILL, 2, False, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, 2, False, marks=pytest.mark.slow),
        (signal.SIGINT, 2, True),
        (signal.SIGTERM, 1, False),
    ],
)
def test_signals_leave_no_worker(long, tmp_path, number, workers, whole_group):
    store = tmp_path / "s.zarr"
    process = start("run", long[0], "-o", store, "--workers", workers, start_new_session=True)
    wait_for(begun(store), process)
    children = psutil.Process(process.pid).children(recursive=True)
    assert (len(children) >= 2) == (workers == 2)
    (os.killpg if whole_group else os.kill)(process.pid, number)
    output = process.communicate(timeout=60)[0]
    assert_gone(children)
    assert len(done_blocks(store)) < 24
    if number != signal.SIGKILL:
        assert process.returncode == 1 and "same command" in output and "Traceback" not in output
    finish(long[0], store, long[1])


MISLAID = """
import os, signal, time
import workflows.cli, workflows.files.workflow

def interrupt(*_):
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(5)

def in_a_finaliser():
    type("Future", (), {"__del__": interrupt})()

def swallowed():
    try:
        interrupt()
    except BaseException:
        pass

def replaced():
    try:
        interrupt()
    except BaseException:
        raise ImportError from None

def load(_):
    try:
        globals()[os.environ["HOW"]]()
        time.sleep(30)
        print("went on")
    finally:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.5)
        print("cleaned up")

workflows.files.workflow.load = load
workflows.cli.main()
"""


@pytest.mark.parametrize("how", ["in_a_finaliser", "swallowed", "replaced"])
def test_a_mislaid_interrupt_still_stops_and_a_second_spares_the_cleaning_up(how):
    command = [sys.executable, "-c", MISLAID, "run", "any.toml"]
    done = subprocess.run(command, env=os.environ | {"HOW": how}, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "cleaned up\n")
    assert "Stopped." in done.stderr and "Traceback" not in done.stderr


def test_a_killed_worker_is_survived(long, tmp_path):
    store = tmp_path / "s.zarr"
    process = start("run", long[0], "-o", store, "--workers", 2)
    wait_for(begun(store), process)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
    listening = {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"}
    assert listening == {"127.0.0.1"}
    workers_of(process)[0].kill()
    output = process.communicate(timeout=180)[0]
    assert process.returncode == 0, output
    assert files(store) == long[1]


def workers_of(process):
    children = psutil.Process(process.pid).children()
    commands = {child: child.as_dict(["cmdline"], ad_value=[])["cmdline"] for child in children}
    return [child for child, words in commands.items() if "spawn_main" in " ".join(words or [])]


@pytest.mark.slow
def test_a_worker_killed_as_it_starts_is_survived(long, tmp_path):
    process = start("run", long[0], "-o", tmp_path / "s", "--workers", 2)
    wait_for(lambda: workers_of(process), process)
    workers_of(process)[0].kill()
    output = process.communicate(timeout=180)[0]
    assert process.returncode == 0, output
    assert files(tmp_path / "s") == long[1]


def test_a_worker_that_dies_while_it_is_checked_is_survived():
    with local_workers(2) as runner:
        doomed = min(runner.client.run(os.getpid).values())
        runner.check_workers(lambda: os.getpid() == doomed and os._exit(1))
        assert doomed not in runner.map([os.getpid] * 8)


def test_ctrl_c_while_workers_start(long, tmp_path):
    process = start("run", long[0], "-o", tmp_path / "s", "--workers", 2, start_new_session=True)

    def importing():  # any earlier, Ctrl-C would end a worker without a word
        return any("numpy" in m.path for w in workers_of(process) for m in w.memory_maps())

    wait_for(importing, process)
    workers = workers_of(process)
    os.killpg(process.pid, signal.SIGINT)
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 1 and "same command" in output and "Traceback" not in output
    assert_gone(workers)


@pytest.mark.slow
def test_identical_runs_at_once(optimised, tmp_path):
    processes = [start("run", optimised[0], "-o", tmp_path / "s", "--workers", 1) for _ in range(3)]
    for process in processes:
        output = process.communicate(timeout=180)[0]
        assert process.returncode == 0, output
    assert files(tmp_path / "s") == optimised[1]


def test_parts_start_together_on_a_new_store(long, tmp_path):
    store = tmp_path / "s.zarr"
    processes = [
        start("run", long[0], "-o", store, "--part", f"{i}/4", "--workers", 1) for i in (3, 0, 2)
    ]
    for process in processes:
        output = process.communicate(timeout=180)[0]
        assert process.returncode == 0 and "14,400 computed" in output, output
    assert "14,400 pending" in escape("status", store, code=1)
    finish(long[0], store, long[1])


@pytest.mark.parametrize(
    ("mount", "cause"),
    [
        ("mount -t tmpfs -o size=400k none disk", "No space left"),
        ("mount -t tmpfs -o size=40k none disk", "No space left"),
        ("mount -t tmpfs -o ro none disk", "Read-only"),
    ],
)
def test_a_full_or_read_only_disk(long, tmp_path, mount, cause):
    (tmp_path / "disk").mkdir()
    private = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else []), "sh", "-c"]
    if not shutil.which("unshare") or subprocess.run([*private, mount], cwd=tmp_path).returncode:
        pytest.skip("this user cannot mount a small disk")
    command = shlex.join([*ESCAPE, "run", str(long[0]), "-o", "disk/s.zarr", "--workers", "1"])
    script = f"{mount} && {command}; echo exit $?; cp -r disk/s.zarr . 2>/dev/null"
    done = subprocess.run([*private, script], cwd=tmp_path, capture_output=True, text=True)
    assert "exit 1" in done.stdout and "Traceback" not in done.stderr
    assert re.search(f"cannot write to .*disk/s.zarr: {cause}", done.stderr), done.stderr
    finish(long[0], tmp_path / "s.zarr", long[1])

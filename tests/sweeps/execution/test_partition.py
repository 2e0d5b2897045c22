"""A scheduler and four workers, each in a network namespace of its own. One is cut off for a while.

`make test-network` runs this in a namespace that has nothing else, so that no packet leaves it.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client
from kills import assert_equal_to_rounding
from support import escape, loaded, start, wait_for

pytestmark = pytest.mark.network

WORKFLOW = """\
[grid]
geometry = "disk"
eps = "0.3 ± 0.05"
trap_radius = 0.1
trap_x = { start = -0.7, stop = 0.7, num = 8 }
[solver]
rtol = 1e-3
[optimize]
over = "trap_x"
"""
SCHEDULER = "tcp://10.77.0.10:8786"
# The scheduler gives a silent worker up after seconds, not minutes.
IMPATIENT = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "6s"}


def ip(*words):
    subprocess.run(["ip", *map(str, words)], check=True)


@pytest.fixture
def hosts():
    """Gives a function that starts a command on host N, whose address is 10.77.0.N."""
    links = json.loads(subprocess.check_output(["ip", "-json", "link"]))
    assert not any("UP" in x["flags"] and x["ifname"] != "lo" for x in links), "use the make target"

    def on_host(number, *command, **variables):
        ready = (
            "until ip link show eth0; do sleep 0.1; done; ip link set lo up; "
            f"ip addr add 10.77.0.{number}/24 dev eth0; ip link set eth0 up"
        )
        process = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", f'{ready}; exec "$@"', "sh", *command],
            env=os.environ | variables,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        stack.callback(lambda: (os.killpg(process.pid, 9), process.wait()))
        wait_for(
            lambda: (
                Path(f"/proc/{process.pid}/ns/net").readlink()
                != Path("/proc/self/ns/net").readlink()
            )
        )
        ip("link", "add", f"to{number}", "type", "veth", "peer", "eth0", "netns", process.pid)
        stack.callback(ip, "link", "delete", f"to{number}")
        ip("link", "set", f"to{number}", "master", "switch", "up")

    with ExitStack() as stack:
        ip("link", "set", "lo", "up")
        ip("link", "add", "switch", "type", "bridge")
        stack.callback(ip, "link", "delete", "switch")
        ip("addr", "add", "10.77.0.1/24", "dev", "switch")
        ip("link", "set", "switch", "up")
        yield on_host


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    (folder / "w.toml").write_text(WORKFLOW, encoding="utf-8")
    escape("run", folder / "w.toml", "-o", folder / "s", "--workers", 2)
    return folder


@pytest.mark.parametrize("during", ["points", "uncertainty"])
@pytest.mark.parametrize("is_given_up", [True, False])
def test_a_worker_is_cut_off_in_a_task_and_comes_back(hosts, clean, tmp_path, during, is_given_up):
    dask = sys.executable, "-m", "dask"
    quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    hosts(10, *dask, "scheduler", "--host", SCHEDULER, *quiet, **(IMPATIENT if is_given_up else {}))
    for number in range(11, 15):
        options = "--host", f"10.77.0.{number}", "--nthreads", "1", "--name", str(number)
        # A worker that finds itself alone for long ends. As a service would, this starts it again.
        again = "sh", "-c", 'while true; do "$@"; done', "sh"
        hosts(number, *again, *dask, "worker", SCHEDULER, *options, *quiet)
    with Client(SCHEDULER, timeout=90, set_as_default=False) as client:
        client.wait_for_workers(4, timeout=90)

        def is_present():
            return any("10.77.0.11" in address for address in client.nthreads())

        def is_busy():
            (address,) = (each for each in client.nthreads() if "10.77.0.11" in each)
            is_due = during == "points" or list((tmp_path / "s").glob(f"checkpoints/{during}-*"))
            return is_due and client.call_stack().get(address)

        process = start("run", clean / "w.toml", "-o", tmp_path / "s", "--scheduler", SCHEDULER)
        wait_for(is_busy, process, 300)
        ip("link", "set", "to11", "down")
        if is_given_up:
            wait_for(lambda: not is_present(), process)
        time.sleep(5)  # it still sees the store, and goes on writing to it
        ip("link", "set", "to11", "up")
        output = process.communicate(timeout=600)[0]
        assert process.returncode == 0, output
        wait_for(is_present)
    escape("verify", tmp_path / "s")
    for group in (None, "uncertainty", "optimum"):
        assert_equal_to_rounding(loaded(tmp_path / "s", group), loaded(clean / "s", group))

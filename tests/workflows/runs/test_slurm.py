"""Against a real SLURM: `make test-slurm`."""

import os
import re
import subprocess
import time

import pytest
from support import SMALL, escape, files, wait_for

from sweeps.execution.job_queues import JobQueue, queued_workers

pytestmark = pytest.mark.slurm

TABLE = '[cluster]\ntype = "slurm"\njobs = 2\ncores = 1\nmemory = "1GB"\nhost = "127.0.0.1"\n'
SWEEP = (
    SMALL.replace("[0.1, 0.5, 1.4, 4]", "[0.2, 0.21, 0.22, 0.23]") + '[optimize]\nover = "r_c"\n'
)


def queue_is_empty():
    return not subprocess.check_output(["squeue", "--noheader"])


@pytest.fixture
def local(tmp_path):
    (tmp_path / "w.toml").write_text(SWEEP)
    escape("run", tmp_path / "w.toml", "-o", tmp_path / "local.zarr", "--workers", 1)
    return files(tmp_path / "local.zarr")


def test_array_job(local, tmp_path):
    out = tmp_path / 'it\'s "a" $(b) %j.zarr'
    escape(
        "submit",
        tmp_path / "w.toml",
        "-o",
        out,
        "--parts",
        3,
        "--time",
        "5",
        "--sbatch=--comment=a #b",
    )
    wait_for(queue_is_empty, seconds=240)
    logs = {path.name: path.read_text() for path in out.with_suffix(".zarr.slurm").glob("*.log")}
    assert files(out) == local, logs
    assert len(logs) == 4 and any(
        " 0 computed" in text for name, text in logs.items() if "final" in name
    )


def test_slurm_cluster(local, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "w.toml").write_text(SWEEP + TABLE)
    assert "slurm jobs" in escape("run", "w.toml", "-o", "queued.zarr")
    assert files("queued.zarr") == local and list(tmp_path.glob("slurm-*.out"))
    wait_for(queue_is_empty)


def test_jobs_of_two_cores_are_replaced_at_their_time_limit(tmp_path, monkeypatch):
    """SLURM's shortest limit is a minute, and it looks every half minute."""
    monkeypatch.chdir(tmp_path)
    options = {"cores": 2, "memory": "2GB", "host": "127.0.0.1", "walltime": "00:01:00"}
    served = []

    def work():
        time.sleep(0.5)
        return os.environ["SLURM_JOB_ID"], os.getpid()

    def tasks():
        while len({job for job, _ in served}) < 2:
            yield work

    with queued_workers(JobQueue("slurm", 1, options)) as runner:
        runner.run(tasks(), served.append)
    first = served[0][0]
    assert "TIME LIMIT" in (tmp_path / f"slurm-{first}.out").read_text()
    assert len({pid for job, pid in served if job != first}) == 2
    wait_for(queue_is_empty)


def test_a_job_that_dies_at_once_is_reported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "w.toml").write_text(f'{SWEEP}{TABLE}job_script_prologue = ["exit 1"]')
    printed = escape("run", "w.toml", "-o", "queued.zarr", code=1)
    assert re.search(r"Error: job \d+ ended before .*slurm-\d+\.out", printed)
    wait_for(queue_is_empty)

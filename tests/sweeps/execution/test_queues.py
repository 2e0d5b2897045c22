"""Job queues, with stand-ins for their commands that run each job as a process."""

import os
import signal
import subprocess
import sys
import time
from functools import partial

import dask
import psutil
import pytest
from support import SMALL, escape, files, start, wait_for

from sweeps import InputError, StoreError
from sweeps.execution import job_pool
from sweeps.execution.job_queues import JobQueue, queued_workers
from sweeps.execution.queue_dialects import QUEUES
from sweeps.execution.runner import available_cores

OPTIONS = {"cores": 2, "memory": "2GB", "host": "127.0.0.1"}
TABLE = '[cluster]\ntype = "slurm"\ncores = 1\nmemory = "1GB"\nhost = "127.0.0.1"\n'
# A job's number is the id of its process group.
SLURM = {
    "sbatch": """
        if [ -s refusals ] && [ "$(cat refusals)" -gt 0 ]; then
            echo $(($(cat refusals) - 1)) > refusals; echo "QOSMaxSubmitJobPerUserLimit" >&2; exit 1
        fi
        script=$(mktemp -p .); cp "$1" "$script"
        if [ -e hold ]; then echo "exec sleep 100" > "$script"; fi
        setsid sh -c "exec bash $script > slurm-\\$\\$.out 2>&1" < /dev/null > /dev/null 2>&1 &
        echo $! >> jobs; echo "Submitted batch job $!"
    """,
    "squeue": """
        state=RUNNING; if [ -e hold ]; then state=PENDING; fi
        for job in $(cat jobs); do
            if grep -qs '^State:.[^Z]' /proc/$job/status; then echo "$job $state"; fi
        done
    """,
    "scancel": "for job; do echo $job >> cancelled; kill -9 -$job; done",
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(job_pool, "BACK_OFF", (0.1, 0.2, 0.4))

    def commands(bodies):
        for name, body in bodies.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name).chmod(0o755)

    return commands


@pytest.fixture
def jobs(install, tmp_path):
    install(SLURM)
    (tmp_path / "jobs").touch()
    return lambda: list(map(int, (tmp_path / "jobs").read_text().split()))


@pytest.mark.slow
def test_a_job_of_two_workers_is_replaced_after_a_refusal(jobs, tmp_path, capsys):
    with queued_workers(JobQueue("slurm", 1, OPTIONS)) as runner:
        (tmp_path / "refusals").write_text("2")
        os.killpg(jobs()[0], signal.SIGKILL)
        assert set(runner.map([os.getpgrp] * 4)) == {jobs()[1]}
    assert capsys.readouterr().err.count("QOSMaxSubmitJobPerUserLimit") == 2
    assert str(jobs()[1]) in (tmp_path / "cancelled").read_text()


def test_a_queue_that_keeps_refusing_stops_the_run_in_its_own_words(jobs, tmp_path):
    with queued_workers(JobQueue("slurm", 1, OPTIONS)) as runner:
        (tmp_path / "refusals").write_text("100")
        os.killpg(jobs()[0], signal.SIGKILL)
        with pytest.raises(StoreError, match=r"refused 4 .*QOSMaxSubmitJobPerUserLimit"):
            runner.map([int])


def test_jobs_that_die_before_they_connect_are_traced_to_their_log(jobs, tmp_path):
    prologue = 'job_script_prologue = ["echo no such module", "exit 1"]'
    (tmp_path / "w.toml").write_text(SMALL + TABLE + prologue)
    error = escape("run", "w.toml", "-o", "s", code=1).split("Error:")[1]
    assert "before its workers connected" in error
    assert f"slurm-{jobs()[-1]}.out, which ends: no such module" in error


def test_queued_jobs_are_reported_and_cancelled_on_hangup(jobs, tmp_path):
    (tmp_path / "hold").touch()
    (tmp_path / "w.toml").write_text(SMALL + TABLE + "jobs = 2")
    # Under nohup, the command would inherit the order to ignore the signal.
    heeding = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    process = start("run", "w.toml", "-o", "s", preexec_fn=heeding)
    assert any("2 jobs are queued" in line for line in process.stdout)
    process.send_signal(signal.SIGHUP)
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 1 and "Traceback" not in output
    assert list(map(int, (tmp_path / "cancelled").read_text().split())) == jobs()


@pytest.mark.parametrize("name", ["SQUEUE_STATES", "SCANCEL_STATE", "LSB_BJOBS_FORMAT"])
def test_the_shells_filters_do_not_reach_the_queue(monkeypatch, name):
    monkeypatch.setenv(name, "RUNNING")
    monkeypatch.setenv("SBATCH_ACCOUNT", "ours")
    seen = job_pool._ask(["env"])
    assert f"{name}=" not in seen and "SBATCH_ACCOUNT=ours" in seen


def test_a_sweep_finishes_although_the_queue_cannot_be_asked(jobs, install, finished, tmp_path):
    install({"squeue": "echo controller down >&2; exit 1"})
    (tmp_path / "w.toml").write_text(SMALL + TABLE)
    assert "controller down" in escape("run", "w.toml", "-o", "s")
    assert files("s") == files(finished)


def script_for(kind, install, tmp_path, **options):
    refuse = 'cat "$@" > script; echo no such account >&2; exit 1'
    install(dict.fromkeys(("sbatch", "qsub", "bsub"), refuse))
    with (
        pytest.raises(InputError, match=r"could not be submitted.*no such account"),
        queued_workers(JobQueue(kind, 1, OPTIONS | options)),
    ):
        pass
    return (tmp_path / "script").read_text()


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["--cpus-per-task=16", "--mem=15G", "-t 01:00:30"]),
        ("pbs", ["ncpus=16:mem=15GB", "walltime=01:00:30"]),
        ("sge", ["-pe smp 16", "-l mem_free=954M", "h_rt=01:00:30"]),
        ("lsf", ["-n 16", "-W 1:01\n"]),
    ],
)
def test_each_header_asks_for_cores_memory_and_time(kind, lines, install, tmp_path):
    script = script_for(kind, install, tmp_path, cores=16, memory="16GB", walltime="01:00:30")
    assert all(line in script for line in lines), script


def test_site_settings_are_merged(install, tmp_path):
    site = {
        "jobqueue.sge.worker-extra-args": ["--lifetime", "55m"],
        "jobqueue.sge.scheduler-options": {"contact_address": "tcp://127.0.0.1:4711"},
        "jobqueue.sge.job-extra-directives": ["-pe threads 2"],
        "jobqueue.sge.resource-spec": "h_vmem=3G",
    }
    with dask.config.set(site):
        script = script_for("sge", install, tmp_path, worker_extra_args=["--resources", "a=1"])
    for part in ("--lifetime 55m --resources a=1", "127.0.0.1:4711", "-pe threads", "h_vmem"):
        assert part in script
    assert "smp" not in script and "mem_free" not in script


def test_an_unknown_key_is_named():
    with (
        pytest.raises(InputError, match="did you mean 'walltime'"),
        queued_workers(JobQueue("pbs", 1, {"waltime": 1})),
    ):
        pass


@pytest.mark.parametrize(
    ("kind", "printed", "state"),
    [
        ("pbs", "Job id Name User Time Use S Queue\n7.head w me 0 Q a\n8.head w me 0 C a", "Q"),
        ("sge", "job-ID prior name user state\n 7 0.5 w me qw 1/1\n 8 0.5 w me Eqw 1/1", "qw"),
        ("lsf", "JOBID USER STAT QUEUE\n7 me PEND short\n8 me EXIT short", "PEND"),
    ],
)
def test_lists_of_jobs_are_read(kind, printed, state):
    assert QUEUES[kind].states(printed) == {"7": state}


@pytest.mark.parametrize(
    ("per_task", "on_node", "cores"),
    [("", "", 8), ("", "3", 3), ("2", "3", 2), ("0", "many", 8), ("64", "", 8)],
)
def test_slurm_limits_the_cores(per_task, on_node, cores, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8))
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", per_task)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", on_node)
    assert available_cores() == cores


SCHEDULER = """
import sys, time
from distributed import LocalCluster
quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
cluster = LocalCluster(n_workers=int(sys.argv[1]), threads_per_worker=1, processes=False,
    protocol="tcp", host="127.0.0.1", dashboard_address=None,
    worker_dashboard_address="127.0.0.1:0", scheduler_kwargs=quiet)
print(cluster.scheduler_address, flush=True)
time.sleep(200)
"""


@pytest.mark.parametrize("workers", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_lost_scheduler_is_one_message(workers, tmp_path):
    long = '[grid]\ngeometry = "disk"\neps = { start = 1, stop = 2, num = 3000 }\n'
    (tmp_path / "w.toml").write_text(long + "mu = { start = 1, stop = 2, num = 3000 }")
    command = [sys.executable, "-c", SCHEDULER, str(workers)]
    scheduler = psutil.Popen(command, stdout=subprocess.PIPE, text=True)
    try:
        address = scheduler.stdout.readline().strip()
        process = start("run", tmp_path / "w.toml", "-o", tmp_path / "s", "--scheduler", address)
        if workers:
            wait_for((tmp_path / "s/status/c").exists, process)
        else:
            assert any("has no worker" in line for line in process.stdout)
            time.sleep(0.2)
    finally:
        scheduler.kill()
        scheduler.communicate()
    output = process.communicate(timeout=100)[0]
    assert process.returncode == 1 and "scheduler was lost" in output, output
    assert "Traceback" not in output, output

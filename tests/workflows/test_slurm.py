"""Against a real SLURM: `make test-slurm`."""

import subprocess

import pytest
from support import SMALL, escape, files, wait_for

pytestmark = pytest.mark.slurm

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
    table = '[cluster]\ntype = "slurm"\njobs = 2\ncores = 1\nmemory = "1GB"\nhost = "127.0.0.1"\n'
    (tmp_path / "w.toml").write_text(SWEEP + table)
    assert "slurm jobs" in escape("run", "w.toml", "-o", "queued.zarr")
    assert files("queued.zarr") == local and list(tmp_path.glob("slurm-*.out"))
    wait_for(queue_is_empty)

"""Kernels run whatever has happened to their cache."""

import os
import pty
import resource
import subprocess
import sys

import pytest

KERNEL = """
from escape_core.numerics.compiled import compiled

@compiled
def double(x):
    return 2 * x

print(double(21))
"""


@pytest.fixture
def on_terminal(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)

    def run(**options):
        """What the terminal showed."""
        reader, terminal = pty.openpty()
        command = [sys.executable, "-B", tmp_path / "kernel.py"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        assert (
            subprocess.check_output(command, stderr=terminal, env=environment, **options) == b"42\n"
        )
        os.write(terminal, b".")
        shown = os.read(reader, 9999).decode()
        os.close(reader), os.close(terminal)
        return shown

    return run


@pytest.mark.parametrize("ending", ["nbi", pytest.param("nbc", marks=pytest.mark.slow)])
def test_a_truncated_cache_is_written_afresh(on_terminal, tmp_path, ending):
    assert "Compiling" in on_terminal()
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[:100])
    assert "Compiling" in on_terminal()
    assert on_terminal() == "."


def test_a_cache_that_cannot_be_written_is_done_without(on_terminal, tmp_path):
    on_terminal(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50)))
    assert not list(tmp_path.rglob("*.nbc"))

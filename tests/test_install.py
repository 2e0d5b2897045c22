"""The installed package works away from the checkout."""

import subprocess
import sys
import venv

import pytest
from support import ROOT

pytestmark = pytest.mark.slow


def output(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_recipe_runs_from_an_install(source, tmp_path):
    venv.create(tmp_path / "env", with_pip=True)
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        output(sys.executable, "-m", "build", "--wheel", "-o", tmp_path, ROOT, folder=tmp_path)
        (target,) = tmp_path.glob("*.whl")
    output(tmp_path / "env/bin/pip", "install", "--no-compile", target, folder=tmp_path)
    escape = tmp_path / "env/bin/escape"
    printed = output(escape, "run", "optimal-annulus", "-o", "out.zarr", folder=tmp_path)
    assert "0.50878, 1.16506, 1.81778" in printed and "0.09477" in printed and "0.03196" in printed
    assert "optimal_r_c.png" in output(escape, "plot", "out.zarr", folder=tmp_path)
    output(escape, "export", "out.zarr", "out.nc", folder=tmp_path)

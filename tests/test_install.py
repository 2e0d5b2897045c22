"""The installed package works away from the checkout."""

import re
import shlex
import shutil
import subprocess
import sys
import venv

import pytest
from support import ROOT, TUTORIAL, outputs_of

pytestmark = pytest.mark.slow


def output(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_readme_and_the_tutorial_run_from_an_install(source, tmp_path):
    venv.create(tmp_path / "env", with_pip=True)
    target = f"git+file://localhost{ROOT}"  # without a host, pip takes it for a path
    if source == "wheel":
        output(sys.executable, "-m", "build", "--wheel", "-o", tmp_path, ROOT, folder=tmp_path)
        (target,) = tmp_path.glob("*.whl")
    wanted = f"{target}[docs]" if source == "wheel" else f"escape-sweeps[docs] @ {target}"
    output(tmp_path / "env/bin/pip", "install", "--no-compile", wanted, folder=tmp_path)
    escape, printed = tmp_path / "env/bin/escape", ""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for language, code in re.findall(r"^```(python|console)\n(.*?)^```", readme, re.M | re.S):
        commands = [
            [escape, *shlex.split(line)[1:]] for line in code.splitlines() if language == "console"
        ]
        for command in commands or [[tmp_path / "env/bin/python", "-c", code]]:
            printed += output(*command, folder=tmp_path)
    for expected in (
        "1.73431",
        "53.4556",
        "0.50878, 1.16506, 1.81778",
        "0.09477",
        "optimal_r_c.png",
        "2.60999",
    ):
        assert expected in printed
    for command in re.findall(r"`escape ([^`]+)` \|$", readme.partition("\n## ")[0], re.M):
        output(escape, *command.split(), folder=tmp_path)
    assert (tmp_path / "nuclei.html").exists()
    assert "function sliceAsCsv" in (tmp_path / "best.html").read_text(encoding="utf-8")
    assert "width = " in output(escape, "fit", "fit-pore", folder=tmp_path)
    for ending in ("nc", "xlsx"):
        output(escape, "export", "best.zarr", f"best.{ending}", folder=tmp_path)
    notebook = shutil.copy(TUTORIAL, tmp_path)
    runner = shutil.copy(ROOT / "docs" / "run_tutorial.py", tmp_path)
    output(tmp_path / "env/bin/python", runner, notebook, folder=tmp_path)
    assert outputs_of(notebook) == outputs_of(TUTORIAL)

"""The manual's examples run, and print what their comments say."""

import doctest
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from unittest.mock import patch

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, TUTORIAL, escape, outputs_of

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.parameters import START_COORDINATES
from escape_core.problem import SOLVERS
from sweeps import Sweep, run_sweep
from sweeps.grid.quantities import QUANTITIES
from workflows.files.bundled import recipes
from workflows.files.workflow import parse

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(python|console|toml)\n(.*?)^```", text(page), re.M | re.S)


@pytest.fixture
def registry_restored():
    solvers = list(SOLVERS)
    with patch.dict(GEOMETRIES), patch.dict(START_COORDINATES):
        yield
    SOLVERS[:] = solvers


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_examples(page, tmp_path, monkeypatch, capsys, registry_restored):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for language, code in blocks(page):
        if language == "toml":
            assert parse(code).sweep.cells
        elif language == "console":
            for line in code.splitlines():
                escape(*shlex.split(line)[1:])
        else:
            exec(code, names)
            promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.M)
            assert capsys.readouterr().out.splitlines() == promised


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path):
    copy = shutil.copy(TUTORIAL, tmp_path)
    subprocess.run([sys.executable, ROOT / "docs" / "run_tutorial.py", copy], check=True)
    assert outputs_of(copy) == outputs_of(TUTORIAL)
    assert "The solver agrees: True\n" in outputs_of(copy)


def test_the_gallery_has_every_recipe():
    shown = re.findall(r"!\[.+?\]\(gallery/([\w-]+)\.png\)<br>`\1`", text(ROOT / "docs/gallery.md"))
    assert sorted(shown) == sorted(recipes())


def test_the_toy_solver_gets_every_quantity(registry_restored, tmp_path):
    names = {"__name__": __name__}
    for _, code in blocks(ROOT / "docs" / "architecture.md"):
        exec(code, names)
    asked = "mfpt global_moment2 std survival global_density quantile decay_rate tail_prefactor"
    asked += " splitting fastest_mean reset_mfpt"
    grid = {"geometry": "rod", "depth": [1, 2], "along": [0.3, 1, 1.5], "t": [0.05, 2], "q": 0.4}
    grid |= {"searchers": 3, "reset_rate": 2}
    data = run_sweep(Sweep(grid, asked.split()), tmp_path / "s").load()
    assert (data.status == 1).all() and data.mfpt.sel(depth=1, along=1.5).isnull()
    assert_allclose(data.global_moment2, 4 / 15 * data.depth**4)
    # A rectangle whose whole side is the exit is the same problem.
    del grid["along"]
    grid |= {"geometry": "rectangle", "eps": np.pi, "r": [0.3, 1, 1.5], "theta": 1}
    rectangle = run_sweep(Sweep(grid, asked.split()))
    for name in asked.split():
        assert_allclose(data[name], rectangle[name], rtol=1e-8, atol=1e-10, err_msg=name)


@pytest.mark.parametrize(
    "module",
    ["escape_core.solution", "escape_core.selection", "sweeps.grid.sweep", "sweeps.execution.run"],
)
def test_docstrings(module):
    result = doctest.testmod(import_module(module))
    assert result.attempted and not result.failed


def test_links_lead_somewhere():
    for page in (*PAGES, TUTORIAL):
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            headings = re.findall(r"^#+ (.*)", text(path), re.M) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_page_is_current():
    assert runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["page"]() == text(
        ROOT / "docs" / "reference.md"
    )


def test_the_support_table_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "support_table.py"))["page"]()
    assert page == text(ROOT / "docs" / "support.md")


def test_every_quantity_is_documented():
    page = text(ROOT / "docs" / "workflow-files.md")
    for name in QUANTITIES:
        plain = re.sub(r"^moment\d", "moment8", name.removeprefix("global_"))
        assert f"`{plain}`" + " *" * name.startswith("global_") in page


def test_every_correction_names_a_test_that_exists():
    tests = text(ROOT / "tests" / "escape_core" / "test_paper_corrections.py")
    rows = re.findall(r"^\| (?!place).*", text(ROOT / "docs" / "corrections.md"), re.M)
    assert rows
    for row in rows:
        named = re.findall(r"`(test_\w+)`", row)
        assert named and all(f"def {name}(" in tests for name in named)

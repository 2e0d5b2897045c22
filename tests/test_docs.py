"""The manual's examples run, and print what their comments say."""

import doctest
import re
import runpy
import shlex
from importlib import import_module

import matplotlib
import pytest
from support import ROOT, escape

from escape_core.geometry.base import GEOMETRIES
from sweeps.grid.quantities import QUANTITIES
from workflows.files.workflow import parse

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(python|console|toml)\n(.*?)^```", text(page), re.M | re.S)


@pytest.fixture
def registry_restored():
    before = set(GEOMETRIES)
    yield
    for name in set(GEOMETRIES) - before:
        del GEOMETRIES[name]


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


@pytest.mark.parametrize(
    "module", ["escape_core.solution", "sweeps.grid.sweep", "sweeps.execution.run"]
)
def test_docstrings(module):
    result = doctest.testmod(import_module(module))
    assert result.attempted and not result.failed


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            headings = re.findall(r"^#+ (.*)", text(path), re.M) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_page_is_current():
    assert runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["page"]() == text(
        ROOT / "docs" / "reference.md"
    )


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

"""The manual's examples run, and print what their comments say."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
import tifffile
from support import ROOT, TUTORIAL, code_blocks, escape, outputs_of

import escape_core
import sweeps
import workflows
from sweeps.grid.quantities import QUANTITIES
from workflows.files.bundled import recipes
from workflows.files.workflow import parse

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def write_the_readers_files():
    """Those that the manual's workflows name."""
    examples = ROOT / "workflows" / "recipes"
    shutil.copy(examples / "synthetic-nuclei.tif", "nuclei.tif")
    shutil.copy(examples / "synthetic-export.csv", "frap.csv")
    radii = np.hypot(*(np.indices((64, 64)) - 31.5))
    for name, radius in {"cell.tif": 28, "nucleus.tif": 10}.items():
        mask = (radii < radius).astype(np.uint8)
        tifffile.imwrite(name, mask, imagej=True, resolution=(5, 5), metadata={"unit": "um"})


@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_blocks(page)], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch, capsys, registry_restored):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("workflows.cli.shared._WORTH_A_CLUSTER", np.inf)  # others test clusters
    write_the_readers_files()
    names = {"__name__": __name__}
    for language, code in code_blocks(page):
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
    low, high = re.search(r"interval: ([\d.]+) to ([\d.]+)", str(outputs_of(copy))).groups()
    assert float(low) < 0.05 < float(high)


def test_the_gallery_has_every_recipe():
    shown = re.findall(r"!\[.+?\]\(gallery/([\w-]+)\.png\)<br>`\1`", text(ROOT / "docs/gallery.md"))
    assert sorted(shown) == sorted(recipes())


def public_callables():
    for package in (escape_core, sweeps, workflows):
        for name in package.__all__:
            yield name, (thing := getattr(package, name))
            for own, method in inspect.getmembers(thing, inspect.isroutine):
                is_ours = inspect.isfunction(getattr(method, "__func__", method))
                if inspect.isclass(thing) and is_ours and not own.startswith("_"):
                    yield f"{name}.{own}", method


PUBLIC = dict(public_callables())


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_is_complete_and_its_example_runs(name, tmp_path, monkeypatch):
    thing = PUBLIC[name]
    docstring = inspect.getdoc(thing)
    assert docstring
    if name not in ("Solution", "Flow", "StoreError", "ConvergenceWarning"):  # no user makes these
        entries = re.findall(r"^(\S.*)\n {4}\S", docstring.partition("Parameters\n")[2], re.M)
        described = re.findall(r"\w+", " ".join(entries))
        assert {*inspect.signature(thing).parameters} <= {"self", *described}
        assert inspect.isclass(thing) or "\nReturns\n" in docstring
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed


@pytest.mark.parametrize("package", [escape_core, sweeps, workflows])
def test_help_and_the_reference_page_can_find_every_public_name(package):
    assert {*package.__all__} <= {*dir(package)}


def test_links_lead_somewhere():
    for page in (*PAGES, TUTORIAL, ROOT / "CONTRIBUTING.md"):
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            headings = re.findall(r"^#+ (.*)", text(path), re.M) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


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

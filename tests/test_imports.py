"""Imports run one way, and each folder stays out of what is not its job."""

import ast
import graphlib
import re
import subprocess
import sys

import pytest
from support import ROOT

STORAGE = {"dask", "distributed", "xarray", "zarr", "fsspec", "pandas", "pathlib"}
FORBIDDEN = {
    "escape_core": {"sweeps", "workflows", "click", "matplotlib", *STORAGE},
    "sweeps": {"workflows", "click", "matplotlib", "scipy"},
}
# Each part may import only from the rows before its own. A package's other modules come last.
LAYERS = {
    "escape_core": [
        "numerics errors",
        "geometry settings",
        "requests",
        "interfaces",
        "problem",
        "binding",
        "quantities solvers checks",
    ],
    "sweeps": ["reading", "grid", "storage", "execution"],
    "workflows": [
        "files",
        "single",
        "optimize",
        "fitting",
        "plots",
        "page",
        "runs",
        "paper",
        "cli",
    ],
}
SOURCES = [path for package in LAYERS for path in sorted((ROOT / package).rglob("*.py"))]


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_of(path): path for path in SOURCES}


def imported(path):
    """Modules, including those imported inside functions or only for their types."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in MODULES else node.module


def imports_of(part):
    paths = [path for name, path in MODULES.items() if f"{name}.".startswith(f"{part}.")]
    assert paths, part
    return {name for path in paths for name in imported(path)}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_direction(package):
    names = imports_of(package) - {"scipy.ndimage"}  # which finds the objects in a mask
    assert not {name.split(".")[0] for name in names} & FORBIDDEN[package]


@pytest.mark.parametrize("package", LAYERS)
def test_order_of_folders(package):
    earlier = set()
    for row in map(str.split, LAYERS[package]):
        for part in row:
            names = [name.split(".") for name in imports_of(f"{package}.{part}")]
            used = {".".join(name[1:2]) for name in names if name[0] == package}
            used.discard("")  # the package's public names, which load on first use
            assert used <= {*earlier, part}, part
        earlier.update(row)
    folders = {path.parent.name for path in (ROOT / package).glob("*/__init__.py")}
    assert folders <= earlier


def test_only_the_front_door_knows_the_solvers():
    for package in ("sweeps", "workflows"):
        assert not [name for name in imports_of(package) if name.startswith("escape_core.solvers")]


def test_the_checks_share_no_solver():
    assert "escape_core.problem" not in imports_of("escape_core.checks")


def test_no_module_is_part_of_a_circle():
    graph = {name: set(imported(path)) & MODULES.keys() for name, path in MODULES.items()}
    graphlib.TopologicalSorter(graph).prepare()


def test_quantities_name_no_part_of_a_solver():
    for path in (ROOT / "escape_core" / "quantities").glob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        names = " ".join(getattr(node, "id", None) or getattr(node, "attr", "") for node in nodes)
        assert not re.findall(r"domain|\bring|_ring|\bmodes?\b|theta|\bphi\b|mesh", names), path


def test_the_workflows_have_no_loose_file():
    assert {path.name for path in (ROOT / "workflows").glob("*.py")} == {
        "__init__.py",
        "__main__.py",
    }


def test_help_loads_no_heavy_library():
    code = "import sys, workflows.cli; print(*{'numpy', 'zarr', 'dask', 'xarray'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""

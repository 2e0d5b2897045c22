"""Imports run one way, and each package stays out of what is not its job."""

import ast
import subprocess
import sys

import pytest
from support import ROOT

STORAGE = {"dask", "distributed", "xarray", "zarr", "fsspec", "pandas", "pathlib"}
FORBIDDEN = {
    "escape_core": {"sweeps", "workflows", "click", "matplotlib", *STORAGE},
    "sweeps": {"workflows", "click", "matplotlib", "scipy"},
}
SOLVER_INSIDES = {
    "exact",
    "dense",
    "approximate",
    "mode_sums",
    "radial_ode",
    "transform",
    "contour",
}
# Each folder may import only from those before it. The package's own modules come last.
LAYERS = {
    "escape_core": ["numerics", "geometry", "schemes", "quantities"],
    "sweeps": ["reading", "grid", "storage", "execution"],
    "workflows": ["files"],
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports_of(package):
    found = {name for path in (ROOT / package).rglob("*.py") for name in imported(path)}
    assert found
    return found


@pytest.mark.parametrize("package", FORBIDDEN)
def test_direction(package):
    assert not {name.split(".")[0] for name in imports_of(package)} & FORBIDDEN[package]


@pytest.mark.parametrize("package", ["sweeps", "workflows"])
def test_solver_insides_stay_inside(package):
    names = [name for name in imports_of(package) if name.startswith("escape_core.")]
    used = {part for name in names for part in name.split(".")[:-1]}
    assert not used & SOLVER_INSIDES


@pytest.mark.parametrize(("package", "folder"), [(p, f) for p in LAYERS for f in LAYERS[p]])
def test_order_of_folders(package, folder):
    own = [name for name in imports_of(f"{package}/{folder}") if name.startswith(f"{package}.")]
    allowed = LAYERS[package][: LAYERS[package].index(folder) + 1]
    assert {name.split(".")[1] for name in own} <= set(allowed)


def test_checks_share_only_the_geometries():
    own = {name for name in imports_of("escape_core/checks") if name.startswith("escape_core.")}
    assert {name for name in own if not name.startswith("escape_core.checks.")} == {
        "escape_core.geometry.flat.Rectangle",
        "escape_core.geometry.base.Geometry",
        "escape_core.numerics.compiled.compiled",
        "escape_core.numerics.compiled.helper",
    }


def test_help_loads_no_heavy_library():
    code = "import sys, workflows.cli; print(*{'numpy', 'zarr', 'dask', 'xarray'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
